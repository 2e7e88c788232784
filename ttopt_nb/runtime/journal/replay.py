"""Feeding a search its own past, which brings it to the state of an unbroken run."""

from collections import deque

import numpy as np

from ttopt_nb.jit import Floats, Ints
from ttopt_nb.runtime.any_order import AnyOrder, key_of

_CUT = 1e-14  # the most by which a number changes when it is cut to 15 digits
_FEW_DIGITS = 12


def has_at_most(digits: int, numbers: Floats) -> bool:
    return all(float(f"{number:.{digits}g}") == number for number in numbers.ravel().tolist())


def seems_rounded(points: Floats, free: Ints) -> bool:
    """A search puts a variable without a grid on so short a number only at its bounds."""
    inner = points[:, free]
    varied = (inner > inner.min(axis=0, initial=np.inf)) & (
        inner < inner.max(axis=0, initial=-np.inf)
    )
    return varied.sum() > 2 and has_at_most(_FEW_DIGITS, inner[varied])


def replay(
    run: AnyOrder, points: Floats, values: Floats
) -> tuple[list[tuple[list[int], Floats]], list[int]]:
    """What the run was told, round by round, and the rows that it took, in its own order.

    Rows whose numbers were cut get back the exact points. It ends where the run asks for others.
    """
    rows: dict[bytes, deque[int]] = {}
    for row, point in enumerate(points):
        rows.setdefault(key_of(point), deque()).append(row)
    left, told, order = dict.fromkeys(range(len(points))), [], list[int]()
    while left and not run.done:
        found, asked = dict[int, int](), len(run.waiting)
        for ticket, point in run.waiting.items():
            own = rows.get(key_of(point), deque())
            while own and own[0] not in left:
                own.popleft()
            if own:
                del left[own[0]]
                found[ticket] = own.popleft()
        if len(found) < asked and left:
            near = range(max(len(order) - asked, 0), min(len(order) + asked, len(points)))
            tickets = [ticket for ticket in run.waiting if ticket not in found]
            wanted = run.points_of(tickets)
            for row in (row for row in near if row in left):
                close = (abs(wanted - points[row]) <= _CUT * abs(wanted)).all(axis=1)
                if close.any():
                    place = close.argmax()
                    found[tickets[place]], points[row] = row, wanted[place]
                    wanted[place] = np.nan
                    del left[row]
        order += sorted(found.values())
        told.append((list(found), values[list(found.values())]))
        run.tell(*told[-1])
        if len(found) < asked:
            break
    return told, order
