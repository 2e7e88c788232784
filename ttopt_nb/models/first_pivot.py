"""How a model begins: it looks for two different values, and takes the largest as its pivot."""

import numpy as np

from ttopt_nb.models.entries import Entries
from ttopt_nb.models.modes import MOST_NODES
from ttopt_nb.models.pivoting import Pivots
from ttopt_nb.models.sampling import Sampler

FIRST_PROBES = 16
# By these factors a value may exceed the first pivot: at once, and after the model has grown.
_PEAK_AT_FIRST, _PEAK_LATER = 8, 1000


def find_two_values(entries: Entries, sampler: Sampler) -> bool:
    """False if half of the budget has shown one value only."""
    count = FIRST_PROBES
    entries.find_points(sampler.bulk().T)
    sampler.add_probes(count)
    spare = entries.unspent - entries.reserve - int(entries.sizes.sum())
    room = min(spare, 8 * sampler.largest_sample, entries.coverable or spare) // 2
    while sampler.spread == 0 and room >= 2:
        count = min(2 * count, room // 2)
        entries.find_points(sampler.edges(count))
        sampler.add_probes(count)
        room -= 2 * count
    return sampler.spread > 0


def find_nonzero_entry(entries: Entries, sampler: Sampler) -> bool:
    """Bring the largest probe onto the grid, which may need more nodes. False if all are 0."""
    probes = sampler.probes
    sizes = abs(probes.values) * sampler.importances(probes.places)
    while sampler.on_nodes:
        entries.find_points(sampler.nearest(probes.places[[sizes.argmax()]]))
        coarse = [v for v in sampler.on_nodes if entries.sizes[v] < MOST_NODES]
        affordable = 2 * entries.sizes.sum() < entries.room
        if entries.peak()[1] * _PEAK_LATER > sizes.max() or not (coarse and affordable):
            break
        entries.refine(coarse)
    return entries.peak()[1] > 0


def is_outgrown(pivots: Pivots, entries: Entries, factor: float = _PEAK_LATER) -> bool:
    """Whether to begin again, which must leave the budget room to catch up."""
    affordable = entries.room > max(entries.sizes.sum() + 1, entries.count)
    return bool(affordable and entries.peak()[1] > factor * abs(pivots.first_value))


def first_pivots(entries: Entries, max_rank: int, seed: int) -> Pivots:
    """From the largest value known: a small first pivot would make the factors unstable."""
    while True:
        pivots = Pivots(entries, entries.peak()[0], max_rank, seed)
        if not is_outgrown(pivots, entries, _PEAK_AT_FIRST):
            return pivots
        tops = [abs(pivots.fibres(mode)).argmax() for mode in range(len(entries.sizes))]
        entries.find_points(np.array([tops]))
