"""The fast sweep is held to Algorithm A.1 in plain NumPy, block by block."""

import functools

import numpy as np
import pytest

from experiments.common import paper
from experiments.rl_n3 import TASKS
from ttopt_nb import maximize, minimize
from ttopt_nb.rl import PolicyProblem
from ttopt_nb.runtime.options import Options, draw_seed
from ttopt_nb.runtime.plain_run import PlainRun
from ttopt_nb.tt import reference


@pytest.mark.parametrize("extra_rows", [0, 1, 2])
@pytest.mark.parametrize(
    ("levels", "base", "rank"),
    [([32, 16, 64], 2, 3), ([27, 81, 27], 3, 2), ([11, 12, 13, 12], 13, 2), ([3] * 10, 3, 1)],
)
@pytest.mark.parametrize("method", ["paper", "paper-rl"])
def test_every_block_is_the_references(method, levels, base, rank, extra_rows):
    table = np.random.default_rng(0).normal(size=levels)
    options = {"method": method, "rank": rank, "base": base, "extra_rows": extra_rows}
    bounds = [(0, count - 1) for count in levels]
    run = PlainRun(Options(bounds, levels=levels, budget=table.size - 1, **options), draw_seed(7))
    chain = run.search.state.sweep.chain
    places = (chain.slot[:, None] == np.arange(len(levels))) * chain.stride[:, None]

    def both(digits):
        np.testing.assert_array_equal(run.pending, digits @ places)
        run.accept(values := table[tuple(run.pending.astype(int).T)])
        return values

    rule = reference.paper if method == "paper" else reference.paper_rl
    point, value = reference.ttopt(
        both,
        [np.arange(size) for size in chain.size],
        rank,
        k_max=2,
        select=functools.partial(rule, extra_rows=extra_rows),
        rng=7,
    )
    result = run.result()
    assert (result.nit, result.fun) == (4 * (len(chain.size) - 1), value)
    np.testing.assert_array_equal(result.x, point @ places)


def test_the_reference_runs_on_its_own(python, root, tmp_path):
    (tmp_path / "alone.py").write_bytes((root / "ttopt_nb/tt/reference.py").read_bytes())
    assert "ttopt_nb import" not in (tmp_path / "alone.py").read_text()
    assert python("alone.py").stdout.split()[-1] == "-10.0"


@pytest.mark.parametrize("method", ["paper", "paper-rl"])
def test_a_grid_that_fits_the_budget_gets_the_published_search_first(method, spy):
    table = np.random.default_rng(1).normal(size=(2,) * 11)
    short, whole = (spy(lambda x: table[tuple(x.astype(int))]) for _ in range(2))
    options = {"levels": 2, "method": method, "rng": 0}
    minimize(short, [(0, 1)] * 11, budget=600, **options)
    result = minimize(whole, [(0, 1)] * 11, budget=table.size, **options)
    distinct = list(dict.fromkeys(short.points))
    assert whole.points[: len(distinct)] == distinct
    assert len(distinct) > 100 and result.fun == table.min()


@pytest.mark.parametrize("task", ["InvertedPendulum-v5", "Swimmer-v5", "HalfCheetah-v5"])
@pytest.mark.slow
def test_the_rl_variant_has_the_papers_batches(task):
    problem, sizes = PolicyProblem(task, engine="planar"), []
    options = {"method": "paper-rl", "rank": TASKS[task].rank, "levels": 3, "base": 3}
    options |= {"batched": True, "rng": 0}
    maximize(
        lambda weights: sizes.append(len(weights)) or problem(weights),
        [(-1, 1)] * problem.size,
        callback=lambda result: result.nit == 2 * problem.size,
        **options,
    )
    # The first pass is narrower, since it starts from sets without extra rows.
    assert np.mean(sizes[problem.size :]) == pytest.approx(paper.BATCHES[task], rel=0.1)
