"""Linear algebra on stacks (count, rows, columns) of small matrices.

A call of LAPACK for each matrix would take longer than its arithmetic. So these functions work on
the whole stack at once, by `matmul` where they can. Inverses go by halves, with the formulas

    [L₁  0 ]⁻¹   [   L₁⁻¹        0  ]          [M₁₁ M₂₁ᵀ]   [L₁  0 ] [L₁ᵀ  Cᵀ]
    [C   L₂]   = [−L₂⁻¹ C L₁⁻¹  L₂⁻¹],         [M₂₁ M₂₂ ] = [C   L₂] [0   L₂ᵀ],

in which C = M₂₁ L₁⁻ᵀ, and L₂ is the Cholesky factor of the Schur complement M₂₂ − C Cᵀ.

Source: Golub and Van Loan, "Matrix Computations", 2013, section 4.2, for Cholesky's method by
blocks.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dtrtri

from .arrays import Array, adjoint, dot, length, transposed
from .constants import FEW_MATRICES, LARGE_MATRIX, SMALL_MATRIX


def inverse_lower(matrices: Array) -> Array:
    """The inverse of each lower triangular matrix of a stack."""
    size = matrices.shape[1]
    if size == 1:
        return 1 / matrices
    upper, lower, result = slice(size // 2), slice(size // 2, None), np.zeros_like(matrices)
    result[:, upper, upper] = first = inverse_lower(matrices[:, upper, upper])
    result[:, lower, lower] = last = inverse_lower(matrices[:, lower, lower])
    result[:, lower, upper] = -last @ matrices[:, lower, upper] @ first
    return result


def inverse_cholesky(matrices: Array) -> Array:
    """L⁻¹ for each matrix L Lᴴ of a stack; `LinAlgError` if one is not positive definite."""
    count, size, _ = matrices.shape
    if matrices.dtype.kind == "c":
        return np.linalg.inv(np.linalg.cholesky(matrices))
    if size <= LARGE_MATRIX and count <= min(2 * size + 8, FEW_MATRICES):
        return _one_by_one(matrices)
    if size > SMALL_MATRIX:
        return _by_halves(matrices)
    # Elimination on [M | I], with the stack along the last, contiguous axis.
    work = np.zeros((size, 2 * size, count))
    work[:, :size] = matrices.transpose(1, 2, 0)
    for row in range(size):
        if not (work[row, row] > 0).all():
            raise np.linalg.LinAlgError("a matrix is not positive definite")
        work[row, size + row] = 1
        active = slice(row + 1, size + row + 1)
        work[row, active] /= np.sqrt(work[row, row])
        work[row + 1 :, active] -= work[row, row + 1 : size, None] * work[row, active]
    return np.ascontiguousarray(work[:, size:].transpose(2, 0, 1))


def _one_by_one(matrices: Array) -> Array:
    """`inverse_cholesky` by LAPACK."""
    factors = np.linalg.cholesky(matrices)
    for factor in factors if factors.size else ():
        factor[...] = dtrtri(factor, lower=True)[0]
    return factors


def _by_halves(matrices: Array) -> Array:
    """`inverse_cholesky` with nearly all the work in matrix products, which are much the faster."""
    half, inverse = matrices.shape[1] // 2, np.zeros(matrices.shape)
    top = inverse[:, :half, :half] = inverse_cholesky(matrices[:, :half, :half])
    coupling = matrices[:, half:, :half] @ transposed(top)
    bottom = inverse_cholesky(matrices[:, half:, half:] - coupling @ transposed(coupling))
    inverse[:, half:, half:], inverse[:, half:, :half] = bottom, -(bottom @ (coupling @ top))
    return inverse


def signed_root(matrices: Array) -> tuple[Array, Array | None]:
    """X and a column of signs s with M⁻¹ = Xᵀ s X; no signs if every M is positive definite.

    A large matrix goes by halves, with no pivoting between them. `LinAlgError` at a zero pivot.
    """
    count, size, _ = matrices.shape
    if size <= LARGE_MATRIX:
        try:
            return inverse_cholesky(matrices), None
        except np.linalg.LinAlgError:
            return _signed_by_eigh(matrices)
    half, root, signs = size // 2, np.zeros(matrices.shape), np.ones((count, size, 1))
    top, upper = signed_root(matrices[:, :half, :half])
    coupling = top @ matrices[:, :half, half:]
    bottom, lower = signed_root(matrices[:, half:, half:] - gram(coupling, upper))
    signs[:, :half], signs[:, half:] = (1 if each is None else each for each in (upper, lower))
    root[:, :half, :half], root[:, half:, half:] = top, bottom
    root[:, half:, :half] = bottom @ transposed(-signs[:, :half] * coupling) @ top
    return root, None if upper is None and lower is None else signs


def _signed_by_eigh(matrices: Array) -> tuple[Array, Array]:
    """`signed_root` from d⁻¹ M d⁻¹ = V Λ Vᵀ, as X = |Λ|^(−½) Vᵀ d⁻¹ and s = sign Λ."""
    # Unless the rows are of one size, `eigh` loses the small ones.
    scale = np.sqrt(abs(np.einsum("cii->ci", matrices)))[:, None]
    if scale.all():
        values, vectors = np.linalg.eigh(matrices / scale / transposed(scale))
        if values.all():
            values = values[..., None]
            return transposed(vectors) / scale / np.sqrt(abs(values)), np.sign(values)
    raise np.linalg.LinAlgError("a pivot is zero")


def square_root(matrices: Array) -> Array:
    """X with X Xᵀ = M, for matrices that are semi-definite up to round-off."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrices)
        return vectors * np.sqrt(np.maximum(values, 0))[:, None]


def is_hermitian(matrices: Array) -> Array:
    """Whether each matrix is, up to round-off in its rows and columns, however these are scaled."""
    diagonal = np.sqrt(abs(np.einsum("...ii->...i", matrices)))
    sizes = diagonal[..., None] * diagonal[..., None, :] + abs(matrices)
    return (abs(matrices - adjoint(matrices)) <= 1e-13 * sizes).all(axis=(-2, -1))


def is_definite(matrices: Array, margin: float) -> Array:
    """Whether each Hermitian matrix has all its eigenvalues above `margin`."""
    try:
        np.linalg.cholesky(matrices - margin * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        return np.linalg.eigvalsh(matrices)[..., 0] > margin
    return np.ones(matrices.shape[:-2], dtype=bool)


def equilibrated(matrices: Array) -> tuple[Array, Array]:
    """Matrices with a diagonal of modulus 1 or 0, and the scales d that restore them as d M d."""
    scales = np.sqrt(abs(np.einsum("...ii->...i", matrices)))
    scales = np.where(scales > 0, scales, 1)
    return matrices / scales[..., None] / scales[..., None, :], scales


def gram(rows: Array, signs: Array | None = None, out: Array | None = None) -> Array:
    """GᴴG, or Gᴴ s G with a column of signs, for each G of a stack."""
    if signs is not None:
        return np.matmul(adjoint(rows), signs * rows, out=out)
    # Without the copy NumPy calls syrk, which is several times slower on small matrices.
    return np.matmul(adjoint(rows), rows.copy() if rows.shape[-1] < 48 else rows, out=out)


def padded_sum(stacks: Sequence[Array | None]) -> Array | None:
    """The sum of stacks of square matrices, each padded with zeros to the largest. None is zero."""
    given = [each for each in stacks if each is not None]
    if len(given) < 2:
        return given[0] if given else None
    total = np.zeros(max(each.shape for each in given), np.result_type(*given))
    for each in given:
        total[:, : each.shape[1], : each.shape[1]] += each
    return total


def determinant(matrices: Array) -> Array:
    """Determinants of matrices of size 1, 2 or 3."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0, 0]
    return dot(matrices[..., 0, :], cross_product(matrices[..., 1:, :]))


def cross_product(rows: Array) -> Array:
    """The vector c with det[v; rows] = v·c, for d − 1 rows of length d ≤ 3."""
    dim = rows.shape[-1]
    if dim == 1:
        return np.ones((*rows.shape[:-2], 1))
    if dim == 2:
        return np.stack([rows[..., 0, 1], -rows[..., 0, 0]], axis=-1)
    return np.cross(rows[..., 0, :], rows[..., 1, :])


def spanned(rows: Array) -> Array:
    """The measure of the parallelotope on d or d − 1 rows of length d ≤ 3."""
    square = rows.shape[-2] == rows.shape[-1]
    return abs(determinant(rows)) if square else length(cross_product(rows))


def dual_rows(matrices: Array) -> Array:
    """The inverse transpose of matrices of size 1, 2 or 3; of 2 × 3 ones, the pseudo-inverse's."""
    dim = matrices.shape[-1]
    if matrices.shape[-2] < dim:
        whole = np.concatenate([matrices, cross_product(matrices)[..., None, :]], axis=-2)
        return dual_rows(whole)[..., :-1, :]
    cofactors = [
        (-1) ** row * cross_product(np.delete(matrices, row, axis=-2)) for row in range(dim)
    ]
    return np.stack(cofactors, axis=-2) / dot(matrices[..., 0, :], cofactors[0])[..., None, None]
