"""`Model`, which `cross` returns: a function's values, moments, indices and best designs."""

import functools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from ttopt_nb.models.contraction import deviation, group_indices, sobol_indices, weighted_sum
from ttopt_nb.models.designs import Designs
from ttopt_nb.models.inputs import space_of
from ttopt_nb.models.interpolation import interpolate, resampled
from ttopt_nb.models.model_file import Contents, read_model, write_model
from ttopt_nb.models.modes import Listed, Mode
from ttopt_nb.models.tensor_train import Optima, TensorTrain
from ttopt_nb.space import Space
from ttopt_nb.support.arrays import Floats
from ttopt_nb.support.checks import finite_number, whole_number


@dataclass(eq=False)
class Model:
    """`error` is the root mean square of its misses, over the function's standard deviation."""

    tensor: TensorTrain
    _modes: Sequence[Mode] = field(repr=False)
    _names: tuple[Any, ...] | None = field(repr=False)
    error: float
    nfev: int
    success: bool
    message: str
    # For "minima" or "maxima", if it cannot find them: its error there, and their depth.
    blurred: dict[str, Any] = field(repr=False)

    @functools.cached_property
    def _space(self) -> Space:
        """It reads and writes points in the form that `fun` gets them."""
        return space_of(self._names, (mode.description for mode in self._modes), self.tensor.shape)

    @property
    def levels(self) -> list[Floats]:
        """For each variable, the values that `tensor` has entries for. A label is its index."""
        return [mode.levels().copy() for mode in self._modes]

    def _places(self, option: str, variable: int, values: Floats) -> Floats:
        mode = self._modes[variable]
        places = mode.places(values)
        if np.isnan(places).any():
            kind, *ends = mode.description
            extent = "" if kind == "choice" else f", which is {kind} from {ends[0]} to {ends[1]}"
            value = values[np.isnan(places).argmax()]
            raise ValueError(f"{option} has {value}, outside {self._space.title(variable)}{extent}")
        return places

    def _variable(self, option: str, name: Any) -> int:
        if self._names is not None and name in self._names:
            return self._names.index(name)
        is_number = self._names is None and isinstance(name, Integral)
        if is_number and 0 <= name < len(self._modes):
            return int(name)
        known = list(self._names) if self._names else f"numbered 0 to {len(self._modes) - 1}"
        raise ValueError(f"{option} has {name!r}, and the model's variables are {known}")

    def __call__(self, points: Any) -> Any:
        """(n,) values for points in the form that `fun` gets them, or one value for one point."""
        rows = self._space.encode("points", points)
        places = [self._places("points", v, column) for v, column in enumerate(rows.T)]
        values = interpolate(self._modes, self.tensor.cores, np.column_stack(places))
        return float(values[0]) if self._space.is_one_point(points) else values

    def _place_of(self, variable: int, value: Any) -> Floats:
        mode, title = self._modes[variable], self._space.title(variable)
        if isinstance(mode, Listed) and not mode.ordered:
            index = self._space.labels[variable].index_of(value)
            if index is None:
                raise ValueError(f"given has {value!r}, which is not in {title}")
            return np.array([float(index)])
        number = value if isinstance(value, float) else finite_number(f"given {title}", value)
        return self._places("given", variable, np.array([number]))

    def given(self, values: Mapping[Any, Any]) -> "Model":
        """The model of the other variables, with some fixed: by name, or by number without names.

        Its `error` and `success` are still those of the whole model.
        """
        if not hasattr(values, "items"):
            raise ValueError(f"given needs a dict from variables to their values, got {values!r}")
        fixed = {self._variable("given", name): value for name, value in values.items()}
        kept = [variable for variable in range(len(self._modes)) if variable not in fixed]
        if not kept:
            raise ValueError("given must leave a variable; for one value, call the model")
        cores, carried = (
            [],
            None,
        )  # the product of the fixed variables' matrices since the last core
        for variable, core in enumerate(self.tensor.cores):
            if variable in fixed:
                place = self._place_of(variable, fixed[variable])
                matrix = resampled(self._modes[variable], core, place)[:, 0]
                carried = matrix if carried is None else carried @ matrix
            elif carried is None:
                cores.append(core)
            else:
                joined = carried @ core.reshape(len(core), -1)
                cores.append(joined.reshape(len(carried), *core.shape[1:]))
                carried = None
        if carried is not None:
            cores[-1] = cores[-1] @ carried
        names = self._names and tuple(self._names[variable] for variable in kept)
        modes = [self._modes[variable] for variable in kept]
        return replace(self, tensor=TensorTrain(cores), _modes=modes, _names=names)

    def _integrand(self) -> tuple[list[Floats], list[Floats]]:
        """Cores and weights whose sums are the model's integrals under the distributions."""
        cores, weights = [], []
        for mode, core in zip(self._modes, self.tensor.cores, strict=True):
            places, own = mode.quadrature()
            cores.append(resampled(mode, core, places))
            weights.append(own)
        return cores, weights

    def mean(self) -> float:
        """A variable without a distribution is uniform on its range, or on its logarithm's."""
        return weighted_sum(*self._integrand())

    def std(self) -> float:
        """The standard deviation, under the same distributions as the mean."""
        return deviation(*self._integrand())

    def sobol(self, groups: Iterable[Any] | None = None) -> tuple[Floats, Floats]:
        """Each variable's share of the variance: alone, and with all its interactions.

        With `groups`, lists of variables, each group counts as one variable.
        """
        if groups is None:
            return sobol_indices(*self._integrand())
        listed = list(groups) if np.iterable(groups) else [groups]
        if not all(np.iterable(group) and not isinstance(group, str) for group in listed):
            raise ValueError(f"groups must be a list of lists of variables, got {groups!r}")
        sets = [{self._variable("groups", name) for name in group} for group in listed]
        return group_indices(*self._integrand(), sets)

    def minima(self, k: int = 1, *, apart: float = 0.0, beam: int | None = None) -> Optima:
        """The k lowest points and the model's values there, the lowest first.

        Any two differ by `apart` of some variable's range, so there may be fewer than k.
        `beam` is as in `TensorTrain.minima`.
        """
        return self._optima("minima", 1.0, k, apart, beam)

    def maxima(self, k: int = 1, *, apart: float = 0.0, beam: int | None = None) -> Optima:
        """As `minima`, for the highest points."""
        return self._optima("maxima", -1.0, k, apart, beam)

    def _optima(self, name: str, sign: float, k: int, apart: float, beam: int | None) -> Optima:
        count, apart = whole_number("k", k), finite_number("apart", apart)
        if not 0 <= apart <= 1:
            raise ValueError(f"apart is a share of a variable's range, from 0 to 1; got {apart}")
        if name in self.blurred:
            error, depth = self.blurred[name]
            raise ValueError(
                f"the model cannot find its {name}: its error there is about {error:.2g}, and half "
                f"of the function's values lie within {depth:.2g} of the best. Model the "
                f"function's logarithm, reach a lower error, or call {name[:3]}imize"
            )
        first, *others = self.tensor.cores
        designs = Designs(self._modes, [sign * first, *others], beam)
        places, values, exact = (
            designs.lowest_apart(count, apart) if apart else designs.lowest(count)
        )
        columns = [mode.values(own) for mode, own in zip(self._modes, places.T, strict=True)]
        found = Optima((self._space.decode(np.column_stack(columns)), sign * values + 0.0))
        found.exact = exact
        return found

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an `.npz` file, atomically. It replaces no file but a model's."""
        names = "error", "nfev", "success", "message", "blurred"
        facts = {name: getattr(self, name) for name in names}
        write_model(path, Contents(self.tensor, self._modes, self._names, facts))


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a file that a model's `save` wrote. Nothing is unpickled."""
    tensor, modes, names, facts = read_model(path)
    return Model(tensor, modes, names, **facts)
