"""Rugged and flat landscapes, each beside a control without the climbs."""

import itertools
import re

import numpy as np
import pytest

from experiments.benchmarks.spin_glasses import anneal, couplings_of, energy, glass_run
from experiments.common.searches import solve_seeds
from ttopt_nb import minimize


def test_annealing_and_the_energy_agree_with_brute_force():
    couplings = np.ascontiguousarray(couplings_of("Sherrington-Kirkpatrick", 0)[:10, :10])
    spins = np.array(list(itertools.product([-1.0, 1.0], repeat=10)))
    energies = -np.einsum("ni,ij,nj->n", spins, couplings, spins) / 2
    assert [energy(row, couplings) for row in spins] == pytest.approx(energies)
    found = anneal(couplings, 1.0, 0.1, 100_000, np.zeros(1, np.uint64))
    assert found == pytest.approx(energies.min())


def test_each_site_of_the_lattice_has_six_neighbours():
    assert set(np.count_nonzero(couplings_of("cubic lattice", 0), axis=1)) == {6}


@pytest.mark.slow
def test_climbs_close_the_gap_on_a_spin_glass():
    glass = "Sherrington-Kirkpatrick"
    with_them, without = (
        np.mean(
            [
                glass_run("adaptive", glass, seed, 100_000, tuning=own)["gap"]
                for seed in range(20, 45)
            ]
        )
        for own in ({}, {"climbs": False})
    )
    assert with_them < min(2, without)


def runs_of_three(x):
    short = re.search("(^|0)11?(0|$)", "".join("01"[int(bit)] for bit in x))
    return 1e42 if short else x[1::3].sum() - x[::2].sum()


def test_they_leave_a_plateau_of_penalties():
    def best(**tuning):
        options = {"levels": 2, "budget": 1500}
        results = solve_seeds(runs_of_three, (), [(0, 1)] * 50, range(20, 30), tuning, **options)
        return [result.fun for result in results]

    assert max(best()) < 1e42 == np.median(best(climbs=False))


@pytest.mark.parametrize("batch_size", [None, 32])
def test_a_long_run_keeps_the_promises_of_a_short_one(batch_size, spy):
    couplings = np.ascontiguousarray(couplings_of("Sherrington-Kirkpatrick", 0)[:24, :24])
    plain = spy(lambda x: round(energy(x, couplings), 9))
    warped = spy(lambda x: 1e42 * np.exp(plain.fun(x)) - 1e42)
    for fun, budget in ((plain, 12_000), (warped, 9000)):
        minimize(fun, [(-1, 1)] * 24, levels=2, budget=budget, batch_size=batch_size, rng=0)
    assert len(set(plain.points)) == 12_000
    assert plain.points[:9000] == warped.points
