"""New starts, against those of Gymnasium's `reset`."""

import pickle

import numpy as np
import pytest
from scipy.stats import ks_2samp

from ttopt_nb.rl import PolicyProblem
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.rules import RULES
from ttopt_nb.rl.tasks import make_env


def resets(env, seeds):
    rows = []
    for seed in seeds:
        observation, _ = env.reset(seed=seed)
        rows.append(np.r_[env.unwrapped.state_vector(), observation])
    return np.array(rows)


@pytest.mark.parametrize(
    ("task", "options"),
    [*((task, {}) for task in RULES), ("Hopper-v5", {"reset_noise_scale": 12.0})],
)
def test_new_starts_have_the_distribution_of_reset(task, options, monkeypatch):
    engine, env = (
        Player(task, engine="planar32", env_options=options).engine,
        make_env(task, **options),
    )
    joints, theirs = env.unwrapped.model.nv, resets(env, range(1000))
    engine.start(0)
    monkeypatch.setattr(engine.env, "reset", None)
    ours = engine.starts(-np.arange(1, 20_001))
    assert ks_2samp(ours, theirs, method="asymp").pvalue.min() > 1e-5
    states = ours[:, : 2 * joints]
    np.testing.assert_allclose(states.std(axis=0), theirs[:, : 2 * joints].std(axis=0), rtol=0.1)
    with_the_next = np.hstack([states[:-1], states[1:]])
    assert np.abs(np.corrcoef(with_the_next.T) - np.eye(4 * joints)).max() < 0.04
    for start in ours[:20]:
        env.unwrapped.set_state(start[:joints], start[joints : 2 * joints])
        np.testing.assert_allclose(start[2 * joints :], env.unwrapped._get_obs(), atol=1e-14)


def test_a_seed_keeps_gymnasiums_start_among_new_ones():
    engine = Player("HalfCheetah-v5", engine="planar32").engine
    starts = engine.starts(np.array([7, -7, 2**40, -7]))
    np.testing.assert_array_equal(starts[::2], resets(make_env("HalfCheetah-v5"), [7, 2**40]))
    assert (starts[1] == starts[3]).all() and (starts[1] != starts[0]).all()


def test_starts_that_may_meet_the_rails_end_come_from_reset():
    task, options = "InvertedDoublePendulum-v5", {"reset_noise_scale": 2.0}
    starts = Player(task, engine="planar32", env_options=options).engine.starts(-np.arange(1, 9))
    np.testing.assert_array_equal(starts, resets(make_env(task, **options), range(1, 9)))
    assert starts[:, -1].any()


@pytest.mark.parametrize("engine", ["fastest", None, "gymnasium"])
def test_a_problem_with_new_starts(engine):
    first, same, other = (
        PolicyProblem("Hopper-v5", starts="new", rng=rng, engine=engine) for rng in (0, 0, 1)
    )
    weights = np.ones((3, first.size))
    returns = [*first(weights), *first(weights)]
    assert returns == [*same(weights), *same(weights)] and first.episodes == 6
    pickled = pickle.dumps(first)
    for problem in (other, pickle.loads(pickled), pickle.loads(pickled)):
        returns += [*problem(weights)]
    assert len(set(returns)) == 15


def test_a_problem_draws_its_new_starts_without_reset(monkeypatch):
    problem = PolicyProblem("Swimmer-v5", starts="new", rng=0, engine="fastest")
    weights = np.ones((3, problem.size))
    first = problem(weights)
    monkeypatch.setattr(problem._player.engine.env, "reset", None)
    assert len({*first, *problem(weights)}) == 6


@pytest.mark.parametrize("starts", ["old", "", 3, [-1], [2**63]])
def test_bad_starts(starts):
    with pytest.raises(ValueError, match="starts must"):
        PolicyProblem("Hopper-v5", starts=starts)
