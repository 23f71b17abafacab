"""The back end of a plain install: a sparse LDLᵀ factorization under block Lanczos."""

from __future__ import annotations

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy import sparse

from ..base.arrays import Array
from ..base.machine import require_memory, thread_count
from ..discretization.condensation import SingularShift
from ..discretization.system import System
from .interface import FaceSolver, Inverse, Ritz
from .lanczos import lanczos

Factorization = tuple[Callable[[Array], Array], int]


def _supernodal(matrix: sparse.csc_matrix, dim: int) -> Factorization:
    import rslab

    # Nested dissection costs more to find than it saves, until the fronts are large.
    large = matrix.shape[0] > (3_000_000 if dim < 3 else 20_000)
    settings = {"ordering": "metis" if large else "amf", "threads": thread_count(), "nemin": 8}
    matrix = sparse.tril(matrix, format="csc")
    analysis = rslab.analyze(matrix, path="ldlt", **settings)
    require_memory(
        12.0 * analysis.factor_nnz,
        f"the factorization of {matrix.shape[0]} face unknowns",
        ': use backend="slepc" with solver="iterative"',
    )
    try:
        factor = analysis.factor(matrix)
    except RuntimeError as error:
        raise SingularShift from error
    return factor.solve_many, factor.inertia[1]


def _superlu(matrix: sparse.csc_matrix, dim: int) -> Factorization:
    from scipy.sparse.linalg import splu

    try:
        factor = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise SingularShift from error
    # The signs of the pivots give the inertia only if all were taken from the diagonal.
    if (factor.perm_r != factor.perm_c).any():
        raise SingularShift
    return factor.solve, int((factor.U.diagonal() < 0).sum())


class Factored:
    """rslab's supernodal LDLᵀ, or SuperLU where rslab is not installed."""

    def __init__(self, matrix: sparse.bsr_matrix, dim: int) -> None:
        # The rows of a symmetric matrix are its columns.
        columns = matrix.tocsr().T
        columns.has_canonical_format = True
        self._solve, negatives = (_supernodal if find_spec("rslab") else _superlu)(columns, dim)
        self.negatives: int | None = negatives
        # Neither pivots freely, so an indefinite matrix may need its solutions refined.
        self._matrix, self._refinements = columns.T if negatives else None, 0
        while self._matrix is not None and self._backward_error(self._matrix) > 2e-14:
            self._refinements += 1
            if self._refinements > 2:
                raise SingularShift

    def _backward_error(self, matrix: sparse.csr_matrix) -> float:
        sizes = abs(matrix)
        scale = np.sqrt(sizes @ np.ones((matrix.shape[0], 1)))
        right = scale * np.random.default_rng(0).standard_normal(scale.shape)
        solution = self.solve(right)
        residual, terms = (matrix @ solution - right) / scale, (sizes @ abs(solution)) / scale
        return float(np.linalg.norm(residual) / np.linalg.norm(terms))

    def solve(self, right: Array) -> Array:
        solution = self._solve(right)
        for _ in range(self._refinements):
            solution += self._solve(right - self._matrix @ solution)
        return solution

    def close(self) -> None:
        vars(self).clear()


class Embedded:
    shifts_inside = True

    def face_solver(self, system: System, matrix: sparse.bsr_matrix) -> FaceSolver:
        return Factored(matrix, system.mesh.dim)

    def iterate(
        self, inverse: Inverse, count: int, locked: Array, start: Array | None, restarts: int
    ) -> Ritz:
        return lanczos(inverse, count, locked, start, restarts)
