"""Spaces of many branches, and other sizes at which memory must follow the job."""

import tracemalloc

import pytest

from ttopt_nb import Choice, Integer, Log, Uniform, minimize


def many(count):
    return {"m": Choice([{"k": k, "a": Uniform(0, 1)} for k in range(count)]), "b": Log(0.1, 10)}


def loss(p):
    return abs(p["m"]["k"] - 123) + abs(p["m"]["a"] - 0.3) / 2 + abs(p["b"] - 2) / 20


def peak_megabytes(*arguments, **options):
    minimize(loss, many(3), budget=30, **options)  # what compiles and imports does not count
    tracemalloc.start()
    try:
        assert minimize(*arguments, budget=200, rng=0, **options).nfev == 200
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def test_thousands_of_branches_need_little_memory():
    assert peak_megabytes(loss, many(6000)) < 100


@pytest.mark.parametrize("more", [{}, {"noisy": True}, {"method": "paper"}], ids=str)
def test_a_batch_far_wider_than_the_budget_needs_little_memory(more):
    assert peak_megabytes(sum, [(0, 1)] * 10, batch_size=1e7, **more) < 100


@pytest.mark.parametrize("more", [{}, {"batch_size": 16}, {"polish": True}], ids=str)
def test_the_best_of_many_branches_is_found_and_refined(more):
    result = minimize(loss, many(250), budget=20_000, target=0.02, rng=0, **more)
    assert result.params["m"]["k"] == 123 and result.fun == loss(result.params) <= 0.02


def test_a_small_grid_of_many_branches_is_searched_whole():
    seen, space = [], [Choice([{"k": k, "n": Integer(0, 1)} for k in range(210)])]
    result = minimize(lambda x: seen.append(repr(x)) or 0.0, space, rng=0)
    assert len(set(seen)) == len(seen) == 420 and "exhausted" in result.message
