"""Quadrature on simplices with positive weights and interior points, of any order.

1. Gauss–Jacobi points are the eigenvalues of the tridiagonal matrix of the three-term recurrence,
   and the weights are the squared first entries of its eigenvectors (Golub and Welsch,
   "Calculation of Gauss quadrature rules", 1969).
2. A simplex of dimension d + 1 is a cone over one of dimension d, whose section at height z has a
   measure proportional to (1 − z)^d. So its rule is that of the base, shrunk, at each Gauss–Jacobi
   point for this weight: the conical product, or collapsed, rule (Stroud, "Approximate Calculation
   of Multiple Integrals", 1971).
3. At low orders a table of scikit-fem takes its place, if that has fewer points and passes a test.
"""

from __future__ import annotations

from functools import cache
from itertools import product

import numpy as np
from scipy.linalg import eigh_tridiagonal
from skfem.quadrature import get_quadrature
from skfem.refdom import RefTet, RefTri

from ..base.arrays import Array
from .constants import HIGHEST_TABLED_ORDER
from .orthonormal import reference_polynomials


def gauss_jacobi(count: int, alpha: int = 0) -> tuple[Array, Array]:
    """Gauss points on (0, 1) for the weight (1 − x)^α, with weights that sum to 1."""
    n = np.arange(count, dtype=float)
    s = 2 * n + alpha
    diagonal = -(alpha**2) / np.maximum(s * (s + 2), 1)
    beside = 2 * n[1:] * (n[1:] + alpha) / (s[1:] * np.sqrt(s[1:] ** 2 - 1))
    nodes, vectors = eigh_tridiagonal(diagonal, beside) if count > 1 else (diagonal, np.eye(1))
    weights = vectors[0] ** 2
    return (nodes + 1) / 2, weights / weights.sum()


def box_rule(dim: int, count: int) -> tuple[Array, Array]:
    """Gauss's rule on the unit box, with so many points along each axis."""
    points, weights = (np.array(list(product(each, repeat=dim))) for each in gauss_jacobi(count))
    return points, weights.prod(axis=1)


def _collapsed(dim: int, order: int) -> tuple[Array, Array]:
    """Points (n, dim) and weights of the conical product rule on the unit simplex."""
    points, weights = np.zeros((1, 0)), np.ones(1)
    for axis in range(dim):
        heights, factors = gauss_jacobi(order // 2 + 1, axis)
        layers = [np.column_stack([points * (1 - z), np.full(len(points), z)]) for z in heights]
        points, weights = np.concatenate(layers), np.outer(factors, weights).ravel()
    return points, weights


def _is_admissible(points: Array, weights: Array, order: int) -> bool:
    """Whether a rule has interior points and positive weights, and is exact up to `order`."""
    means = weights @ reference_polynomials(points, order, simplex=True)
    inside = points.min() > 0 and points.sum(axis=1).max() < 1
    return bool(inside and weights.min() > 0 and abs(means[1:]).max(initial=0) < 1e-14)


@cache
def simplex_rule(dim: int, order: int) -> tuple[Array, Array]:
    """Barycentric points (n, dim + 1) and weights that sum to 1, exact up to `order`.

    scikit-fem's tables have the fewest points, but some fall short of their stated order or
    have negative weights. So each is tested, and collapsed Gauss–Jacobi rules fill the gaps.
    """
    points, weights = _collapsed(dim, order)
    if dim > 1 and order <= HIGHEST_TABLED_ORDER:
        for stated in (order, order + 1):
            tabled, factors = get_quadrature(RefTri if dim == 2 else RefTet, stated)
            tabled, factors = tabled.T, factors / factors.sum()
            if len(factors) < len(weights) and _is_admissible(tabled, factors, order):
                points, weights = tabled, factors
    return np.column_stack([1 - points.sum(axis=1), points]), weights


@cache
def simplex_values(dim: int, degree: int, order: int) -> Array:
    """Dubiner's polynomials at the points of `simplex_rule(dim, order)`."""
    points = simplex_rule(dim, order)[0][:, 1:]
    return np.ascontiguousarray(reference_polynomials(points, degree, simplex=True))
