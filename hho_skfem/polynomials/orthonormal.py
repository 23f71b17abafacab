"""Hierarchical orthonormal polynomials on the unit simplex, the unit box and any cell.

With Pₙ^(α,0) the Jacobi polynomials, and a multi-index (n₀, n₁, …) for the axes:

1. On the box they are products of Legendre's, Π √(2nᵢ + 1) Pₙᵢ(2xᵢ − 1).
2. On the simplex they are those of Dubiner, "Spectral methods on triangles and other domains"
   (1991): Π √(2nᵢ + αᵢ + 1) vᵢ^nᵢ Pₙᵢ^(αᵢ,0)(2xᵢ/vᵢ − 1), divided by √(dim!). Here vᵢ is 1 less the
   later coordinates, and αᵢ = i + 2(n₀ + … + nᵢ₋₁). The three-term recurrence is multiplied through
   by vᵢ, so that nothing is divided by zero at a vertex.
3. On any other cell, those of a box around it are orthonormalized under the cell's quadrature by
   repeated Cholesky QR, with a shift if the Gram matrix is singular to round-off (Fukaya, Kannan,
   Nakatsukasa, Yamamoto and Yanagisawa, "Shifted Cholesky QR for computing the QR factorization of
   ill-conditioned matrices", 2020).

Functions are ordered by total degree, so the L² projection on a lower degree is a slice.
Saved spectra hold coefficients in the two reference families: keep their order and signs.
"""

from __future__ import annotations

from functools import cache
from itertools import product
from math import comb, factorial, prod, sqrt

import numpy as np

from ..base.arrays import Array, transposed
from ..base.dense import inverse_cholesky
from .constants import MOST_PASSES, WELL_CONDITIONED


def dimension(dim: int, degree: int) -> int:
    """The number of polynomials of total degree at most `degree` in `dim` variables."""
    return comb(dim + degree, dim) if degree >= 0 else 0


@cache
def exponents(dim: int, degree: int) -> tuple[tuple[int, ...], ...]:
    """The multi-indices of total degree at most `degree`, in the order of the polynomials."""
    indices = (index for index in product(range(degree + 1), repeat=dim) if sum(index) <= degree)
    return tuple(sorted(indices, key=sum))


def _jacobi(alpha: int, degree: int, u: Array, v: Array | float) -> list[Array]:
    """vⁿ Pₙ^(α,0)(u/v) for n up to `degree`, without dividing by v."""
    values = [np.ones_like(u)]
    if degree:
        values.append(((alpha + 2) * u + alpha * v) / 2)
    for n in range(2, degree + 1):
        s = 2 * n + alpha
        scale = 2 * n * (n + alpha) * (s - 2)
        slope, offset = (s - 1) * s * (s - 2) / scale, (s - 1) * alpha**2 / scale
        back = 2 * (n + alpha - 1) * (n - 1) * s / scale
        values.append((slope * u + offset * v) * values[-1] - (back * v * v) * values[-2])
    return values


def reference_polynomials(points: Array, degree: int, simplex: bool) -> Array:
    """Dubiner's polynomials on the unit simplex, or Legendre's on the unit box.

    Each has mean square 1. Points are (..., dim); the result is (..., dimension(dim, degree)).
    """
    dim = points.shape[-1]

    @cache
    def factors(axis: int, spent: int) -> list[Array]:
        alpha = 2 * spent + axis if simplex else 0
        v = 1 - points[..., axis + 1 :].sum(axis=-1) if simplex and axis < dim - 1 else 1.0
        values = _jacobi(alpha, degree - spent, 2 * points[..., axis] - v, v)
        return [value * sqrt(2 * n + alpha + 1) for n, value in enumerate(values)]

    result = np.empty((dimension(dim, degree), *points.shape[:-1]), dtype=points.dtype)
    scale = 1 / sqrt(factorial(dim)) if simplex else 1.0
    for row, index in enumerate(exponents(dim, degree)):
        terms = (factors(axis, sum(index[:axis]) * simplex)[n] for axis, n in enumerate(index))
        result[row] = prod(terms, start=scale)  # type: ignore[arg-type]
    return np.moveaxis(result, 0, -1)


def orthonormalize(values: Array, weights: Array) -> tuple[Array, Array]:
    """Gram–Schmidt under each cell's quadrature: the new values, and C with new = old @ C.

    Values are (cells, points, functions). Cholesky's method is repeated until it meets a
    well-conditioned Gram matrix, which takes one pass at low degree and three at worst.
    """
    size = values.shape[-1]
    change = None
    for _ in range(MOST_PASSES):
        products = transposed(values) @ (weights[..., None] * values)
        scale = products[:, :1, :1]
        try:
            step = inverse_cholesky(products)
        except np.linalg.LinAlgError:
            largest = np.trace(products, axis1=1, axis2=2)[:, None, None]
            step = inverse_cholesky(products + 1e-14 * size * largest * np.eye(size))
        step = np.ascontiguousarray(transposed(step))
        values = values @ step
        change = step if change is None else change @ step
        if (step**2 * scale).max(initial=0) < WELL_CONDITIONED:
            break
    assert change is not None
    return values, change
