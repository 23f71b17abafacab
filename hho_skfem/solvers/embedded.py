"""The back end of a plain install: a sparse LDLᵀ factorization under block Lanczos."""

from __future__ import annotations

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from scipy import sparse

from ..base.arrays import Array, Ragged
from ..base.machine import require_memory, thread_count
from ..discretization.condensation import SingularShift
from ..discretization.system import System
from .interface import FaceSolver, Inverse, Ritz
from .lanczos import lanczos

Factorization = tuple[Callable[[Array], Array], int]


def _columns(matrix: sparse.bsr_matrix, lower: bool) -> sparse.csc_matrix:
    """The rows of a symmetric matrix are its columns. `lower` drops blocks above the diagonal."""
    if lower:
        pattern = Ragged(matrix.indptr, matrix.indices)
        kept = pattern.values >= pattern.owners
        pattern, blocks = pattern.keep(kept), matrix.data.compress(kept, axis=0)
        matrix = sparse.bsr_matrix((blocks, pattern.values, pattern.offsets), matrix.shape)
    columns = matrix.tocsr().T
    columns.has_canonical_format = True
    return columns


def _supernodal(blocks: sparse.bsr_matrix, dim: int) -> Factorization:
    import rslab

    matrix = _columns(blocks, lower=True)
    # Nested dissection costs more to find than it saves, until the fronts are large.
    ordering = "metis" if dim == 3 and matrix.shape[0] > 20_000 else "amf"
    analysis = rslab.analyze(
        matrix, path="ldlt", ordering=ordering, threads=thread_count(), nemin=8
    )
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


def _superlu(blocks: sparse.bsr_matrix, dim: int) -> Factorization:
    from scipy.sparse.linalg import splu

    matrix = _columns(blocks, lower=False)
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
        self._solve, negatives = (_supernodal if find_spec("rslab") else _superlu)(matrix, dim)
        self.negatives: int | None = negatives
        # Neither pivots freely, so an indefinite matrix may need its solutions refined.
        self._matrix, self._refinements = None, 0
        while negatives and self._backward_error(matrix) > 2e-14:
            self._matrix, self._refinements = matrix, self._refinements + 1
            if self._refinements > 2:
                raise SingularShift

    def _backward_error(self, matrix: sparse.bsr_matrix) -> float:
        squares = np.einsum("bij,bij->bi", matrix.data, matrix.data)
        scale = np.add.reduceat(squares, matrix.indptr[:-1]).reshape(-1, 1) ** 0.25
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

    def face_solver(self, system: System, matrix: sparse.bsr_matrix) -> FaceSolver:
        return Factored(matrix, system.mesh.dim)

    def iterate(
        self, inverse: Inverse, count: int, locked: Array, start: Array | None, restarts: int
    ) -> Ritz:
        return lanczos(inverse, count, locked, start, restarts)
