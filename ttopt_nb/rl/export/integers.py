"""The header in integers. `fixed_point.py` has its arithmetic."""

from textwrap import fill

import numpy as np

from ttopt_nb.rl.export.c_text import (
    choices,
    float_text,
    framed,
    function,
    int32_text,
    table,
    two_bits_each,
)
from ttopt_nb.rl.export.fixed_point import TANH, TANH_STEP_BITS, FixedLayer, FixedPolicy
from ttopt_nb.support.arrays import Ints

_MOST_WRITTEN_OUT = 128  # weights that are not 0, in the whole policy; a loop is smaller for more
_USAGE = """
 *
 * @_act_fixed(observation, action) uses no float, division or heap, and overflows for no input.
 *   observation[i] = round((x[i] - @_input_offset[i]) * @_input_scale[i]), held within int16_t
 *   a[i] = @_action_offset[i] + action[i] * @_action_scale[i]
 * Those four tables are for the caller, and cost nothing unless they are used.
 * A right shift of a negative number must keep its sign, as it does with GCC and Clang."""
_FLASH = """\
#ifdef __AVR__
#include <avr/pgmspace.h>
#define @@_FLASH PROGMEM
#define @@_READ(type, size, cell) ((type)pgm_read_##size(&(cell)))
#else
#define @@_FLASH
#define @@_READ(type, size, cell) (cell)
#endif"""
_TYPES = {"uint8_t": "byte", "int8_t": "byte", "int16_t": "word", "int32_t": "dword"}


class _Tables:
    def __init__(self) -> None:
        self.parts, self.size = list[str](), 0

    def cell(self, name: str, values: Ints, index: str = "i") -> str:
        """An expression for one of the values, which are stored in the narrowest type."""
        if (values == values.flat[0]).all():
            return int32_text(int(values.flat[0]))
        kind = next(kind for kind in _TYPES if (values.astype(kind[:-2]) == values).all())
        text = table(f"{kind} @_fixed_{name}", [*map(str, values.ravel())], " @@_FLASH")
        if text not in self.parts:
            self.parts.append(text)
            self.size += values.size * np.dtype(kind[:-2]).itemsize
        return f"(int32_t)@@_READ({kind}, {_TYPES[kind]}, @_fixed_{name}[{index}])"


def _tanh(tables: _Tables) -> str:
    top, bits = (len(TANH) - 1 << TANH_STEP_BITS) - 1, TANH_STEP_BITS
    lines = [
        "int32_t size = sum < 0 ? -sum : sum, below;",
        f"size = size < {top} ? size : {top};",
        f"below = {tables.cell('tanh_table', TANH, f'size >> {bits}')};",
        f"below += ({tables.cell('tanh_table', TANH, f'(size >> {bits}) + 1')} - below)",
        f"    * (size & {2**bits - 1}) >> {bits};",
        "return sum < 0 ? -below : below;",
    ]
    return "/* 4096 goes in for 1, and 32767 comes out for it. */\n" + function(
        "int32_t @_fixed_tanh(int32_t sum)", lines
    )


def _written_out(codes: Ints, x: str) -> list[str]:
    lines = []
    for i, row in enumerate(codes):
        terms = "".join(f" {'+' if row[j] > 0 else '-'} {x}[{j}]" for j in np.flatnonzero(row))
        lines += fill(f"sums[{i}] = {int32_text(0)}{terms};", 96, subsequent_indent="    ").split(
            "\n"
        )
    return lines


def _looped(tables: _Tables, number: int, codes: Ints, x: str) -> list[str]:
    """The statements that leave a row's sum in `sum`."""
    if abs(codes).max() > 1:
        terms = [f"sum += {tables.cell(f'weights{number}', codes, 'k')} * {x}[j];"]
    else:
        code = tables.cell(f"weights{number}", two_bits_each(codes), "k >> 2")
        terms = [
            f"int32_t code = {code} >> 2 * (k & 3);",
            f"sum += code & 1 ? {x}[j] : code & 2 ? -(int32_t){x}[j] : 0;",
        ]
    loop = f"for (int j = 0; j < {codes.shape[1]}; j++, k++) {{"
    return ["int32_t sum = 0;", loop, *(f"    {term}" for term in terms), "}"]


def _finished(tables: _Tables, number: int, layer: FixedLayer) -> list[str]:
    """The statements that turn `sum` into the unit's output."""
    factor, bias = (
        tables.cell(f"factors{number}", layer.factors),
        tables.cell(f"biases{number}", layer.biases),
    )
    lines = [f"sum = (sum >> {layer.before}) * {factor} >> {layer.after};", f"sum += {bias};"]
    if not layer.squashed.all():
        low, high = tables.cell(f"low{number}", layer.low), tables.cell(f"high{number}", layer.high)
        held = f"sum = sum < {low} ? {low} : sum > {high} ? {high} : sum;"
        if not layer.squashed.any():
            return [*lines, held]
        lines += [
            f"if (!{tables.cell(f'squashed{number}', 1 * layer.squashed)})",
            f"    {held}",
            "else",
            "    sum = @_fixed_tanh(sum);",
        ]
    else:
        lines.append("sum = @_fixed_tanh(sum);")
    if layer.gains is not None:
        lines.append(f"sum = sum * {tables.cell(f'gains{number}', layer.gains)} >> 15;")
    return lines


def integer_header(fixed: FixedPolicy, prefix: str = "policy") -> tuple[str, int]:
    """The header, and the bytes of the tables that a call reads."""
    tables, layers, discrete = _Tables(), fixed.layers, bool(fixed.interface.counts)
    helpers = [_tanh(tables)] if any(layer.squashed.any() for layer in layers) else []
    small = sum(np.count_nonzero(layer.codes) for layer in layers) <= _MOST_WRITTEN_OUT
    lines = [f"int16_t units{n}[{len(layer.codes)}];" for n, layer in enumerate(layers[:-1])]
    if discrete:
        lines.append(f"int32_t outputs[{len(layers[-1].codes)}];")
    x = "observation"
    for number, layer in enumerate(layers):
        y = f"units{number}" if number < len(layers) - 1 else "outputs" if discrete else "action"
        if small and abs(layer.codes).max() <= 1:
            first = [
                f"int32_t sums[{len(layer.codes)}];",
                f"(void){x};",
                *_written_out(layer.codes, x),
            ]
            body = ["int32_t sum = sums[i];"]
        else:
            first, body = ["int32_t k = 0;"], _looped(tables, number, layer.codes, x)
        body += [
            *_finished(tables, number, layer),
            f"{y}[i] = {'' if y == 'outputs' else '(int16_t)'}sum;",
        ]
        block = [
            *first,
            f"for (int i = 0; i < {len(layer.codes)}; i++) {{",
            *(f"    {line}" for line in body),
            "}",
        ]
        lines, x = [*lines, "{", *(f"    {line}" for line in block), "}"], y
    lines += choices(fixed.policy, "outputs", "int16_t")
    names = "input_offset", "input_scale", "action_offset", "action_scale"
    for_the_caller = [
        table(f"float @_{name}", [*map(float_text, getattr(fixed, name))]) for name in names
    ]
    call = function("void @_act_fixed(const int16_t *observation, int16_t *action)", lines)
    parts = [_FLASH, *for_the_caller, *tables.parts, *helpers, call]
    fields = {"size": tables.size, "usage": _USAGE, "guard": "@@_FIXED_H", "include": "stdint.h"}
    return framed(fixed.policy, prefix, parts, **fields), tables.size
