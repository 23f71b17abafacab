"""The back end of a plain install: factorizations or multigrid, block Lanczos and ARPACK."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ..assembly.condensation import SingularShift
from ..assembly.face_matrix import FaceMatrix
from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..base.progress import stage
from ..linalg.factorization.assembly_tree import plan
from ..linalg.factorization.multifrontal import Multifrontal
from ..linalg.factorization.sparse_libraries import (
    Factorization,
    pivoted_lu,
    supernodal_lu,
    symmetric_factors,
)
from ..linalg.factorization.supernodal import require_room
from ..linalg.multigrid.aggregation import Aggregation
from ..linalg.multigrid.coarse import CoarseSpace
from ..linalg.multigrid.conjugate_gradients import ConjugateGradients
from ..linalg.shift_invert import RESTARTS, CoarseSolver, FaceSolver, RitzPairs, ShiftInvert
from .lanczos import lanczos

# With fewer numbers in the cells' matrices, stacks of like patches are too short to pay.
LEAST_NUMBERS = 100_000
# Beyond this many times the room of those matrices, a library's graph orderings and triangular
# storage win: on large 3D meshes, and where stretched cells defeat straight cuts.
MOST_FILL = 16

Matrix: TypeAlias = "FaceMatrix | sparse.bsr_matrix"


def _multifrontal(matrix: FaceMatrix) -> Factored | None:
    if len(matrix.numbers) < LEAST_NUMBERS:
        return None
    merges = plan(matrix.skeleton)
    needed = merges.numbers_needed(matrix.skeleton.width)
    if needed > MOST_FILL * len(matrix.numbers):
        return None
    require_room(8.0 * needed, matrix.size)
    factor = Multifrontal(matrix, merges)
    return Factored(matrix, matrix.row_norms, (factor.solve, factor.negatives))


class Factored:
    """A factorization whose solutions, and so whose inertia, have been found sound."""

    def __init__(self, matrix: Matrix, row_norms: Array, factorization: Factorization) -> None:
        self._solve, negatives = factorization
        self.negatives: int | None = negatives
        # None pivots freely, so an indefinite matrix may need its solutions refined.
        self._matrix: Matrix | None = None
        self._refinements = 0
        while negatives != 0 and not self._backward_error(matrix, np.sqrt(row_norms)) <= 2e-14:
            self._matrix, self._refinements = matrix, self._refinements + 1
            if self._refinements > 2:
                raise SingularShift

    def _backward_error(self, matrix: Matrix, scale: Array) -> float:
        right = scale * (np.random.default_rng(0).random(scale.shape) - 0.5)
        solution = self.solve(right.astype(matrix.dtype))
        residual = (matrix @ solution - right) / scale
        return float(np.linalg.norm(residual) / np.linalg.norm(2 * scale * solution))

    def solve(self, right: Array) -> Array:
        solution = self._solve(right)
        for _ in range(self._refinements):
            solution += self._solve(right - self._matrix @ solution)
        return solution

    def close(self) -> None:
        self._solve, self._matrix = _closed, None


def _closed(right: Array) -> Array:
    raise ValueError("the factorization is closed")


class _ByRealForm:
    """A complex Hermitian matrix, by the symmetric solvers: they alone give the inertia."""

    def __init__(self, matrix: FaceMatrix) -> None:
        self._real = _symmetric(matrix.real_form())
        negatives, odd = divmod(self._real.negatives or 0, 2)
        if odd:
            raise SingularShift
        self.negatives: int | None = negatives

    def solve(self, right: Array) -> Array:
        pairs = np.stack([right.real, right.imag], axis=1)
        solution = self._real.solve(pairs.reshape(-1, right.shape[1])).reshape(pairs.shape)
        return solution[:, 0] + 1j * solution[:, 1]

    def close(self) -> None:
        self._real.close()


def _symmetric(matrix: FaceMatrix) -> Factored:
    # A straight cut can leave a patch that has the shift as an eigenvalue, as the halves of a
    # symmetric domain do. A library then eliminates in another order.
    with stage("factorization"), suppress(SingularShift):
        if (factored := _multifrontal(matrix)) is not None:
            return factored
    row_norms, rows, dim = matrix.row_norms, matrix.assembled(), matrix.skeleton.mesh.dim
    with stage("factorization"):
        return Factored(rows, row_norms, symmetric_factors(rows, dim))


def _unsymmetric(matrix: FaceMatrix) -> Factored:
    row_norms, rows, dim = matrix.row_norms, matrix.assembled(), matrix.skeleton.mesh.dim
    with stage("factorization"):
        with suppress(SingularShift):
            if find_spec("rslab"):
                return Factored(rows, row_norms, supernodal_lu(rows, dim))
        return Factored(rows, row_norms, pivoted_lu(rows))


class ScipyBackend:
    improve: Callable[[Any, Array, int, float], None] | None = None
    factorization_cost = 1.0

    def __init__(self, solver: str = "direct") -> None:
        self.solver = solver
        self.shifts_inside, self.may_precondition = solver != "iterative", solver != "direct"

    def coarse_solver(self, space: CoarseSpace, matrix: sparse.csr_matrix) -> CoarseSolver:
        return Aggregation(space, matrix)

    def face_solver(self, pencil: Pencil, matrix: FaceMatrix) -> FaceSolver:
        if self.solver == "iterative":
            return ConjugateGradients(pencil, matrix)
        if not pencil.hermitian:
            return _unsymmetric(matrix)
        return _symmetric(matrix) if matrix.dtype == float else _ByRealForm(matrix)

    def iterate(
        self, inverse: ShiftInvert, count: int, locked: Array, start: Array | None, restarts: int
    ) -> RitzPairs:
        return lanczos(inverse, count, locked, start, restarts)

    def arnoldi(
        self, operator: Callable[[Array], Array], start: Array, count: int, limit: float
    ) -> Array:
        from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

        size = len(start)
        linear = LinearOperator(
            (size, size), lambda x: operator(x.reshape(size, 1)), dtype=start.dtype
        )
        try:
            values, vectors = eigs(
                linear, count, v0=start, ncv=2 * count + 30, maxiter=RESTARTS, tol=limit
            )
        except ArpackNoConvergence as error:
            values, vectors = error.eigenvalues, error.eigenvectors
        except ArpackError as error:
            raise ConvergenceError(f"ARPACK failed: {error}") from None
        if start.dtype == float:
            # A conjugate pair spans the same space as the two parts of either.
            own = (values.imag >= 0) | ~np.isin(values.conj(), values)
            vectors = np.hstack([vectors[:, own].real, vectors[:, own & (values.imag != 0)].imag])
        return np.linalg.qr(vectors)[0] if len(values) else vectors
