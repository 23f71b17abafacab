"""The lowest eigenvalues of a periodic Hermitian pencil, along a path of Bloch wavevectors.

Only the maps between periodic faces change along the path. Each point takes the first of these ways
that works:

1. `Substructure` reduces the pencil once for all wavevectors, if it has few periodic unknowns.
2. The last point's modes start Lanczos, at a shift just below the last point's values. Such a start
   could lack a mode that has come down past the others, so a Sturm count checks the result.
3. The pencil is solved afresh.

The first two need a shift below the spectrum, which is of no use if there is a null space.
"""

from __future__ import annotations

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..linalg.shift_invert import Backend
from .inertia import Inertia
from .lowest import lowest_pairs
from .pairs import Eigenpairs
from .substructure import Substructure


class Continuation:
    """The lowest `count` eigenvalues at one wavevector after another, on one process."""

    def __init__(self, pencil: Pencil, backend: Backend, count: int) -> None:
        self.pencil, self.backend, self.count = pencil, backend, count
        self._afresh = bool(pencil.null_space)
        self._reduced = None if self._afresh else Substructure.of(pencil, backend, count)
        self._last: tuple[Pencil, Eigenpairs] | None = None

    def values(self, wavevector: Array) -> Array:
        """The ascending eigenvalues. It is fastest if the last wavevector was close to this one."""
        constraints = self.pencil.forms.constraints.at(wavevector)
        if self._reduced and (values := self._reduced.values(constraints.pair_maps)) is not None:
            return values
        self._reduced, pencil = None, self.pencil.constrained_by(constraints)
        pairs = self._continued(pencil, self._last[1]) if self._last and not self._afresh else None
        self._last = pencil, pairs or lowest_pairs(pencil, self.backend, self.count)
        return self._last[1].values

    def last(self) -> tuple[Pencil, Eigenpairs]:
        """The pairs of the last call, with the pencil in whose unknowns they are."""
        last = self._reduced.last() if self._reduced else self._last
        assert last is not None
        return last

    def _continued(self, pencil: Pencil, last: Eigenpairs) -> Eigenpairs | None:
        """The second way; None if the Sturm count shows that a mode is missing."""
        start = last.cells.real + last.cells.imag if pencil.dtype == float else last.cells
        near = last.values[0] - 0.2 * np.ptp(last.values) - pencil.spectral_scale
        pairs = lowest_pairs(pencil, self.backend, self.count, start, near)
        top, inertia = pairs.values[-1], Inertia(pencil, self.backend)
        below, point = inertia.sturm_count(top - 1e-7 * pencil.scale(top), -1)
        return pairs if below <= np.sum(pairs.values < point) else None
