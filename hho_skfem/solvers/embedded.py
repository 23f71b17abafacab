"""The back end of a plain install: a symmetric factorization under block Lanczos."""

from __future__ import annotations

from contextlib import suppress
from importlib.util import find_spec

import numpy as np

from ..base.arrays import Array
from ..discretization.condensation import SingularShift
from ..discretization.face_matrix import FaceMatrix
from ..discretization.system import System
from .fronts import numbers_needed, plan
from .interface import FaceSolver, Inverse, Ritz
from .lanczos import lanczos
from .multifrontal import Multifrontal
from .sparse_libraries import Factorization, require_room, superlu, supernodal

# With fewer numbers in the cells' matrices, stacks of like patches are too short to pay.
LEAST_NUMBERS = 100_000
# Beyond this many times the room of those matrices, a library's graph orderings and triangular
# storage win: on large 3D meshes, and where stretched cells defeat straight cuts.
MOST_FILL = 16


def _multifrontal(matrix: FaceMatrix) -> Factored | None:
    if len(matrix.numbers) < LEAST_NUMBERS:
        return None
    levels = plan(matrix.system)
    needed = numbers_needed(levels, matrix.system.degrees.face_size)
    if needed > MOST_FILL * len(matrix.numbers):
        return None
    require_room(needed, matrix)
    factor = Multifrontal(matrix, levels)
    return Factored(matrix, (factor.solve, factor.negatives))


class Factored:
    """A factorization whose solutions, and so whose inertia, have been found sound."""

    def __init__(self, matrix: FaceMatrix, factorization: Factorization) -> None:
        self._solve, negatives = factorization
        self.negatives: int | None = negatives
        # None pivots freely, so an indefinite matrix may need its solutions refined.
        self._matrix: FaceMatrix | None = None
        self._refinements = 0
        while negatives and not self._backward_error(matrix) <= 2e-14:
            self._matrix, self._refinements = matrix, self._refinements + 1
            if self._refinements > 2:
                raise SingularShift

    def _backward_error(self, matrix: FaceMatrix) -> float:
        scale = np.sqrt(matrix.row_norms)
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

    def face_solver(self, system: System, matrix: FaceMatrix) -> FaceSolver:
        # A straight cut can leave a patch that has the shift as an eigenvalue, as the halves of a
        # symmetric domain do. A library then eliminates in another order.
        with suppress(SingularShift):
            if (factored := _multifrontal(matrix)) is not None:
                return factored
        return Factored(matrix, supernodal(matrix) if find_spec("rslab") else superlu(matrix))

    def iterate(
        self, inverse: Inverse, count: int, locked: Array, start: Array | None, restarts: int
    ) -> Ritz:
        return lanczos(inverse, count, locked, start, restarts)
