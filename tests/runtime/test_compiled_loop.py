"""The compiled loop runs the objective as it is now, and hides no exception."""

import numba
import numpy as np
import pytest

from ttopt_nb import minimize, minimize_many
from ttopt_nb.runtime.methods import METHODS
from ttopt_nb.tt import paper_search

CENTRE = 0.0


@pytest.mark.parametrize("batched", [False, True])
def test_a_recompiled_objective_runs_its_new_code(monkeypatch, batched):
    def one(x):
        return (x[0] - CENTRE) ** 2

    def many(points):
        return (points[:, 0] - CENTRE) ** 2

    fun = numba.njit(many if batched else one)
    for centre in (0.25, -0.5):
        monkeypatch.setitem(one.__globals__, "CENTRE", centre)
        fun.recompile()
        result = minimize(fun, [(-1, 1)], levels=9, batched=batched, method="paper", rng=0)
        assert (result.x[0], result.fun) == (centre, 0)


def test_an_exception_of_a_methods_step_reaches_the_caller(monkeypatch):
    @numba.njit
    def step(search, count):
        asked = paper_search.step(search, count)
        if count > 0 and search.queue.ledger.totals[0].nfev > 100:
            raise IndexError("no such row")
        return asked

    paper = METHODS["paper"]

    def new_search(*arguments):
        return paper.new_search(*arguments)._replace(step=step)

    monkeypatch.setitem(METHODS, "mine", paper._replace(new_search=new_search))
    fun = numba.njit(lambda x: np.abs(x).sum())
    for solve in (minimize, minimize_many):
        with pytest.raises(IndexError, match="no such row"):
            solve(fun, [(-1, 1)] * 3, method="mine", budget=1000)
