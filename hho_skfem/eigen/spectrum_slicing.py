"""Where to put the shifts, for each kind of selection from a Hermitian spectrum.

A factorization at a shift also counts the eigenvalues below it, which is its *Sturm count*. Given a
shift, `ShiftSearch` finds the pairs around it. This module chooses the shifts.

The lowest n:
1. Try a shift among them, which Weyl's law suggests. Keep it if its count is not far above n.
2. Otherwise go down from there until the count is zero, and take the n pairs nearest to that shift.

The n nearest to a target: shift just beside the target.

All in an interval:
1. Counts at both ends tell how many there are.
2. Split the interval by further counts, until each slice has few enough.
3. Find each slice's pairs from its middle, and check that they are as many as were counted.

Source: Campos and Roman, "Strategies for spectrum slicing based on restarted Lanczos methods",
2012.
"""

from __future__ import annotations

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..linalg.face_solver import USE_DIRECT
from ..linalg.shift_invert import NEAR_NULL, Backend, ShiftInvert
from .constants import ABOVE_NULL_LEVEL, NARROWEST_SLICE, SLICE_SIZE, TARGET_OFFSET
from .inertia import SturmCount, known
from .inverse_iteration import RefinedPairs
from .lanczos import dimensions, fills_space, require_room
from .shift_search import ShiftSearch
from .weyl import guess_among_lowest, shifts_downward


class Slicing:
    """All methods are collective, and take the same decisions on every rank."""

    def __init__(self, pencil: Pencil, backend: Backend) -> None:
        self.pencil, self.backend, self.search = pencil, backend, ShiftSearch(pencil, backend)
        self.inertia = self.search.inertia

    def _require_room(self, count: int) -> None:
        """For the Krylov basis and the results, or for the matrices of a dense solve."""
        pencil, krylov = self.pencil, dimensions(self.pencil, count)[1] + 6 * count
        vectors = 5 * pencil.total if fills_space(pencil, count) else krylov
        require_room(pencil, count, float(pencil.dtype.itemsize) * vectors * pencil.size)

    def lowest(
        self, count: int, start: Array | None = None, near: float | None = None
    ) -> RefinedPairs:
        """At least the lowest `count` pairs.

        The cell vectors `start` may be close to them, and `near` is likely to be just below them.
        """
        pencil = self.pencil
        self._require_room(count)
        if pencil.null_space:
            return self._above_null_space(count)
        if self.backend.shifts_inside and start is None and not fills_space(pencil, 3 * count + 8):
            with self.inertia.inverse(guess_among_lowest(pencil, count)) as inverse:
                if not (below := known(inverse.below)):
                    return self.search.around(inverse, None, count)
                few = below <= _most_below(count)
                if few and (found := self.search.from_inside(inverse, max(count, below))):
                    return found
        return self.search.around(self._below_spectrum(near), None, count, start)

    def _below_spectrum(self, near: float | None) -> ShiftInvert:
        """The inverse at the first of some descending shifts that is below all eigenvalues."""
        pencil, (cause, remedy) = self.pencil, self.pencil.forms.indefiniteness
        for shift in shifts_downward(pencil, near):
            inverse = self.inertia.inverse(shift)
            surely_below = pencil.has_lower_bound and shift < pencil.lower_bound
            if inverse.below == 0 or (inverse.below is None and surely_below):
                return inverse
            inverse.close()
            if inverse.below is None:
                # With no inertia, only the lower bound is known to be below the spectrum.
                if not pencil.has_lower_bound:
                    raise ValueError(f"{cause} needs a factorization: {USE_DIRECT}")
                return self.inertia.inverse(pencil.lower_bound - pencil.spectral_scale)
        raise ValueError(f"there is no lowest eigenvalue: {remedy}")

    def _above_null_space(self, count: int) -> RefinedPairs:
        """From below, the null space would be nearest. So the shift must lie among the modes."""
        pencil, shift = self.pencil, guess_among_lowest(self.pencil, count)
        while True:
            if shift < ABOVE_NULL_LEVEL * pencil.null_space.level:
                raise ConvergenceError(NEAR_NULL)
            with self.inertia.inverse(shift) as inverse:
                if (below := known(inverse.below)) <= _most_below(count):
                    wanted = max(count, below)
                    small = fills_space(pencil, wanted)
                    found = None if small else self.search.from_inside(inverse, wanted)
                    return found or self.search.around(inverse, 0.0, wanted)
            # By Weyl's law, the next shift has about half of the wanted modes below it.
            shift *= max(0.5 * count / below, 0.1) ** (2 / pencil.mesh.dim)

    def nearest(self, count: int, target: float) -> RefinedPairs:
        """At least the `count` pairs nearest to `target`."""
        pencil = self.pencil
        self._require_room(count)
        if target < pencil.null_space.radius:
            below = self.inertia.sturm_count(target, +1).below
            return self.lowest(min(count + below, pencil.eigenvalue_count))
        inverse = self.inertia.inverse(target - TARGET_OFFSET * pencil.scale(target))
        if known(inverse.below) == 0 and target < pencil.lower_bound:
            inverse.close()
            return self.lowest(count)
        return self.search.around(inverse, target, count)

    def within(self, low: float, high: float) -> RefinedPairs:
        """At least all pairs in [low, high], where `low` may be −∞."""
        pencil, inertia, scale = self.pencil, self.inertia, self.pencil.scale
        upper, lower = inertia.sturm_count(high + 1e-6 * scale(high), +1), SturmCount(0, -np.inf)
        if upper.below and np.isfinite(low):
            lower = inertia.sturm_count(low - 1e-6 * scale(low), -1)
        if not lower.below:
            # Splitting the empty stretch below the spectrum would waste factorizations.
            lower = SturmCount(0, max(lower.point, min(pencil.lower_bound, high - scale(high))))
        total = upper.below - lower.below
        self._require_room(total)
        most = total if fills_space(pencil, SLICE_SIZE) else SLICE_SIZE
        parts = [self._slice(*ends) for ends in inertia.slices(lower, upper, most, NARROWEST_SLICE)]
        none, faces = np.zeros(0), pencil.skeleton.zeros(0, pencil.dtype)
        return RefinedPairs.join(parts or [RefinedPairs(none, self.search.no_cells, faces, none)])

    def _slice(self, lower: SturmCount, upper: SturmCount) -> RefinedPairs:
        """Exactly the pairs between two counts. The first slice reaches down to the lowest."""
        (before, low), (after, high) = lower, upper
        found = self.nearest(after - before, (low + high) / 2) if before else self.lowest(after)
        outside = np.maximum(found.values - high, (low - found.values) if before else -np.inf)
        chosen, slack = np.argsort(outside)[: after - before], 1e-9 * self.pencil.scale(high)
        if outside[chosen].max() > slack:
            raise ConvergenceError(
                f"inertia counts {after - before} eigenvalues in ({low:.6g}, {high:.6g}), but "
                f"{np.sum(outside <= slack)} were found"
            )
        return found.take(chosen)


def _most_below(count: int) -> int:
    """All eigenvalues below a shift must be found. With more than these, a lower one is cheaper."""
    return 2 * count + 8
