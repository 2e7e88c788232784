"""Whole episodes of the "lander" engine against Box2D's, and when it hands over."""

import numpy as np
import pytest

from ttopt_nb.rl import PolicyProblem, load_policy
from ttopt_nb.rl.player import Player

pytest.importorskip("Box2D")
TASK = "LunarLanderContinuous-v3"


def ternary(player, count):
    return 1.0 * np.random.default_rng(0).integers(-1, 2, (count, player.size))


def assert_alike(ours, theirs):
    """Another ending changes a return by 100 or 200."""
    differences = abs(ours.returns - theirs.returns)
    assert np.median(differences) < 0.1 and np.mean(differences < 20) >= 0.95
    assert np.mean(abs(ours.steps - theirs.steps) <= 2) >= 0.9


@pytest.mark.parametrize(
    ("task", "options"), [(TASK, {}), ("LunarLander-v3", {"gravity": -6.0})], ids=str
)
def test_random_policies_earn_what_they_do_in_box2d(task, options, one_thread):
    ours, theirs = (Player(task, engine=name, env_options=options) for name in ("fastest", None))
    assert (ours.engine.name, theirs.engine.name) == ("lander", "gymnasium")
    arguments = ternary(ours, 60), np.arange(60)
    assert_alike(ours.play(*arguments), theirs.play(*arguments))


def test_a_trained_policy_lands_as_it_does_in_box2d(root, one_thread):
    policy = load_policy(root / f"docs/policies/{TASK}.npz")
    weights, starts = np.tile(policy.weights, (40, 1)), np.arange(40)
    ours, theirs = (
        Player(TASK, engine=name).play(weights, starts, network=policy.network)
        for name in ("fastest", "gymnasium")
    )
    assert_alike(ours, theirs)
    assert np.median(ours.returns) > 250


def test_a_return_depends_on_neither_the_batch_nor_the_threads(request):
    player = Player(TASK, engine="fastest")
    weights, starts = ternary(player, 70), np.arange(70)
    together = player.play(weights, starts).returns
    request.getfixturevalue("one_thread")
    assert player.play(weights[::-1], starts[::-1]).returns[::-1].tolist() == together.tolist()
    assert player.play(weights[9:10], starts[9:10]).returns == together[9]


def test_wind_is_left_to_gymnasium():
    with pytest.warns(RuntimeWarning, match="it has wind; using Gymnasium"):
        problem = PolicyProblem(TASK, engine="fastest", env_options={"enable_wind": True})
    assert problem.engine == "gymnasium"


@pytest.mark.parametrize(
    ("constant", "value"),
    [("INITIAL_RANDOM", 1500.0), ("SIDE_ENGINE_POWER", 0.7), ("LEG_SPRING_TORQUE", 10)],
)
def test_a_changed_rule_is_left_to_gymnasium(constant, value, monkeypatch):
    monkeypatch.setattr(f"gymnasium.envs.box2d.lunar_lander.{constant}", value)
    with pytest.warns(RuntimeWarning, match="differs.*using Gymnasium"):
        assert PolicyProblem(TASK, engine="fastest").engine == "gymnasium"
