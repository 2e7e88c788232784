"""The planar physics against MuJoCo. samples/gaits come from our ARS and `train`."""

import functools
import itertools
from pathlib import Path

import mujoco
import numpy as np
import pytest

from ttopt_nb.rl import PolicyProblem, load_policy
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts import engines
from ttopt_nb.rl.rollouts.planar import check, kernel
from ttopt_nb.rl.rollouts.planar.check import checked_stepper, converged, state_of, stepped
from ttopt_nb.rl.rollouts.planar.model import read_model
from ttopt_nb.rl.rollouts.planar.support import Unsupported
from ttopt_nb.rl.rollouts.rules import RULES
from ttopt_nb.rl.rollouts.state import rows_for
from ttopt_nb.rl.tasks import make_env, quiet_mujoco

ROOT = Path(__file__).parents[3]
CHEETAH_QUICK = [
    task if task == "HalfCheetah-v5" else pytest.param(task, marks=pytest.mark.slow)
    for task in RULES
]


def trained(task):
    return load_policy(ROOT / f"tests/samples/gaits/{task}.npz")


@functools.cache
def states_of(task):
    """10,000 states: of a gait, of random policies, and of bodies left to thrash after a fall."""
    env, player, rng = make_env(task).unwrapped, Player(task), np.random.default_rng(0)
    states, seeds = [], itertools.count()
    for until, kind in [(4000, "trained"), (7000, "random"), (10_000, "fallen")]:
        while len(states) < until:
            policy = player.policy(rng.integers(-1, 2, player.size))
            policy = trained(task) if kind == "trained" else policy
            observation, _ = env.reset(seed=next(seeds))
            for _ in range(min(500, until - len(states))):
                env.data.ctrl[:] = action = policy(observation)
                states.append(state_of(env.model, env.data))
                observation, _, ended, _, _ = env.step(action)
                if ended and kind != "fallen":
                    break
    return np.array(states)


def errors(model, frame_skip, states, judge, vectors=kernel.DOUBLES):
    """The largest difference in qpos and qvel after a step of the task, for each state."""
    rows, data, theirs = rows_for(model.nv, model.nu), mujoco.MjData(judge), []
    for state in states:
        data.qpos, data.qvel, data.qacc_warmstart, data.ctrl, _ = np.split(state, rows)[1:]
        mujoco.mj_step(judge, data, frame_skip)
        theirs.append(np.r_[data.qpos, data.qvel])
    sensing = model.nsite > 0  # as in the engine, which has then compiled this kernel already
    ours = stepped(kernel.stepper(read_model(model), frame_skip, sensing, vectors), vectors, states)
    return np.abs(ours[:, rows.qpos : rows.qacc] - theirs).max(axis=1)


@pytest.mark.parametrize("task", CHEETAH_QUICK)
def test_a_step_is_mujocos(task):
    env, states = make_env(task).unwrapped, states_of(task)
    exact = errors(env.model, env.frame_skip, states, converged(env.model))
    shipped = errors(env.model, env.frame_skip, states, env.model)
    print(f"\n{task}: median {np.median(shipped):.0e}, worst {shipped.max():.0e},", end=" ")
    print(f"{(shipped > 1e-6).sum()} above 1e-6; worst when converged {exact.max():.0e}")
    assert exact.max() < 1e-6 and np.median(exact) < 1e-10
    # At its default tolerance MuJoCo's solver now and then stops short of its own answer.
    assert np.median(shipped) < 1e-10 and np.mean(shipped > 1e-6) < 0.002


@pytest.mark.parametrize("task", CHEETAH_QUICK)
def test_a_step_in_single_precision_is_mujocos(task):
    env, states = make_env(task).unwrapped, states_of(task)
    found = errors(env.model, env.frame_skip, states, env.model, kernel.SINGLES)
    median, high = np.quantile(found, [0.5, 0.99])
    print(f"\n{task} in single precision: median {median:.0e}, 99 % {high:.0e},", end=" ")
    print(f"worst {found.max():.0e}, {(found > 1e-3).sum()} above 1e-3")
    # Rounding can move the first touch of a contact or a limit to the next evaluation.
    assert median < 3e-5 and np.mean(found > 1e-3) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("task", RULES)
def test_other_masses_friction_and_gravity(task):
    env, rng = make_env(task).unwrapped, np.random.default_rng(0)
    model, original = env.model, converged(env.model)
    model.body_mass *= rng.uniform(0.8, 1.6, model.nbody)
    model.body_inertia *= rng.uniform(0.8, 1.6, (model.nbody, 1))
    model.geom_friction *= rng.uniform(0.3, 1.5, (model.ngeom, 1))
    model.opt.gravity = 1.5, 0.5, -4.0
    mujoco.mj_setConst(model, env.data)
    states = states_of(task)[::10]
    differences = errors(model, env.frame_skip, states, converged(model))
    assert differences.max() < 1e-6 and np.median(differences) < 1e-10
    assert np.median(errors(model, env.frame_skip, states, original)) > 1e-4


def test_hoppers_capsules_meet_each_other():
    env, rng = make_env("Hopper-v5").unwrapped, np.random.default_rng(0)
    states = []
    while len(states) < 400:
        env.set_state(
            rng.uniform([0, 2, -3, -2.7, -2.7, -0.8], [9, 3, 3, -2, -2, 0.8]), rng.normal(size=6)
        )
        if env.data.ncon and env.data.contact.dist.min() > -0.03:
            states.append(state_of(env.model, env.data))
    assert errors(env.model, 4, np.array(states), converged(env.model)).max() < 1e-6


@pytest.mark.filterwarnings("ignore:.*settotalmass")
@pytest.mark.parametrize(
    ("task", "geoms", "reach"), [("HalfCheetah-v5", (5, 8), 1.5), ("Swimmer-v5", (1, 3), 2.4)]
)
def test_capsules_meet_across_two_legs_and_without_a_floor(task, geoms, reach):
    spec = mujoco.MjSpec.from_file(make_env(task).unwrapped.fullpath)
    one, other = (spec.geoms[number] for number in geoms)
    one.contype, other.conaffinity = one.contype | 2, other.conaffinity | 2
    one.condim = other.condim = 1
    model, rng, states = spec.compile(), np.random.default_rng(0), []
    data = mujoco.MjData(model)
    while len(states) < 64:
        data.qpos[2:], data.qvel = (
            rng.uniform(-reach, reach, model.nv - 2),
            rng.normal(size=model.nv),
        )
        mujoco.mj_forward(model, data)
        if list(geoms) in data.contact.geom.tolist() and data.contact.dist.min() > -0.03:
            states.append(state_of(model, data))
    assert errors(model, 1, np.array(states), converged(model)).max() < 1e-6


@pytest.mark.parametrize("tilt", [3e-5, -8e-5, 3e-4])
def test_capsules_that_are_nearly_parallel(tilt):
    """The foot lies along the torso, where newer releases of MuJoCo find two contacts."""
    env, rng = make_env("Hopper-v5").unwrapped, np.random.default_rng(0)
    states = []
    for thigh, leg in rng.uniform([-2.1, -2.15], [-2.0, -1.95], (16, 2)):
        foot = -1.5 * np.pi - thigh - leg + tilt
        env.set_state(np.array([0, 3, 0.3, thigh, leg, foot]), rng.normal(size=6))
        assert [1, 4] in env.data.contact.geom.tolist()
        states.append(state_of(env.model, env.data))
    assert errors(env.model, 4, np.array(states), converged(env.model)).max() < 1e-6


@pytest.mark.slow
def test_the_solvers_safeguard_finds_the_same_answers(python, tmp_path):
    np.save(tmp_path / "states.npy", states := states_of("HalfCheetah-v5")[::5])
    program = """
import numpy as np
from ttopt_nb.rl.rollouts.planar import check, kernel, model, solver
from ttopt_nb.rl.tasks import make_env
solver.BOLD_TURNS = 0
cheetah = model.read_model(make_env("HalfCheetah-v5").unwrapped.model)
advance = kernel.stepper(cheetah, 5, False, kernel.DOUBLES)
np.save("careful.npy", check.stepped(advance, kernel.DOUBLES, np.load("states.npy")))
"""
    python("-c", program, NUMBA_CACHE_DIR=str(tmp_path))
    advance = kernel.stepper(
        read_model(make_env("HalfCheetah-v5").unwrapped.model), 5, False, kernel.DOUBLES
    )
    np.testing.assert_allclose(
        np.load(tmp_path / "careful.npy"), stepped(advance, kernel.DOUBLES, states), atol=1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize("task", RULES)
def test_a_trained_policys_mean_return_is_mujocos(task):
    policy, returns = trained(task), {}
    for engine in ("planar32", "planar", "mujoco"):
        player = Player(task, engine=engine)
        player.network = policy.network
        returns[player.engine.name] = player.returns(policy.weights[None], range(200))[0]
    theirs = returns.pop("mujoco")
    for engine, ours in returns.items():
        standard_error = np.sqrt((ours.var() + theirs.var()) / 200)  # of the difference
        print(f"{task}, {engine}: {ours.mean():.2f} {theirs.mean():.2f} {standard_error:.2f}")
        assert abs(ours.mean() - theirs.mean()) <= max(3 * standard_error, 1e-4 * theirs.mean())
    assert list(returns) == ["planar32", "planar"]


@pytest.mark.parametrize("engine", ["planar", "planar32"])
@pytest.mark.parametrize("task", RULES)
def test_an_episode_ignores_its_batch_and_the_threads(task, engine, request):
    player, rng = Player(task, engine=engine), np.random.default_rng(0)
    weights, starts = rng.integers(-1, 2, (23, player.size)), rng.integers(-99, 99, size=23)
    weights = np.where(np.arange(23)[:, None] == 5, np.nan, weights)
    together = player.play(weights, starts)
    assert np.flatnonzero(together.returns == -np.inf).tolist() == [5]
    request.getfixturevalue("one_thread")
    for rows in [*np.arange(23)[:, None], rng.permutation(23)]:
        apart = player.play(weights[rows], starts[rows])
        np.testing.assert_array_equal(apart.returns, together.returns[rows])
        np.testing.assert_array_equal(apart.moments, together.moments[rows])


@pytest.mark.parametrize("task", RULES)
def test_the_start_up_check_meets_limits_and_contacts(task):
    env = make_env(task).unwrapped
    met, rows = set(), rows_for(env.model.nv, env.model.nu)
    for state in check.thrash(env.model, env.frame_skip)[0]:
        env.set_state(state[rows.qpos : rows.qvel], state[rows.qvel : rows.qacc])
        met |= {mujoco.mjtConstraint(kind).name for kind in env.data.efc_type}
    assert "mjCNSTR_LIMIT_JOINT" in met
    assert ("mjCNSTR_CONTACT_PYRAMIDAL" in met) == bool(read_model(env.model).floor_pairs)


def test_physics_that_disagrees_hands_over_to_mujoco(monkeypatch):
    monkeypatch.setattr(check, "read_model", lambda m: read_model(m)._replace(floor_pairs=()))
    with pytest.warns(RuntimeWarning, match="differs from MuJoCo's by .*; using MuJoCo"):
        assert PolicyProblem("Hopper-v5", engine="planar").engine == "mujoco"


def test_a_missing_feature_is_named_and_mujoco_takes_over(monkeypatch):
    def sticky(task):
        env = make_env(task)
        env.unwrapped.model.dof_frictionloss[3] = 0.1
        return env

    monkeypatch.setattr(engines, "make_env", sticky)
    with pytest.warns(RuntimeWarning, match="dof_frictionloss"):
        assert PolicyProblem("Swimmer-v5", engine="fastest").engine == "mujoco"


@pytest.mark.parametrize(
    ("task", "cause"), [("Ant-v5", "free joint"), ("Reacher-v5", "more than one tree")]
)
def test_models_outside_the_plane_are_refused(task, cause):
    with quiet_mujoco(), pytest.raises(Unsupported, match=cause):
        checked_stepper(make_env(task).unwrapped.model, 1, False, kernel.DOUBLES)
