"""`result.trials`: a dict for each call, which `pandas.DataFrame` takes as a row."""

from collections.abc import Iterator
from typing import Any

from ttopt_nb.runtime.options import Known
from ttopt_nb.space import Space


def _flattened(name: Any, value: Any) -> Iterator[tuple[Any, Any]]:
    yield name, value
    for key, part in value.items() if isinstance(value, dict) else ():
        yield from _flattened(f"{name}.{key}", part)


def rows_of(space: Space, calls: list[Known]) -> list[dict[Any, Any]]:
    """A branch's dict is there whole, and each of its entries under a name such as "model.C"."""
    branching, rows = {parent for parent, _ in space.parents.values()}, []
    last = "value"
    while last in space.columns:
        last += "_"
    for points, values in calls:
        for point, value in zip(space.decode(points), values.tolist(), strict=True):
            row: dict[Any, Any] = {}
            entries = point.values() if space.names else point.tolist()
            for variable, (name, own) in enumerate(zip(space.columns, entries, strict=False)):
                row.update(_flattened(name, own) if variable in branching else [(name, own)])
            rows.append(row | {last: value})
    return rows
