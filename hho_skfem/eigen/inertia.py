"""Counting the eigenvalues of a Hermitian pencil by inertia.

By Sylvester's law, an LDLᴴ factorization of A − σB has as many negative pivots as there are
eigenvalues below σ. That number is the *Sturm count* at σ. Each costs a factorization, so they are
made only on demand, and are remembered. They have two uses:

1. The counts at the two ends of an interval tell how many of its eigenvalues are `missing`.
2. Bisection by counts splits an interval into `slices` that each hold few enough.

A null space is left out of all counts.

Source: Parlett, "The Symmetric Eigenvalue Problem", 1998, section 3.3.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..linalg.face_solver import USE_DIRECT
from ..linalg.shift_invert import Backend, ShiftInvert
from .constants import LARGE_CLUSTER, NUDGE, OFF_CENTRE


class SturmCount(NamedTuple):
    """A point, and how many eigenvalues are below it."""

    below: int
    point: float


def known(count: int | None) -> int:
    """A `ShiftInvert.below` that the caller cannot do without."""
    if count is None:
        raise ValueError(
            f"counting eigenvalues needs a factorization: {USE_DIRECT}. Give no -st_pc_type but "
            "cholesky, and on a complex PETSc install SuperLU_DIST"
        )
    return count


class Inertia:
    """The Sturm counts of one pencil. All methods are collective."""

    def __init__(self, pencil: Pencil, backend: Backend) -> None:
        self.pencil, self.backend = pencil, backend
        self._counts: dict[tuple[float, int], SturmCount] = {}

    def inverse(self, shift: float, direction: int = -1) -> ShiftInvert:
        """The shifted inverse, whose `below` is the count. If singular, it moves in `direction`."""
        pencil, shift = self.pencil, max(shift, self.pencil.null_space.least_shift)
        return ShiftInvert(pencil, self.backend, shift, direction * NUDGE * pencil.scale(shift))

    def sturm_count(self, value: float, direction: int) -> SturmCount:
        """At this value; or if it is singular, a little above (+1) or below it (−1)."""
        if value <= self.pencil.null_space.least_shift:
            return SturmCount(0, value)
        if (value, direction) not in self._counts:
            with self.inverse(value, direction) as inverse:
                self._counts[value, direction] = SturmCount(known(inverse.below), inverse.shift)
        return self._counts[value, direction]

    def around(
        self, inverse: ShiftInvert, centre: float, radius: float
    ) -> tuple[SturmCount, SturmCount]:
        """The counts at centre ∓ radius. The lower one is free if `inverse` shows it to be zero."""
        clear = inverse.below == 0 and centre - radius <= inverse.shift
        lower = SturmCount(0, centre - radius) if clear else self.sturm_count(centre - radius, -1)
        return lower, self.sturm_count(centre + radius, +1)

    def missing(
        self, inverse: ShiftInvert, centre: float, distances: Array, radius: float, margin: float
    ) -> int:
        """How many eigenvalues within radius + margin of the centre are not among those found.

        `distances` are those of the found values from the centre. Round-off may put a value on the
        other side of an end than its count does, so the margin is widened while too few are
        counted.
        """
        for widening in (1, 10, 100):
            lower, upper = self.around(inverse, centre, radius + widening * margin)
            if upper.below - lower.below >= np.sum(distances < radius + widening * margin * 0.99):
                break
        else:
            raise ConvergenceError("inertia counts fewer eigenvalues than were found")
        reach = max(upper.point - centre, centre - lower.point)
        lacking = upper.below - lower.below - np.sum(distances <= reach + 1e-3 * margin)
        # Copies of the last wanted eigenvalue need not all be found, if they are many.
        inner = radius - 1e-9 * self.pencil.scale(abs(centre) + radius)
        if lacking > LARGE_CLUSTER and inner > 0:
            lower, upper = self.around(inverse, centre, inner)
            if upper.below - lower.below == np.sum(distances < inner):
                return 0
        return max(int(lacking), 0)

    def slices(
        self, near: SturmCount, far: SturmCount, most: int, narrowest: float
    ) -> Iterator[tuple[SturmCount, SturmCount]]:
        """From near to far, the lower and upper ends of slices with `most` eigenvalues or fewer.

        A slice whose width is `narrowest`, relative to its place, may have more. Empty ones are
        left out.
        """
        pending = [(near, far)]
        while pending:
            near, far = pending.pop()
            (before, low), (after, high) = lower, upper = sorted((near, far))
            if after - before > most and high - low > narrowest * self.pencil.scale(high):
                middle = self.sturm_count(low + OFF_CENTRE * (high - low), +1)
                if middle.point < high and before <= middle.below <= after:
                    pending += [(middle, far), (near, middle)]
                    continue
            if after > before:
                yield lower, upper
