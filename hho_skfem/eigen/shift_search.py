"""The eigenpairs nearest to one shift of a Hermitian pencil, with none missing.

1. Iterate with the shifted inverse T = (K − σB)⁻¹B for a few restarts.
2. If the Ritz values show that the shift is badly placed, move it and go back to step 1. It is so
   if it lies almost on an eigenvalue, or far outside the spectrum.
3. Make sure that none is missing. A Krylov space from b random vectors holds up to b copies of each
   eigenvalue. So if every cluster found has fewer members, none is missing, with probability one.
   If not, or if there is a target, two Sturm counts (see `inertia.py`) tell how many there are.
4. While some are missing, iterate again, orthogonally to those that were found. If very many are,
   they form a large cluster, and each slice of that gets a shift of its own.
5. One step of inverse iteration gives the face unknowns and the true residuals.

Source: Grimes, Lewis and Simon, "A shifted block Lanczos algorithm for solving sparse symmetric
generalized eigenproblems", 1994. The rules for moving the shift and for large clusters are our own.
"""

from __future__ import annotations

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..base.progress import stage
from ..linalg.shift_invert import Backend, RitzPairs, ShiftInvert
from . import constants
from .constants import FINAL_RESTARTS, LARGE_CLUSTER, MOST_COPIES, MOST_SPREAD, TIE, TRIAL_RESTARTS
from .inertia import Inertia, SturmCount
from .inverse_iteration import RefinedPairs, inverse_iteration
from .lanczos import dense, fills_space, lanczos


class ShiftSearch:
    """All methods are collective, and take the same decisions on every rank."""

    def __init__(self, pencil: Pencil, backend: Backend) -> None:
        self.pencil, self.backend, self.inertia = pencil, backend, Inertia(pencil, backend)
        #: An empty block of cell vectors.
        self.no_cells = np.zeros((pencil.size, 0), pencil.dtype)

    def around(
        self, inverse: ShiftInvert, target: float | None, count: int, start: Array | None = None
    ) -> RefinedPairs:
        """At least the `count` pairs nearest to the target, by steps 1 to 5. Closes `inverse`.

        With no target they are those nearest to the shift, wherever that ends. A solver that gives
        no inertia could not tell where a new shift lies, so its shift is never moved.
        """
        try:
            for attempt in range(1, constants.MOST_SHIFTS + 1):
                movable = inverse.below is not None and attempt < constants.MOST_SHIFTS
                restarts = TRIAL_RESTARTS if movable else FINAL_RESTARTS
                ritz = self._iterate(inverse, count, self.no_cells, start, restarts)
                if not movable or (better := self._better_shift(inverse, ritz, count)) is None:
                    break
                moved = self._move(inverse, better)
                # Any point between a target and the end of the spectrum has the same neighbours.
                if target is not None and self._is_outside(inverse):
                    target = min(target, moved.shift) if inverse.below else max(target, moved.shift)
                inverse.close()
                inverse = moved
            if not ritz.converged and movable:
                ritz = self._iterate(inverse, count, self.no_cells, None, FINAL_RESTARTS)
            centre = inverse.shift if target is None else target
            return self._complete(inverse, _converged(ritz), centre, count, target is not None)
        finally:
            inverse.close()

    def from_inside(self, inverse: ShiftInvert, count: int) -> RefinedPairs | None:
        """The lowest `count` pairs from a shift among them; None if it proves badly placed.

        That takes a third fewer steps than a shift below them. The inertia at the shift vouches
        for the pairs below it, and the size of the clusters for those above.
        """
        with stage("iteration"):
            ritz = lanczos(inverse, count, self.no_cells, None, TRIAL_RESTARTS, lowest=True)
            gaps = ritz.values - inverse.shift
            above = gaps[gaps > 0]
            counted = len(gaps) - len(above) == inverse.below
            balanced = abs(gaps).max() < MOST_SPREAD * abs(gaps).min()
            whole = _largest_cluster(above, TIE * above.max(initial=0)) < ritz.sure_multiplicity
            sound = ritz.converged and counted and balanced and whole
            return inverse_iteration(inverse, ritz.values, ritz.vectors) if sound else None

    def _iterate(
        self, inverse: ShiftInvert, count: int, locked: Array, start: Array | None, restarts: int
    ) -> RitzPairs:
        """As `Backend.iterate`, but a problem that is too small for that gives all its pairs."""
        with stage("iteration"):
            if fills_space(self.pencil, count + locked.shape[1]):
                return dense(inverse)
            return self.backend.iterate(inverse, count, locked, start, restarts)

    def _is_outside(self, inverse: ShiftInvert) -> bool:
        """Whether the shift is below all eigenvalues, or above them all."""
        return inverse.below in (0, self.pencil.eigenvalue_count)

    def _better_shift(self, inverse: ShiftInvert, ritz: RitzPairs, count: int) -> float | None:
        """Step 2: where the shift should go, or None if it is well placed.

        Ritz values come in order of their distance from the shift, so `values[0]` is the nearest.
        """
        values, enough = ritz.values[:count], max(count, constants.LEAST_RITZ_VALUES)
        if not ritz.converged and len(values) < enough:
            # SLEPc gives only the pairs that have converged, but rough values are enough here.
            values = lanczos(inverse, enough, self.no_cells, None, 0).values
        shift, distances = inverse.shift, abs(values - inverse.shift)
        if distances[-1] > MOST_SPREAD * distances[0]:
            # The shift is almost on an eigenvalue. It steps away, and stays on its side of that.
            side = np.sign(shift - values[0] or -1)
            return values[0] + side * constants.STEP_ASIDE * distances[-1]
        # From far outside the spectrum all eigenvalues look alike, so the shift comes nearer.
        slow = not ritz.converged and distances[0] > constants.SLOW_RATIO * distances[-1]
        remote = distances.min() > constants.REMOTE * self.pencil.scale(values).max()
        if self._is_outside(inverse) and (slow or remote):
            return values[0] + constants.APPROACH * (shift - values[0])
        return None

    def _move(self, inverse: ShiftInvert, shift: float) -> ShiftInvert:
        """The inverse at a new shift, drawn back if that would enter the spectrum from outside."""
        for _ in range(constants.MOST_RETREATS):
            moved = self.inertia.inverse(shift, 1 if inverse.below else -1)
            if not self._is_outside(inverse) or moved.below == inverse.below:
                return moved
            moved.close()
            shift += constants.RETREAT * (inverse.shift - shift)
        return self.inertia.inverse(inverse.shift)

    def _complete(
        self, inverse: ShiftInvert, ritz: RitzPairs, centre: float, count: int, must_count: bool
    ) -> RefinedPairs:
        """Steps 3 to 5: adds pairs until none is missing among the `count` nearest to `centre`.

        Those lie within `radius` of it, and values within `margin` of each other count as ties.
        A cluster with fewer members than `sure` is complete. That is infinite after a dense solve,
        which gives all the pairs that there are.
        """
        values, vectors, sure = ritz.values, ritz.vectors, ritz.sure_multiplicity
        for _ in range(constants.MOST_DEFLATIONS):
            distances = abs(values - centre)
            radius = np.sort(distances)[count - 1]
            margin = TIE * max(radius, constants.MOVED_MARGIN * abs(centre - inverse.shift))
            if sure == np.inf or (_largest_cluster(values, margin) < sure and not must_count):
                break
            must_count, missing = True, 1
            if inverse.below is not None:
                missing = self.inertia.missing(inverse, centre, distances, radius, margin)
            if not missing:
                break
            large = missing > LARGE_CLUSTER
            if large and (found := self._in_cluster(inverse, centre, count, radius, margin)):
                return found
            wanted = min(missing, MOST_COPIES)
            more = _converged(self._iterate(inverse, wanted, vectors, None, FINAL_RESTARTS))
            if more.sure_multiplicity == np.inf:  # A dense solve, whose pairs replace ours.
                values, vectors, sure = more.values, more.vectors, np.inf
                continue
            # With no inertia, the proof is that a fresh start finds nothing within `reach`. At
            # first that is just beyond the radius, so that a few ties of the last value are taken
            # in and their basis is the usual one. Then it is just short of it.
            takes_ties = len(values) < count + constants.MOST_TIES
            reach = radius * (1 + (constants.SAME_RADIUS if takes_ties else -constants.SAME_RADIUS))
            if inverse.below is None and abs(more.values[0] - centre) > reach:
                break
            values, vectors = np.append(values, more.values), np.hstack([vectors, more.vectors])
        else:
            raise ConvergenceError("some eigenvalues that inertia counts were not found")
        kept = min(np.sum(distances <= radius + margin), count + MOST_COPIES)
        chosen = np.argsort(distances)[:kept]
        with stage("iteration"):
            return inverse_iteration(inverse, values[chosen], vectors[:, chosen])

    def _in_cluster(
        self, inverse: ShiftInvert, centre: float, count: int, radius: float, margin: float
    ) -> RefinedPairs | None:
        """The nearest pairs, if the last of them are in a large cluster at `radius`; or None.

        From afar its members look alike, so they need shifts among them. Four Sturm counts, at
        radius ∓ margin on each side of the centre, mark off a middle part and two thin bands:

            outer_low .. inner_low ........ centre ........ inner_high .. outer_high

        1. Give None unless the last wanted pair is in a band, and the bands are above round-off.
        2. Find all pairs in the middle part.
        3. Search each band slice by slice, from the inside, until it has given as many pairs as the
           middle part lacks. Either band may hold the nearest, so the result may have too many.
        """
        if not constants.SAME_RADIUS * self.pencil.scale(abs(centre) + radius) < margin < radius:
            return None
        inner_low, inner_high = self.inertia.around(inverse, centre, radius - margin)
        outer_low, outer_high = self.inertia.around(inverse, centre, radius + margin)
        in_middle = inner_high.below - inner_low.below
        if not in_middle < count <= outer_high.below - outer_low.below:
            return None
        parts = [self._between(inner_low, inner_high, in_middle)] if in_middle else []
        most, narrowest = LARGE_CLUSTER // 2, constants.NARROWEST_IN_CLUSTER
        for near, far in (inner_low, outer_low), (inner_high, outer_high):
            wanted = count - in_middle
            for lower, upper in self.inertia.slices(near, far, most, narrowest):
                size = upper.below - lower.below
                # A slice that is still large could not be split. Its members are as good as copies
                # of one eigenvalue, so any of them will do.
                parts.append(self._between(lower, upper, size if size < LARGE_CLUSTER else wanted))
                if (wanted := wanted - size) <= 0:
                    break
        return RefinedPairs.join(parts)

    def _between(self, lower: SturmCount, upper: SturmCount, count: int) -> RefinedPairs:
        """So many of the pairs in a slice, and none from outside it."""
        count, middle = min(count, upper.below - lower.below), (lower.point + upper.point) / 2
        found = self.around(self.inertia.inverse(middle), middle, count)
        return found.take(np.argsort(abs(found.values - middle))[:count])


def _largest_cluster(values: Array, margin: float) -> int:
    """The most values that lie within `margin` of any one of them."""
    return int((abs(values[:, None] - values) <= margin).sum(axis=1).max(initial=0))


def _converged(ritz: RitzPairs) -> RitzPairs:
    if not ritz.converged:
        raise ConvergenceError("the eigensolver did not converge")
    return ritz
