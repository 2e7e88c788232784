"""A task's end, rewards, options and memory: a return must belong to its policy and its start."""

import shutil
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers

from ttopt_nb.rl import PolicyProblem, load_policy
from ttopt_nb.rl.rollouts.plain import unseen_returns
from ttopt_nb.rl.tasks import LONGEST_EPISODE, make_env, planned_horizon_of, stored_task


class Counting(gymnasium.Env):
    """It pays for every step, and ends by its own count; or at once, after a negative action."""

    observation_space = action_space = spaces.Box(-1, 1, (1,))

    def __init__(self, length=3, pay=1.0, falls=False):
        self.length, self.pay, self.falls = length, pay, falls

    def reset(self, *, seed=None, options=None):
        self.count = 0
        return np.ones(1, np.float32), {}

    def step(self, action):
        self.count += 1
        fallen = self.falls and action[0] < 0
        return np.ones(1, np.float32), self.pay, fallen, self.count >= self.length, {}


def returns_of(task):
    """From the engine, and from the plain loop."""
    problem = PolicyProblem(task, policy="linear")
    return [*problem([[1]]), *unseen_returns(task, problem.policy([1]), 1)]


@pytest.mark.parametrize(
    ("length", "falls", "planned"),
    [(3000, False, 3000), (1500, True, 1000), (np.inf, False, LONGEST_EPISODE)],
)
def test_an_episode_runs_to_the_tasks_own_end(length, falls, planned):
    assert returns_of(lambda: Counting(length, falls=falls)) == [min(length, LONGEST_EPISODE)] * 2
    assert planned_horizon_of(Counting(length, falls=falls)) == planned


def test_a_time_limit_can_be_lifted():
    problem = PolicyProblem(
        "CartPole-v1", engine="fastest", env_options={"max_episode_steps": -1}, policy="linear"
    )
    assert problem([[0, 0, 0, 0, 0.1, 0.5, 10, 2]]) == LONGEST_EPISODE


@pytest.mark.parametrize("pay", [np.array([2.0]), np.full((1, 1), 2, np.int8), [2]], ids=repr)
def test_a_reward_may_be_an_array_of_one_number(pay):
    assert returns_of(lambda: Counting(pay=pay)) == [6, 6]


@pytest.mark.parametrize("pay", [np.ones(2), None], ids=repr)
def test_any_other_reward_is_named(pay):
    with pytest.raises((ValueError, TypeError), match="the task's reward gave"):
        returns_of(lambda: Counting(pay=pay))


def test_options_may_hold_numpy_numbers_and_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(make_env("Hopper-v5").unwrapped.fullpath, "own.xml")
    for path, kept in [(Path("own.xml"), "./own.xml"), (tmp_path / "own.xml",) * 2]:
        options = {"xml_file": path, "healthy_z_range": (np.float64(0.8), np.array(2))}
        problem = PolicyProblem("Hopper-v5", engine="gymnasium", env_options=options)
        problem.policy(np.zeros(problem.size)).save("policy.npz")
        stored = load_policy("policy.npz").env_options
        assert stored["healthy_z_range"] == (0.8, 2) and Path(stored["xml_file"]) == Path(kept)


class Centred(gymnasium.ObservationWrapper):
    mean = 0.0

    def observation(self, observation):
        self.mean += 0.01 * (observation - self.mean)
        return observation - self.mean


@pytest.mark.parametrize(
    "wrapper", [wrappers.NormalizeObservation, wrappers.NormalizeReward, Centred]
)
def test_statistics_that_a_policy_would_lack_are_refused(wrapper):
    with pytest.raises(ValueError, match=f"{wrapper.__name__} carries state"):
        PolicyProblem(lambda: wrappers.TimeLimit(wrapper(Counting()), 5))


@pytest.mark.filterwarnings("error")
def test_frozen_statistics_and_noise_are_played():
    def frozen():
        env = wrappers.NormalizeObservation(Counting())
        env.update_running_mean = False
        return env

    assert returns_of(frozen) == [3, 3]
    noise = np.random.default_rng(0)
    with pytest.warns(RuntimeWarning, match="do not replay"):
        returns = returns_of(
            lambda: wrappers.TransformReward(Counting(), lambda r: r + noise.random())
        )
    assert 3 < min(returns) < max(returns) < 6


@pytest.mark.parametrize("task", ["BipedalWalker-v3", "BipedalWalkerHardcore-v3"])
def test_a_box2d_return_does_not_depend_on_earlier_episodes(task, one_thread):
    pytest.importorskip("Box2D")
    problem = PolicyProblem(task, env_options={"max_episode_steps": 100})
    weights = np.random.default_rng(0).integers(-1, 2, (6, problem.size))
    alone = []
    for own in weights:
        policy, env = problem.policy(own), gymnasium.make(task, max_episode_steps=100)
        (seen, _), total, ends = env.reset(seed=0), 0.0, [False]
        while not any(ends):
            seen, reward, *ends, _ = env.step(policy(seen))
            total += float(reward)
        alone.append(total)
    assert problem(weights).tolist() == problem(weights[::-1])[::-1].tolist() == alone


def test_box2d_frees_the_shapes_of_a_reset():
    box2d = pytest.importorskip("Box2D")
    make_env("LunarLander-v3")
    definition = box2d.b2FixtureDef(shape=box2d.b2PolygonShape(box=(1, 2)), density=1)
    assert definition.shape.thisown
    world = box2d.b2World()
    assert world.CreateDynamicBody(fixtures=definition).mass == 8


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("engine", "batches"), [("gymnasium", 60), ("fastest", 2000)])
def test_the_landers_episodes_do_not_grow_the_process(engine, batches, python):
    """Left alone, Gymnasium's lander loses 1.7 kB at each reset."""
    pytest.importorskip("Box2D")
    program = f"""
import gc, os, numpy as np
from ttopt_nb.rl import PolicyProblem
options = dict(engine={engine!r}, starts="new", rng=0, env_options=dict(max_episode_steps=1))
problem = PolicyProblem("LunarLander-v3", **options)
for count in (10, {batches}):
    for _ in range(count):
        problem(np.zeros((50, problem.size)))
    gc.collect()
    print(int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGESIZE"))
"""
    before, after = map(int, python("-c", program, NUMBA_NUM_THREADS="1").stdout.split())
    assert after - before < 2e6


def test_a_stored_id_imports_nothing(tmp_path, monkeypatch):
    (tmp_path / "cleanup.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("cleanup:Pendulum-v1", "cleanup.more:Own-v0"):
        with pytest.raises(ValueError, match=f"--env {name}"):
            stored_task(name)
    assert "cleanup" not in sys.modules
    for name in ("", "Pendulum-v1", "gymnasium:Pendulum-v1"):
        assert stored_task(name) == name
