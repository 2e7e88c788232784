"""A model's lowest points: between its Chebyshev nodes too, and at a distance from each other.

A *region* has an array for each variable: the places that it may take on its grid or, on
Chebyshev nodes, the two ends of its interval.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.optimize
from numpy.typing import NDArray

from ttopt_nb.models.contraction import packed
from ttopt_nb.models.interpolation import interpolate, resampled
from ttopt_nb.models.modes import Chebyshev, Mode, chebyshev_shares
from ttopt_nb.models.optima import MOST_SUFFIXES, descend
from ttopt_nb.models.tensor_train import MOST_LISTED, TensorTrain
from ttopt_nb.support.arrays import Floats

Region = list[Floats]
_STARTS = 4  # of the beam's points, so many descend on a finer grid
_FINER, _MOST_FINE = 16, 2048  # its places for each node, and in all
_STEP = 1e-6  # of a finite difference
_SLACK = 1e-9  # of `apart`, so that rounding breaks no promise
_ROUNDED = 1 - 1e-13  # of `apart`: levels at this distance count as apart
_TRIED = 2  # for each design, the regions around so many candidates are searched


class Designs:
    def __init__(self, modes: Sequence[Mode], cores: Sequence[Floats], beam: int | None) -> None:
        self._modes, self._cores, self._beam = modes, cores, beam
        self._free = [v for v, mode in enumerate(modes) if isinstance(mode, Chebyshev)]
        self._resampled: dict[tuple[int, bytes], Floats] = {}
        self._whole: Region = []
        for variable, mode in enumerate(modes):
            low, high = ends = mode.bulk()
            self._whole.append(ends if variable in self._free else np.arange(low, high + 1))

    def _values(self, places: Floats) -> Floats:
        return interpolate(self._modes, self._cores, places)

    def _cores_on(self, axes: list[Floats]) -> list[Floats]:
        cores = []
        for variable, axis in enumerate(axes):
            core, key = self._cores[variable], (variable, axis.tobytes())
            if variable in self._free and key not in self._resampled:
                self._resampled[key] = resampled(self._modes[variable], core, axis)
            cores.append(
                self._resampled[key] if variable in self._free else core[:, axis.astype(int)]
            )
        return cores

    def _axes(self, region: Region, fine: bool = False, fewest: int = 0) -> list[Floats]:
        axes = list(region)
        for variable in self._free:
            (low, high), nodes = region[variable], self._modes[variable].size
            count = min(_FINER * nodes, _MOST_FINE) if fine else MOST_SUFFIXES
            axes[variable] = low + (high - low) * chebyshev_shares(
                max(count, 2 * nodes - 2, fewest)
            )
        return axes

    def _best_on(self, axes: list[Floats], count: int) -> tuple[Floats, bool]:
        """Places, the lowest first, and whether all were compared."""
        found = TensorTrain(self._cores_on(axes)).minima(count, beam=self._beam)
        columns = [axis[digits] for axis, digits in zip(axes, found[0].T, strict=True)]
        return np.column_stack(columns), found.exact

    def _descended(self, starts: Floats, region: Region) -> Floats:
        """Each variable in turn takes the best of many places, so it may change its basin."""
        axes = self._axes(region, fine=True)
        digits = np.column_stack(
            [
                abs(own[:, None] - axis).argmin(axis=1)
                for own, axis in zip(starts.T, axes, strict=True)
            ]
        )
        ranges = np.array([(0, len(axis) - 1) for axis in axes])
        descend(packed(self._cores_on(axes)), digits, np.ones(len(digits)), ranges)
        return np.column_stack([axis[own] for axis, own in zip(axes, digits.T, strict=True)])

    def _polished(self, start: Floats, region: Region) -> Floats:
        free, rows = self._free, np.arange(len(self._free))
        low, high = np.transpose([region[variable] for variable in free])

        def value_and_slopes(own: Floats) -> tuple[float, Floats]:
            places = np.tile(start, (2 * len(free) + 1, 1))
            places[:, free] = own
            behind, ahead = np.maximum(own - _STEP, 0.0), np.minimum(own + _STEP, 1.0)
            places[rows, free], places[len(free) + rows, free] = behind, ahead
            values = self._values(places)
            return values[-1], (values[len(free) : -1] - values[: len(free)]) / (ahead - behind)

        first, slopes = value_and_slopes(start[free])
        unit = 100 * abs(slopes).max()  # which makes the first step a short one
        if unit == 0:
            return start

        def scaled(own: Floats) -> tuple[float, Floats]:
            value, slopes = value_and_slopes(own)
            return (value - first) / unit, slopes / unit

        options = {"ftol": 1e-15, "gtol": 1e-10, "maxfun": 300}
        bounds = scipy.optimize.Bounds(low, high)
        found = scipy.optimize.minimize(
            scaled, start[free], jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        polished = start.copy()
        if found.fun < 0:
            polished[free] = found.x
        return polished

    def _best_in(self, region: Region, starts: Floats | None = None) -> Floats:
        if starts is None:
            starts = self._best_on(self._axes(region), _STARTS if self._free else 1)[0]
        if not self._free:
            return np.asarray(starts[0])
        places = np.vstack([starts, self._descended(starts, region)])
        return self._polished(places[self._values(places).argmin()], region)

    def _sorted(self, places: Floats, count: int) -> tuple[Floats, Floats]:
        values = self._values(places)
        order = np.argsort(values, kind="stable")[:count]
        return places[order], values[order]

    def lowest(self, count: int) -> tuple[Floats, Floats, bool]:
        """The places, their values, and whether no other can be lower."""
        if not self._free:
            places, exact = self._best_on(self._whole, count)
            return *self._sorted(places, count), exact
        axes = self._axes(self._whole, fewest=math.ceil(count ** (1 / len(self._free))) + 1)
        places = self._best_on(axes, max(count, _STARTS))[0]
        best = self._best_in(self._whole, places[:_STARTS])
        others = places[abs(places - best).max(axis=1) > _SLACK]
        return *self._sorted(np.vstack([best, others]), count), False

    # Designs that differ

    def _shares(self, places: Floats) -> Floats:
        columns = [mode.shares(own) for mode, own in zip(self._modes, places.T, strict=True)]
        return np.column_stack(columns)

    def _differ(self, shares: Floats, other: Floats, apart: float) -> NDArray[np.bool_]:
        return np.asarray(abs(shares - other).max(axis=1) >= apart * _ROUNDED)

    def _lattice(self, centre: Floats, apart: float) -> list[Floats]:
        """Axes through a point, whose places are all so far apart."""
        axes = self._axes(self._whole, fine=True)
        for variable, mode in enumerate(self._modes):
            axis, step = axes[variable], apart * _ROUNDED
            if variable in self._free:
                step = max(apart * (1 + _SLACK), 1 / len(axis))
                ends = self._whole[variable]
                below, above = abs(ends - centre[variable]) * (1 + 2 * _SLACK) // step
                axes[variable] = (centre[variable] + step * np.arange(-below, above + 1)).clip(
                    *ends
                )
                continue
            shares, middle = mode.shares(axis), int(np.searchsorted(axis, centre[variable]))
            kept = [middle]
            for side in range(middle + 1, len(axis)), range(middle - 1, -1, -1):
                last = middle
                for digit in side:
                    if abs(shares[digit] - shares[last]) >= step:
                        kept.append(last := digit)
            axes[variable] = axis[sorted(kept)]
        return axes

    def _region_around(self, place: Floats, chosen: list[Floats], apart: float) -> Region:
        """It keeps from each chosen design the side on which the place is farthest from it."""
        region, own = list(self._whole), self._shares(place[None])[0]
        for other in self._shares(np.array(chosen)):
            variable = int(abs(own - other).argmax())
            sign, axis = np.sign(own - other)[variable], region[variable]
            if variable in self._free:
                edge = other[variable] + sign * apart * (1 + _SLACK)
                limits = (
                    (min(edge, own[variable]), 1) if sign > 0 else (0, max(edge, own[variable]))
                )
                region[variable] = axis.clip(*limits)
            else:
                gaps = sign * (self._modes[variable].shares(axis) - other[variable])
                region[variable] = axis[gaps >= apart * _ROUNDED]
        return region

    def _candidates(
        self, axes: list[Floats], count: int, chosen: list[Floats], apart: float
    ) -> Floats:
        """Low points of these axes that differ from the chosen designs; none if there is none."""
        size = math.prod(map(len, axes))
        while True:
            places = self._best_on(axes, count)[0]
            shares, free = self._shares(places), np.ones(len(places), bool)
            for other in self._shares(np.array(chosen)):
                free &= self._differ(shares, other, apart)
            if free.any() or count >= min(size, MOST_LISTED):
                return places[free]
            count *= 4

    def lowest_apart(self, count: int, apart: float) -> tuple[Floats, Floats, bool]:
        """Each design is the lowest found that differs from those before it."""
        exact = not self._free and math.prod(map(len, self._whole)) <= MOST_LISTED
        chosen = [self._best_in(self._whole)]
        axes = self._whole if exact else self._lattice(chosen[0], apart)
        pool = np.empty((0, len(axes)))
        while len(chosen) < count:
            pool = pool[self._differ(self._shares(pool), self._shares(chosen[-1][None]), apart)]
            if len(pool) == 0:
                pool = self._candidates(axes, MOST_LISTED if exact else 8 * count, chosen, apart)
            if len(pool) == 0:
                break
            if not exact:
                regions = [self._region_around(place, chosen, apart) for place in pool[:_TRIED]]
                pool = np.vstack([pool, *map(self._best_in, regions)])
                pool = self._sorted(pool, len(pool))[0]
            chosen.append(pool[0])
        return *self._sorted(np.array(chosen), count), exact
