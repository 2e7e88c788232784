"""Exported headers, compiled with a C compiler and held to the Python policy."""

import dataclasses
import shutil
import subprocess

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from ttopt_nb.cli import main
from ttopt_nb.rl.export import c_header
from ttopt_nb.rl.network import KINDS, weight_count, with_layers
from ttopt_nb.rl.player import Player

COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
MAIN = """
#include <stdio.h>
#include "policy.h"
#include "policy.h"
int main(void) {
    float seen[POLICY_INPUTS], action[POLICY_ACTIONS];
    for (;;) {
        for (int i = 0; i < POLICY_INPUTS; i++) if (scanf("%f", seen + i) != 1) return 0;
        policy_act(seen, action);
        for (int i = 0; i < POLICY_ACTIONS; i++) printf("%.9g ", (double)action[i]);
    }
}
"""
ACTIONS = {
    "box": spaces.Box(np.float32([-1, 4, -3]), np.float32([1, 6, 0])),
    "discrete": spaces.Discrete(4, start=-1),
    "multi": spaces.MultiDiscrete([2, 3], start=[5, 0]),
}


class Still(gymnasium.Env):
    observation_space = spaces.Box(-9, 9, (5,), np.float64)

    def __init__(self, action_space):
        self.action_space = action_space

    def reset(self, *, seed=None, options=None):
        return np.zeros(5), {}

    def step(self, action):
        return np.zeros(5), 0.0, True, False, {}


def random_policy(kind, hidden, levels, actions, relu=False):
    rng, player = (
        np.random.default_rng(0),
        Player(lambda: Still(ACTIONS[actions]), scale_actions=True),
    )
    network = with_layers(player.network, KINDS[kind], hidden)
    network = network._replace(mean=rng.normal(size=5), gain=rng.random(5), relu=relu)
    if kind in ("dense", "factored"):
        network = network._replace(scales=rng.uniform(0.2, 0.7, len(network.scales)))
    grid = np.linspace(-1, 1, levels) if levels else rng.normal(size=999)
    return player.policy(rng.choice(grid, weight_count(network)), network)


@pytest.mark.skipif(COMPILER is None, reason="needs a C compiler")
@pytest.mark.parametrize(
    "shape",
    [
        ("toeplitz", [7, 7], 3, "box"),
        ("toeplitz", [4, 4], 256, "box", True),
        ("linear", [], 2, "box"),
        ("linear", [], 5, "discrete"),
        ("unbounded", [], None, "box"),
        ("dense", [], 3, "multi"),
        ("dense", [6], 3, "discrete"),
        ("factored", [9], 3, "box"),
        ("factored", [9, 4, 5], 3, "box"),
    ],
    ids=str,
)
def test_a_header_acts_as_python_does(tmp_path, shape):
    policy = dataclasses.replace(random_policy(*shape), task='*/ #error "code" /* ??/\n\\')
    policy.save(tmp_path / "policy.npz")
    assert main(["export", str(tmp_path / "policy.npz")]) == 0
    (tmp_path / "main.c").write_text(MAIN)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]
    subprocess.run([COMPILER, *flags, "main.c", "-lm"], cwd=tmp_path, check=True)
    seen = np.random.default_rng(1).normal(size=(100, 5))
    text = " ".join(map(str, seen.ravel()))
    printed = subprocess.check_output([tmp_path / "a.out"], input=text, text=True)
    expected = np.ravel([policy(row) for row in seen])
    np.testing.assert_allclose(np.array(printed.split(), float), expected, rtol=0, atol=1e-4)
    assert len(set(expected)) > 1


def test_a_ternary_weight_takes_two_bits():
    policy = random_policy("toeplitz", [7, 7], 3, "discrete")
    assert (len(policy.weights), c_header(policy)[1]) == (48, 48 // 4 + 2 * 5 * 4)


def test_export_does_not_overwrite_the_policy(tmp_path, capsys):
    random_policy("linear", [], 3, "box").save(path := tmp_path / "policy.h")
    assert main(["export", str(path)]) == 1 and "overwrite" in capsys.readouterr().err
