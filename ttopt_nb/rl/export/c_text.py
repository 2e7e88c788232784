"""What both kinds of header are written with. In their text, "@" stands for the prefix."""

import hashlib
import json
import re
from textwrap import fill, indent
from typing import Any

import numpy as np

from ttopt_nb.rl.policy import Policy, grid_of
from ttopt_nb.support.arrays import Floats, Ints
from ttopt_nb.support.files import text_kind

HEADER_FILE = text_kind("an exported header", "/* A policy that ttopt-nb exported.")
_FRAME = """\
/* A policy that ttopt-nb exported. Its tables take {size} bytes.
 * Task: {task}
 * Observation, flattened as Gymnasium does: {observation}{usage}
 */
#if defined(@@_DIGEST) ? @@_DIGEST + 0 != {digest} : defined({guard})
#error "another policy has the prefix @; export one of the two with another --prefix"
#elif !defined({guard})
#define {guard}
#define @@_DIGEST {digest}

#include <{include}>

#define @@_INPUTS {inputs}
#define @@_ACTIONS {actions}

{code}

#endif
"""


def _in_comment(text: str) -> str:
    """Nothing in it can end the comment, open another, join lines or make a trigraph."""
    return re.sub(r"[^A-Za-z0-9 _.,:\[\]\"-]", "_", text)[:300]


def float_text(value: float) -> str:
    with np.errstate(over="ignore"):
        single = np.float32(value)
    if not np.isfinite(single):
        raise ValueError(f"the policy holds {value}, which is no finite float in C")
    return f"{float(single):.8e}f"


def int32_text(value: int) -> str:
    """Not by `INT32_C`, which older C++ lacks, and so does avr-g++ by default."""
    return f"(int32_t){value}"


def table(declaration: str, cells: list[str], attribute: str = "") -> str:
    text = fill(", ".join(cells), 100, initial_indent="    ", subsequent_indent="    ")
    return f"static const {declaration}[{len(cells)}]{attribute} = {{\n{text}\n}};"


def function(signature: str, lines: list[str]) -> str:
    return f"static inline {signature}\n{{\n" + indent("\n".join(lines), "    ") + "\n}"


def whole_codes(matrix: Floats) -> tuple[Ints, float] | None:
    """`matrix == codes * unit`, if its entries lie on up to 256 even levels."""
    grid = grid_of(matrix.ravel())[0]
    if len(grid) > 256 or not np.array_equal(grid, np.linspace(-1, 1, len(grid))) or len(grid) < 2:
        return None
    top = (len(grid) - 1) // (1 + len(grid) % 2)
    return np.rint(matrix * top).astype(np.int64), 1 / top


def two_bits_each(codes: Ints) -> Ints:
    """Ternary codes, four to a byte, lowest bits first: 0 for 0, 1 for +1 and 2 for -1."""
    flat = codes.ravel() % 3
    return np.pad(flat, (0, -len(flat) % 4)).reshape(-1, 4) @ np.array([1, 4, 16, 64], np.int64)


def choices(policy: Policy, sums: str, number: str) -> list[str]:
    """Statements that write each discrete action, as a `number`: the place of its largest sum."""
    lines, first, interface = [], 0, policy.interface
    for index, (count, lowest) in enumerate(zip(interface.counts, interface.firsts, strict=True)):
        # An int16_t may not hold the action's own number, so it gets the place alone.
        shift = lowest - first if number == "float" else -first
        lines += [
            "{",
            f"    int best = {first};",
            f"    for (int i = {first + 1}; i < {first + count}; i++)",
            f"        best = {sums}[i] > {sums}[best] ? i : best;",
            f"    action[{index}] = ({number})(best + {shift});",
            "}",
        ]
        first += count
    return lines


def _digest(policy: Policy) -> str:
    """It tells a second policy of one prefix from a second inclusion of the same policy."""
    parts = policy.weights, *policy.network, policy.interface.firsts
    content = b"".join(np.array(part, np.float64).tobytes() for part in parts)
    return f"0x{hashlib.sha256(content).hexdigest()[:8]}UL"


def framed(policy: Policy, prefix: str, parts: list[str], **fields: Any) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", prefix):
        raise ValueError(f"the prefix must be a name in C, such as leg; got {prefix!r}")
    text = _FRAME.format(
        task=_in_comment(policy.task or "unnamed"),
        observation=_in_comment(json.dumps(policy.interface.observation)),
        inputs=len(policy.network.mean),
        actions=len(policy.interface.counts) or len(policy.network.low),
        digest=_digest(policy),
        code="\n\n".join(parts),
        **fields,
    )
    return text.replace("@@", prefix.upper()).replace("@", prefix)
