"""`policy="auto"`, and the rounding that ends it."""

import numba
import numpy as np
import pytest
from gymnasium.spaces import Box

from ttopt_nb.rl import CompiledTask, load_policy, train
from ttopt_nb.rl.layers import Candidate, layers_of
from ttopt_nb.rl.network import DENSE, weight_count, with_layers
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.plain import unseen_returns
from ttopt_nb.rl.training.auto import AutoTrainer
from ttopt_nb.rl.training.pace import Pace
from ttopt_nb.rl.training.rounding import roundings


def outputs(layers, states):
    for layer in layers:
        states = np.tanh(layer.scales * ((states * layer.gains) @ layer.matrix.T) + layer.biases)
    return states


@pytest.mark.parametrize(("hidden", "levels"), [((), 3), ((9,), 3), ((), 2), ((6, 5), 16)])
def test_a_fit_beats_plain_rounding_and_the_kernel_plays_it(hidden, levels):
    rng, player = np.random.default_rng(0), Player("Hopper-v5")
    network = with_layers(player.network, DENSE, hidden)._replace(gain=rng.uniform(0.1, 3, 11))
    real = Candidate(network, rng.normal(0, 0.2, weight_count(network)))
    states, grid = (
        rng.normal(size=(300, 4)) @ rng.normal(size=(4, 11)) / 3,
        np.linspace(-1, 1, levels),
    )
    wanted, fitted = (
        outputs(layers_of(real), states * network.gain),
        next(roundings(real, states, levels, rng, 3)),
    )
    assert np.isin(fitted.weights, grid).all()
    got, policy = (
        outputs(layers_of(fitted), states * fitted.network.gain),
        player.policy(*fitted[::-1]),
    )
    np.testing.assert_allclose([policy(state) for state in states[:9]], got[:9], atol=1e-6)
    plain = real._replace(
        weights=0.4 * grid[abs(real.weights[:, None] / 0.4 - grid).argmin(axis=1)]
    )
    assert np.std(got - wanted) < 0.6 * np.std(
        outputs(layers_of(plain), states * network.gain) - wanted
    )


def test_it_runs_alike_on_any_number_of_threads(request, tmp_path):
    options = {"policy": "auto", "steps": 2e5, "rng": 0}
    result = train("Swimmer-v5", checkpoint=tmp_path / "p.npz", **options)
    request.getfixturevalue("one_thread")
    assert train("Swimmer-v5", **options).validation_return == result.validation_return
    policy = load_policy(tmp_path / "p.npz")
    assert set(policy.weights) <= {-1, 0, 1} and 1.9e5 < result.steps <= 2e5
    unseen = unseen_returns("Swimmer-v5", policy, 10).mean()
    assert unseen == pytest.approx(result.validation_return, rel=0.15, abs=30)


@pytest.mark.slow
def test_swimmers_first_lunge_traps_no_seed():
    """The lunge earns about 40, the worse gait 270 and the better one 355."""
    options = {"policy": "auto", "steps": 1e6}
    returns = [train("Swimmer-v5", rng=seed, **options).validation_return for seed in range(20, 27)]
    assert sorted(returns)[1] > 200 and np.median(returns) > 340


@pytest.mark.parametrize("steps", [20_000, 33_333, 150_000])
@pytest.mark.parametrize("task", ["Hopper-v5", "Swimmer-v5"])
def test_a_small_budget_gives_a_policy_and_is_never_passed(task, steps):
    result = train(task, policy="auto", steps=steps, batch_size=64, rng=0)
    assert result.steps <= steps and np.isfinite(result.validation_return)


@pytest.mark.slow
def test_many_inputs_do_not_make_every_episode_a_fall():
    """Resting earns 1 a step. An action beyond 0.9 ends the episode, as a kick topples Ant."""

    def reset(rng):
        return rng.normal(size=200)

    @numba.njit
    def step(state, action):
        state[:] = np.roll(state, 1)
        return 1.0, abs(action[0]) > 0.9

    spaces = Box(-np.inf, np.inf, (200,)), Box(-1, 1, (1,))
    task = CompiledTask(reset, step, numba.njit(lambda state: state), *spaces, 50)
    player = Player(task, engine="fastest", policy="linear", activation="tanh")
    trainer = AutoTrainer(player, 3, Pace(player, 10**6), np.random.default_rng(0))
    next(trainer.run())
    assert trainer.score == 50  # the median of the first generation


def test_it_takes_no_shape():
    with pytest.raises(ValueError, match="hidden"):
        train("CartPole-v1", policy="auto", hidden=4)
