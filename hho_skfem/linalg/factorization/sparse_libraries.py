"""Factorizations of an assembled sparse matrix, by rslab if it is installed, and else by SuperLU.

A symmetric matrix gets an LDLᵀ factorization, whose pivots give the inertia. SuperLU has none, but
its LU factorization is one if every pivot is taken from the diagonal. Neither library has a complex
Hermitian one, so such a matrix goes by its *real form*, in which each entry a + ib becomes

    [a  −b]
    [b   a].

That matrix is symmetric, and has each eigenvalue of the complex one twice.
"""

from __future__ import annotations

from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from ...assembly.condensation import SingularShift
from ...base.arrays import Array, Ragged
from ...base.errors import TooLarge
from ..constants import LEAST_FOR_METIS
from ..face_solver import Factorization
from .supernodal import factorize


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
    """Nested dissection by METIS for large fronts, and approximate minimum fill for the rest."""
    return "metis" if dim == 3 and matrix.shape[0] > LEAST_FOR_METIS else "amf"


def _splu(columns: sparse.csc_matrix, threshold: float, **options: bool) -> Any:
    """SuperLU's factors. It keeps a diagonal pivot down to `threshold` of the column's largest."""
    from scipy.sparse.linalg import splu

    try:
        return splu(columns, "MMD_AT_PLUS_A", threshold, options=options)
    except (RuntimeError, MemoryError) as error:
        if "singular" in str(error):
            raise SingularShift from error
        job = f"the factorization of {columns.shape[0]} face unknowns"
        raise TooLarge(f"{job} is too large: SuperLU ran out of memory") from error


def symmetric_factors(matrix: sparse.spmatrix, dim: int) -> Factorization:
    """LDLᵀ of a Hermitian matrix that comes from a mesh of this dimension."""
    if matrix.dtype.kind == "c":
        real = sparse.kron(matrix.real, np.eye(2)) + sparse.kron(matrix.imag, [[0, -1], [1, 0]])
        return from_real_form(symmetric_factors(real.tocsr(), dim))
    if matrix.format != "bsr":
        matrix = matrix.tocsr().sorted_indices().tobsr((1, 1))
    if find_spec("rslab"):
        lower, ordering = _columns(matrix, lower=True), _ordering(matrix, dim)
        solve, factor = factorize(lower, path="ldlt", ordering=ordering, nemin=8)
        return Factorization(solve, factor.inertia[1])
    factor = _splu(_columns(matrix, lower=False), 0.0, SymmetricMode=True)
    # The signs of the pivots give the inertia only if all were taken from the diagonal.
    if (factor.perm_r != factor.perm_c).any():
        raise SingularShift
    return Factorization(factor.solve, int((factor.U.diagonal() < 0).sum()))


def from_real_form(real: Factorization) -> Factorization:
    """The factorization of a complex Hermitian matrix, given that of its real form."""
    negatives, odd = divmod(real.negatives or 0, 2)
    if odd:  # Round-off has put the two copies of an eigenvalue on either side of zero.
        raise SingularShift

    def solve(right: Array) -> Array:
        pairs = np.stack([right.real, right.imag], axis=1)
        solution = real.solve(pairs.reshape(-1, right.shape[1])).reshape(pairs.shape)
        return solution[:, 0] + 1j * solution[:, 1]

    return Factorization(solve, negatives)


def supernodal_lu(matrix: sparse.bsr_matrix, dim: int) -> Factorization:
    """LU by rslab, which is much the faster, but whose solutions must be checked."""
    solve, _ = factorize(matrix.tocsc(), path="lu", ordering=_ordering(matrix, dim))
    return Factorization(solve, None)


def pivoted_lu(matrix: sparse.bsr_matrix) -> Factorization:
    """LU by SuperLU, with threshold pivoting."""
    return Factorization(_splu(matrix.tocsc(), 0.1).solve, None)
