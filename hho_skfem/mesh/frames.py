"""Local coordinates in which polynomials are well conditioned, however thin or turned a cell."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, Ragged, dot, first_largest, groups, length, transposed
from ..base.dense import cross_product, dual_rows
from ..element.piecewise import Frames
from .polygons import flatten


def cell_frames(
    points: Array, corners: Ragged, simplex: Array, cell_faces: Ragged, face_vectors: Array
) -> Frames:
    """A simplex maps onto the unit simplex; any other cell into a box that hugs it."""
    dim = points.shape[1]
    origins, axes = points.take(corners.first, 0), np.empty((len(corners), dim, dim))
    for count, cells in groups(np.where(simplex, 0, cell_faces.sizes)):
        spokes = points.take(corners.table(cells), 0) - origins.take(cells, 0)[:, None]
        if count == 0:
            axes[cells] = dual_rows(spokes[:, 1:])
        else:
            axes[cells], shifts = _box(spokes, face_vectors[cell_faces.table(cells)])
            origins[cells] += (shifts[:, None] @ dual_rows(axes[cells]))[:, 0]
    return Frames(origins, axes, simplex)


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
