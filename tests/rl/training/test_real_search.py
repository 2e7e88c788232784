"""The probe of a task, and the rules by which the restarts of "auto" share the steps."""

import numpy as np
import pytest

from ttopt_nb.rl.layers import Candidate
from ttopt_nb.rl.network import DENSE, weight_count, with_layers
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.training.evolution import Recipe, Restart, Setting
from ttopt_nb.rl.training.genomes import RealWeights
from ttopt_nb.rl.training.pace import Pace
from ttopt_nb.rl.training.probing import probe_task
from ttopt_nb.rl.training.turns import Snapshot, Turns

PLAIN, EARLY = Recipe((), 0.1, 16), Recipe((), 0.1, 16, stops_early=True)


def setting_for(task, steps=10**6):
    player, rng = Player(task, engine="fastest", policy="linear"), np.random.default_rng(0)
    return Setting(player, Pace(player, steps), rng, probe_task(player, rng), 3, True, None)


def restart_in(setting, recipe):
    shape = with_layers(setting.player.network, DENSE, ())
    genome = RealWeights(Candidate(shape, np.zeros(weight_count(shape))), True)
    return Restart(setting, recipe, genome)


@pytest.mark.parametrize(
    ("task", "can_end", "bonus"),
    [("InvertedPendulum-v5", True, 0.9), ("CartPole-v1", True, 0.9), ("Pendulum-v1", False, 0)],
)
def test_the_probe_finds_the_pay_for_staying_alive(task, can_end, bonus):
    probe = setting_for(task).probe
    assert (probe.can_end, probe.bonus) == (can_end, pytest.approx(bonus))


@pytest.mark.parametrize(
    ("recipe", "leading", "own", "lags"),
    [
        (EARLY, [2, 8, 20], [1, 2, 3], True),
        (EARLY, [2, 8, 20], [1, 2, 12], False),
        (EARLY, [1, 2, 4, 20], [1, 2, 3], False),  # the leader was no faster at that age
        (EARLY, [1, 2, 3], [0, 0, 0], False),  # luck explains such a lead
        (PLAIN, [2, 8, 20], [1, 2, 3], False),
    ],
)
def test_only_a_clear_lead_ends_a_trial(recipe, leading, own, lags):
    """Gains are in deviations of random policies' returns."""
    setting = setting_for("Pendulum-v1")
    turns, probe = Turns(setting), setting.probe
    for kind, gains in (recipe, leading), (PLAIN, own):
        scores = probe.random_return + probe.random_deviation * np.array(gains)
        restart = restart_in(setting, kind)
        turns.snapshots[restart] = [Snapshot(score, score, None, None) for score in scores]
    assert turns.lags_behind(restart) == lags


@pytest.mark.parametrize(("steps", "starts"), [(10**5, 2), (5 * 10**6, 4), (10**9, 8)])
def test_a_stalled_restart_plays_as_many_starts_as_the_run_affords(steps, starts):
    restart = restart_in(setting_for("Pendulum-v1", steps), PLAIN)
    restart.advance(steps)
    assert len(set(restart.latest.starts)) == 1
    restart.seek_hard_starts()
    restart.advance(steps)
    assert len(set(restart.latest.starts)) == starts


def test_equal_scores_mean_a_stall_only_after_many_generations():
    """A large population has few generations in a turn, and may not have moved yet."""
    setting = setting_for("Pendulum-v1")
    turns, restart = Turns(setting), restart_in(setting, EARLY)
    score = setting.probe.random_return + 100
    turns.snapshots[restart] = [Snapshot(score, score, None, None)] * 2
    assert not turns.has_stalled(restart, 4)
    restart.generations = 100
    assert turns.has_stalled(restart, 4)


def test_only_a_possible_leader_is_judged_on_more_starts():
    setting = setting_for("InvertedPendulum-v5", 10**7)
    turns, player, episodes = Turns(setting), setting.player, []
    shape = with_layers(player.network, DENSE, ())
    for weights in [0, 0, 0, 0, 0], [0, -1, 0, -1, 0], [0, 1, 1, 1, 0]:  # idle, worse, better
        genome, before = (
            RealWeights(Candidate(shape, np.array(weights, float)), True),
            player.episodes,
        )
        turns.judge(Restart(setting, PLAIN, genome), 100 * player.horizon, 10**9)
        episodes.append(player.episodes - before)
    assert episodes == [16, 4, 16]


def test_a_turn_that_a_timeout_has_left_no_steps_is_judged_on_one_start():
    setting = setting_for("Pendulum-v1", 10**7)
    turns, player, before = Turns(setting), setting.player, setting.player.episodes
    turns.judge(restart_in(setting, PLAIN), -10 * player.horizon, 10**9)
    assert player.episodes - before == 1
