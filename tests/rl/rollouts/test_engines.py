from pathlib import Path

import gymnasium
import numpy as np
import pytest
from scipy.linalg import toeplitz

from experiments.common import paper
from ttopt_nb.rl import PolicyProblem
from ttopt_nb.rl.network import tanh
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts import rules
from ttopt_nb.rl.rollouts.mujoco_engine import MujocoEngine
from ttopt_nb.rl.rollouts.simulator import advance, reset
from ttopt_nb.rl.rollouts.state import LANES
from ttopt_nb.rl.tasks import make_env


def ternary(problem, count, seed=0):
    return 1.0 * np.random.default_rng(seed).integers(-1, 2, (count, problem.size))


def plain_return(env, policy, seed):
    (observation, _), total, ended = env.reset(seed=seed), 0.0, False
    while not ended:
        action = policy(observation)
        assert env.action_space.contains(action)
        observation, reward, terminated, truncated, _ = env.step(action)
        total, ended = total + float(reward), terminated or truncated
    return total


@pytest.mark.parametrize("task", rules.RULES)
def test_the_same_actions_give_gymnasiums_episodes(task):
    engine, env = MujocoEngine(task, make_env(task)), make_env(task)
    ours, rng = np.empty(env.observation_space.shape), np.random.default_rng(0)
    state, outcome = np.zeros((engine.simulator.rows.end, LANES)), np.empty((1, 2))
    for seed, strength in enumerate([1, 0.3, 0.05, 0]):
        theirs, _ = env.reset(seed=seed)
        reset(engine.simulator, 0, state, 0, engine.start(seed), ours)
        terminated = truncated = False
        while not (terminated or truncated):
            np.testing.assert_array_equal(ours, theirs)
            action = strength * rng.uniform(env.action_space.low, env.action_space.high)
            theirs, reward, terminated, truncated, _ = env.step(action)
            advance(engine.simulator, 0, state, action[None], ours[None], outcome)
            assert outcome[0].tolist() == [pytest.approx(reward, abs=1e-12), terminated]


@pytest.mark.parametrize(
    "task", [*rules.RULES, "LunarLanderContinuous-v3", "CartPole-v1", "Pendulum-v1"]
)
def test_returns_are_those_of_a_plain_loop(task):
    problem, env = PolicyProblem(task, starts=[3, 4]), make_env(task)
    assert (problem.engine == "mujoco") == (task in rules.RULES)
    weights = ternary(problem, 3)
    expected = [
        np.mean([plain_return(env, problem.policy(w), seed) for seed in (3, 4)]) for w in weights
    ]
    np.testing.assert_allclose(problem(weights), expected, atol=1e-4)
    assert problem.episodes == 6


def test_sampled_states_are_the_observations_after_square_numbers_of_steps():
    problem, env = Player("Swimmer-v5"), make_env("Swimmer-v5")
    weights, seen = ternary(problem, 1), [env.reset(seed=5)[0]]
    while len(seen) < 17:
        seen.append(env.step(problem.policy(weights[0])(seen[-1]))[0])
    (states,) = problem.play(
        weights, np.array([5]), np.array([17]), np.array([np.inf])
    ).sampled_states
    np.testing.assert_array_equal(states[:5], np.array(seen)[[0, 1, 4, 9, 16]])
    assert np.isnan(states[5:]).all()


@pytest.mark.parametrize(
    ("engine", "tolerance"), [("mujoco", 1e-6), ("planar", 1e-3), ("planar32", 0.05)]
)
def test_all_engines_race_and_count_alike(engine, tolerance):
    fast, slow = Player("Hopper-v5", engine=engine), Player("Hopper-v5", engine="gymnasium")
    arguments = (ternary(fast, 12), np.arange(12), np.array([5, 10, 20]), np.array([0, 9.0, 0]))
    ours, theirs = fast.play(*arguments), slow.play(*arguments)
    assert 0 < ours.dropped.sum() < 12
    for left, right in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(left, right, atol=tolerance)


@pytest.mark.parametrize(("task", "size"), list(zip(paper.TASKS, [55, 55, 26, 44], strict=True)))
def test_the_policy_is_three_toeplitz_layers(task, size):
    problem, rng = Player(task), np.random.default_rng(0)
    inputs, hidden, outputs = (
        len(problem.network.mean),
        problem.network.widths[1],
        len(problem.network.low),
    )
    weights, x = rng.normal(size=size) / 2, rng.normal(size=inputs)
    action, rest = problem.policy(weights)(x), weights
    for m, n in [(hidden, inputs), (hidden, hidden), (outputs, hidden)]:
        v, bias, rest = np.split(rest, [m + n - 1, 2 * m + n - 1])
        x = toeplitz(v[:m], np.r_[v[0], v[m:]]) @ x
        x = (
            np.tanh(x)
            if not len(bias)
            else np.maximum(x + bias, 0)
            if "Lander" in task
            else np.tanh(x + bias)
        )
    np.testing.assert_allclose(action, x, atol=1e-6)


def test_linear_policies_scale_to_the_action_range():
    for scale, limit in [(False, 1), (True, 3)]:
        problem = PolicyProblem("InvertedPendulum-v5", policy="linear", scale_actions=scale)
        assert problem.policy([1, 0, -1, 0])([0.5, 9, 0.2, 9]) == pytest.approx(
            limit * np.tanh(0.3)
        )


def test_tanh_is_exact_to_rounding():
    sizes = np.r_[0, np.geomspace(1e-300, 1e300, 999), np.linspace(0, 25, 9999), np.inf, np.nan]
    for x in (sizes, -sizes):
        np.testing.assert_allclose([tanh(value) for value in x], np.tanh(x), rtol=1e-15)


def test_the_engine_can_be_chosen():
    for wanted, expected in [
        ("fastest", "planar32"),
        ("planar", "planar"),
        (None, "mujoco"),
        ("gymnasium", "gymnasium"),
    ]:
        assert PolicyProblem("Hopper-v5", engine=wanted).engine == expected
    with pytest.warns(RuntimeWarning, match="planar engine cannot play CartPole-v1"):
        assert PolicyProblem("CartPole-v1", engine="planar").engine == "gymnasium"


def test_a_fast_path_that_disagrees_falls_back(monkeypatch):
    monkeypatch.setitem(rules.RULES, "Swimmer-v5", rules.Rule(2, alive_bonus=0.1))
    with pytest.warns(RuntimeWarning, match="reward differs"):
        assert PolicyProblem("Swimmer-v5", engine="fastest").engine == "gymnasium"


@pytest.mark.parametrize(
    "task", ["HalfCheetah-v5", lambda: gymnasium.Wrapper(gymnasium.make("HalfCheetah-v5"))]
)
@pytest.mark.filterwarnings("ignore:.*wrapped in Wrapper")
def test_a_broken_policy_scores_worst_and_harms_no_other(task, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    problem = PolicyProblem(task)
    weights = ternary(problem, 4)
    healthy = problem(weights)
    weights[0], healthy[0] = np.nan, -np.inf
    np.testing.assert_array_equal(problem(weights), healthy)
    assert (list(tmp_path.iterdir()), capfd.readouterr().err) == ([], "")


@pytest.mark.parametrize("engine", ["mujoco", "planar", "planar32"])
def test_physics_that_blows_up_scores_worst_and_harms_no_other(engine):
    problem = Player("HalfCheetah-v5", engine=engine)
    weights, starts = ternary(problem, 4), np.arange(4)
    healthy = problem.play(weights, starts).returns
    problem.engine.start(0)[17], healthy[0] = 1e9, -np.inf
    np.testing.assert_array_equal(problem.play(weights, starts).returns, healthy)


def test_an_id_registered_by_the_caller_reaches_the_workers():
    gymnasium.register(
        "ShortPole-v0", "gymnasium.envs.classic_control:CartPoleEnv", max_episode_steps=5
    )
    problem = PolicyProblem("ShortPole-v0")
    assert problem(ternary(problem, 4)).tolist() == [5] * 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PolicyProblem("HalfCheeta-v5"), "HalfCheeta"),
        (lambda: PolicyProblem("CartPole-v1", env_options={"gravity": 1}), "gravity"),
        (lambda: PolicyProblem("CartPole-v1", env_options={"gravity": print}), "env_options"),
        (lambda: PolicyProblem("CartPole-v1", hidden=0), "hidden"),
        (lambda: PolicyProblem("CartPole-v1", activation="gelu"), "activation"),
        (lambda: PolicyProblem("CartPole-v1", engine="fast"), "engine must be one of"),
        (lambda: PolicyProblem("CartPole-v1", starts=[]), "starts"),
        (lambda: PolicyProblem("CartPole-v1")(np.zeros((2, 3))), r"expected \(n, 51\)"),
        (lambda: PolicyProblem("CartPole-v1").policy(np.zeros(51))([0.0]), r"expected \(4,\)"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def plays_as_gymnasium(task, engine, **options):
    ours, theirs = (Player(task, engine=own, **options) for own in (engine, "gymnasium"))
    weights, starts = ternary(ours, 8), np.arange(8)
    first, second = ours.play(weights, starts), theirs.play(weights, starts)
    assert ours.engine.name == engine
    tolerance = 3e-2 if engine == "planar32" else 1e-3  # a fall magnifies the rounding
    np.testing.assert_allclose(first.returns, second.returns, rtol=tolerance, atol=tolerance)
    return first.steps


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("engine", ["planar", "planar32"])
def test_the_engine_goes_by_class_model_and_real_settings(engine, monkeypatch, tmp_path):
    usual = plays_as_gymnasium("Hopper-v5", engine)
    original = Path(make_env("Hopper-v5").unwrapped.fullpath).read_text()
    (tmp_path / "own.xml").write_text(original.replace('gear="200.0"', 'gear="90"'))
    for options in [
        {"xml_file": str(tmp_path / "own.xml")},
        {"healthy_angle_range": (-0.05, 0.5), "exclude_current_positions_from_observation": False},
        {"terminate_when_unhealthy": False, "max_episode_steps": 40},
    ]:
        assert (plays_as_gymnasium("Hopper-v5", engine, env_options=options) != usual).any()
    gymnasium.register(f"My{engine}-v0", gymnasium.spec("Hopper-v5").entry_point)
    assert (plays_as_gymnasium(f"My{engine}-v0", engine) == usual).all()
    monkeypatch.setitem(gymnasium.registry["Hopper-v5"].kwargs, "healthy_z_range", (1.23, 1.4))
    assert (plays_as_gymnasium("Hopper-v5", engine) < usual).any()


def test_a_task_that_departs_from_its_class_falls_back_and_says_why():
    class Fragile(type(make_env("Hopper-v5").unwrapped)):
        is_healthy = False

    def doubled():
        return gymnasium.wrappers.TransformReward(make_env("Hopper-v5"), lambda reward: 2 * reward)

    for task, why in [(Fragile, "its own is_healthy"), (doubled, "wrapped in TransformReward")]:
        with pytest.warns(RuntimeWarning, match=why):
            assert PolicyProblem(task, engine="fastest").engine == "gymnasium"
