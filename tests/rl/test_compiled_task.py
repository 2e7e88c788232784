"""`CompiledTask`, and the classic control tasks that are played the same way."""

import pickle
import shutil

import gymnasium
import numba
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env

from ttopt_nb.rl import CompiledTask, PolicyProblem, load_policy, train
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts import mujoco_library
from ttopt_nb.rl.rollouts.simulator import advance, reset
from ttopt_nb.rl.rollouts.state import LANES

SEEN, PUSH = spaces.Box(-9, 9, (2,)), spaces.Box(-1, 1, (1,))


def start(rng):
    return rng.uniform(-1, 1, 2)


@numba.njit
def push(state, action):
    state[1] += 0.1 * np.sum(np.asarray(action))
    state[0] += 0.1 * state[1]
    return -abs(state[0]), abs(state[0]) > 3


@numba.njit
def look(state):
    return state


@pytest.mark.parametrize(
    "actions",
    [PUSH, spaces.Discrete(3, start=-1), spaces.MultiDiscrete([2, 2], start=[-1, 0])],
    ids=str,
)
def test_the_compiled_loop_plays_the_gymnasium_environments_episodes(actions, request):
    task = CompiledTask(start, push, look, SEEN, actions, max_episode_steps=60)
    ours, theirs = Player(task), Player(task, engine="gymnasium")
    arguments = np.random.default_rng(0).integers(-1, 2, (19, ours.size)), np.arange(19)
    played = ours.play(*arguments)
    assert ours.engine.name == "compiled" and 0 < (played.steps < 60).sum() < 19
    for left, right in zip(played, theirs.play(*arguments), strict=True):
        np.testing.assert_allclose(left, right, atol=1e-9)
    request.getfixturevalue("one_thread")
    problem = pickle.loads(pickle.dumps(PolicyProblem(task, starts=[0])))
    assert problem(arguments[0][:1]) == played.returns[0]


@pytest.mark.filterwarnings("ignore")
def test_it_is_a_sound_gymnasium_environment():
    check_env(CompiledTask(start, push, look, SEEN, PUSH)().unwrapped, skip_render_check=True)


PAY = OFFSET = 0.0


@pytest.mark.slow
def test_a_recompiled_step_or_observe_is_played(monkeypatch):
    step = numba.njit(lambda state, action: (PAY + action, False))  # of shape (1,), too
    observe = numba.njit(lambda state: 0 * state + OFFSET)
    task = CompiledTask(start, step, observe, SEEN, PUSH, max_episode_steps=5)

    early = PolicyProblem(task, policy="unbounded")
    assert early([[1, 0]]) == 0
    for name, function, expected in [("PAY", step, 2.5), ("OFFSET", observe, 5)]:
        monkeypatch.setitem(globals(), name, 0.5)
        function.recompile()
        assert PolicyProblem(task, policy="unbounded")([[1, 0]]) == early([[1, 0]]) == expected


def test_a_compiled_task_needs_no_mujoco_library(monkeypatch):
    monkeypatch.delattr(mujoco_library, "_function_addresses")
    problem = PolicyProblem(CompiledTask(start, push, look, SEEN, PUSH, max_episode_steps=60))
    assert problem.engine == "compiled" and -200 < problem(np.zeros((1, problem.size))) < 0


@numba.njit
def raises_later(state, action):
    state[0] += 1
    if state[0] > 45:
        raise ArithmeticError("overheated")
    return 0.0, False


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"step": push.py_func}, TypeError, "step must be a numba.njit"),
        (
            {"step": numba.njit(lambda state, action: 1.0)},
            ValueError,
            r"expected \(reward, ended\)",
        ),
        ({"step": numba.njit(lambda state, action: (state[7], False))}, ValueError, "reads past"),
        (
            {"step": numba.njit(lambda state, action: (float(id(state)), False))},
            TypeError,
            "cannot compile",
        ),
        ({"step": raises_later}, ArithmeticError, "overheated"),
        ({"observe": numba.njit(lambda state: state[:1])}, ValueError, r"\(1,\); expected"),
        ({"reset": lambda rng: np.zeros((2, 2))}, ValueError, "reset gave"),
        ({"observation_space": spaces.Discrete(2)}, TypeError, "must be a Box"),
    ],
)
def test_a_wrong_plant_is_named(change, error, words):
    parts = {"reset": start, "step": push, "observe": look, "observation_space": SEEN}
    with pytest.raises(error, match=words):
        train(CompiledTask(**parts | {"action_space": PUSH} | change), policy="auto", steps=1e4)


@pytest.mark.slow
def test_the_servo_from_the_command_line(python, root, tmp_path):
    shutil.copy(root / "examples/motor.py", tmp_path)
    program = """
import sys; sys.path.remove("")
from ttopt_nb.cli import main
for more in (["--steps", "1e6"], ["--steps", "1e5", "--resume"]):
    flags = ["--no-bias", "--out", "motor.npz", "--episodes", "5", *more]
    assert main(["train", "motor:Motor-v0", *flags]) == 0
assert main(["export", "motor.npz", "--integer", "--episodes", "5"]) == 0
"""
    done = python("-c", program)
    returns = [float(line.split()[2]) for line in done.stdout.splitlines() if "return" in line]
    assert len(returns) == 4 and min(returns) > -20 and "cannot play" not in done.stderr
    assert load_policy(tmp_path / "motor.npz")(np.zeros(3)) == 0
    assert (tmp_path / "motor.curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("Pendulum-v1", {"g": 7.0}),
        ("CartPole-v1", {}),
        ("CartPole-v1", {"sutton_barto_reward": True}),
        ("Acrobot-v1", {}),
        ("MountainCar-v0", {}),
        ("MountainCarContinuous-v0", {"goal_velocity": 0.01}),
    ],
    ids=str,
)
def test_a_classic_task_is_gymnasiums_step_by_step(task, options):
    engine, env = (
        Player(task, engine="fastest", env_options=options).engine,
        gymnasium.make(task, **options),
    )
    state, ours = (
        np.zeros((engine.simulator.rows.end, LANES)),
        np.empty((1, *env.observation_space.shape)),
    )
    outcome, rng, ends = np.empty((1, 2)), np.random.default_rng(0), 0
    for seed in range(4):
        (seen, _), ended = env.reset(seed=seed), False
        while not ended:
            begin = engine.start(seed).copy()
            begin[: len(env.unwrapped.state)] = env.unwrapped.state
            reset(engine.simulator, 0, state, 0, begin, ours[0])
            way = np.sign(seen[-1] + 1e-9) if rng.random() < 0.9 else 0  # which pumps energy in
            if isinstance(env.action_space, spaces.Discrete):
                outputs = 1.0 * (
                    np.arange(env.action_space.n)
                    == (action := int((way + 1) * (env.action_space.n - 1) / 2))
                )
            else:
                outputs = action = way * env.action_space.high.astype(float)
            seen, reward, terminated, truncated, _ = env.step(action)
            advance(engine.simulator, 0, state, outputs[None], ours, outcome)
            np.testing.assert_allclose(
                [*ours[0], *outcome[0]], [*seen, reward, terminated], atol=1e-6
            )
            ended, ends = terminated or truncated, ends + terminated
    assert ends > 0 or task == "Pendulum-v1"
