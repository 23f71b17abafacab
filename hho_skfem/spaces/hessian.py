"""The local operators of a fourth-order equation, on a segment or on any polygon.

A cell has a polynomial v_K of degree k + 2. An edge has a deflection v_F of degree k + 1, given by
its two end values and k bubbles, and then a normal slope γ_F of degree k. Both are polynomials in
the edge's parameter s, so the edge may be curved. In 1D a face has one value and one slope.

All operators act on the *gaps* (δ, δ') = (v_F − J v_K, γ_F − Π ∂ₙv_K), where J keeps the end values
and the moments below degree k. The discrete Hessian H v, of degree k, is

    (H v, τ)_K = (∇²v_K, τ)_K + (δ' n + ∂ₜδ t, τn)_∂K − (δ, n·div τ)_∂K − Σ_z (τ : T)(z) [δ]_z.

In the last term, [δ]_z is the drop of δ at the corner z, anticlockwise. Where materials meet, the
twisting moment t·σn jumps, and would do work on the jumps of v_F from edge to edge. With T = t ⊗ n
of that seam in all cells around z, the term takes this work back. Elsewhere T is zero.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ..base.arrays import Array, transposed
from ..polynomials.orthonormal import reference_polynomials
from ..polynomials.piecewise import differentiation
from ..polynomials.quadrature import gauss_jacobi

#: An orthonormal basis of the symmetric matrices: the identity's multiple, then the deviators.
CURVATURES = {
    1: np.ones((1, 1, 1)),
    2: np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]]]) / np.sqrt(2),
}


class Edge(NamedTuple):
    """The reference face. Its *nodes* are the points of a rule, and then any ends."""

    #: (nodes, vertices), and the weights, which are zero at the ends.
    barycentric: Array
    weights: Array
    #: (nodes, functions): Legendre's polynomials up to degree k + 2, the basis of v_F and its
    #: derivative in s, and the basis of γ_F.
    legendre: Array
    deflections: Array
    rates: Array
    slopes: Array
    #: J, from values at the nodes.
    interpolant: Array
    #: Rows r and numbers μ with ‖v_F‖² = Σ (r v_F)² and ‖∂ₛv_F‖² = Σ μ (r v_F)².
    modes: Array
    roughness: Array


def deflection_basis(barycentric: Array, k: int) -> Array:
    """(points, functions): the basis of v_F, at barycentric points of a face.

    It has the hat function of each vertex, and on an edge k bubbles. Bubble m is the integral of
    Legendre's polynomial m.
    """
    if barycentric.shape[1] == 1:
        return barycentric
    legendre, m = reference_polynomials(barycentric[:, 1:], k + 1, False), np.arange(1, k + 1)
    bubbles = legendre[:, m + 1] / np.sqrt(2 * m + 3) - legendre[:, m - 1] / np.sqrt(2 * m - 1)
    return np.hstack([barycentric, bubbles / (2 * np.sqrt(2 * m + 1))])


@cache
def reference_edge(dim: int, k: int, points: int) -> Edge:
    """The tables of a face at degree k, with a Gauss rule of so many points."""
    if dim == 1:
        one = np.ones((1, 1))
        return Edge(one, one[0], one, one, 0 * one, one, one, one, 0 * one[0])
    s, weights = gauss_jacobi(points)
    s, weights = np.append(s, [0, 1]), np.append(weights, [0, 0])
    legendre, m = reference_polynomials(s[:, None], k + 2, False), np.arange(1, k + 1)
    barycentric = np.column_stack([1 - s, s])
    deflections = deflection_basis(barycentric, k)
    rates = np.hstack([np.outer(np.ones(len(s)), [-1, 1]), legendre[:, m]])
    # The coefficient of bubble m is moment m of ∂ₛv, which is found here by parts.
    moments = -(legendre[:, : k + 2] @ differentiation(1, k + 2, False)[0])[:, m].T * weights
    moments[:, -2:] = legendre[-2:, m].T * [-1, 1]
    interpolant = np.vstack([np.eye(len(s))[-2:], moments])
    mass, stiffness = ((each.T * weights) @ each for each in (deflections, rates))
    roughness, vectors = eigh(stiffness, mass)
    tables = legendre, deflections, rates, legendre[:, : k + 1], interpolant
    return Edge(barycentric, weights, *tables, vectors.T @ mass, np.maximum(roughness, 0))


class Sides(NamedTuple):
    """The faces of like cells at their nodes. Arrays are (cells, faces, nodes, ...)."""

    edge: Edge
    #: The cell's orthonormal basis φ, and its gradient (..., dim, polynomials).
    values: Array
    gradients: Array
    #: The outward unit normal, the unit tangent along s, and the length per unit of s.
    normals: Array
    tangents: Array
    speeds: Array
    #: (cells, faces): the outward slope for a unit of γ_F's unknowns.
    units: Array
    #: (cells, faces, ends, 2, 2): T, unless it is zero everywhere.
    twists: Array | None

    @property
    def normal_slopes(self) -> Array:
        """∂ₙφ along the outward normal, in the shape of `values`."""
        return np.einsum("cfqi,cfqia->cfqa", self.normals, self.gradients)

    def interpolation(self) -> Array:
        """(cells, faces, a face's unknowns, polynomials): J v_K and Π ∂ₙv_K."""
        slopes = (self.edge.slopes.T * self.edge.weights) @ self.normal_slopes
        parts = self.edge.interpolant @ self.values, slopes / self.units[..., None, None]
        return np.concatenate(parts, axis=2)


def on_unknowns(on_gaps: Array, interpolation: Array) -> Array:
    """Rows (cells, n, all faces' gaps) as rows on the unknowns of the cell and then its faces."""
    flat = interpolation.reshape(len(interpolation), -1, interpolation.shape[-1])
    return np.concatenate([-on_gaps @ flat, on_gaps], axis=2)


def hessian(sides: Sides, interpolation: Array, second: Array) -> Array:
    """H (cells, `CURVATURES`, P^k, unknowns), from ∇² in the same form on the cell's own."""
    edge, (count, parts, size, own) = sides.edge, second.shape
    weights = (edge.weights * sides.speeds)[..., None]
    tests, slopes = weights * sides.values[..., :size], sides.gradients[..., :size]
    lifts = np.empty((count, parts, size, *interpolation.shape[1:3]))
    for part, curvature in enumerate(CURVATURES[sides.normals.shape[-1]]):
        moment = sides.normals @ curvature
        bending = np.einsum("cfqi,cfqi->cfq", moment, sides.normals) * sides.units[..., None]
        twisting = np.einsum("cfqi,cfqi->cfq", moment, sides.tangents) / sides.speeds
        shear = weights * np.einsum("cfqi,cfqia->cfqa", moment, slopes)
        on_deflection = transposed(twisting[..., None] * tests) @ edge.rates
        on_deflection -= transposed(shear) @ edge.deflections
        if sides.twists is not None:
            drops = np.sign(sides.units)[..., None] * [-1, 1]
            corners = drops * np.einsum("cfeij,ij->cfe", sides.twists, curvature)
            at_ends = sides.values[:, :, -2:, :size]
            on_deflection[..., :2] -= transposed(corners[..., None] * at_ends)
        on_slope = transposed(bending[..., None] * tests) @ edge.slopes
        lifts[:, part] = np.concatenate([on_deflection, on_slope], axis=-1).swapaxes(1, 2)
    rows = on_unknowns(lifts.reshape(count, parts * size, -1), interpolation)
    rows = rows.reshape(count, parts, size, -1)
    rows[..., :own] += second
    return rows


def stabilize(sides: Sides, interpolation: Array, on_values: Array, on_slopes: Array) -> Array:
    """Rows of Σ_F τ₀ ‖δ‖² + τ₁ (‖δ'‖² + ‖∂ₜδ‖²), for the weights τ₀ and τ₁ (cells, faces)."""
    edge, (count, faces, width, _) = sides.edge, interpolation.shape
    lengths, size = sides.speeds @ edge.weights, len(edge.modes)
    squares = (on_values * lengths)[..., None] + (on_slopes / lengths)[..., None] * edge.roughness
    blocks = np.zeros((count, faces, width, width))
    blocks[..., :size, :size] = np.sqrt(squares)[..., None] * edge.modes
    roots = np.sqrt(on_slopes * lengths) * abs(sides.units)
    blocks[..., size:, size:] = roots[..., None, None] * np.eye(width - size)
    rows = blocks[:, :, :, None] * np.eye(faces)[:, None, :, None]
    return on_unknowns(rows.reshape(count, faces * width, -1), interpolation)
