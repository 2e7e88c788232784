"""The lander as an environment of its own, and the package where Box2D cannot be imported."""

import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from ttopt_nb.rl import PolicyProblem, load_policy
from ttopt_nb.rl.lander.stand_in import StandInLander
from ttopt_nb.rl.rollouts.plain import unseen_returns
from ttopt_nb.rl.tasks import make_env, uses_stand_in

TASK = "LunarLanderContinuous-v3"


@pytest.fixture
def no_box2d(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("gymnasium.envs.box2d")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "Box2D", None)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("continuous", [True, False])
def test_it_is_a_sound_gymnasium_environment(continuous):
    check_env(StandInLander(continuous=continuous), skip_render_check=True)


@pytest.mark.parametrize("task", [TASK, "LunarLander-v3"])
def test_it_flies_as_gymnasiums_does(task):
    pytest.importorskip("Box2D")
    theirs = gymnasium.make(task, gravity=-5.0)
    ours = StandInLander(continuous=task == TASK, gravity=-5.0)
    assert ours.observation_space == theirs.observation_space
    assert ours.action_space == theirs.action_space and not uses_stand_in(task)
    np.testing.assert_allclose(ours.reset(seed=7)[0], theirs.reset(seed=7)[0], atol=1e-5)
    ours.action_space.seed(0)
    for _ in range(40):
        action = ours.action_space.sample()
        left, right = (np.hstack(env.step(action)[:4]) for env in (ours, theirs))
        np.testing.assert_allclose(left, right, atol=2e-3)


@pytest.mark.filterwarnings("error")
def test_without_box2d_the_lander_plays_unseen_starts_too(no_box2d, root):
    assert uses_stand_in(TASK) and uses_stand_in("LunarLander") and not uses_stand_in("Hopper-v5")
    landings = unseen_returns(TASK, load_policy(root / f"docs/policies/{TASK}.npz"), 20)
    assert np.median(landings) > 250
    for task in (TASK, "LunarLander-v3"):
        problem = PolicyProblem(task, starts=[2**19], env_options={"max_episode_steps": 60})
        weights = np.random.default_rng(0).integers(-1, 2, problem.size)
        plain = unseen_returns(task, problem.policy(weights), 1)
        assert (problem.engine, problem([weights])) == ("lander", pytest.approx(plain))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: make_env(TASK, enable_wind=True), "wind needs Box2D"),
        (lambda: make_env(TASK, render_mode="rgb_array"), "picture needs Box2D"),
        (lambda: PolicyProblem(TASK, engine="gymnasium"), "needs Box2D"),
        (lambda: make_env("BipedalWalker-v3"), "box2d-py"),
        (lambda: make_env(TASK, gravity=3), "gravity must lie"),
        (lambda: make_env(TASK, gravitas=-3), "gravitas"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_what_it_lacks_is_named(no_box2d, call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.slow
def test_a_new_process_plays_alike_without_box2d_and_without_the_jit(python, tmp_path):
    (tmp_path / "Box2D.py").write_text("raise ImportError")
    program = f"""
import numpy as np
from ttopt_nb.rl import PolicyProblem
problem = PolicyProblem({TASK!r}, engine="fastest")
print(problem.engine, problem(np.zeros((1, problem.size)))[0])
"""
    compiled, plain = (python("-c", program, NUMBA_DISABLE_JIT=off) for off in "01")
    assert compiled.stderr == plain.stderr == ""
    (engine, ours), (_, theirs) = compiled.stdout.split(), plain.stdout.split()
    assert (engine, float(ours)) == ("lander", pytest.approx(float(theirs)))
