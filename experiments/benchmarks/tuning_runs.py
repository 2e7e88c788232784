"""Few trials, beside Optuna's samplers: the `pipelines` and `optuna` jobs of `suites.py`."""

import functools
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.benchmarks.combinatorial import negative_cut, random_graph
from ttopt_nb import Choice, Integer, Log, Uniform, minimize
from ttopt_nb.functions import BENCHMARKS
from ttopt_nb.scripts import Row
from ttopt_nb.scripts.tables import bold_if, distinct, markdown, where

_SCALERS = Choice(["none", "standard", "range"])
_SVC = {"C": Log(1e-3, 1e3), "gamma": Log(1e-5, 10)}
_NEIGHBOURS = {"n_neighbors": Integer(1, 60, log=True), "weights": Choice(["uniform", "distance"])}
_TREE = {
    "max_depth": Integer(1, 20),
    "min_samples_leaf": Integer(1, 40, log=True),
    "max_features": Uniform(0.05, 1),
}
_SVR = {"C": Log(1e-2, 1e3), "gamma": Log(1e-4, 10), "epsilon": Log(1e-3, 2)}
# The data set that scikit-learn ships, and the space.
PIPELINES: dict[str, tuple[str, Row]] = {
    "SVC": (
        "breast_cancer",
        {"scaler": _SCALERS, "keep": Integer(1, 30), "kind": Choice(["SVC"]), **_SVC},
    ),
    "neighbours": (
        "diabetes",
        {
            "scaler": _SCALERS,
            "keep": Integer(1, 10),
            "kind": Choice(["KNeighborsRegressor"]),
            **_NEIGHBOURS,
        },
    ),
    "three classifiers": (
        "breast_cancer",
        {
            "scaler": _SCALERS,
            "model": Choice(
                [
                    {"kind": "SVC", **_SVC},
                    {"kind": "KNeighborsClassifier", **_NEIGHBOURS},
                    {"kind": "DecisionTreeClassifier", **_TREE},
                ]
            ),
        },
    ),
    "four regressors": (
        "diabetes",
        {
            "scaler": _SCALERS,
            "model": Choice(
                [
                    {"kind": "Ridge", "alpha": Log(1e-4, 1e4)},
                    {"kind": "SVR", **_SVR},
                    {"kind": "KNeighborsRegressor", **_NEIGHBOURS},
                    {"kind": "DecisionTreeRegressor", **_TREE},
                ]
            ),
        },
    ),
}
_MOST_ROWS, _MOST_ITERATIONS = 400, 20_000


@functools.cache
def _data(name: str) -> tuple[Any, Any]:
    from sklearn import datasets

    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    rows = np.random.default_rng(0).permutation(len(y))[:_MOST_ROWS]
    return x[rows], y[rows] / y.std() if name == "diabetes" else y[rows]


def _loss(data: str, point: Row) -> float:
    """The share of errors, or 1 - R^2, over three folds."""
    from sklearn import decomposition, linear_model, neighbors, preprocessing, svm, tree
    from sklearn.model_selection import cross_val_score
    from sklearn.pipeline import make_pipeline

    own = dict(point)
    scaler, keep = own.pop("scaler"), own.pop("keep", None)
    own = dict(own.get("model", own))
    kind = own.pop("kind")
    module = next(each for each in (svm, neighbors, tree, linear_model) if hasattr(each, kind))
    if module is svm:
        own["max_iter"] = _MOST_ITERATIONS
    if module is tree:
        own["random_state"] = 0
    scalers = {"standard": preprocessing.StandardScaler(), "range": preprocessing.MinMaxScaler()}
    steps = [scalers[scaler]] if scaler in scalers else []
    if keep:
        steps.append(decomposition.PCA(keep, svd_solver="covariance_eigh"))
    pipeline = make_pipeline(*steps, getattr(module, kind)(**own))
    with warnings.catch_warnings(action="ignore"):
        return float(1 - cross_val_score(pipeline, *_data(data), cv=3, error_score="raise").mean())


def _suggested(trial: Any, name: str, entry: Any) -> Any:
    """One of our spaces, as Optuna defines it while a trial runs."""
    if isinstance(entry, dict):
        return {key: _suggested(trial, f"{name}.{key}", part) for key, part in entry.items()}
    if isinstance(entry, Choice):
        index = trial.suggest_categorical(name, range(len(entry.given)))
        return _suggested(trial, f"{name}.{index}", entry.given[index])
    if isinstance(entry, Integer):
        return trial.suggest_int(name, entry.low, entry.high, log=entry.log)
    if isinstance(entry, Log | Uniform):
        return trial.suggest_float(name, entry.low, entry.high, log=isinstance(entry, Log))
    return entry


def _in_optuna(
    fun: Callable[[Row], float], space: Row, method: str, seed: int, marks: list[int]
) -> Row:
    import optuna

    from ttopt_nb.integrations import TTOptSampler

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    kinds: Row = {
        "adaptive": TTOptSampler,
        "tpe": optuna.samplers.TPESampler,
        "random": optuna.samplers.RandomSampler,
    }
    study = optuna.create_study(sampler=kinds[method](seed=seed))
    best, seconds, started = [], [], time.process_time()
    for more in np.diff(marks, prepend=0).tolist():
        study.optimize(lambda trial: fun(_suggested(trial, "", space)), more)
        best.append(study.best_value)
        seconds.append(time.process_time() - started)
    return {"best": best, "times": seconds, "value": best[-1], "seconds": seconds[-1]}


def pipeline_run(problem: str, method: str, seed: int, marks: list[int]) -> Row:
    """The lowest loss after each of `marks` trials."""
    data, space = PIPELINES[problem]
    loss = functools.partial(_loss, data)
    if method != "adaptive":
        return _in_optuna(loss, space, method, seed, marks)
    history = minimize(loss, space, budget=marks[-1], rng=seed).history
    best = history[np.searchsorted(history[:, 0], marks, "right") - 1, 1].tolist()
    return {"best": best, "value": best[-1]}


def _on_a_grid(function: str, d: int, levels: int) -> tuple[Any, Callable[[Any], float]]:
    benchmark = BENCHMARKS[function]
    axis, shift = np.linspace(benchmark.low, benchmark.high, levels), benchmark.shift(d, True)
    return [Integer(0, levels - 1)] * d, lambda x: benchmark.fun(axis[x], shift)


_LINKS, _EDGES = np.random.default_rng(0).normal(size=(19, 6, 6)), random_graph(50, 1)
DISCRETE: dict[str, tuple[Any, Callable[[Any], float]]] = {
    "Rastrigin, 12 x 32 levels": _on_a_grid("Rastrigin", 12, 32),
    "chain, 20 x 6 labels": (
        [Choice(range(6))] * 20,
        lambda x: _LINKS[range(19), x[:-1], x[1:]].sum(),
    ),
    "Rosenbrock, 30 x 16 levels": _on_a_grid("Rosenbrock", 30, 16),
    "max-cut, 50 bits": ([Choice([0, 1])] * 50, lambda x: negative_cut(1.0 * x, *_EDGES)),
}


def sampler_run(problem: str, method: str, seed: int, marks: list[int]) -> Row:
    """The lowest value, and the processor's seconds, after each of `marks` trials."""
    entries, fun = DISCRETE[problem]
    run = functools.partial(
        _in_optuna,
        lambda point: float(fun(np.array([*point.values()]))),
        {str(place): entry for place, entry in enumerate(entries)},
        method,
        seed,
    )
    run([20])  # compiling is not timed
    return run(marks)


def trials_table(title: str, rows: list[Row], style: str, timed: bool = False) -> str:
    """Ours first. A peer is bold where it is ahead by more than two standard errors."""
    lines, methods = [], distinct(rows, "method")
    for problem in distinct(rows, "problem"):
        own = [where(rows, problem=problem, method=method) for method in methods]
        for place, trials in enumerate(rows[0]["marks"]):
            bests = [np.array([row["best"][place] for row in each]) for each in own]
            errors = [
                np.sqrt((best.var() + bests[0].var()) / max(len(best) - 1, 1)) for best in bests
            ]
            cells = [
                bold_if(
                    bests[0].mean() - best.mean() > 2 * error,
                    f"{best.mean():{style}} ± {best.std(ddof=min(len(best) - 1, 1)):{style}}",
                )
                for best, error in zip(bests, errors, strict=True)
            ]
            if timed:
                cells += [f"{np.mean([row['times'][place] for row in each]):.1f}" for each in own]
            lines.append([problem, trials, *cells])
    header = ["problem", "trials", *methods]
    if timed:
        header += [f"{method}, seconds" for method in methods]
    note = "Mean ± deviation over seeds. Bold: ahead of ours by more than two standard errors."
    return markdown(title, header, lines, note)
