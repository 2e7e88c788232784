"""The lander against Box2D, one step at a time. `pytest -s` prints the differences."""

import gymnasium
import numpy as np
import pytest

from ttopt_nb.rl import load_policy
from ttopt_nb.rl.lander import bodies, rules

pytest.importorskip("Box2D")
TASK = "LunarLanderContinuous-v3"


def parts_of(env):
    return [*env.unwrapped.legs, env.unwrapped.lander]


def take_motion_from(env, lander):
    """The solver's impulses stay our own, since Box2D does not show all of its."""
    for body, part in enumerate(parts_of(env)):
        bodies.place(lander, body, complex(*part.worldCenter), part.angle)
        lander.velocity[body] = complex(*part.linearVelocity)
        lander.spin[body] = part.angularVelocity
    lander.potential = env.unwrapped.prev_shaping


def single_steps(pilot, seeds, **options):
    """A row for each step, from Box2D's state.

    It has the largest difference in the hull's six observed numbers, that in the reward, whether
    the legs' flags and the end are the same, and whether a leg touches before or after the step.
    """
    env, contacts, rows = gymnasium.make(TASK, **options), rules.new_contacts(), []
    for seed in seeds:
        (theirs, _), over = env.reset(seed=seed), False
        landers, (ours,) = rules.new_landers(np.array([seed]), env.unwrapped.gravity)
        while not over:
            take_motion_from(env, landers[0])
            action, touched = pilot(theirs), theirs[6:].any()
            our_reward, we_ended = rules.step(landers, 0, contacts, *map(float, action), ours)
            theirs, reward, ended, truncated, _ = env.step(action)
            # The hull's own impact is not simulated, and nothing sees the state after it.
            motion = 0 if ended else abs(ours - theirs)[:6].max()
            same = we_ended == ended and (ended or np.array_equal(ours[6:], theirs[6:]))
            rows.append([motion, abs(our_reward - reward), same, touched or theirs[6:].any()])
            over = ended or truncated
    return np.array(rows)


def test_the_masses_are_box2ds():
    env = gymnasium.make(TASK)
    env.reset(seed=0)
    _, leg, hull = parts_of(env)
    centre = complex(*hull.localCenter)
    theirs = [hull.mass, hull.inertia - hull.mass * abs(centre) ** 2, leg.mass, leg.inertia]
    ours = [bodies.HULL_MASS, bodies.HULL_INERTIA, bodies.LEG_MASS, bodies.LEG_INERTIA]
    np.testing.assert_allclose([*ours, bodies.HULL_CENTRE], [*theirs, centre], rtol=1e-5)


def test_a_seed_gives_gymnasiums_start_and_ground():
    env, seeds = gymnasium.make(TASK), [*range(30), 2**40, 2**63 - 1]
    landers, observations = rules.new_landers(np.array(seeds), -10.0)
    for seed, lander, observation in zip(seeds, landers, observations, strict=True):
        np.testing.assert_allclose(observation, env.reset(seed=seed)[0], atol=1e-5)
        heights = [left[1] for left, *_ in env.unwrapped.sky_polys]
        np.testing.assert_allclose(lander.ground[:-1], heights, rtol=1e-12)


@pytest.mark.parametrize(
    ("pilot", "episodes", "gravity"), [("trained", 20, -10), ("random", 60, -10), ("idle", 20, -2)]
)
def test_single_steps_are_box2ds(pilot, episodes, gravity, root):
    rng = np.random.default_rng(0)
    pilots = {
        "trained": load_policy(root / f"docs/policies/{TASK}.npz"),
        "random": lambda seen: rng.uniform(-1.2, 1.2, 2).astype(np.float32),
        "idle": lambda seen: np.zeros(2, np.float32),
    }
    motion, reward, same, touching = single_steps(pilots[pilot], range(episodes), gravity=gravity).T
    assert np.mean(same) > 0.999
    for place, steps in [("in the air", touching == 0), ("on the ground", touching == 1)]:
        median, high, worst = np.quantile(motion[steps], [0.5, 0.99, 1])
        print(f"\n{pilot}, {place}: {steps.sum()} steps, {median:.0e}, {high:.0e}, {worst:.0e}")
        assert steps.sum() > 50 and median < 2e-6 and high < 2e-3 and worst < 2e-2
        assert np.median(reward[steps]) < 1e-4 and reward[steps & (same == 1)].max() < 1
