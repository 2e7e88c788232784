"""The step across the lanes, against MuJoCo's engine and the scalar policy."""

import functools

import numba
import numpy as np
import pytest

from ttopt_nb.jit.emitting import _intrinsic_for
from ttopt_nb.rl import PolicyProblem
from ttopt_nb.rl.network import KINDS, weight_count, with_layers
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import new_episodes
from ttopt_nb.rl.rollouts.mujoco_engine import MujocoEngine
from ttopt_nb.rl.rollouts.planar import check
from ttopt_nb.rl.rollouts.planar.elementary import cos_sin
from ttopt_nb.rl.rollouts.planar.engine import Planar32Engine
from ttopt_nb.rl.rollouts.planar.lanes import Format, emitting, read
from ttopt_nb.rl.rollouts.planar.tables import rows_of
from ttopt_nb.rl.rollouts.rules import RULES
from ttopt_nb.rl.tasks import make_env

TWO_STEPS = np.array([1, 2]), np.array([-np.inf, np.inf])


def assert_same_first_steps(ours, theirs, weights, network=None):
    starts = np.arange(len(weights))
    first, second = (own.play(weights, starts, *TWO_STEPS, network) for own in (ours, theirs))
    assert ours.engine.name == "planar32"
    for name in ("steps", "dropped", "returns", "trace", "moments", "sampled_states"):
        left, right = getattr(first, name), getattr(second, name)
        np.testing.assert_allclose(left, right, rtol=1e-3, atol=1e-3, err_msg=name)


@pytest.mark.parametrize("task", RULES)
def test_observations_rewards_and_ends_are_gymnasiums(task):
    ours, theirs = Player(task, engine="planar32"), Player(task, engine="gymnasium")
    assert_same_first_steps(ours, theirs, np.random.default_rng(0).normal(size=(20, ours.size)))


@pytest.mark.parametrize(
    "task", ["InvertedPendulum-v5", "InvertedDoublePendulum-v5", "Walker2d-v5"]
)
def test_episodes_end_where_mujocos_do(task):
    ours, theirs = Player(task, engine="planar32"), Player(task)
    weights = np.random.default_rng(0).normal(size=(60, ours.size))
    first, second = (own.play(weights, np.arange(60)).steps for own in (ours, theirs))
    assert len(set(second)) > 3 and np.mean(first == second) >= 0.85


@pytest.mark.parametrize(("relu", "clipped"), [(False, False), (True, False), (False, True)])
@pytest.mark.parametrize(
    ("kind", "hidden"),
    [
        ("toeplitz", [5, 5]),
        ("linear", []),
        ("unbounded", []),
        ("dense", [33, 2, 9]),
        ("factored", [2, 7, 3]),
        ("scaled", [6]),
    ],
)
def test_every_kind_of_network_acts_as_the_scalar_one(kind, hidden, relu, clipped):
    ours, theirs, rng = (
        Player("Hopper-v5", engine="planar32"),
        Player("Hopper-v5"),
        np.random.default_rng(0),
    )
    network = with_layers(ours.network, KINDS[kind], hidden)._replace(
        relu=relu,
        clipped=clipped,
        mean=rng.normal(size=11),
        gain=rng.uniform(0.5, 2, 11),
        low=np.array([-0.5, 0.1, -np.inf]),
        high=np.array([0.9, np.inf, np.inf]),
        scales=rng.uniform(0.5, 1, len(hidden) + 3),
        units=rng.uniform(0.5, 1, (3, sum(hidden) + 3)),
    )
    weights = rng.normal(size=(9, weight_count(network))) / 3
    assert_same_first_steps(ours, theirs, weights, network)


def test_the_reward_keeps_its_digits_far_along_the_track():
    player = Player("HalfCheetah-v5", engine="planar32")
    weights, starts = np.ones((1, player.size)), np.array([0])
    near = player.play(weights, starts).returns
    player.engine.start(0)[0] += 1e6
    assert player.play(weights, starts).returns == near


def test_a_return_ignores_the_number_of_lanes_and_what_is_gathered():
    network, rng = Player("Hopper-v5").network, np.random.default_rng(0)
    weights, starts = rng.integers(-1, 2, (70, weight_count(network))), np.arange(-35, 35)
    returns = []
    for lanes, gathered in [(8, 11), (16, 11), (16, 0)]:
        exact = MujocoEngine("Hopper-v5", make_env("Hopper-v5"))
        episodes = new_episodes(weights, starts, gathered, 1000)
        Planar32Engine(exact, Format(True, lanes)).play(network, episodes)
        returns.append(episodes.returns.tolist())
    assert returns[0] == returns[1] == returns[2] and len(set(returns[0])) == 70


def test_the_callers_tiny_numbers_survive_a_rollout():
    problem = PolicyProblem("InvertedPendulum-v5", engine="planar32")
    problem(np.zeros((1, problem.size)))
    assert np.float64(1e-300) * 1e-20 * 1e300 > 1e-21


def test_a_model_that_needs_more_digits_gets_double_precision(monkeypatch):
    monkeypatch.setattr(check, "_SINGLE_MEDIAN", 1e-12)
    with pytest.warns(RuntimeWarning, match="differs from MuJoCo's by .*; using double precision"):
        assert PolicyProblem("Hopper-v5", engine="fastest").engine == "planar"


@pytest.mark.parametrize(("single", "tolerance"), [(True, 4e-7), (False, 1e-15)])
def test_sine_and_cosine_are_exact_to_rounding(single, tolerance):
    def emit(vectors, builder, table):
        with emitting(builder, vectors):
            rows = rows_of(table, 0, 2)
            for row, value in zip(rows, cos_sin(read(rows[0])), strict=True):
                row.set(value)

    vectors, kind = Format(single, 8), numba.float32 if single else numba.float64
    code = _intrinsic_for(functools.partial(emit, vectors))
    function = numba.njit(lambda arrays: code(arrays))
    angles = np.r_[np.linspace(-7, 7, 4000), np.linspace(-3000, 3000, 4000)].astype(kind.name)
    for some in angles.reshape(-1, 8):
        function((table := np.array([some, some]),))
        exact = some.astype(np.float64)
        np.testing.assert_allclose(table, [np.cos(exact), np.sin(exact)], rtol=0, atol=tolerance)
