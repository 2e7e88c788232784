import threading

import gymnasium
import numpy as np
import pytest
from ttopt_nb.study import logbook, policy_report, policy_runs
from ttopt_nb.study.lockstep import in_lockstep
from ttopt_nb.study.policy_runs import paper_protocol, policy_run

from ttopt_nb.rl import load_policy
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.compiled_engine import CompiledEngine

POLE = "InvertedPendulum-v5"


@pytest.mark.parametrize("method", ["ttopt", "ttopt-paper", "ga", "cmaes", "openes"])
@pytest.mark.parametrize("starts", ["fixed", "new"])
def test_every_method_simulates_its_budget_and_no_episode_twice(method, starts, monkeypatch):
    seen, play = [], Player.play

    def watched(self, weights, seeds, *rest):
        if self.engine.name == "planar":
            seen.extend(zip(seeds.tolist(), map(bytes, weights), strict=True))
        return play(self, weights, seeds, *rest)

    monkeypatch.setattr(Player, "play", watched)
    monkeypatch.setattr(policy_runs, "HIGHEST_RETURNS", {})
    row = policy_run(**paper_protocol(4, POLE, method, 3, 3000, starts=starts))
    own = seen[-3000:]  # after the warm-up's
    assert row["episodes"] == len(set(own)) == 3000 == len(seen) - 16
    assert len({start for start, _ in own}) == (3000 if starts == "new" else 1)


@pytest.mark.parametrize(
    "wanted, task, engine",
    [
        ("fastest", "Acrobot-v1", "compiled"),
        ("planar", "Acrobot-v1", "compiled"),
        ("gymnasium", "Acrobot-v1", "gymnasium"),
        ("mujoco", POLE, "mujoco"),
    ],
)
def test_a_task_gets_the_scripts_engine_or_else_its_own_fastest(wanted, task, engine):
    assert policy_runs.player_for(task, wanted, policy="linear").engine.name == engine


def test_a_search_that_only_repeats_itself_starts_anew(monkeypatch):
    monkeypatch.setattr(policy_runs, "HIGHEST_RETURNS", {})
    monkeypatch.setattr(logbook, "_STALLED", 500)
    row = policy_run(**paper_protocol(0, POLE, "ttopt-paper", 3, 1500, rank=1, search="paper"))
    assert row["episodes"] == 1500 and row["asked"] > 2000


@pytest.mark.parametrize(("method", "budget"), [("ttopt", 300), ("ga", 300), ("train", 60_000)])
def test_seeds_in_one_prange_get_what_each_gets_alone(method, budget, request, monkeypatch):
    widths, play = [], CompiledEngine.play

    def watched(self, network, episodes):
        widths.append(len(episodes.starts) * (self.name == "planar"))
        play(self, network, episodes)

    def timeless(row):
        return row | {"seconds": 0, "policy": 0, "curve": [point[2] for point in row["curve"]]}

    monkeypatch.setattr(CompiledEngine, "play", watched)
    settings = paper_protocol(0, POLE, method, 3, budget, starts="new")
    del settings["seed"]
    together, widest = policy_runs.policy_runs([5, 6, 7], **settings), max(widths)
    request.getfixturevalue("one_thread")
    widths.clear()
    alone = [policy_run(seed=seed, **settings) for seed in (5, 6, 7)]
    assert list(map(timeless, together)) == list(map(timeless, alone))
    assert widest > max(widths)


@pytest.mark.parametrize("place", ["seed", "engine"])
@pytest.mark.parametrize("error", [ArithmeticError, KeyboardInterrupt])
def test_an_error_ends_the_lockstep_and_leaves_no_thread(place, error, monkeypatch):
    def fail(*_):
        raise error

    def job(player):
        for _ in range(3):
            player.returns(np.zeros((1, player.size)), [0])

    player, threads = Player(POLE), threading.active_count()
    if place == "engine":
        monkeypatch.setattr(player.engine, "play", fail)
    with pytest.raises(error):
        in_lockstep(player, [job, fail if place == "seed" else job, job])
    assert threading.active_count() == threads


@pytest.mark.parametrize("change", [{}, {"gain": 0.5}, {"scale_actions": True}], ids=str)
def test_a_changed_protocols_policy_earns_its_return_in_gymnasium(change, tmp_path):
    row = policy_run(**paper_protocol(1, POLE, "ttopt-paper", 3, 300, engine="mujoco", **change))
    (tmp_path / "policy.npz").write_bytes(row["policy"])
    policy = load_policy(tmp_path / "policy.npz")
    assert (policy.network.gain != 1).all() == ("gain" in change)
    assert policy.network.high.tolist() == [3 if "scale_actions" in change else 1]
    env = gymnasium.make(POLE)
    observation, total, over = env.reset(seed=1)[0], 0, False
    while not over:
        observation, reward, *ends, _ = env.step(policy(observation))
        total, over = total + reward, any(ends)
    assert total == row["train_return"]


def test_the_summary_shows_a_loss_to_a_baseline_and_to_the_paper():
    returns = {"ttopt": [300, 320], "ttopt-paper": [400], "ga": [330], "cmaes": [100, 400]}
    rows = [
        {"env": "Swimmer-v5", "levels": 3, "method": method, "train_return": value}
        for method, values in returns.items()
        for value in values
    ]
    cells = policy_report.summary_table(rows).splitlines()[-1].strip("|").split("|")
    assert [cell.strip() for cell in cells[1:]] == ["310", "330 (ga)", "-20", "358", "-48"]


@pytest.mark.parametrize(("levels", "base", "digits"), [(3, 3, 1), (256, 2, 8)])
def test_passes_count_the_batches_for_each_digit(levels, base, digits):
    run = {"levels": levels, "base": base, "weights": 5, "batch": 10, "episodes": 150 * digits}
    assert policy_report.passes([run]) == "3.0"


def test_a_search_is_warmed_up_before_its_run_is_timed(monkeypatch):
    calls, maximize = [], policy_runs.maximize

    def spy(objective, bounds, **options):
        calls.append((objective, options["method"]))
        return maximize(objective, bounds, **options)

    monkeypatch.setattr(policy_runs, "maximize", spy)
    settings = policy_runs.paper_protocol(0, "InvertedPendulum-v5", "ttopt-paper", 3, 30)
    assert policy_runs.policy_run(**settings)["episodes"] == 30
    (warm_up, warmed), (timed, searched) = calls
    assert warm_up is not timed
    assert warmed == searched == "paper-rl"
