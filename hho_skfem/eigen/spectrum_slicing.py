"""Finding the wanted part of a Hermitian spectrum, and making sure that none of it is missing."""

from __future__ import annotations

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..base.machine import require_memory
from ..base.progress import stage
from ..linalg.shift_invert import NEAR_NULL, PATIENCE, TIE, Backend, RitzPairs, ShiftInvert
from .inertia import CROWD, Inertia, SturmCount, known
from .inverse_iteration import RefinedPairs, inverse_iteration
from .lanczos import dense, dimensions, fills_space, lanczos
from .weyl import guess_among_lowest, shifts_downward

SLICE = 120
_LAST_PATIENCE = 300
# Round-off from a mode this many times nearer to the shift than another would spoil that one.
_MOST_SPREAD = 3e5
# A solve needs four times the room of its right side, so long vectors go in parts of about this
# many numbers. A narrow part costs nearly as much time as a wider one, hence a least width.
_SOLVED_AT_ONCE, _LEAST_WIDTH = 16_000_000, 5


class Slicing:
    """All methods are collective, and take the same decisions on every rank."""

    def __init__(self, pencil: Pencil, backend: Backend) -> None:
        self.pencil, self.backend, self.inertia = pencil, backend, Inertia(pencil, backend)
        self._nothing = np.zeros((pencil.size, 0), pencil.dtype)
        self._width = max(_LEAST_WIDTH, _SOLVED_AT_ONCE // pencil.total)

    def _is_dense(self, count: int) -> bool:
        return fills_space(self.pencil, count)

    def _require_room(self, count: int) -> None:
        pencil = self.pencil
        vectors = (
            5 * pencil.total if self._is_dense(count) else dimensions(pencil, count)[1] + 6 * count
        )
        with pencil.team.together():
            needed = float(pencil.dtype.itemsize) * vectors * pencil.size
            require_memory(needed, f"the search for {count} modes")

    def _iterate(
        self, inverse: ShiftInvert, count: int, locked: Array, start: Array | None, restarts: int
    ) -> RitzPairs:
        with stage("iteration"):
            if self._is_dense(count + locked.shape[1]):
                return dense(inverse)
            if self.pencil.null_space:
                return lanczos(inverse, count, locked, start, restarts)
            return self.backend.iterate(inverse, count, locked, start, restarts)

    def lowest(
        self, count: int, start: Array | None = None, near: float | None = None
    ) -> RefinedPairs:
        """At least the lowest `count` pairs. `near` is likely to be just below them."""
        self._require_room(count)
        if self.pencil.null_space:
            return self._above_null_space(count)
        if self.backend.shifts_inside and start is None and not self._is_dense(3 * count + 8):
            inverse = self.inertia.inverse(guess_among_lowest(self.pencil, count))
            with inverse:
                if found := self._from_guess(inverse, count):
                    return found
        pencil, (cause, remedy) = self.pencil, self.pencil.forms.indefiniteness
        floor = pencil.lower_bound if pencil.has_lower_bound else -np.inf
        for shift in shifts_downward(pencil, near):
            inverse = self.inertia.inverse(shift)
            if inverse.below == 0 or (inverse.below is None and shift < floor):
                return self._around(inverse, None, count, start)
            inverse.faces.close()
            if inverse.below is None:
                break
        else:
            raise ValueError(f"there is no lowest eigenvalue: {remedy}")
        # With no inertia, only the floor is known to be below the spectrum.
        if not pencil.has_lower_bound:
            raise ValueError(f'{cause} needs a factorization: use solver="direct"')
        return self._around(
            self.inertia.inverse(pencil.lower_bound - pencil.spectral_scale), None, count, start
        )

    def _above_null_space(self, count: int) -> RefinedPairs:
        """No shift below the spectrum is of use, so inertia must count from one inside it."""
        pencil, shift = self.pencil, guess_among_lowest(self.pencil, count)
        while True:
            if shift < 30 * pencil.null_space.level:
                raise ConvergenceError(NEAR_NULL)
            inverse = self.inertia.inverse(shift)
            if (below := known(inverse.below)) <= 2 * count + 8:
                break
            inverse.faces.close()
            shift *= max(0.5 * count / below, 0.1) ** (2 / pencil.mesh.dim)
        wanted = max(count, below)
        if not self._is_dense(wanted) and (found := self._from_inside(inverse, wanted)):
            inverse.faces.close()
            return found
        return self._around(inverse, 0.0, wanted, None)

    def _from_guess(self, inverse: ShiftInvert, count: int) -> RefinedPairs | None:
        """The lowest pairs from a shift meant to lie among them; nothing if it is too high."""
        below = known(inverse.below)
        if below > 2 * count + 8:
            return None
        wanted = max(count, below)
        if below:
            return self._from_inside(inverse, wanted)
        return self._around(inverse, None, count, None)

    def _from_inside(self, inverse: ShiftInvert, count: int) -> RefinedPairs | None:
        """The lowest pairs in a third fewer steps, unless the shift proves badly placed."""
        with stage("iteration"):
            ritz = lanczos(inverse, count, self._nothing, None, PATIENCE, lowest=True)
            if _are_lowest(inverse, ritz):
                return inverse_iteration(inverse, ritz.values, ritz.vectors, self._width)
        return None

    def _is_remote(self, inverse: ShiftInvert, values: Array) -> bool:
        """From afar, eigenvalues look alike: convergence is slow, and residuals say too little."""
        return bool(abs(values - inverse.shift).min() > 30 * self.inertia.scale(abs(values).max()))

    def nearest(self, count: int, target: float) -> RefinedPairs:
        """At least the `count` pairs nearest to `target`."""
        self._require_room(count)
        if self.pencil.null_space and target < self.pencil.spectral_scale:
            # So near to the null space, a shift would drown the modes.
            below = self.inertia.cut(target, +1).below
            return self.lowest(min(count + below, self.pencil.eigenvalue_count))
        # Targets are often eigenvalues, and inverting exactly there would drown the others.
        inverse = self.inertia.inverse(target - 1.3e-4 * self.inertia.scale(target))
        if known(inverse.below) == 0 and target < self.pencil.lower_bound:
            inverse.faces.close()
            return self.lowest(count)
        return self._around(inverse, target, count, None)

    def within(self, low: float, high: float) -> RefinedPairs:
        """At least all pairs in [low, high]."""
        inertia, parts = self.inertia, []
        upper = inertia.cut(high + 1e-6 * inertia.scale(high), +1)
        lower = SturmCount(0, min(self.pencil.lower_bound, high - inertia.scale(high)))
        if upper.below and np.isfinite(low):
            lower = inertia.cut(low - 1e-6 * inertia.scale(low), -1)
        if not lower.below:
            lower = SturmCount(
                0, max(lower.point, min(self.pencil.lower_bound, high - inertia.scale(high)))
            )
        total = upper.below - lower.below
        self._require_room(total)
        most = total if self._is_dense(SLICE) else SLICE
        for (before, low), (after, high) in inertia.slices(lower, upper, most, 1e-5):
            part = self.nearest(after - before, (low + high) / 2) if before else self.lowest(after)
            slack = 1e-9 * inertia.scale(high)
            outside = np.maximum(part.values - high, (low - part.values) if before else -np.inf)
            chosen = np.argsort(outside)[: after - before]
            if outside[chosen].max() > slack:
                raise ConvergenceError(
                    f"inertia counts {after - before} eigenvalues in ({low:.6g}, {high:.6g}), but "
                    f"{np.sum(outside <= slack)} were found"
                )
            parts.append(part.take(chosen))
        if not parts:
            return RefinedPairs(
                np.zeros(0),
                self._nothing,
                self.pencil.skeleton.zeros(0, self.pencil.dtype),
                np.zeros(0),
            )
        return RefinedPairs.join(parts)

    def _around(
        self, inverse: ShiftInvert, target: float | None, count: int, start: Array | None
    ) -> RefinedPairs:
        """Iterate, moving the shift while it is badly placed; then complete. Closes `inverse`."""
        try:
            for attempt in range(16):
                movable = inverse.below is not None and attempt < 15
                restarts = PATIENCE if movable else _LAST_PATIENCE
                ritz = self._iterate(inverse, count, self._nothing, start, restarts)
                better = self._better_shift(inverse, ritz, count) if movable else None
                if better is None:
                    break
                outside = inverse.below in (0, self.pencil.eigenvalue_count)
                moved = self._move(inverse, better, outside)
                # Any point between a target and the end of the spectrum has the same neighbours.
                if outside and target is not None:
                    beyond = target > moved.shift if inverse.below else target < moved.shift
                    target = moved.shift if beyond else target
                inverse.faces.close()
                inverse = moved
            if not ritz.converged and movable:
                ritz = self._iterate(inverse, count, self._nothing, None, _LAST_PATIENCE)
            centre = inverse.shift if target is None else target
            return self._complete(inverse, _converged(ritz), centre, count, target is not None)
        finally:
            inverse.faces.close()

    def _better_shift(self, inverse: ShiftInvert, ritz: RitzPairs, count: int) -> float | None:
        values = ritz.values[:count]
        if not ritz.converged and len(values) < max(count, 4):
            values = lanczos(inverse, max(count, 4), self._nothing, None, 0).values
        shift, distances = inverse.shift, abs(values - inverse.shift)
        if distances[-1] > _MOST_SPREAD * distances[0]:
            return values[0] + np.sign(shift - values[0] or -1) * 1e-3 * distances[-1]
        slow = not ritz.converged and distances[0] > 0.5 * distances[-1]
        if inverse.below in (0, self.pencil.eigenvalue_count) and (
            slow or self._is_remote(inverse, values)
        ):
            return values[0] + 0.02 * (shift - values[0])
        return None

    def _move(self, inverse: ShiftInvert, shift: float, outside: bool) -> ShiftInvert:
        """The inverse at a new shift, drawn back if that would enter the spectrum from outside."""
        for _ in range(12):
            moved = self.inertia.inverse(shift, 1 if inverse.below else -1)
            if not outside or moved.below == inverse.below:
                return moved
            moved.faces.close()
            shift += 0.4 * (inverse.shift - shift)
        return self.inertia.inverse(inverse.shift)

    def _complete(
        self, inverse: ShiftInvert, ritz: RitzPairs, centre: float, count: int, certify: bool
    ) -> RefinedPairs:
        """Add pairs until none is missing among the `count` nearest to `centre`."""
        values, vectors, sure = ritz.values, ritz.vectors, ritz.sure_multiplicity
        for _ in range(200):
            distances = abs(values - centre)
            radius = np.sort(distances)[count - 1]
            margin = TIE * max(radius, 10 * abs(centre - inverse.shift))
            if sure == np.inf or (_crowd(values, margin) < sure and not certify):
                break
            certify = True
            missing = 1
            if inverse.below is not None:
                missing = self.inertia.missing(inverse, centre, distances, radius, margin)
            if not missing:
                break
            if missing > CROWD and (
                found := self._in_crowd(inverse, centre, count, radius, margin)
            ):
                return found
            more = _converged(
                self._iterate(inverse, min(missing, 64), vectors, None, _LAST_PATIENCE)
            )
            if more.sure_multiplicity == np.inf:
                values, vectors, sure = more.values, more.vectors, np.inf
                continue
            # With no inertia, the proof is that a fresh start finds nothing nearer.
            # A few ties are taken in as well, so that their basis is the usual one.
            reach = radius * (1 + (1e-9 if len(values) < count + 8 else -1e-9))
            if inverse.below is None and abs(more.values[0] - centre) > reach:
                break
            values, vectors = np.append(values, more.values), np.hstack([vectors, more.vectors])
        else:
            raise ConvergenceError("some eigenvalues that inertia counts were not found")
        chosen = np.argsort(distances)[: min(np.sum(distances <= radius + margin), count + 64)]
        with stage("iteration"):
            return inverse_iteration(inverse, values[chosen], vectors[:, chosen], self._width)

    def _in_crowd(
        self, inverse: ShiftInvert, centre: float, count: int, radius: float, margin: float
    ) -> RefinedPairs | None:
        """The nearest pairs, if the last of them are in a large cluster at `radius`.

        From afar its members look alike, so each slice of it gets a shift of its own.
        """
        inertia = self.inertia
        if not 1e-9 * inertia.scale(abs(centre) + radius) < margin < radius:
            return None
        inner, outer = (
            inertia.around(inverse, centre, radius + each) for each in (-margin, margin)
        )
        clear = inner[1].below - inner[0].below
        if clear >= count or outer[1].below - outer[0].below < count:
            return None
        parts = [self._between(*inner, clear)] if clear else []
        for near, far in zip(inner, outer):
            wanted = count - clear
            for lower, upper in inertia.slices(near, far, CROWD // 2, 1e-10):
                size = upper.below - lower.below
                parts.append(self._between(lower, upper, size if size < CROWD else wanted))
                if (wanted := wanted - size) <= 0:
                    break
        return RefinedPairs.join(parts)

    def _between(self, lower: SturmCount, upper: SturmCount, count: int) -> RefinedPairs:
        """So many of the pairs in a slice, and none from outside it."""
        count, middle = min(count, upper.below - lower.below), (lower.point + upper.point) / 2
        found = self._around(self.inertia.inverse(middle), middle, count, None)
        return found.take(np.argsort(abs(found.values - middle))[:count])


def _are_lowest(inverse: ShiftInvert, ritz: RitzPairs) -> bool:
    """Whether pairs found around a shift among the lowest are accurate, with none left out."""
    gaps = ritz.values - inverse.shift
    above = gaps[gaps > 0]
    counted = len(gaps) - len(above) == inverse.below
    balanced = abs(gaps).max() < _MOST_SPREAD * abs(gaps).min()
    whole = _crowd(above, TIE * above.max(initial=0)) < ritz.sure_multiplicity
    return bool(ritz.converged and counted and balanced and whole)


def _crowd(values: Array, margin: float) -> int:
    """The size of the largest cluster."""
    return int((abs(values[:, None] - values) <= margin).sum(axis=1).max(initial=0))


def _converged(ritz: RitzPairs) -> RitzPairs:
    if not ritz.converged:
        raise ConvergenceError("the eigensolver did not converge")
    return ritz
