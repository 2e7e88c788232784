"""The header in floats. Whatever is 0 or 1 throughout is left out, and offsets join the biases."""

import numpy as np

from ttopt_nb.rl.export.c_text import (
    choices,
    float_text,
    framed,
    function,
    table,
    two_bits_each,
    whole_codes,
)
from ttopt_nb.rl.layers import Candidate, Layer, layers_of, layers_on_float_centres
from ttopt_nb.rl.network import UNBOUNDED, squashed_outputs
from ttopt_nb.rl.policy import Policy
from ttopt_nb.support.arrays import Floats, Ints

_FARTHEST_FOLDED = 8.0  # deviations; an input that is centred farther would lose its digits
_COARSEST = 0.01  # error of a first layer's sum, and of an input as a share of its spread


class _Tables:
    def __init__(self) -> None:
        self.parts, self.size = list[str](), 0

    def floats(self, name: str, values: Floats, index: str = "i") -> str:
        self.parts.append(table(f"float @_{name}", [*map(float_text, values.ravel())]))
        self.size += 4 * values.size
        return f"@_{name}[{index}]"

    def bytes(self, name: str, values: Ints) -> str:
        self.parts.append(table(f"unsigned char @_{name}", [*map(str, values.ravel())]))
        self.size += values.size
        return f"@_{name}"

    def times(self, name: str, factors: Floats, term: str) -> str:
        return term if (factors == 1).all() else f"{self.floats(name, factors)} * {term}"

    def plus(self, name: str, offsets: Floats, term: str) -> str:
        return f"{term} + {self.floats(name, offsets)}" if offsets.any() else term


def _sums(tables: _Tables, number: int, layer: Layer, x: str, inputs: str) -> list[str]:
    """Statements that put the layer's inputs in `x`, and its sums in the other array."""
    (m, n), coded = layer.matrix.shape, whole_codes(layer.matrix)
    if coded is None:  # its gains and scales cost nothing inside it
        layer = Layer(layer.real, np.ones(n), np.ones(m), layer.biases)
        terms, unit = (
            [f"sum += {tables.floats(f'weights{number}', layer.matrix, 'k')} * {x}[j];"],
            1.0,
        )
    elif abs(coded[0]).max() <= 1:
        code = f"{tables.bytes(f'weights{number}', two_bits_each(coded[0]))}[k >> 2] >> 2 * (k & 3)"
        terms, unit = [f"unsigned code = (unsigned)({code}) & 3u; /* 0: 0, 1: +1, 2: -1 */"], 1.0
        terms.append(f"sum = code == 1 ? sum + {x}[j] : code == 2 ? sum - {x}[j] : sum;")
    else:
        top = round(1 / coded[1])
        halved = 1 + (top % 2 and (coded[0] % 2).all())  # an even count of levels has odd codes
        code = f"{tables.bytes(f'weights{number}', (coded[0] + top) // halved)}[k]"
        terms, unit = [f"sum += (float)({halved} * {code} - {top}) * {x}[j];"], coded[1]
    gained = tables.times(f"gain{number}", layer.gains, inputs)
    lines = []
    if gained != f"{x}[i]":
        lines = [f"for (int i = 0; i < {n}; i++)", f"    {x}[i] = {gained};"]
    value = tables.plus(
        f"bias{number}", layer.biases, tables.times(f"scale{number}", layer.scales * unit, "sum")
    )
    return [
        *lines,
        f"for (long i = 0, k = 0; i < {m}; i++) {{",
        "    float sum = 0.0f;",
        f"    for (int j = 0; j < {n}; j++, k++) {{",
        *(f"        {term}" for term in terms),
        "    }",
        f"    {'ba'[number % 2]}[i] = {value};",
        "}",
    ]


def _actions(policy: Policy, out: str, tables: _Tables) -> list[str]:
    network, loop = policy.network, "for (int i = 0; i < @@_ACTIONS; i++)"
    low, high = network.low, network.high
    if policy.interface.counts:
        return choices(policy, out, "float")
    if network.kind == UNBOUNDED:
        return [loop, f"    action[i] = {out}[i];"]
    squashed = squashed_outputs(network)
    if squashed.all():
        reached = tables.times("reach", (high - low) / 2, f"tanhf({out}[i])")
        return [loop, f"    action[i] = {tables.plus('middle', (low + high) / 2, reached)};"]
    lines = []
    for i, (lowest, highest) in enumerate(zip(low, high, strict=True)):
        value = f"{out}[{i}]"
        if squashed[i]:
            middle, reach = float_text((lowest + highest) / 2), float_text((highest - lowest) / 2)
            value = f"{middle} + {reach} * tanhf({value})"
        else:
            if np.isfinite(lowest):
                value = f"fmaxf({value}, {float_text(lowest)})"
            if np.isfinite(highest):
                value = f"fminf({value}, {float_text(highest)})"
        lines.append(f"action[{i}] = {value};")
    return lines


def _require_enough_digits(policy: Policy) -> None:
    """An input that is large beside its changes loses them in the `float` that C gets."""
    network, first = policy.network, layers_of(Candidate(policy.network, policy.weights))[0]
    ends = np.array([network.mean] * 2) if policy.ranges is None else policy.ranges
    sizes = abs(ends).max(axis=0)
    errors = sizes * 2.0**-24
    effects = errors * abs(first.real * network.gain).max(axis=0)
    coarse = (effects > _COARSEST) & (errors > _COARSEST * (ends[1] - ends[0]) / 2)
    if coarse.any():
        index = int(coarse.argmax())
        raise ValueError(
            f"input {index} is near {sizes[index]:.3g}, where a float is off by up to "
            f"{errors[index]:.2g}, and the policy responds to less. Export it with --integer, "
            "whose caller subtracts an offset first, or centre that input in the task"
        )


def float_header(policy: Policy, prefix: str = "policy") -> tuple[str, int]:
    """The header, and the bytes of its tables."""
    _require_enough_digits(policy)
    network, tables = policy.network, _Tables()
    centres, (first, *rest) = layers_on_float_centres(Candidate(network, policy.weights))
    first, inputs = first._replace(gains=first.gains * network.gain), "observation[i]"
    if abs(centres * network.gain).max() <= _FARTHEST_FOLDED:
        first = first._replace(biases=first.biases - first.real @ centres)
    else:
        inputs = f"({inputs} - {tables.floats('offset', centres)})"
    widest = max(max(layer.matrix.shape) for layer in [first, *rest])
    lines = [f"float a[{widest}], b[{widest}];"]
    for number, layer in enumerate([first, *rest]):
        x = "ab"[number % 2]
        if number:
            inputs = f"fmaxf({x}[i], 0.0f)" if network.relu else f"tanhf({x}[i])"
        lines += _sums(tables, number, layer, x, inputs)
    lines += _actions(policy, "ba"[len(rest) % 2], tables)
    parts = [*tables.parts, function("void @_act(const float *observation, float *action)", lines)]
    return framed(
        policy, prefix, parts, size=tables.size, usage="", guard="@@_H", include="math.h"
    ), tables.size
