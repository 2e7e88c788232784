"""Users' own environments: their spaces, their options, and the processes that they run in."""

import dataclasses
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import gymnasium
import gymnasium.envs.classic_control
import numpy as np
import pytest
from gymnasium import spaces

from ttopt_nb import maximize
from ttopt_nb.cli import main
from ttopt_nb.rl import PolicyProblem, load_policy, train
from ttopt_nb.rl.rendering import rendered_env
from ttopt_nb.rl.rollouts.plain import unseen_returns

MODULE = """
import gymnasium, numpy as np, os
class Mine(gymnasium.Env):
    observation_space = action_space = gymnasium.spaces.Box(-1, 1, (1,))
    def __init__(self, gain=1):
        self.gain = gain
    def reset(self, *, seed=None, options=None):
        return np.ones(1, np.float32), {}
    def step(self, action):
        open(f"pid{os.getpid()}", "w").close()
        return np.ones(1, np.float32), self.gain * PAY, True, False, {}
PAY = %d
"""
PRELUDE = f"""
import glob, importlib, os, sys, gymnasium, numpy as np
from ttopt_nb.rl import PolicyProblem, train
from ttopt_nb.rl.rollouts import gymnasium_engine
gymnasium_engine._SECONDS_ALONE, gymnasium_engine.usable_cores = 0, lambda: 2
sys.dont_write_bytecode = True
os.makedirs("code", exist_ok=True), sys.path.append(os.path.abspath("code"))
def write(pay):
    with open("code/mine.py", "w") as file:
        file.write({MODULE!r} % pay)
def show(task):
    list(map(os.remove, glob.glob("pid*")))
    returns = PolicyProblem(task, policy="linear")(np.ones((8, 1)))
    print(set(returns.tolist()), len(glob.glob("pid*")) > 1)
write(10)
import mine
"""


@pytest.mark.slow
def test_workers_play_what_the_caller_would(python):
    program = """
gymnasium.register("Mine-v0", "mine:Mine")
show(lambda: gymnasium.make("Mine-v0", gain=2))
write(-10), importlib.reload(mine)
show("Mine-v0")
twice = lambda: gymnasium.wrappers.TransformReward(mine.Mine(), lambda r: 2 * r)
gymnasium.register("Twice-v0", twice)
show("Twice-v0")
write(7)
show("Mine-v0")
"""
    done = python("-c", PRELUDE + program, NUMBA_NUM_THREADS="2")
    assert done.stdout.splitlines()[:3] == ["{20.0} True", "{-10.0} True", "{-20.0} True"]
    assert done.stdout.splitlines()[3].startswith("{-10.0}") and "this one alone" in done.stderr


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_training_in_a_pool_and_in_a_forked_child(python):
    program = """
import multiprocessing
def both(seed=0):
    return [train(task, steps=2e4, rng=0).validation_return for task in (mine.Mine, "Swimmer-v5")]
def in_child():
    sys.exit(both() != first)
mine.Mine = lambda: gymnasium.make("CartPole-v1")
first, context = both(), multiprocessing.get_context("fork")
child = context.Process(target=in_child)
child.start(), child.join()
with context.Pool(1) as pool:
    print(child.exitcode, pool.map(both, [0]) == [first])
""".replace("steps=2e4", 'steps=2e4, policy="auto"')
    assert python("-c", PRELUDE + program, NUMBA_NUM_THREADS="2").stdout == "0 True\n"


def test_a_problem_goes_to_workers():
    problem = PolicyProblem("InvertedPendulum-v5")
    options = {"levels": 3, "batched": True, "budget": 60, "batch_size": 20, "rng": 0}
    alone, shared = (maximize(problem, [(-1, 1)] * 26, workers=n, **options) for n in (1, 2))
    assert np.array_equal(alone.history, shared.history)


class Matching(gymnasium.Env):
    """Name the colour, and say whether the matrix's corner is positive."""

    action_space = spaces.MultiDiscrete([3, 2], start=[1, 0])

    def __init__(self, reward=1.0):
        parts = spaces.Tuple([spaces.Box(-1, 1, (2, 2)), spaces.MultiBinary(2)])
        self.observation_space = spaces.Dict({"rest": parts, "colour": spaces.Discrete(3, start=1)})
        self.reward = reward

    def reset(self, *, seed=None, options=None):
        self.observation_space.seed(seed)
        return self.look(), {}

    def look(self):
        self.seen = self.observation_space.sample()
        return self.seen

    def step(self, action):
        assert self.action_space.contains(action)
        right = action == [self.seen["colour"], self.seen["rest"][0][0, 0] > 0]
        return self.look(), self.reward * right.sum(), False, False, {}


@pytest.mark.parametrize("shape", ["auto", "linear"])
@pytest.mark.slow
def test_nested_observations_several_actions_and_options(tmp_path, shape, one_thread):
    def task(**options):
        return gymnasium.wrappers.TimeLimit(Matching(**options), 10)

    options, returns = {"steps": 20_000, "env_options": {"reward": 0.05}}, []
    for seed in range(3):
        train(task, policy=shape, checkpoint=tmp_path / f"{seed}.npz", rng=seed, **options)
        policy = load_policy(tmp_path / f"{seed}.npz")
        assert policy.env_options == {"reward": 0.05}
        returns.append(unseen_returns(task, policy, 20).mean())
    assert 0.75 < np.median(returns) <= 1  # chance is 0.42
    env = task()
    seen, _ = env.reset(seed=0)
    assert np.array_equal(policy(seen), policy(spaces.flatten(env.observation_space, seen)))


@pytest.mark.parametrize("from_step", [0, 30])
def test_an_observation_of_the_wrong_shape_is_named(from_step, one_thread):
    class Grows(gymnasium.Wrapper):
        def step(self, action):
            seen, *rest = self.env.step(action)
            return np.resize(seen, 40 if self.env._elapsed_steps > from_step else 3), *rest

    with pytest.raises(ValueError, match=r"\(40,\).*\(3,\)"):
        train(lambda: Grows(gymnasium.make("Pendulum-v1")), steps=1e4)


@pytest.mark.parametrize("task", ["HalfCheetah", "gymnasium:HalfCheetah-v5"])
def test_other_spellings_of_an_id(task):
    problem = PolicyProblem(task, engine="fastest")
    assert (problem.engine, problem.size) == ("planar32", PolicyProblem("HalfCheetah-v5").size)


@pytest.mark.parametrize(
    ("options", "engine"),
    [
        ({"reset_noise_scale": 0.02, "ctrl_cost_weight": 1, "max_episode_steps": 9}, "mujoco"),
        ({"healthy_z_range": (1.2, np.inf)}, "mujoco"),
    ],
)
def test_options_reach_every_engine(options, engine):
    problem = PolicyProblem("Hopper-v5", env_options=options, starts=[2**19])
    weights = np.random.default_rng(0).integers(-1, 2, problem.size)
    plain = unseen_returns("Hopper-v5", problem.policy(weights), 1)
    assert (problem.engine, problem([weights])) == (engine, pytest.approx(plain, rel=1e-6))
    assert plain != PolicyProblem("Hopper-v5", starts=[2**19])([weights])


def test_a_killed_command_leaves_its_best_policy(tmp_path):
    flags = ["train", "Swimmer-v5", "--steps", "1e8", "--env-option", "max_episode_steps=200"]
    program = f"from ttopt_nb.cli import main; main({flags})"
    with subprocess.Popen(
        [sys.executable, "-c", program], cwd=tmp_path, stderr=subprocess.DEVNULL
    ) as run:
        while run.poll() is None and not (tmp_path / "policy.npz").exists():
            time.sleep(0.1)
        run.send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))
    policy = load_policy(tmp_path / "policy.npz")
    assert policy.env_options == {"max_episode_steps": 200} and set(policy.weights) <= {-1, 0, 1}
    idle = dataclasses.replace(policy, weights=0 * policy.weights)
    assert (
        unseen_returns("Swimmer-v5", policy, 10).mean()
        > unseen_returns("Swimmer-v5", idle, 10).mean()
    )


class Drawn(gymnasium.envs.classic_control.CartPoleEnv):
    metadata = {"render_modes": ["rgb_array"], "render_fps": 62.5}  # noqa: RUF012

    def render(self):
        return np.zeros((4, 4, 3), np.uint8)


class Blind(Drawn):
    metadata = {}  # noqa: RUF012


def test_play_works_or_names_the_cause(tmp_path, capsys):
    PolicyProblem("CartPole-v1").policy(np.zeros(51)).save(path := tmp_path / "p.npz")
    for task in (Drawn, Blind):
        gymnasium.register(f"{task.__name__}-v0", task)
    play = ["play", str(path), "--episodes", "1", "--gif", str(tmp_path / "p.gif"), "--env"]
    assert main([*play, "Drawn-v0"]) == 0 and (tmp_path / "p.gif").exists()
    for task, cause in [("Blind-v0", "render_modes"), ("InvertedPendulum-v5", "other spaces")]:
        assert main([*play, task]) == 1 and cause in capsys.readouterr().err


@pytest.mark.parametrize("task", ["HalfCheetah-v5", "Hopper-v5", "Swimmer-v5", "Walker2d-v5"])
def test_the_camera_follows_a_body_that_travels(task, monkeypatch):
    monkeypatch.setenv("DISPLAY", "unused")  # nothing is drawn
    with rendered_env(task, SimpleNamespace(env_options={}), "rgb_array") as env:
        env.reset(seed=0)
        body = env.unwrapped
        body.set_state(body.data.qpos + 20 * np.eye(body.model.nq)[0], body.data.qvel)
        camera = body.mujoco_renderer.camera_id
        assert camera >= 0 and body.data.cam_xpos[camera, 0] == pytest.approx(20, abs=1)
