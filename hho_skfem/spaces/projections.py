"""Samples of functions against the bases: integrals, projections and loads.

Moments of several components come component after component.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.arrays import Array, batches, dot, real_if_exact, transposed
from ..geometry.curved import pull_back
from ..geometry.integration import Rule, cell_batches, cell_rule, face_rules
from ..mesh.core import Mesh
from ..polynomials.quadrature import simplex_rule
from .degrees import Degrees

#: Samples (faces, points, ...) at physical points.
Sampler = Callable[[Array], Array]


class FaceQuadrature(NamedTuple):
    """A rule on some like faces of a list."""

    #: Their positions in the list.
    rows: Array
    rule: Rule
    points: Array
    #: The physical normals, times the growth of area from straight to curved.
    areas: Array


def face_quadratures(mesh: Mesh, degrees: Degrees, faces: Array) -> Iterator[FaceQuadrature]:
    """Rules of the sampling order on these faces, for some like ones at a time."""
    order = degrees.sampling_order
    for batch in batches(len(faces), degrees.face_size * len(simplex_rule(mesh.dim - 1, order)[1])):
        for members, rule in face_rules(mesh, faces[batch], degrees.face, order):
            own = faces[batch][members]
            cells, points = mesh.face_cells[own, 0], rule.points
            areas = (mesh.face_vectors[own] / mesh.face_measures[own, None])[:, None]
            if mesh.is_curved[cells].any():
                stretch, inverse = pull_back(mesh, cells, points)
                normals = mesh.in_axes(cells, areas)
                areas = stretch[..., None] * dot(transposed(inverse), normals[:, :, None])
            yield FaceQuadrature(batch.start + members, rule, mesh.physical(cells, points), areas)


def integral(weights: Array, samples: Array) -> Array:
    """(..., cells, n), from weights (cells, points) and samples (..., cells, points, n)."""
    return (weights[:, None] @ samples)[..., 0, :]


def mean(rule: Rule, samples: Array) -> Array:
    """(cells, ...): the means of samples (cells, points or 1, ...) over each cell or face."""
    if samples.shape[1] == 1:
        return samples[:, 0]
    weights = abs(rule.weights)
    return np.einsum("cq,cq...->c...", weights / weights.sum(axis=1, keepdims=True), samples)


def rough_part(rule: Rule, samples: Array, size: int | None = None) -> Array:
    """Samples (cells, points, ...) less their projection on the rule's first `size` polynomials."""
    flat = samples.reshape(*rule.weights.shape, -1)
    return samples - (rule.values[..., :size] @ rule.project(flat)[:, :size]).reshape(samples.shape)


def _moments(rule: Rule, samples: Array) -> Array:
    """(cells, components · polynomials), from samples (cells, points, components)."""
    return transposed(rule.project(samples)).reshape(len(samples), -1)


def face_mass(rule: Rule, basis: Array, samples: Array) -> Array:
    """(M_ij ψ_b, ψ_a) on straight faces at ((i, a), (j, b)), for a basis ψ (faces, points, t)."""
    weighted = np.einsum("fq,fqij,fqb->fqijb", rule.weights, samples, basis)
    blocks = transposed(basis) @ weighted.reshape(*rule.weights.shape, -1)
    blocks = blocks.reshape(len(blocks), -1, *weighted.shape[2:]).swapaxes(1, 2)
    return blocks.reshape(len(blocks), samples.shape[2] * basis.shape[2], -1)


def face_moments(
    mesh: Mesh, degrees: Degrees, faces: Array, function: Sampler, components: int
) -> Array:
    """Π_F of a function on each face."""
    moments = np.empty((len(faces), components * degrees.face_size), complex)
    for rows, rule, points, _ in face_quadratures(mesh, degrees, faces):
        moments[rows] = _moments(rule, function(points).reshape(*rule.weights.shape, components))
    return real_if_exact(moments)


def cell_moments(
    mesh: Mesh,
    degrees: Degrees,
    function: Callable[[Array, Array], Array],
    components: int,
    load: bool,
) -> Array:
    """Π_K of `function(cells, points)` on each cell; or, for a `load`, its integral against φ."""
    moments = np.empty((mesh.ncells, components * degrees.cell_size), complex)
    order = degrees.sampling_order
    for cells in cell_batches(mesh, np.arange(mesh.ncells), degrees.cell_size, order):
        rule = cell_rule(mesh, cells, degrees.cell, order)
        points = rule.points
        values = function(cells, mesh.physical(cells, points)).reshape(len(cells), -1, components)
        if load and mesh.is_curved[cells].any():
            values = values * pull_back(mesh, cells, points)[0][..., None]
        moments[cells] = _moments(rule, values)
    return real_if_exact(moments)


def hat_moments(mesh: Mesh, degrees: Degrees, faces: Array, components: int) -> sparse.csr_matrix:
    """Π_F of each vertex's hat function in each component, a column each."""
    size, total = degrees.face_size, components * len(mesh.points)
    parts, each = [sparse.csr_matrix((0, total))], np.arange(components).reshape(-1, 1, 1, 1, 1)
    for batch in batches(len(faces), 4 * size * components):
        part = sparse.csr_matrix((len(faces[batch]) * size * components, total))
        for members, rule in face_rules(mesh, faces[batch], degrees.face, 2 * degrees.face + 1):
            tiles = mesh.tiles.table(faces[batch][members])
            tested = (rule.weights[..., None] * rule.values).reshape(*tiles.shape[:2], -1, size)
            rows = size * (components * members[:, None, None, None] + each)
            moments, rows, columns = map(
                np.ravel,
                np.broadcast_arrays(
                    transposed(tested) @ rule.barycentric,
                    rows + np.arange(size)[:, None],
                    components * tiles[:, :, None] + each,
                ),
            )
            part += sparse.csr_matrix((moments, (rows, columns)), part.shape)
        parts.append(part)
    return sparse.vstack(parts, format="csr")
