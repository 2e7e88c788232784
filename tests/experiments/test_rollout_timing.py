"""The rollouts' benchmark runs, and plays what it says. No time is judged."""

import math

import pytest

from experiments.benchmarks import rollouts
from ttopt_nb.rl.rollouts import rules


@pytest.mark.slow
def test_every_engine_gets_a_time(monkeypatch):
    monkeypatch.setattr(rules, "RULES", {"Hopper-v5": rules.RULES["Hopper-v5"]})
    hopper, lander = rollouts.measure(episodes=16, repeats=1)
    for name in ("Gymnasium", "mj_step", "mujoco", "planar", "fastest", "alone"):
        assert 0 < hopper[name] < math.inf
    assert lander["Gymnasium / fastest"] == lander["Gymnasium"] / lander["fastest"]
    assert math.isnan(lander["mj_step"]) and list(lander) == list(hopper)
