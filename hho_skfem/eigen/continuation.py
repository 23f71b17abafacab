"""The lowest eigenvalues of a Hermitian pencil, as the maps on its links change by small steps."""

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
    """For one process."""

    def __init__(self, pencil: Pencil, backend: Backend, count: int) -> None:
        self.pencil, self.backend, self.count = pencil, backend, count
        self._small = None if pencil.null_space else Substructure.of(pencil, backend, count)
        self._last: tuple[Pencil, Eigenpairs] | None = None

    def values(self, wavevector: Array) -> Array:
        constraints = self.pencil.forms.constraints.at(wavevector)
        if self._small and (values := self._small.values(constraints.pair_maps)) is not None:
            return values
        self._small, pencil = None, self.pencil.constrained_by(constraints)
        pairs = (
            self._continued(pencil, self._last[1]) if self._last and not pencil.null_space else None
        )
        self._last = pencil, pairs or lowest_pairs(pencil, self.backend, self.count)
        return self._last[1].values

    def last(self) -> tuple[Pencil, Eigenpairs]:
        """The pairs of the last call, with the pencil in whose unknowns they are."""
        last = self._small.last() if self._small else self._last
        assert last is not None
        return last

    def _continued(self, pencil: Pencil, last: Eigenpairs) -> Eigenpairs | None:
        """Nothing, if inertia shows a mode that has come down past the old ones."""
        start = last.cells.real + last.cells.imag if pencil.dtype == float else last.cells
        near = last.values[0] - 0.2 * np.ptp(last.values) - pencil.spectral_scale
        pairs = lowest_pairs(pencil, self.backend, self.count, start, near)
        inertia = Inertia(pencil, self.backend)
        cut = inertia.cut(pairs.values[-1] - 1e-7 * inertia.scale(pairs.values[-1]), -1)
        return pairs if cut.below <= np.sum(pairs.values < cut.point) else None
