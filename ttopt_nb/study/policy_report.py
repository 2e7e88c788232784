"""Tables and training curves of runs under the paper's protocol."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ttopt_nb.study import paper
from ttopt_nb.study.figures import OTHER_COLOUR, add_legend, band, colour, panels
from ttopt_nb.study.policy_runs import HIGHEST_RETURNS, UNSEEN
from ttopt_nb.study.records import Row
from ttopt_nb.study.tables import bold_if, distinct, markdown, mean, spread, where

# Crashes score far below zero, and would squeeze the landings into a corner of the panel.
_LOWEST_SHOWN = {"LunarLanderContinuous-v3": 0}
_OURS, _BASELINES = ("train", "adaptive", "ttopt"), ("ga", "cmaes", "openes")
_MEASURES = {"train_return": "Mean training return", "heldout_return": "Mean on unseen starts"}


def best_in_bold(rivals: Sequence[Row], method: str, key: str) -> str:
    means = {name: mean(where(rivals, method=name), key) for name in distinct(rivals, "method")}
    return bold_if(means[method] == max(means.values()), spread(where(rivals, method=method), key))


def summary_table(rows: Sequence[Row]) -> str:
    """A line for each task: our best method against the best baseline and against the paper."""
    ours = next((name for name in _OURS if where(rows, method=name)), _OURS[0])
    tables = []
    for key, title in _MEASURES.items():
        lines, in_paper = [], key == "train_return"
        for env in distinct([row for row in where(rows, method=ours) if key in row], "env"):
            runs = where(rows, env=env)
            means = {name: mean(where(runs, method=name), key) for name in distinct(runs, "method")}
            against = ["", ""]
            if baselines := [name for name in means if name.startswith(_BASELINES)]:
                best = max(baselines, key=means.__getitem__)
                against = [f"{means[best]:.0f} ({best})", f"{means[ours] - means[best]:+.0f}"]
            printed = paper.RETURNS[runs[0]["levels"], "ttopt-paper"][env]
            against += [f"{printed:.0f}", f"{means[ours] - printed:+.0f}"] * in_paper
            lines.append([env, f"{means[ours]:.0f}", *against])
        header = ["task", ours, "best baseline", "our lead"]
        tables.append(markdown(title, header + ["the paper's TTOpt", "our lead"] * in_paper, lines))
    return "\n\n".join(filter(None, tables))


def passes(runs: Sequence[Row]) -> str:
    """The published search's mean passes. It asks for one batch at each digit of each weight."""
    counts = [
        run.get("asked", run["episodes"])
        / run["batch"]
        / run["weights"]
        / round(np.emath.logn(base, run["levels"]))
        for run in runs
        if (base := run.get("base"))
    ]
    return f"{np.mean(counts):.1f}" if counts else ""


def returns_table(rows: Sequence[Row]) -> str:
    lines, costs = [], {"episodes": ".0f", "steps": ".2e", "seconds": ".1f"}
    for env in distinct(rows, "env"):
        rivals = where(rows, env=env)
        for method in distinct(rivals, "method"):
            runs = where(rivals, method=method)
            kind = next(filter(method.startswith, _BASELINES), "ttopt-paper")
            key = (runs[0]["levels"], kind)
            printed = f"{paper.RETURNS[key][env]:.0f} ± {paper.RETURN_DEVIATIONS[key][env]:.0f}"
            returns = [
                best_in_bold(rivals, method, name) for name in ("train_return", "heldout_return")
            ]
            cost = [format(mean(runs, name), style) for name, style in costs.items()]
            lines.append([env, method, *returns, printed, *cost])
    header = [
        "task",
        "method",
        "best whole episode",
        f"{rows[0].get('unseen', UNSEEN) if rows else UNSEEN} unseen starts",
        "paper",
        *costs,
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
        search = [paper.RANKS[env], f"{batch}({paper.BATCHES[env]})", passes(published)]
        seeds = len(distinct(where(rows, env=env), "seed"))
        lines.append([env, *shape, *search, paper.POPULATIONS[env], seeds])
    header = [
        "task",
        "hidden",
        "weights",
        "inputs",
        "actions",
        "activation",
        "rank",
        "batch",
        "passes",
        "population",
        "seeds",
    ]
    note = "Rank, batch and passes are those of `ttopt-paper`; the paper's batch is in brackets."
    return markdown("Settings", header, lines, note)


def paper_line(panel: Any, env: str, levels: int) -> None:
    if (printed := paper.RETURNS.get((levels, "ttopt-paper"), {}).get(env)) is not None:
        panel.axhline(printed, color="black", linestyle=":", label="the paper's TTOpt")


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
        rivals, (column, label) = where(rows, env=envs[env]), columns[line]
        longest = max(run[label] for run in rivals)
        for method in distinct(rivals, "method"):
            runs = where(rivals, method=method)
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
            middle, deviation = best.mean(axis=0), best.std(axis=0)
            band(panel, x, middle, middle - deviation, middle + deviation, method)
        paper_line(panel, envs[env], rivals[0]["levels"])
        cut_off_crashes(panel, envs[env])
        panel.set(xlabel=label, ylabel="training return" if env == 0 else "", xlim=(0, None))
    return add_legend(figure)


def validation_band(runs: Sequence[Row]) -> tuple[Any, Any, Any, Any]:
    """Steps, and the mean, lowest and highest of the runs' curves of (steps, return)."""
    curves = [np.array(run["curve"]) for run in runs]
    steps = np.linspace(max(curve[0, 0] for curve in curves), runs[0]["budget"], 200)
    returns = np.array([np.interp(steps, *curve.T) for curve in curves])
    return steps, returns.mean(axis=0), returns.min(axis=0), returns.max(axis=0)


def seed_bars(panel: Any, groups: Mapping[str, Sequence[Row]], method: str | None = None) -> None:
    """For each group, bars of the mean in training and on unseen starts, and a dot for each seed.

    The bars take the colour of `method`, or else of their group's name.
    """
    for place, (name, runs) in enumerate(groups.items()):
        for key, offset, alpha in (("train_return", -0.2, 0.35), ("heldout_return", 0.2, 1.0)):
            returns = [run[key] for run in runs]
            at = [place + offset] * len(runs)
            panel.bar(at[:1], mean(runs, key), 0.38, color=colour(method or name), alpha=alpha)
            panel.plot(at, returns, "wo", markeredgecolor="black", markersize=4)
    for label, alpha in (("in training", 0.35), ("on unseen starts", 1.0)):
        panel.fill_between([], [], color=OTHER_COLOUR, alpha=alpha, label=label)
    panel.plot([], "wo", markeredgecolor="black", markersize=4, label="one seed")
    panel.set_xticks(range(len(groups)), groups, rotation=30, ha="right")
    panel.set(ylabel="return")


def unseen_returns(rows: Sequence[Row]) -> Figure:
    """Each seed's return on unseen starts, beside that on the starts it was trained on."""
    envs = distinct(rows, "env")
    figure, axes = panels(envs, len(envs), height=3.2)
    for panel, env in zip(axes, envs, strict=True):
        runs = where(rows, env=env)
        seed_bars(panel, {name: where(runs, method=name) for name in distinct(runs, "method")})
        paper_line(panel, env, runs[0]["levels"])
    return add_legend(figure)
