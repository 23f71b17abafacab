"""Functions that are a polynomial on each cell.

Each cell has a *frame*, an affine map onto the unit simplex or into the unit box. A function is
stored by its coefficients in that domain's family from `orthonormal`, which stays well conditioned
on thin and turned cells. Its derivatives are stored likewise, one degree lower.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ..base.arrays import Array, batches, groups, transposed
from .orthonormal import dimension, reference_polynomials
from .quadrature import box_rule, simplex_rule


@dataclass(frozen=True, eq=False)
class Frames:
    """Per cell, the affine map ξ = axes (x − origin) onto the unit simplex or into the unit box.

    On a surface the axes are 2 × 3, and gradients have three entries.
    """

    origins: Array
    axes: Array
    simplex: Array

    def take(self, cells: Array) -> Frames:
        return Frames(self.origins[cells], self.axes[cells], self.simplex[cells])

    def coordinates(self, cells: Array | slice, points: Array) -> Array:
        """ξ at points (cells, n, dim)."""
        return (points - self.origins[cells, None]) @ transposed(self.axes[cells])


@cache
def differentiation(dim: int, degree: int, simplex: bool) -> Array:
    """D[i, a, b]: the coefficient of reference polynomial a in the i-th derivative of b."""
    if simplex:
        barycentric, weights = simplex_rule(dim, 2 * degree)
        points = barycentric[:, 1:]
    else:
        points, weights = box_rule(dim, degree + 1)
    lower = reference_polynomials(points, max(degree - 1, 0), simplex).T * weights
    # An imaginary step differentiates a polynomial to round-off.
    slopes = [reference_polynomials(points + 1e-30j * e, degree, simplex).imag for e in np.eye(dim)]
    return lower @ np.array(slopes) * 1e30


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Coefficients (cells, polynomials, components) in the reference family of each frame."""

    frames: Frames
    degree: int
    coefficients: Array

    def take(self, cells: Array) -> Piecewise:
        return Piecewise(self.frames.take(cells), self.degree, self.coefficients[cells])

    def with_coefficients(self, coefficients: Array) -> Piecewise:
        return Piecewise(self.frames, self.degree, coefficients)

    def select(self, which: slice | Array, width: int) -> Piecewise:
        """Some of the functions, each of which has `width` consecutive components."""
        count, size, columns = self.coefficients.shape
        chosen = self.coefficients.reshape(count, size, columns // width, width)[:, :, which]
        return self.with_coefficients(chosen.reshape(count, size, chosen.shape[2] * width))

    def truncated(self, degree: int) -> Piecewise:
        degree = min(degree, self.degree)
        size = dimension(self.frames.axes.shape[1], degree)
        return Piecewise(self.frames, degree, self.coefficients[:, :size].copy())

    def __call__(self, cells: Array, points: Array) -> Array:
        """Values (cells, n, components) at points (cells, n, dim)."""
        _, size, components = self.coefficients.shape
        result = np.empty((*points.shape[:2], components), self.coefficients.dtype)
        for simplex, members in groups(self.frames.simplex[cells].astype(int)):
            for batch in batches(len(members), size * (points.shape[1] + components) / 8):
                rows = members[batch]
                local = self.frames.coordinates(cells[rows], points[rows])
                values = reference_polynomials(local, self.degree, bool(simplex))
                result[rows] = values @ self.coefficients[cells[rows]]
        return result

    @cached_property
    def gradient(self) -> Piecewise:
        """The derivatives: component c·dim + i is ∂ᵢ of component c."""
        count, size, components = self.coefficients.shape
        (_, dim, space), degree = self.frames.axes.shape, max(self.degree - 1, 0)
        lower = dimension(dim, degree)
        result = np.empty((count, lower * components, space), self.coefficients.dtype)
        for simplex, cells in groups(self.frames.simplex.astype(int)):
            matrix = differentiation(dim, self.degree, bool(simplex)).reshape(-1, size)
            slopes = (matrix @ self.coefficients[cells]).reshape(len(cells), dim, -1)
            result[cells] = transposed(slopes) @ self.frames.axes[cells]
        return Piecewise(self.frames, degree, result.reshape(count, lower, components * space))
