"""The discrete curl on simplices.

A cell has a vector v_K of degree k + 1, and each face a tangential vector v_F of that degree, in
the face's `tangents`. Both come component after component, in orthonormal bases. In 2D the curl
has one component, along the third axis.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, length, transposed
from ..polynomials.orthonormal import dimension
from ..polynomials.piecewise import differentiation
from ..polynomials.traces import reference_traces


def permutation_symbol(dim: int) -> Array:
    """ε[m, i, j], so that (a × b)_m = ε[m, i, j] a_i b_j."""
    symbol = np.moveaxis(np.cross(np.eye(3)[:, None], np.eye(3)), 2, 0)
    return symbol if dim == 3 else symbol[2:, :2, :2]


def tangents(edges: Array, normals: Array) -> Array:
    """Orthonormal axes (..., dim − 1, dim) of faces, from each one's first edge and a normal."""
    axes = [edges] if edges.shape[-1] == 2 else [edges, np.cross(normals, edges)]
    return np.stack([each / length(each)[..., None] for each in axes], axis=-2)


def traces(dim: int, degree: int, face_ratios: Array) -> Array:
    """(ψ_m, φ_a)_F with both of this degree, given |F|/|K| (cells, faces)."""
    reference = reference_traces(dim, degree)[..., : dimension(dim, degree)]
    return np.sqrt(face_ratios)[..., None, None] * reference


def derivatives(degree: int, axes: Array) -> Array:
    """(cells, dim, P^(degree − 1), P^degree): ∂ᵢ on simplices with these inverse Jacobians."""
    return np.tensordot(axes, differentiation(axes.shape[1], degree, True), (1, 0))


def curl(slopes: Array, traces: Array, normals: Array, tangents: Array) -> Array:
    """The rows (cells, components · P^k, unknowns) of C v, where for all q of degree k

    (C v, q)_K = (v_K, curl q)_K + Σ_F (n × v_F, q)_F.
    """
    (count, dim, size, own), symbol = slopes.shape, permutation_symbol(slopes.shape[1])
    turned = np.einsum("mij,cfi,cftj->cmft", symbol, normals, tangents)
    tested = np.moveaxis(traces[..., :size], 3, 1)
    on_faces = turned[:, :, None, :, :, None] * tested[:, None, :, :, None]
    on_faces = on_faces.reshape(count, len(symbol) * size, -1)
    rows = np.pad(on_faces, [(0, 0), (0, 0), (dim * own, 0)])
    for m, i, j in np.argwhere(symbol):
        block = rows[:, m * size : (m + 1) * size, j * own : j * own + size]
        block[...] = -symbol[m, i, j] * transposed(slopes[:, i, :, :size])
    return rows


def jumps(traces: Array, tangents: Array, weights: Array) -> Array:
    """The rows of v_F less the tangential part of v_K, times weights (cells, faces)."""
    scaled = -weights[..., None, None] * tangents
    on_cell = scaled[:, :, :, None, :, None] * traces[:, :, None, :, None]
    (count, faces), size = weights.shape, np.prod(on_cell.shape[1:4])
    rows = np.pad(on_cell.reshape(count, size, -1), [(0, 0), (0, 0), (0, size)])
    diagonal = np.arange(-size, 0)
    rows[:, diagonal, diagonal] = np.repeat(weights, size // faces, axis=1)
    return rows
