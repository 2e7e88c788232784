"""MuJoCo's C library as it is installed and set up: its place, its memory and its callbacks."""

from pathlib import Path

import mujoco
import numpy as np
import pytest

from ttopt_nb.rl import PolicyProblem
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts import mujoco_library
from ttopt_nb.rl.tasks import make_env

SHORT = {"max_episode_steps": 30}


def returns_of(problem):
    return problem(np.random.default_rng(0).integers(-1, 2, (4, problem.size)))


def edited(task, old, new, folder):
    text = Path(make_env(task).unwrapped.fullpath).read_text()
    assert old in text
    (folder / "own.xml").write_text(text.replace(old, new, 1))
    return SHORT | {"xml_file": str(folder / "own.xml")}


@pytest.fixture
def callbacks():
    yield
    mujoco.set_mjcb_passive(None)
    mujoco.set_mjcb_control(None)


def test_the_library_is_found_outside_the_packages_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(mujoco, "__file__", str(tmp_path / "__init__.py"))
    mujoco_library._function_addresses.cache_clear()
    assert PolicyProblem("Hopper-v5").engine == "mujoco"


def test_plants_need_no_library(monkeypatch):
    def missing():
        raise OSError("no library")

    monkeypatch.setattr(mujoco_library, "_function_addresses", missing)
    problem = PolicyProblem("Pendulum-v1", engine="fastest")
    assert problem.engine == "compiled" and np.isfinite(returns_of(problem)).all()
    with pytest.warns(RuntimeWarning, match="no library"):
        assert PolicyProblem("Hopper-v5").engine == "gymnasium"


def test_the_kernel_holds_no_number_of_a_warning(monkeypatch):
    """Another release numbers them otherwise, and may meet this one's cached kernel."""
    weights = np.full((1, Player("Hopper-v5").size), np.nan)
    assert Player("Hopper-v5").play(weights, np.array([0])).returns == -np.inf
    player = Player("HalfCheetah-v5", env_options=SHORT)
    monkeypatch.setattr(mujoco_library, "_BLOW_UPS", ["mjWARN_INERTIA"])
    blind = Player("HalfCheetah-v5", env_options=SHORT)
    for own, noticed in [(player, True), (blind, False)]:
        own.engine.start(0)[17] = 1e11
        assert np.isinf(own.play(np.ones((1, own.size)), np.array([0])).returns[0]) == noticed


@pytest.mark.filterwarnings("ignore:.*so little `memory`")
@pytest.mark.parametrize("engine", [None, "fastest"])
def test_a_model_that_runs_out_of_memory_raises(engine, tmp_path):
    size = '<size memory="10K"/><worldbody>'
    options = edited("Walker2d-v5", "<worldbody>", size, tmp_path)
    options |= {"terminate_when_unhealthy": False, "max_episode_steps": 500}
    with pytest.raises(mujoco.FatalError, match=r"memory|stack"):
        returns_of(PolicyProblem("Walker2d-v5", engine=engine, env_options=options))


@pytest.mark.parametrize("setting", ['iterations="4"', 'solver="PGS"', 'tolerance="1e-2"'])
def test_a_solver_that_stops_early_is_left_to_mujoco(setting, tmp_path):
    options = edited("Hopper-v5", "<option ", f"<option {setting} ", tmp_path)
    with pytest.warns(RuntimeWarning, match="stops early; using MuJoCo"):
        assert PolicyProblem("Hopper-v5", engine="fastest", env_options=options).engine == "mujoco"


@pytest.mark.parametrize("hook", ["passive", "control"])
def test_a_force_from_a_callback_acts(hook, callbacks):
    def push(model, data):
        if data.time > 0.05:
            (data.qfrc_passive if hook == "passive" else data.qfrc_applied)[0] = 50

    early = PolicyProblem("Hopper-v5", engine="fastest", env_options=SHORT)
    theirs = PolicyProblem("Hopper-v5", engine="gymnasium", env_options=SHORT)
    without, env = returns_of(theirs), make_env("Hopper-v5", **SHORT)
    getattr(mujoco, f"set_mjcb_{hook}")(push)
    expected = returns_of(theirs)
    assert np.abs(expected - without).max() > 1
    with pytest.warns(RuntimeWarning, match=f"mjcb_{hook}; using MuJoCo"):
        late = PolicyProblem(lambda: env, engine="fastest")
    with pytest.warns(RuntimeWarning, match=f"mjcb_{hook}; using MuJoCo"):
        np.testing.assert_array_equal(returns_of(early), expected)
    np.testing.assert_array_equal(returns_of(late), expected)
    assert late.engine == "mujoco"


def test_a_callbacks_exception_reaches_the_caller(callbacks):
    problem = PolicyProblem("Hopper-v5")
    mujoco.set_mjcb_passive(lambda model, data: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        returns_of(problem)
