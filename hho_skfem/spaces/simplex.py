"""The fast kernel: on an affine simplex, the Neumann problem is linear in the metric J⁻¹AJ⁻ᵀ.

Vertices are in ascending order and faces in lexicographic order, so that every simplex sees
its faces' bases as the reference simplex does.
"""

from __future__ import annotations

from functools import cache
from itertools import combinations

import numpy as np

from ..base.arrays import Array, transposed
from ..polynomials.orthonormal import reference_polynomials
from ..polynomials.quadrature import simplex_rule, simplex_values
from .gradient import Degrees, gradients


@cache
def reference_traces(dim: int, degree: int) -> Array:
    """The traces of a simplex whose measure, and whose faces' measures, count as 1."""
    order = 2 * degree + 1
    barycentric, weights = simplex_rule(dim - 1, order)
    tested = simplex_values(dim - 1, degree, order).T * weights
    faces = np.eye(dim + 1)[:, 1:][np.array(list(combinations(range(dim + 1), dim)))]
    return tested @ reference_polynomials(barycentric @ faces, degree + 1, simplex=True)


@cache
def _reference_tensors(degrees: Degrees) -> tuple[Array, Array]:
    dim = degrees.dim
    # The outward normal times |F|/|K| is −dim ∇λ, with λ the opposite vertex's hat function.
    normals = -dim * np.vstack([-np.ones(dim), np.eye(dim)])[::-1]
    traces = reference_traces(dim, degrees.face)
    gradient, discrete = (each[0] for each in gradients(degrees, traces[None], normals[None]))
    tested = transposed(gradient[..., 1:])[:, None]
    return tested @ gradient[..., 1:], tested @ discrete


def simplex_traces(degrees: Degrees, face_ratios: Array) -> Array:
    """The traces of simplices with the given |F|/|K|, of shape (cells, faces)."""
    return np.sqrt(face_ratios)[..., None, None] * reference_traces(degrees.dim, degrees.face)


def simplex_neumann_problem(
    degrees: Degrees, inverse_jacobians: Array, face_ratios: Array, diffusion: Array
) -> tuple[Array, Array]:
    """What `operators.neumann_problem` gives, by one product with reference tensors."""
    count = len(face_ratios)
    metric = (inverse_jacobians @ diffusion @ transposed(inverse_jacobians)).reshape(count, -1)
    stiffness, load = (
        (metric @ tensor.reshape(metric.shape[1], -1)).reshape(count, *tensor.shape[2:])
        for tensor in _reference_tensors(degrees)
    )
    scales = np.ones((count, 1, load.shape[2]))
    scales[:, 0, degrees.cell_size :] = np.repeat(1 / np.sqrt(face_ratios), degrees.face_size, 1)
    load *= scales
    return stiffness, load
