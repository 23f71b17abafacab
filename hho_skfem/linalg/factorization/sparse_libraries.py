"""Factorizations of the assembled face matrix by rslab and by SuperLU."""

from __future__ import annotations

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from ...assembly.condensation import SingularShift
from ...base.arrays import Array, Ragged
from .supernodal import factorize

#: A solver; and of a symmetric matrix, the number of negative eigenvalues.
Factorization = tuple[Callable[[Array], Array], int | None]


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


def _ordering(matrix: sparse.spmatrix, dim: int) -> str:
    """Nested dissection costs more to find than it saves, until the fronts are large."""
    return "metis" if dim == 3 and matrix.shape[0] > 20_000 else "amf"


def supernodal(matrix: sparse.bsr_matrix, dim: int) -> Factorization:
    lower, ordering = _columns(matrix, lower=True), _ordering(matrix, dim)
    solve, factor = factorize(lower, path="ldlt", ordering=ordering, nemin=8)
    return solve, factor.inertia[1]


def _splu(columns: sparse.csc_matrix, threshold: float, **options: bool) -> Any:
    from scipy.sparse.linalg import splu

    try:
        return splu(columns, "MMD_AT_PLUS_A", threshold, options=options)
    except (RuntimeError, MemoryError) as error:
        if "singular" in str(error):
            raise SingularShift from error
        raise ValueError(
            f"the factorization of {columns.shape[0]} face unknowns is too large: SuperLU ran out "
            'of memory. For the lowest modes, use solver="iterative"'
        ) from error


def superlu(matrix: sparse.bsr_matrix) -> Factorization:
    factor = _splu(_columns(matrix, lower=False), 0.0, SymmetricMode=True)
    # The signs of the pivots give the inertia only if all were taken from the diagonal.
    if (factor.perm_r != factor.perm_c).any():
        raise SingularShift
    return factor.solve, int((factor.U.diagonal() < 0).sum())


def symmetric_factors(matrix: sparse.spmatrix, dim: int) -> Factorization:
    """By the better library that is installed. A complex matrix must be positive definite."""
    if matrix.dtype.kind == "c":
        real = sparse.bmat([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
        solve, negatives = symmetric_factors(real, dim)

        def solve_complex(right: Array) -> Array:
            first, second = np.split(solve(np.vstack([right.real, right.imag])), 2)
            return first + 1j * second

        return solve_complex, negatives
    if matrix.format != "bsr":
        matrix = matrix.tocsr().sorted_indices().tobsr((1, 1))
    return supernodal(matrix, dim) if find_spec("rslab") else superlu(matrix)


def supernodal_lu(matrix: sparse.bsr_matrix, dim: int) -> Factorization:
    return factorize(matrix.tocsc(), path="lu", ordering=_ordering(matrix, dim))[0], None


def pivoted_lu(matrix: sparse.bsr_matrix) -> Factorization:
    return _splu(matrix.tocsc(), 0.1).solve, None
