"""The back end of a plain install: a symmetric factorization under block Lanczos."""

from __future__ import annotations

from contextlib import suppress
from importlib.util import find_spec
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ..base.arrays import Array
from ..base.progress import stage
from ..discretization.condensation import SingularShift
from ..discretization.face_matrix import FaceMatrix
from ..discretization.pencil import Pencil
from .eigen.lanczos import lanczos
from .factorization.assembly_tree import plan
from .factorization.multifrontal import Multifrontal
from .factorization.sparse_libraries import Factorization, require_room, superlu, supernodal
from .interface import FaceSolver, Ritz, ShiftInvert

# With fewer numbers in the cells' matrices, stacks of like patches are too short to pay.
LEAST_NUMBERS = 100_000
# Beyond this many times the room of those matrices, a library's graph orderings and triangular
# storage win: on large 3D meshes, and where stretched cells defeat straight cuts.
MOST_FILL = 16

Matrix: TypeAlias = "FaceMatrix | sparse.bsr_matrix"


def _multifrontal(matrix: FaceMatrix) -> Factored | None:
    if len(matrix.numbers) < LEAST_NUMBERS:
        return None
    merges = plan(matrix.pencil)
    needed = merges.numbers_needed(matrix.pencil.degrees.face_size)
    if needed > MOST_FILL * len(matrix.numbers):
        return None
    require_room(needed, matrix.size)
    factor = Multifrontal(matrix, merges)
    return Factored(matrix, matrix.row_norms, (factor.solve, factor.negatives), factor)


class Factored:
    """A factorization whose solutions, and so whose inertia, have been found sound."""

    def __init__(
        self,
        matrix: Matrix,
        row_norms: Array,
        factorization: Factorization,
        multifrontal: Multifrontal | None = None,
    ) -> None:
        (self._solve, negatives), self.multifrontal = factorization, multifrontal
        self.negatives: int | None = negatives
        # None pivots freely, so an indefinite matrix may need its solutions refined.
        self._matrix: Matrix | None = None
        self._refinements = 0
        while negatives and not self._backward_error(matrix, np.sqrt(row_norms)) <= 2e-14:
            self._matrix, self._refinements = matrix, self._refinements + 1
            if self._refinements > 2:
                raise SingularShift

    def _backward_error(self, matrix: Matrix, scale: Array) -> float:
        right = scale * (np.random.default_rng(0).random(scale.shape) - 0.5)
        solution = self.solve(right)
        residual = (matrix @ solution - right) / scale
        return float(np.linalg.norm(residual) / np.linalg.norm(2 * scale * solution))

    def solve(self, right: Array) -> Array:
        solution = self._solve(right)
        for _ in range(self._refinements):
            solution += self._solve(right - self._matrix @ solution)
        return solution

    def close(self) -> None:
        vars(self).clear()


class Embedded:
    shifts_inside = True

    def face_solver(self, pencil: Pencil, matrix: FaceMatrix) -> FaceSolver:
        # A straight cut can leave a patch that has the shift as an eigenvalue, as the halves of a
        # symmetric domain do. A library then eliminates in another order.
        with stage("factorization"), suppress(SingularShift):
            if (factored := _multifrontal(matrix)) is not None:
                return factored
        row_norms, rows = matrix.row_norms, matrix.assembled()
        with stage("factorization"):
            factors = supernodal(rows, pencil.mesh.dim) if find_spec("rslab") else superlu(rows)
            return Factored(rows, row_norms, factors)

    def iterate(
        self, inverse: ShiftInvert, count: int, locked: Array, start: Array | None, restarts: int
    ) -> Ritz:
        return lanczos(inverse, count, locked, start, restarts)
