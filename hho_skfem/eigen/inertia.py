"""Counting eigenvalues by inertia: how many are missing, and slices that hold few enough."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..linalg.shift_invert import Backend, ShiftInvert

# A cluster with more members than this is not searched whole.
CROWD = 32


class SturmCount(NamedTuple):
    """A point, and how many eigenvalues are below it."""

    below: int
    point: float


def known(count: int | None) -> int:
    if count is None:
        raise ValueError(
            'target and interval need a factorization that counts: use solver="direct", no '
            "-st_pc_type but cholesky, and on a complex PETSc, SuperLU_DIST"
        )
    return count


class Inertia:
    """All methods are collective."""

    def __init__(self, pencil: Pencil, backend: Backend) -> None:
        self.pencil, self.backend = pencil, backend
        self._cuts: dict[tuple[float, int], SturmCount] = {}

    def scale(self, value: float) -> float:
        return max(abs(value), self.pencil.spectral_scale)

    def inverse(self, shift: float, direction: int = -1) -> ShiftInvert:
        if self.pencil.null_space:
            shift = max(shift, 4 * self.pencil.null_space.level)
        return ShiftInvert(self.pencil, self.backend, shift, direction * 3e-7 * self.scale(shift))

    def cut(self, value: float, direction: int) -> SturmCount:
        """At this value, unless it had to move in `direction`."""
        if self.pencil.null_space and value <= 4 * self.pencil.null_space.level:
            return SturmCount(0, value)
        if (value, direction) not in self._cuts:
            with self.inverse(value, direction) as inverse:
                self._cuts[value, direction] = SturmCount(known(inverse.below), inverse.shift)
        return self._cuts[value, direction]

    def around(
        self, inverse: ShiftInvert, centre: float, radius: float
    ) -> tuple[SturmCount, SturmCount]:
        clear = inverse.below == 0 and centre - radius <= inverse.shift
        lower = SturmCount(0, centre - radius) if clear else self.cut(centre - radius, -1)
        return lower, self.cut(centre + radius, +1)

    def missing(
        self, inverse: ShiftInvert, centre: float, distances: Array, radius: float, margin: float
    ) -> int:
        """How many eigenvalues within `radius` of the centre are not among those found."""
        for widening in (1, 10, 100):
            lower, upper = self.around(inverse, centre, radius + widening * margin)
            if upper.below - lower.below >= np.sum(distances < radius + widening * margin * 0.99):
                break
        else:
            raise ConvergenceError("inertia counts fewer eigenvalues than were found")
        reach = max(upper.point - centre, centre - lower.point)
        lacking = upper.below - lower.below - np.sum(distances <= reach + 1e-3 * margin)
        # Copies of the last wanted eigenvalue need not all be found, if they are many.
        inner = radius - 1e-9 * self.scale(abs(centre) + radius)
        if lacking > CROWD and inner > 0:
            lower, upper = self.around(inverse, centre, inner)
            if upper.below - lower.below == np.sum(distances < inner):
                return 0
        return max(int(lacking), 0)

    def slices(
        self, near: SturmCount, far: SturmCount, most: int, narrowest: float
    ) -> Iterator[tuple[SturmCount, SturmCount]]:
        """From near to far, the lower and upper ends of slices with `most` eigenvalues or fewer.

        One that is `narrowest`, relative to its place, may have more. Cuts are made on demand.
        """
        left = [(near, far)]
        while left:
            near, far = left.pop()
            (before, low), (after, high) = lower, upper = sorted((near, far))
            if after - before > most and high - low > narrowest * self.scale(high):
                # Cutting off-centre keeps clear of eigenvalues that are round numbers.
                middle = self.cut(low + 0.4937 * (high - low), +1)
                if middle.point < high and before <= middle.below <= after:
                    left += [(middle, far), (near, middle)]
                    continue
            if after > before:
                yield lower, upper
