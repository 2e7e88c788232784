"""Tables and training curves of runs under the paper's protocol."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments.common import paper
from experiments.common.methods import Method
from experiments.common.policy_runs import HIGHEST_RETURNS
from experiments.common.searches import digits_of
from ttopt_nb.rl.shapes import PAPER_SHAPES
from ttopt_nb.scripts import (
    Row,
    Study,
    add_legend,
    band,
    colour,
    distinct,
    markdown,
    mean,
    number,
    panels,
    spread,
    where,
)
from ttopt_nb.scripts.figures import GREY
from ttopt_nb.scripts.tables import bold_if

PUBLISHED = "ttopt-paper"  # the paper's own row
# Crashes score far below zero, and would squeeze the landings into a corner of the panel.
_LOWEST_SHOWN = {"LunarLanderContinuous-v3": 0}


def _printed(run: Row, method: str) -> tuple[float, float] | None:
    """The paper's mean and deviation for `method`, if it has this task, network and levels."""
    key, env = (run["levels"], method), run["env"]
    if key not in paper.RETURNS or PAPER_SHAPES.get(env) != (run["hidden"], run["activation"]):
        return None
    return paper.RETURNS[key][env], paper.RETURN_DEVIATIONS[key][env]


def _cell(rows: Sequence[Row], env: str, method: str, key: str) -> str:
    """The best mean of a task is bold."""
    every, own = where(rows, env=env), where(rows, env=env, method=method)
    means = [mean(where(every, method=name), key) for name in distinct(every, "method")]
    return bold_if(mean(own, key) == max(means), spread(own, key))


def paper_table(rows: Sequence[Row], methods: dict[str, Method]) -> str:
    """The paper's Table 3: a line for each method and a column for each task."""
    envs, lines, shortfalls, compared = distinct(rows, "env"), [], [], False
    for name in distinct(rows, "method"):
        cells, below = [], []
        for env in envs:
            own = where(rows, env=env, method=name)
            cell = _cell(rows, env, name, "train_return")
            in_paper = name in methods and methods[name].in_paper
            if own and in_paper and (printed := _printed(own[0], name)):
                cell += f" ({printed[0]:.0f} ± {printed[1]:.0f})"
                compared, lack = True, printed[0] - mean(own, "train_return")
                if lack >= 1:
                    below.append(f"{env} by {lack:.0f}")
            cells.append(cell)
        lines.append([name, *cells])
        if below:
            shortfalls.append(f"- `{name}` on {', '.join(below)}")
    title, note = "Best training episode", "Mean ± deviation over seeds."
    if compared:
        title += "; the paper's in brackets"
        note += " The paper ran 7 seeds on older versions of the tasks, and states no budget. "
        if shortfalls:
            note += "We are below its mean with:\n\n" + "\n".join(shortfalls)
        else:
            note += "No row is below its mean."
    return markdown(title, ["method", *envs], lines, note)


def unseen_table(rows: Sequence[Row]) -> str:
    if not rows:
        return ""
    envs = distinct(rows, "env")
    lines = [
        [name, *(_cell(rows, env, name, "heldout_return") for env in envs)]
        for name in distinct(rows, "method")
    ]
    note = "The best training episode is also the luckiest. These starts chose nothing."
    title = f"The final policy on {rows[0]['unseen']} unseen starts"
    return markdown(title, ["method", *envs], lines, f"{note} {stand_in_note(rows)}".strip())


def stand_in_note(rows: Sequence[Row]) -> str:
    envs = ", ".join(distinct(where(rows, unseen_without_box2d=True), "env"))
    if not envs:
        return ""
    return f"Box2D was missing, so the unseen starts of {envs} are those of our own lander."


def cost_table(rows: Sequence[Row]) -> str:
    styles = {"episodes": ".0f", "steps": ".2e", "seconds": ".1f"}
    lines = []
    for env in distinct(rows, "env"):
        for method in distinct(where(rows, env=env), "method"):
            own = where(rows, env=env, method=method)
            costs = [number(mean(own, key), style) for key, style in styles.items()]
            lines.append([env, method, len(own), *costs])
    return markdown("Mean cost of a run", ["task", "method", "seeds", *styles], lines)


def passes(runs: Sequence[Row]) -> str:
    """The published search's mean passes. It asks for one batch at each digit of each weight."""
    counts = []
    for run in runs:
        batches = run.get("asked", run["episodes"]) / run["batch"]
        counts.append(batches / (run["weights"] * digits_of(run["levels"])[1]))
    return f"{np.mean(counts):.1f}" if counts else ""


def settings_table(rows: Sequence[Row]) -> str:
    shape = ["hidden", "weights", "inputs", "outputs", "activation"]
    lines = []
    for env in distinct(rows, "env"):
        run, published = where(rows, env=env)[0], where(rows, env=env, method=PUBLISHED)
        batch = number(mean(published, "batch"), ".0f")
        if published and _printed(run, PUBLISHED):
            batch += f" ({paper.BATCHES[env]})"
        search = [run["task"]["rank"], batch, passes(published), run["task"]["population"]]
        lines.append([env, *(run[name] for name in shape), *search, run.get("engine", "")])
    header = ["task", *shape, "rank", "batch", "passes", "population", "engine"]
    note = f"Rank, batch and passes are those of `{PUBLISHED}`. A batch in brackets is the paper's."
    return markdown("Settings", header, lines, note)


def paper_line(panel: Any, run: Row) -> None:
    """The paper's return for TTOpt, if it has this run's case."""
    if printed := _printed(run, PUBLISHED):
        panel.axhline(printed[0], color="black", linestyle=":", label="the paper's TTOpt")


def cut_off_crashes(panel: Any, env: str) -> None:
    if env in _LOWEST_SHOWN and panel.dataLim.ymax > _LOWEST_SHOWN[env] > panel.dataLim.ymin:
        panel.set_ylim(_LOWEST_SHOWN[env], 1.05 * panel.dataLim.ymax)


def training_curves(rows: Sequence[Row]) -> Figure:
    """Best return so far against steps (top) and time (bottom): mean and one deviation."""
    envs = distinct(rows, "env")
    # Records of earlier releases have no steps in their curves.
    has_steps = all(len(point) > 3 for row in rows for point in row["curve"][:1])
    columns = [(3, "steps") if has_steps else (0, "episodes"), (1, "seconds")]
    figure, axes = panels(envs + [""] * len(envs), len(envs))
    for index, panel in enumerate(axes):
        line, env = divmod(index, len(envs))
        on_task, (column, label) = where(rows, env=envs[env]), columns[line]
        longest = max(run[label] for run in on_task)
        for method in distinct(on_task, "method"):
            runs = where(on_task, method=method)
            curves = [np.array(run["curve"]) for run in runs if run["curve"]]
            if not curves:
                continue
            # A run that reached the task's highest return keeps it to the edge of the panel.
            early = all(run["train_return"] == HIGHEST_RETURNS.get(run["env"]) for run in runs)
            last = longest if early else max(run[label] for run in runs)
            x = np.linspace(max(curve[0, column] for curve in curves), last + 1e-3, 300)
            best = np.array(
                [curve[np.searchsorted(curve[:, column], x, "right") - 1, 2] for curve in curves]
            )
            middle, deviation = best.mean(axis=0), best.std(axis=0, ddof=min(len(best) - 1, 1))
            band(panel, x, middle, middle - deviation, middle + deviation, method)
        paper_line(panel, on_task[0])
        cut_off_crashes(panel, envs[env])
        panel.set(xlabel=label, ylabel="training return" if env == 0 else "", xlim=(0, None))
    return add_legend(figure)


def seed_bars(panel: Any, groups: Mapping[str, Sequence[Row]]) -> None:
    """Bars of each group's mean in training and on unseen starts, and a dot for each seed."""
    for place, (name, runs) in enumerate(groups.items()):
        for key, offset, alpha in (("train_return", -0.2, 0.35), ("heldout_return", 0.2, 1.0)):
            returns = [run[key] for run in runs]
            at = [place + offset] * len(runs)
            panel.bar(at[:1], mean(runs, key), 0.38, color=colour(name), alpha=alpha)
            panel.plot(at, returns, "wo", markeredgecolor="black", markersize=4)
    for label, alpha in (("in training", 0.35), ("on unseen starts", 1.0)):
        panel.fill_between([], [], color=GREY, alpha=alpha, label=label)
    panel.plot([], "wo", markeredgecolor="black", markersize=4, label="one seed")
    panel.set_xticks(range(len(groups)), groups, rotation=30, ha="right")
    panel.set(ylabel="return")


def unseen_bars(rows: Sequence[Row]) -> Figure:
    """Each seed's return on unseen starts, beside that on the starts it was trained on."""
    envs = distinct(rows, "env")
    figure, axes = panels(envs, len(envs), height=3.2)
    for panel, env in zip(axes, envs, strict=True):
        runs = where(rows, env=env)
        seed_bars(panel, {name: where(runs, method=name) for name in distinct(runs, "method")})
        paper_line(panel, runs[0])
    return add_legend(figure)


def finish(study: Study, rows: Sequence[Row], methods: dict[str, Method]) -> None:
    """Write the figures and the tables of rl_n3.py and rl_n256.py."""
    study.save_figure("curves", training_curves(rows))
    study.save_figure("unseen", unseen_bars(rows))
    study.finish(
        paper_table(rows, methods), unseen_table(rows), cost_table(rows), settings_table(rows)
    )
