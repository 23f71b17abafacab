"""The fast kernel: on an affine simplex, the Neumann problem is linear in the metric J⁻¹AJ⁻ᵀ.

Vertices are in ascending order and faces in lexicographic order, so that every simplex sees
its faces' bases as the reference simplex does.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ..base.arrays import Array, transposed
from ..polynomials.traces import reference_traces
from .degrees import Degrees
from .gradient import gradients


@cache
def _reference_tensors(degrees: Degrees) -> tuple[Array, Array]:
    """Both sides of the Neumann problem for each unit metric eᵢ ⊗ eⱼ, as (dim, dim, ...)."""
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
    """What `gradient.neumann_problem` gives, by one product with reference tensors."""
    metric = inverse_jacobians @ diffusion @ transposed(inverse_jacobians)
    stiffness, load = (np.tensordot(metric, tensor, 2) for tensor in _reference_tensors(degrees))
    scales = np.ones((len(load), 1, load.shape[2]))
    scales[:, 0, degrees.cell_size :] = np.repeat(1 / np.sqrt(face_ratios), degrees.face_size, 1)
    load *= scales
    return stiffness, load
