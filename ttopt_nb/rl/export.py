"""A policy as one C99 header, for a small device."""

import json
import re
from collections.abc import Iterable
from textwrap import fill

import numpy as np

from ttopt_nb.jit import Floats
from ttopt_nb.rl.network import TOEPLITZ, UNBOUNDED, Network, has_activation, layer_size
from ttopt_nb.rl.policy import Policy, grid_of

_TERNARY_TERM = """\
    unsigned code = policy_weights[index >> 2] >> 2 * (index & 3) & 3u; /* 0: 0, 1: +1, 2: -1 */
    return code == 1 ? sum + x : code == 2 ? sum - x : sum;"""
_HEADER = """\
/* A policy that ttopt-nb exported. Its tables take {size} bytes.
 * Task: {task}
 * Observation, flattened as Gymnasium does: {observation}
 */
#ifndef POLICY_H
#define POLICY_H

#include <math.h>

#define POLICY_INPUTS {inputs}
#define POLICY_ACTIONS {actions}

{tables}

/* sum + weight * x */
static inline float policy_add(float sum, long index, float x)
{{
{term}
}}

/* y = W x + b, for the m by n matrix whose weights begin at `first`. A bias below 0 means none. */
static inline void policy_layer(long first, long bias, int m, int n, const float *x, float *y)
{{
    for (int i = 0; i < m; i++) {{
        float sum = 0.0f;
        for (int j = 0; j < n; j++)
            sum = policy_add(sum, first + {entry}, x[j]);
        y[i] = bias < 0 ? sum : policy_add(sum, bias + i, 1.0f);
    }}
}}

static inline void policy_act(const float *observation, float *action)
{{
    float a[{widest}], b[{widest}];
    for (int i = 0; i < POLICY_INPUTS; i++)
        a[i] = (observation[i] - policy_offset[i]) * policy_gain[i];
{body}
}}

#endif
"""


def _in_comment(text: str) -> str:
    """Nothing in it can end the comment, open another, join lines or make a trigraph."""
    return re.sub(r"[^A-Za-z0-9 _.,:\[\]\"-]", "_", text)[:300]


def _float(value: float) -> str:
    with np.errstate(over="ignore"):
        single = np.float32(value)
    if not np.isfinite(single):
        raise ValueError(f"the policy holds {value}, which is no finite float in C")
    return f"{float(single):.8e}f"


class _Tables:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.size = 0

    def add(self, name: str, values: Iterable[float], kind: str = "float") -> None:
        cells = [_float(value) if kind == "float" else str(value) for value in values]
        self.size += len(cells) * (1 if "char" in kind else 4)
        cells_text = fill(", ".join(cells), 100, initial_indent="    ", subsequent_indent="    ")
        self.lines.append(
            f"static const {kind} policy_{name}[{len(cells)}] = {{\n{cells_text}\n}};"
        )

    def add_weights(self, weights: Floats) -> str:
        """Returns the body of `policy_add`."""
        if np.isin(weights, (-1, 0, 1)).all():
            codes = np.pad(weights.astype(int) % 3, (0, -len(weights) % 4))
            self.add("weights", codes.reshape(-1, 4) @ [1, 4, 16, 64], "unsigned char")
            return _TERNARY_TERM
        grid, indices = grid_of(weights)
        if len(grid) > 256 or not np.allclose(grid, np.linspace(-1, 1, len(grid)), 0, 1e-12):
            self.add("weights", weights)
            return "    return sum + policy_weights[index] * x;"
        self.add("weights", indices, "unsigned char")
        half = (len(grid) - 1) / 2
        return f"    return sum + (policy_weights[index] - {half}f) * {_float(1 / half)} * x;"


def _layers(network: Network, tables: _Tables) -> tuple[list[str], str]:
    """The statements, and the array that then holds the outputs."""
    lines, first, x, y = [], 0, "a", "b"
    for layer, (n, m) in enumerate(zip(network.widths[:-1], network.widths[1:], strict=True)):
        entries, biases = layer_size(network, layer)
        bias = first + entries if biases else -1
        lines.append(f"policy_layer({first}, {bias}, {m}, {n}, {x}, {y});")
        unit, scales = f"{y}[i]", network.scales[layer:]
        if layer == len(network.widths) - 2:
            if (scales != 1).any():
                tables.add("scale", scales)
                unit = f"policy_scale[i] * {unit}"
        elif scales[0] != 1:
            unit, tables.size = f"{_float(scales[0])} * {unit}", tables.size + 4
        if has_activation(network, layer):
            unit = f"fmaxf({unit}, 0.0f)" if network.relu else f"tanhf({unit})"
        if unit != f"{y}[i]":
            lines += [f"for (int i = 0; i < {m}; i++)", f"    {y}[i] = {unit};"]
        first, x, y = first + entries + biases, y, x
    return lines, x


def _actions(policy: Policy, out: str, tables: _Tables) -> list[str]:
    network, interface, lines, first = policy.network, policy.interface, [], 0
    for index, (count, lowest) in enumerate(zip(interface.counts, interface.firsts, strict=True)):
        lines += [
            "{",
            f"    int best = {first};",
            f"    for (int i = {first + 1}; i < {first + count}; i++)",
            f"        best = {out}[i] > {out}[best] ? i : best;",
            f"    action[{index}] = (float)(best + {lowest - first});",
            "}",
        ]
        first += count
    if lines:
        return lines
    value = f"{out}[i]"
    if network.kind != UNBOUNDED:
        tables.add("middle", (network.low + network.high) / 2)
        tables.add("reach", (network.high - network.low) / 2)
        value = f"policy_middle[i] + policy_reach[i] * tanhf({value})"
    return ["for (int i = 0; i < POLICY_ACTIONS; i++)", f"    action[i] = {value};"]


def c_header(policy: Policy) -> tuple[str, int]:
    """The header, and the bytes of its tables."""
    network, tables = policy.network, _Tables()
    term = tables.add_weights(policy.weights)
    tables.add("offset", network.mean)
    tables.add("gain", network.gain)
    lines, out = _layers(network, tables)
    lines += _actions(policy, out, tables)
    header = _HEADER.format(
        size=tables.size,
        task=_in_comment(policy.task or "unnamed"),
        observation=_in_comment(json.dumps(policy.interface.observation)),
        inputs=len(network.mean),
        actions=len(policy.interface.counts) or len(network.low),
        tables="\n".join(tables.lines),
        term=term,
        entry="(i >= j ? i - j : m - 1 + j - i)" if network.kind == TOEPLITZ else "(long)i * n + j",
        widest=network.widths.max(),
        body="\n".join(f"    {line}" for line in lines),
    )
    return header, tables.size
