"""The paper's first figure, from a real run: the rows and columns visited in two variables.

The function is a shifted Alpine on a 64 x 64 grid, searched at rank 2 without quantization.
"""

import numpy as np

from ttopt_nb import Optimizer
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.scripts import Study, markdown, panels, script_parser

LEVELS, RANK, STEPS = 64, 2, 4
SEARCHES = {"adaptive": "adaptive", "ttopt-paper": "paper"}  # each row's `method`
INK = "#D55E00"  # of the points of this step

flags = script_parser(__file__, __doc__, runs=False, method=list(SEARCHES)).parse_args()
study = Study(flags, f"{LEVELS} x {LEVELS} grid, rank {RANK}, {STEPS} steps")

alpine = BENCHMARKS["Alpine"]
axis, shift = np.linspace(alpine.low, alpine.high, LEVELS), alpine.shift(2, shifted=True)
matrix = np.array([[alpine.fun(np.array([x, y]), shift) for x in axis] for y in axis])
lowest_y, lowest_x = np.argwhere(matrix == matrix.min())[0]

titles = [f"{name}, step {step + 1}" for name in flags.method for step in range(STEPS)]
figure, axes = panels(titles, STEPS, width=3, height=3)
rows = []
for line, name in enumerate(flags.method):
    optimizer = Optimizer(
        [(0, LEVELS - 1)] * 2,
        integrality=True,
        method=SEARCHES[name],
        rank=RANK,
        base=LEVELS,
        budget=LEVELS**2 - 1,
        rng=1,
    )
    earlier = np.empty((0, 2))
    for step, panel in enumerate(axes[line * STEPS :][:STEPS], 1):
        cells = optimizer.ask().astype(int)
        optimizer.tell(matrix[cells[:, 1], cells[:, 0]])
        result = optimizer.result
        panel.imshow(matrix, origin="lower", cmap="Blues_r")
        panel.plot(*earlier.T, "s", color="0.45", markersize=1.6)
        panel.plot(*cells.T, "s", color=INK, markersize=2.4)
        panel.plot(lowest_x, lowest_y, "o", color="white", fillstyle="none", markersize=14)
        panel.plot(*result.x, "*", color="white", markeredgecolor="black", markersize=12)
        panel.set(xticks=[], yticks=[])
        earlier = np.vstack([earlier, cells])
        rows.append(
            {"method": name, "step": step, "calls": result.nfev, "gap": result.fun - matrix.min()}
        )

figure.suptitle(
    "Colour: this step's points. Grey: earlier ones. Star: best so far. Ring: the minimum."
)
study.save_figure("cross", figure)
study.include(rows)
lines = [[row["method"], row["step"], row["calls"], f"{row['gap']:.3g}"] for row in rows]
study.finish(markdown("Gap to the grid's minimum", ["method", "step", "calls", "gap"], lines))
