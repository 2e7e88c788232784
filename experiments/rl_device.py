"""What a policy costs on a microcontroller, and what `quantize` keeps of a larger network.

cost:      flash and work of a call at -Os, libraries included, beside one float matrix a layer.
quantize:  an 11-32-32-3 Hopper network, fitted by Adam to our Hopper policy, at 3 levels.
"""

import os
from pathlib import Path

import numpy as np

from experiments.benchmarks.devices import COMPILERS, costs_of, missing_tools
from experiments.benchmarks.quantize_runs import quantize_run
from ttopt_nb.scripts import (
    Row,
    Study,
    installed,
    markdown,
    mean,
    number,
    product,
    script_parser,
    spread,
    where,
)

POLICIES = Path(__file__).parents[1] / "docs/policies"
SEEDS = 1, 3  # each pair is the default, then --full
STEPS = 1_000_000, 10_000_000
UNSEEN = 10, 50
HIDDEN, ACTIVATIONS = [32, 32], ["tanh", "relu"]

parser = script_parser(__file__, __doc__, budget="simulator steps", part=["cost", "quantize"])
parser.add_argument("--policy", type=Path, default=POLICIES / "HalfCheetah-v5.npz", metavar="FILE")
flags = parser.parse_args()
seeds, steps = range(flags.seeds or SEEDS[flags.full]), flags.budget or STEPS[flags.full]
study = Study(flags, f"{flags.policy.name}; {len(seeds)} seeds of {steps} steps")

costs: list[Row] = []
for device in COMPILERS if "cost" in flags.part else ():
    if advice := missing_tools(device):
        print(f"Skipping {device}; its tools come with: {advice}")
    else:
        costs += costs_of(flags.policy, device)
study.include(costs)

lines = []
if "quantize" in flags.part and installed("sklearn", "quantize"):
    expert = os.path.relpath(POLICIES / "Hopper-v5.npz")
    common: Row = {
        "expert": expert,
        "hidden": HIDDEN,
        "budget": steps,
        "unseen": UNSEEN[flags.full],
    }
    rows = study.run(
        quantize_run, [run | common for run in product(method=ACTIVATIONS, seed=seeds)]
    )
    for activation in ACTIVATIONS:
        own = where(rows, method=activation)
        kept = np.min([row["heldout_return"] / row["before"] for row in own] or np.nan)
        returns = [spread(own, key) for key in ("before", "heldout_return", "integer")]
        sizes = [number(mean(own, key), ".0f") for key in ("float_bytes", "bytes")]
        lines.append([activation, *returns, number(kept, ".0%"), *sizes])

study.finish(
    markdown(
        "Cost of a call",
        ["device", "code", "bytes of flash", "instructions; on AVR, cycles"],
        [[row["device"], row["method"], row["flash"], f"{row['work']:.0f}"] for row in costs],
    ),
    markdown(
        "quantize: return on unseen starts, and bytes of the tables",
        [
            "activation",
            "floats",
            "3 levels",
            "in integers",
            "least kept",
            "as floats",
            "in integers",
        ],
        lines,
    ),
)
