"""Exported headers, compiled with a C compiler and held to the Python policy."""

import dataclasses
import itertools
import re
import shutil
import subprocess

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

from experiments.benchmarks.devices import COMPILERS, costs_of, missing_tools
from ttopt_nb.cli import main
from ttopt_nb.rl.export.fixed_point import FixedPolicy
from ttopt_nb.rl.export.floats import float_header
from ttopt_nb.rl.export.integers import integer_header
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
    "open": spaces.Box(np.float32([-np.inf, 0, -1]), np.float32([np.inf, np.inf, 1])),
    "far": spaces.Box(np.float32([5, -np.inf, 1e4]), np.float32([np.inf, -70, np.inf])),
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


def random_policy(kind, hidden, levels, actions, relu=False, clipped=False):
    rng, player = (
        np.random.default_rng(0),
        Player(lambda: Still(ACTIONS[actions]), scale_actions=True),
    )
    network = with_layers(player.network, KINDS[kind], hidden)
    network = network._replace(
        mean=rng.normal(size=5), gain=rng.random(5), relu=relu, clipped=clipped
    )
    if kind in ("dense", "factored"):
        network = network._replace(scales=rng.uniform(0.2, 0.7, len(network.scales)))
    if kind == "scaled":
        units = rng.uniform(
            [[0.1], [-0.5], [0.3]], [[0.7], [0.5], [1.5]], (3, network.widths[1:].sum())
        )
        network = network._replace(units=units)
    grid = np.linspace(-1, 1, levels) if levels else rng.normal(size=999)
    return player.policy(rng.choice(grid, weight_count(network)), network)


SHAPES = [
    ("toeplitz", [7, 7], 3, "box"),
    ("toeplitz", [4, 4], 256, "box", True),
    ("linear", [], 2, "box"),
    ("linear", [], 5, "discrete"),
    ("linear", [], 3, "far"),
    ("unbounded", [], None, "box"),
    ("dense", [], 3, "multi"),
    ("dense", [6], 3, "discrete"),
    ("factored", [9], 3, "box"),
    ("factored", [9, 4, 5], 3, "box"),
    ("scaled", [], 3, "box"),
    ("scaled", [], 3, "open"),
    ("scaled", [], 16, "multi"),
    ("scaled", [8], 3, "box"),
    ("scaled", [20, 9], 3, "box"),
    ("scaled", [20, 9], 3, "open", True),
    ("scaled", [8], 3, "box", False, True),
]
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O1"]
needs_a_compiler = pytest.mark.skipif(COMPILER is None, reason="needs a C compiler")


@needs_a_compiler
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_a_header_acts_as_python_does(tmp_path, shape):
    policy = dataclasses.replace(random_policy(*shape), task='*/ #error "code" /* ??/\n\\')
    policy.save(tmp_path / "policy.npz")
    assert main(["export", str(tmp_path / "policy.npz")]) == 0
    (tmp_path / "main.c").write_text(MAIN)
    subprocess.run([COMPILER, *STRICT, "main.c", "-lm"], cwd=tmp_path, check=True)
    seen = np.random.default_rng(1).normal(size=(100, 5))
    text = " ".join(map(str, seen.ravel()))
    printed = subprocess.check_output([tmp_path / "a.out"], input=text, text=True)
    expected = np.ravel([policy(row) for row in seen])
    np.testing.assert_allclose(np.array(printed.split(), float), expected, rtol=0, atol=1e-4)
    assert len(set(expected)) > 1


FIXED_MAIN = """
#include <stdio.h>
#include "leg.h"
#include "arm.h"
#include "floats.h"
int main(void) {
    int16_t seen[LEG_INPUTS], action[LEG_ACTIONS], other[ARM_ACTIONS];
    for (;;) {
        for (int i = 0; i < LEG_INPUTS; i++) if (scanf("%hd", seen + i) != 1) return 0;
        leg_act_fixed(seen, action);
        arm_act_fixed(seen, other);
        for (int i = 0; i < LEG_ACTIONS; i++) printf("%d %d ", action[i], other[i]);
    }
}
"""


@needs_a_compiler
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_integers_are_their_twins_bit_for_bit_and_close_to_the_floats(tmp_path, shape):
    policy, rng = random_policy(*shape), np.random.default_rng(1)
    fixed, seen = FixedPolicy(policy, np.array([[-3.0] * 5, [3.0] * 5])), rng.normal(size=(200, 5))
    misses = [np.ravel(abs(fixed(row) - np.float64(policy(row)))).max() for row in seen]
    assert np.mean(misses) < 0.03 and np.median(misses) < 0.02
    # A second policy in the same file, with scales and biases that are absurd.
    scales = policy.network.scales * 10 ** rng.uniform(-9, 9, len(policy.network.scales))
    wild = policy.network._replace(scales=scales, units=policy.network.units * 1e6)
    wild = FixedPolicy(
        dataclasses.replace(policy, network=wild), np.array([[-1e3] * 5, [1e-3] * 5])
    )
    files = {"leg.h": integer_header(fixed, "leg")[0], "arm.h": integer_header(wild, "arm")[0]}
    for name, text in (
        files | {"floats.h": float_header(policy, "leg")[0], "main.c": FIXED_MAIN}
    ).items():
        (tmp_path / name).write_text(text)
    call = files["leg.h"].split("static inline", 1)[1]
    assert not re.search(r"float|double|alloc|[^*]/[^*]|%", call)
    sanitizer = ["-fsanitize=undefined", "-fno-sanitize-recover=all"]
    subprocess.run([COMPILER, *STRICT, *sanitizer, "main.c"], cwd=tmp_path, check=True)
    corners = list(itertools.product([-32768, 0, 32767], repeat=5))
    inputs = np.vstack(
        [corners, rng.integers(-32768, 32768, (100, 5)), rng.integers(-999, 999, (100, 5))]
    )
    printed = subprocess.check_output(
        [tmp_path / "a.out"], input=" ".join(map(str, inputs.flat)), text=True
    )
    expected = np.ravel([np.column_stack([fixed.act(row), wild.act(row)]) for row in inputs])
    assert [*map(int, printed.split())] == expected.tolist()


def test_a_ternary_weight_takes_two_bits():
    policy = random_policy("linear", [], 3, "discrete")
    assert (len(policy.weights), float_header(policy)[1]) == (20, 20 // 4 + 4 * (5 + 4))


@pytest.mark.parametrize(
    "name",
    ["tests/samples/policy_v1.npz", "tests/samples/policy_v2.npz", "docs/policies/Swimmer-v5.npz"],
)
def test_the_command_plays_the_integers_beside_the_floats(root, tmp_path, capsys, name):
    file = root / name
    flags = ["--integer", "--prefix", "leg", "--out", str(tmp_path / "leg.h"), "--episodes", "2"]
    assert main(["export", str(file), *flags]) == 0
    floats, integers = map(float, re.findall(r"return (\S+)", capsys.readouterr().out))
    assert (
        integers == pytest.approx(floats, rel=0.03)
        and "leg_act_fixed" in (tmp_path / "leg.h").read_text()
    )
    assert main(["export", str(file), "--prefix", "2 legs", "--out", str(tmp_path / "x.h")]) == 1


@pytest.mark.parametrize("device", COMPILERS)
def test_integers_cost_a_device_less_than_a_float_matrix(root, device):
    if advice := missing_tools(device):
        pytest.skip(advice)
    floats, _, integers = costs_of(root / "docs/policies/HalfCheetah-v5.npz", device)
    assert integers["flash"] < floats["flash"] and integers["work"] < floats["work"]
    assert device != "Cortex-M0" or max(integers["flash"], integers["work"]) <= 1000


def test_export_replaces_only_an_exported_header(tmp_path, capsys):
    policy = random_policy("linear", [], 3, "box")
    for name in "policy.h", "motor.npz":
        policy.save(tmp_path / name)
    (tmp_path / "motor.h").write_text("void spin(void);")
    for name in "policy.h", "motor.npz":
        assert main(["export", str(tmp_path / name)]) == 1
        assert "not an exported header" in capsys.readouterr().err
    assert (tmp_path / "motor.h").read_text() == "void spin(void);"
    for _ in range(2):
        assert main(["export", str(tmp_path / "policy.h"), "--out", str(tmp_path / "a.h")]) == 0


RANGES = np.array([[-3.0] * 5, [3.0] * 5])


def test_integers_keep_to_a_bound_that_the_sums_never_reach():
    fixed = FixedPolicy(random_policy("linear", [], 3, "far"), RANGES / 10)
    assert fixed(np.zeros(5)).tolist() == [5, -70, 1e4]


def compiled(tmp_path, *headers, compiler=(COMPILER,), call=""):
    for number, header in enumerate(headers):
        (tmp_path / f"{number}.h").write_text(header)
    includes = "".join(f'#include "{number}.h"\n' for number in range(len(headers)))
    (tmp_path / "main.c").write_text(includes + call)
    command = [*compiler, "-Wall", "-Werror", "-c", "main.c"]
    return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)


@needs_a_compiler
def test_two_policies_of_one_prefix_are_an_error(tmp_path):
    policies = [random_policy("linear", [], levels, "box") for levels in (2, 3)]
    floats = [float_header(policy)[0] for policy in policies]
    integers = [integer_header(FixedPolicy(policy, RANGES))[0] for policy in policies]
    for pair in floats, integers, (floats[0], integers[1]):
        assert "another --prefix" in compiled(tmp_path, *pair).stderr
    assert compiled(tmp_path, floats[0], integers[0], floats[0], integers[0]).returncode == 0


@pytest.mark.parametrize("compiler", [("avr-g++", "-mmcu=atmega328p"), ("g++", "-std=c++98")])
@pytest.mark.parametrize("shape", [SHAPES[0], SHAPES[-2]], ids=str)
def test_headers_compile_as_old_cpp(tmp_path, compiler, shape):
    if not shutil.which(compiler[0]):
        pytest.skip(f"needs {compiler[0]}")
    policy = random_policy(*shape)
    headers = integer_header(FixedPolicy(policy, RANGES))[0], float_header(policy)[0]
    call = "void control(int16_t *seen, int16_t *action) { policy_act_fixed(seen, action); }"
    done = compiled(tmp_path, *headers, compiler=compiler, call=call)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("centre", [1e7 + 0.4, -3e8 - 11])
def test_a_sensor_with_a_large_offset_is_refused_in_floats_and_right_in_integers(centre):
    policy = random_policy("scaled", [], 3, "box")
    policy = dataclasses.replace(policy, network=policy.network._replace(mean=np.full(5, centre)))
    for ranges in None, centre + RANGES:
        with pytest.raises(ValueError, match=r"is near .* --integer"):
            float_header(dataclasses.replace(policy, ranges=ranges))
    fixed = FixedPolicy(policy, centre + RANGES)
    assert (fixed.input_offset == fixed.input_offset.astype(np.float32)).all()  # as C holds it
    for seen in centre + np.random.default_rng(0).normal(size=(20, 5)):
        np.testing.assert_allclose(fixed(seen), policy(seen), atol=0.02)
