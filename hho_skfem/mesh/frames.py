"""Local coordinates in which polynomials are well conditioned, however thin or turned a cell."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Array, dot, first_largest, groups, length, transposed
from ..base.dense import cross_product, dual_rows
from ..polynomials.piecewise import Frames
from .polygons import flatten

if TYPE_CHECKING:
    from .core import Mesh


def cell_frames(mesh: Mesh) -> Frames:
    """A simplex maps onto the unit simplex; any other cell into a box that hugs it."""
    points, corners = mesh.points, mesh.corners
    origins, axes = points.take(corners.first, 0), np.empty((len(corners), mesh.dim, mesh.space))
    for count, cells in groups(np.where(mesh.is_simplex, 0, mesh.cell_faces.sizes)):
        spokes = points.take(corners.table(cells), 0) - origins.take(cells, 0)[:, None]
        if count == 0:
            axes[cells] = dual_rows(spokes[:, 1:])
        else:
            own, shifts = _box(mesh.in_axes(cells, spokes), _side_vectors(mesh, cells))
            axes[cells] = mesh.in_space(cells, own)
            origins[cells] += (shifts[:, None] @ dual_rows(axes[cells]))[:, 0]
    return Frames(origins, axes, mesh.is_simplex)


def _side_vectors(mesh: Mesh, cells: Array) -> Array:
    """Normal times measure, with either sign, in the cells' own axes."""
    if not mesh.surface:
        return mesh.face_vectors[mesh.cell_faces.table(cells)]
    faces, normals = mesh.outward(cells)
    return normals * mesh.face_measures[faces, None]


def polygon_coordinates(corners: Array) -> Array:
    """The corners (faces, n, 3) of flat polygons, in the coordinates of a box around each."""
    flat = flatten(corners)
    plane = np.stack([flat.real, flat.imag], axis=-1)
    axes, shifts = _box(plane, cross_product((np.roll(plane, -1, axis=1) - plane)[:, :, None]))
    return plane @ transposed(axes) - shifts[:, None]


def _box(spokes: Array, face_vectors: Array) -> tuple[Array, Array]:
    """Axes along the most independent face normals, scaled so that the cell spans [0, 1]."""
    rows, normals, rest = np.arange(len(spokes)), [], face_vectors
    for _ in range(spokes.shape[-1]):
        sizes = length(rest)
        best = first_largest(sizes)
        normals.append(face_vectors[rows, best])
        unit = (rest[rows, best] / sizes[rows, best, None])[:, None]
        rest = rest - dot(rest, unit)[..., None] * unit
    axes = np.stack(normals, axis=1)
    heights = spokes @ transposed(axes)
    low, span = heights.min(axis=1), np.ptp(heights, axis=1)
    return axes / span[..., None], low / span
