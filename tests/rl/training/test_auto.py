"""`policy="auto"`, and the rounding that ends it."""

import numpy as np
import pytest

from ttopt_nb.rl import load_policy, train
from ttopt_nb.rl.network import DENSE, weight_count, with_layers
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.plain import unseen_returns
from ttopt_nb.rl.training.evolution import Candidate
from ttopt_nb.rl.training.rounding import rounded


def plain_outputs(candidate, states, factored):
    (network, rest), x = candidate, (states - candidate.network.mean) * candidate.network.gain
    for layer, (n, m) in enumerate(zip(network.widths, network.widths[1:], strict=False)):
        second = factored and layer % 2 == 1
        matrix, bias, rest = np.split(rest, [m * n, m * n + m * (not second)])
        x = x @ matrix.reshape(m, n).T + (0 if second else bias)
        x = x * (network.scales[layer:] if len(rest) == 0 else network.scales[layer])
        x = np.tanh(x) if second or not factored else x
    return x


@pytest.mark.parametrize(("hidden", "levels"), [((), 3), ((5,), 3), ((), 2), ((), 16)])
def test_finer_roundings_come_closer_and_the_kernel_plays_them(hidden, levels):
    rng, player = np.random.default_rng(0), Player("Hopper-v5")
    network = with_layers(player.network, DENSE, hidden)._replace(gain=rng.uniform(0.1, 3, 11))
    real = Candidate(network, rng.normal(0, 0.2, weight_count(network)))
    states = rng.normal(size=(300, 4)) @ rng.normal(size=(4, 11)) / 3
    wanted, errors = plain_outputs(real, states, False), {}
    for key in [(0, False), (0, True), (8, True)]:
        candidate = rounded(real, states, levels, *key)
        assert np.isin(candidate.weights, np.linspace(-1, 1, levels)).all()
        outputs = plain_outputs(candidate, states, key[0] > 0)
        policy = player.policy(candidate.weights, candidate.network)
        np.testing.assert_allclose([policy(state) for state in states[:9]], outputs[:9], atol=1e-6)
        errors[key] = np.std(outputs - wanted) / np.std(wanted)
    assert errors[8, True] < min(errors[0, True], 0.1) and errors[0, True] < errors[0, False]


def test_it_runs_alike_on_any_number_of_threads(request, tmp_path):
    options = {"policy": "auto", "steps": 2e5, "rng": 0}
    result = train("Swimmer-v5", checkpoint=tmp_path / "p.npz", **options)
    request.getfixturevalue("one_thread")
    assert train("Swimmer-v5", **options).validation_return == result.validation_return
    policy = load_policy(tmp_path / "p.npz")
    assert set(policy.weights) <= {-1, 0, 1} and 1.9e5 < result.steps <= 2e5
    unseen = unseen_returns("Swimmer-v5", policy, 10).mean()
    assert unseen == pytest.approx(result.validation_return, rel=0.15, abs=30)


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


def test_it_takes_no_shape():
    with pytest.raises(ValueError, match="hidden"):
        train("CartPole-v1", policy="auto", hidden=4)
