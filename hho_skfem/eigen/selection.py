"""`Selection`: which eigenvalues are wanted, and the solver that finds them.

| Wanted            | Hermitian pencil                          | Any other pencil              |
|-------------------|-------------------------------------------|-------------------------------|
| The lowest        | `lowest_pairs`: Lanczos or LOBPCG         | Arnoldi, at the lowest value  |
|                   |                                           | of the Hermitian part         |
| Nearest a target  | Shift-invert Lanczos, checked by inertia  | Arnoldi, at the target        |
| In an interval    | The same, slice by slice                  | Refused                       |

An interval is refused there because only a Hermitian pencil has an inertia to count by. The solvers
may find more pairs than were asked for, so that no cluster is cut in two before the last
Rayleigh–Ritz step. The selection is made after it, from the final values.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import complex_number, real_number, whole_number
from ..linalg.constants import MOST_DRIFT
from ..linalg.face_solver import USE_DIRECT
from ..linalg.shift_invert import Backend
from .arnoldi import nearest_pairs
from .lowest import lowest_pairs
from .pairs import Eigenpairs
from .rayleigh_ritz import rayleigh_ritz
from .spectrum_slicing import Slicing


class Selection(NamedTuple):
    """The lowest `count` eigenvalues; the `count` nearest to a target; or all in an interval."""

    count: int  # type: ignore[assignment]
    target: complex | None = None
    interval: tuple[float, float] | None = None

    def solver(self, asked: str) -> str:
        """The `solver=` to use in place of the user's, since only a factorization shifts inside."""
        if self.target is None and self.interval is None:
            return asked
        if asked == "iterative":
            raise ValueError(f"target and interval need a factorization: {USE_DIRECT}")
        return "direct" if asked == "auto" else asked


def checked_selection(n: int, target: complex | None, interval: Any) -> Selection:
    """From a user's arguments. With an interval, the count is 1 whatever n is."""
    n = whole_number("n", n, 1)
    if interval is None:
        return Selection(n, None if target is None else complex_number("target", target))
    if target is not None:
        raise ValueError("give a target or an interval, not both")
    if np.shape(interval) != (2,):
        raise ValueError(f"interval must be a pair (a, b), not {interval!r}")
    low = -np.inf if interval[0] == -np.inf else real_number("the interval's start", interval[0])
    high = real_number("the interval's end", interval[1])
    if low >= high:
        raise ValueError(f"interval (a, b) must have a < b, not {interval!r}")
    return Selection(1, None, (low, high))


def selected_pairs(pencil: Pencil, backend: Backend, wanted: Selection) -> Eigenpairs:
    """The wanted eigenpairs, checked, by ascending real part. Collective."""
    if not pencil.linear:
        raise ValueError("the eigensolvers take a pencil that is linear in λ")
    if not pencil.hermitian:
        return _not_selfadjoint(pencil, backend, wanted)
    if wanted.interval is not None:
        return _within(pencil, backend, *wanted.interval)
    if wanted.target is not None:
        return _nearest(pencil, backend, wanted.count, wanted.target.real)
    return lowest_pairs(pencil, backend, wanted.count)


def _nearest(pencil: Pencil, backend: Backend, count: int, target: float) -> Eigenpairs:
    """Of a Hermitian pencil. The target is clipped, since from afar all distances round alike."""

    def select(values: Array) -> Array:
        distances = abs(values - np.clip(target, values[0], values[-1]))
        return np.sort(np.argsort(distances, kind="stable")[:count])

    return rayleigh_ritz(pencil, Slicing(pencil, backend).nearest(count, target), select)


def _within(pencil: Pencil, backend: Backend, low: float, high: float) -> Eigenpairs:
    """Of a Hermitian pencil. A value that is on an end, up to round-off, is inside."""

    def select(values: Array) -> Array:
        slack = 1e-10 * pencil.scale(values)
        return np.flatnonzero((values >= low - slack) & (values <= high + slack))

    # Inertia counts the eigenvalues where round-off has moved them. So the search is a little
    # wider, and takes at least one pair, whose Rayleigh quotient shows how far they have moved.
    more = MOST_DRIFT * float(pencil.scale(high)) * pencil.ill_conditioned
    found = Slicing(pencil, backend).within(low - more, high + more)
    if more and not len(found.values):
        found = Slicing(pencil, backend).nearest(1, high)
    return rayleigh_ritz(pencil, found, select)


def _not_selfadjoint(pencil: Pencil, backend: Backend, wanted: Selection) -> Eigenpairs:
    """The default target is the lowest eigenvalue of the Hermitian part."""
    count, target, interval = wanted
    if interval is not None:
        raise ValueError(
            "an interval needs a selfadjoint problem, whose form is Hermitian at each point, and "
            "this one is not: give n and a target"
        )
    if target is None and not pencil.coercive:
        raise ValueError(
            "this problem is not selfadjoint, and its Hermitian part has no lowest eigenvalue: "
            "give a target"
        )
    if target is None:
        target = float(lowest_pairs(pencil.hermitian_part(), backend, 1).values[0])
    return nearest_pairs(pencil, backend, count, target)
