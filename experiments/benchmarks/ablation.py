"""The default search with one part removed at a time, and whether the loss is beyond the spread."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ttopt_nb.scripts import Row, Study
from ttopt_nb.scripts.tables import bold_if, distinct, markdown, mean, where

_BEYOND = 2  # standard errors of the difference


class Case(NamedTuple):
    job: Callable[..., Any]
    runs: list[Row]  # without `tuning`
    key: str  # of the result
    sign: int  # 1 if more is better
    style: str
    together: bool = False
    floor: float = -math.inf  # results below this are ties


def mean_and_error(rows: Sequence[Row], key: str) -> tuple[float, float]:
    """Over seeds. A seed's result is its mean over instances."""
    means = [mean(where(rows, seed=seed), key) for seed in distinct(rows, "seed")]
    if len(means) < 2:
        return mean(rows, key), math.nan
    return float(np.mean(means)), float(np.std(means, ddof=1) / len(means) ** 0.5)


def ablation_table(
    study: Study, title: str, tunings: Mapping[str, Row], cases: Mapping[str, Case]
) -> str:
    """The first of `tunings` is the whole search."""
    columns = []
    for case in cases.values():
        runs = [run | {"tuning": tuning} for tuning in tunings.values() for run in case.runs]
        rows = study.run(case.job, runs, case.together)
        rows = [row | {case.key: max(row[case.key], case.floor)} for row in rows]
        results = [mean_and_error(where(rows, tuning=own), case.key) for own in tunings.values()]
        whole, whole_error = results[0]
        columns.append(
            [
                bold_if(
                    case.sign * (whole - own) > _BEYOND * math.hypot(error, whole_error),
                    f"{own:{case.style}} ± {error:{case.style}}".removesuffix(" ± nan"),
                )
                for own, error in results
            ]
        )
    note = "Mean ± its standard error over seeds. Bold: worse than the whole by two such errors."
    return markdown(title, ["search", *cases], zip(tunings, *columns, strict=True), note)
