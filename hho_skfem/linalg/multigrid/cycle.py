"""One V-cycle for the face system S, with a Schwarz smoother on the faces of each cell.

The smoother is Σ_K R_Kᵀ (R_K S R_Kᵀ)⁻¹ R_K, where R_K picks the faces of the cell K. So each cell
solves for all its faces at once, and a face gets the sum of its two cells' answers. Jacobi's
smoother needs twice the steps on good tetrahedra, and four times as many among slivers. From x = 0:

1. For each weight ω, add ω times the smoother of the residual b − S x.
2. Restrict the residual to the `CoarseSpace`, solve there approximately, and add the result.
3. Smooth again, with the weights in reverse, so that the cycle is a symmetric operator.

Source: Toselli and Widlund, "Domain Decomposition Methods: Algorithms and Theory", 2005, for
additive Schwarz methods with a coarse level.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...assembly.decoupled import NotDefinite
from ...base.arrays import Array, end_to_end
from ...base.machine import in_threads
from ..constants import SCHWARZ_WEIGHTS
from .coarse import CoarseSpace


class Cycle:
    """The smoother and the transfers, given each batch's parts S_K of S as `schur`.

    It works in the precision of `dtype`, which those have. Building one raises `NotDefinite` if a
    cell's block is singular. All is collective.
    """

    def __init__(
        self, schur: Sequence[Array], coarse: CoarseSpace, dtype: np.dtype, sweeps: int
    ) -> None:
        skeleton, self._weights = coarse.skeleton, SCHWARZ_WEIGHTS[sweeps]
        self.skeleton, self.schur, self.coarse, self.dtype = skeleton, schur, coarse, dtype
        self._numbers, self._work = range(len(schur)), np.zeros(0)
        self._inverses = end_to_end([each.shape for each in schur], dtype=dtype)[1]
        diagonal = self._diagonal_blocks()

        def invert(n: int) -> bool:
            """R_K S R_Kᵀ is S_K with the whole diagonal blocks of S, and fixed faces uncoupled."""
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
        """(slots + 1, width, width): the diagonal blocks of S, and the identity for fixed faces."""
        skeleton, width = self.skeleton, self.skeleton.width
        buffer, sides = skeleton.workspace(width, self.dtype)
        for slots, local, own in zip(skeleton.slots, self.schur, sides):
            blocks = local.reshape(*slots.shape, width, -1, width)
            own.reshape(*slots.shape, width, width)[...] = np.einsum("cfifj->cfij", blocks)
        diagonal = skeleton.zeros(width, self.dtype)
        skeleton.sum_sides(buffer, diagonal)
        diagonal[-1] = np.eye(width)
        return diagonal

    def _update(
        self, out: Array, plus: Array | None, weight: float, matrices: Sequence[Array], faces: Array
    ) -> None:
        """out = plus + weight · M faces, where M is the sum of these local matrices."""
        skeleton = self.skeleton
        buffer, sides = skeleton.workspace(faces.shape[2], self.dtype)

        def multiply(n: int) -> None:
            np.matmul(matrices[n], skeleton.on_sides(n, faces), out=sides[n])

        in_threads(multiply, self._numbers)
        skeleton.sum_sides(buffer, out, plus, weight)

    def apply(self, given: Array, found: Array, solve_coarse: Callable[[Array], Array]) -> None:
        """Put about S⁻¹ `given` in `found`. Both are face vectors."""
        if self._work.shape != given.shape:
            self._work = np.zeros(given.shape, self.dtype)
        residual, (first, *others) = self._work, self._weights

        def sweep(weight: float) -> None:
            self._update(residual, given, -1, self.schur, found)
            self._update(found, found, weight, self._inverses, residual)

        self._update(found, None, first, self._inverses, given)
        for weight in others:
            sweep(weight)
        self._update(residual, given, -1, self.schur, found)
        loads = self.coarse.restrict(residual).astype(np.result_type(self.dtype, float))
        self.coarse.add_to(found, solve_coarse(loads))
        for weight in self._weights[::-1]:
            sweep(weight)
