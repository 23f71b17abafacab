"""One V-cycle for the face system S, with a Schwarz smoother on the faces of each cell.

Jacobi's smoother needs twice the steps on good tetrahedra, and four times as many among slivers.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...assembly.decoupled import NotDefinite
from ...base.arrays import Array, end_to_end
from ...base.machine import in_threads
from .coarse import CoarseSpace

# Of one sweep, and of two. Either damps the smoother's spectrum, which on tetrahedra ends by 5.
_WEIGHTS = {1: (0.4,), 2: (0.25, 0.7)}


class Cycle:
    """It works in the precision of `dtype`, which the cells' parts of S have. Collective."""

    def __init__(
        self, schur: Sequence[Array], coarse: CoarseSpace, dtype: np.dtype, sweeps: int
    ) -> None:
        skeleton, self._weights = coarse.skeleton, _WEIGHTS[sweeps]
        self.skeleton, self.schur, self.coarse, self.dtype = skeleton, schur, coarse, dtype
        self._numbers, self._work = range(len(schur)), np.zeros(0)
        self._inverses = end_to_end([each.shape for each in schur], dtype=dtype)[1]
        diagonal = self._diagonal_blocks()
        coarse.use(dtype)

        def invert(n: int) -> bool:
            slots, width = skeleton.slots[n], skeleton.width
            blocks = schur[n].copy().reshape(*slots.shape, width, -1, width)
            cells, sides = np.nonzero(slots == skeleton.numbering.local)
            blocks[cells, sides], blocks[cells, :, :, sides] = 0, 0
            np.einsum("cfifj->cfij", blocks)[...] = diagonal.take(slots, axis=0)
            try:
                self._inverses[n][...] = np.linalg.inv(blocks.reshape(schur[n].shape))
            except np.linalg.LinAlgError:
                return False
            return True

        if skeleton.mesh.team.any(not all(in_threads(invert, self._numbers))):
            raise NotDefinite

    def _diagonal_blocks(self) -> Array:
        """Of S, as face vectors; the identity for the fixed faces."""
        skeleton, width = self.skeleton, self.skeleton.width
        room, sides = skeleton.scratch(width, self.dtype)
        for slots, local, own in zip(skeleton.slots, self.schur, sides):
            blocks = local.reshape(*slots.shape, width, -1, width)
            own.reshape(*slots.shape, width, width)[...] = np.einsum("cfifj->cfij", blocks)
        diagonal = skeleton.zeros(width, self.dtype)
        skeleton.sum_sides(room, diagonal)
        diagonal[-1] = np.eye(width)
        return diagonal

    def _update(
        self, out: Array, plus: Array | None, weight: float, matrices: Sequence[Array], faces: Array
    ) -> None:
        """out = plus + weight · matrix @ faces."""
        skeleton = self.skeleton
        room, sides = skeleton.scratch(faces.shape[2], self.dtype)

        def multiply(n: int) -> None:
            np.matmul(matrices[n], skeleton.on_sides(n, faces), out=sides[n])

        in_threads(multiply, self._numbers)
        skeleton.sum_sides(room, out, plus, weight)

    def apply(self, given: Array, found: Array, solve_coarse: Callable[[Array], Array]) -> None:
        """Put about S⁻¹ `given` in `found`. Both are face vectors."""
        if self._work.shape != given.shape:
            self._work = np.zeros(given.shape, self.dtype)
        left, (first, *others) = self._work, self._weights

        def sweep(weight: float) -> None:
            self._update(left, given, -1, self.schur, found)
            self._update(found, found, weight, self._inverses, left)

        self._update(found, None, first, self._inverses, given)
        for weight in others:
            sweep(weight)
        self._update(left, given, -1, self.schur, found)
        loads = self.coarse.restrict(left).astype(np.result_type(self.dtype, float))
        self.coarse.add_to(found, solve_coarse(loads))
        for weight in self._weights[::-1]:
            sweep(weight)
