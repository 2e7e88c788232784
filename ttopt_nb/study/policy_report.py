"""Tables and training curves of runs under the paper's protocol."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ttopt_nb.study import paper
from ttopt_nb.study.figures import add_legend, band, colour, panels
from ttopt_nb.study.records import Row
from ttopt_nb.study.tables import bold_if, distinct, markdown, mean, spread, where


def best_in_bold(rivals: Sequence[Row], method: str, key: str) -> str:
    means = {name: mean(where(rivals, method=name), key) for name in distinct(rivals, "method")}
    return bold_if(means[method] == max(means.values()), spread(where(rivals, method=method), key))


def returns_table(rows: Sequence[Row]) -> str:
    lines = []
    for env in distinct(rows, "env"):
        rivals = where(rows, env=env)
        for method in distinct(rivals, "method"):
            runs = where(rivals, method=method)
            key = (runs[0]["levels"], "ttopt-paper" if method.startswith("ttopt") else method)
            printed = f"{paper.RETURNS[key][env]:.0f} ± {paper.RETURN_DEVIATIONS[key][env]:.0f}"
            returns = [
                best_in_bold(rivals, method, name) for name in ("train_return", "heldout_return")
            ]
            cost = [f"{mean(runs, 'episodes'):.0f}", f"{mean(runs, 'seconds'):.1f}"]
            lines.append([env, method, *returns, printed, *cost])
    header = [
        "task",
        "method",
        "training start",
        "20 unseen starts",
        "paper",
        "episodes",
        "seconds",
    ]
    note = (
        "Mean ± one deviation over seeds. The paper's figures are training returns, on older tasks."
    )
    return markdown("Return of the best policy", header, lines, note)


def settings_table(rows: Sequence[Row]) -> str:
    lines = []
    for env in distinct(rows, "env"):
        run, published = where(rows, env=env)[0], where(rows, env=env, method="ttopt-paper")
        batch = f"{mean(published, 'batch'):.0f} " if published else ""
        shape = [run[name] for name in ("hidden", "weights", "inputs", "outputs", "activation")]
        search = [paper.RANKS[env], f"{batch}({paper.BATCHES[env]})", paper.POPULATIONS[env]]
        lines.append([env, *shape, *search, len(distinct(where(rows, env=env), "seed"))])
    header = [
        "task",
        "hidden",
        "weights",
        "inputs",
        "actions",
        "activation",
        "rank",
        "batch",
        "population",
        "seeds",
    ]
    note = "Rank and mean batch are those of `ttopt-paper`, with the paper's batch in brackets."
    return markdown("Settings", header, lines, note)


def training_curves(rows: Sequence[Row]) -> Figure:
    """Best return so far against episodes (top) and time (bottom): mean and one deviation."""
    envs = distinct(rows, "env")
    figure, axes = panels(envs + [""] * len(envs), len(envs))
    for index, panel in enumerate(axes):
        column, env = divmod(index, len(envs))
        rivals, label = where(rows, env=envs[env]), ("episodes", "seconds")[column]
        longest = max(run[label] for run in rivals)
        for method in distinct(rivals, "method"):
            runs = where(rivals, method=method)
            curves = [np.array(run["curve"]) for run in runs if run["curve"]]
            if not curves:
                continue
            # A run that ended at the task's highest return keeps it to the edge of the panel.
            early = all(run["episodes"] < run["budget"] for run in runs)
            last = longest if early else max(run[label] for run in runs)
            x = np.linspace(max(curve[0, column] for curve in curves), last + 1e-3, 300)
            best = np.array(
                [curve[np.searchsorted(curve[:, column], x, "right") - 1, 2] for curve in curves]
            )
            middle, deviation = best.mean(axis=0), best.std(axis=0)
            band(panel, x, middle, middle - deviation, middle + deviation, method)
        panel.set(xlabel=label, ylabel="training return" if env == 0 else "", xlim=(0, None))
    return add_legend(figure)


def validation_band(runs: Sequence[Row]) -> tuple[Any, Any, Any, Any]:
    """Steps, and the mean, lowest and highest of the runs' curves of (steps, return)."""
    curves = [np.array(run["curve"]) for run in runs]
    steps = np.linspace(max(curve[0, 0] for curve in curves), runs[0]["budget"], 200)
    returns = np.array([np.interp(steps, *curve.T) for curve in curves])
    return steps, returns.mean(axis=0), returns.min(axis=0), returns.max(axis=0)


def unseen_returns(rows: Sequence[Row]) -> Figure:
    """Each seed's return on unseen starts, beside that on the starts it was trained on."""
    envs = distinct(rows, "env")
    figure, axes = panels(envs, len(envs), height=3.2)
    for panel, env in zip(axes, envs, strict=True):
        methods = distinct(where(rows, env=env), "method")
        for place, method in enumerate(methods):
            runs = where(rows, env=env, method=method)
            for key, offset, alpha in (("train_return", -0.2, 0.35), ("heldout_return", 0.2, 1.0)):
                panel.bar(place + offset, mean(runs, key), 0.38, color=colour(method), alpha=alpha)
                panel.plot(
                    [place + offset] * len(runs),
                    [run[key] for run in runs],
                    "wo",
                    markeredgecolor="black",
                    markersize=4,
                )
        panel.set_xticks(range(len(methods)), methods, rotation=30, ha="right")
    figure.suptitle(
        "Return in training (pale) and on unseen starts (solid); dots are seeds", size=11
    )
    return figure
