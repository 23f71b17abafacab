"""Finding cells that are long and thin."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, dot, length
from ..mesh.core import Mesh
from .constants import BROAD, CAP, GRAZING, LAYERS, SLIVER


def slivers(mesh: Mesh) -> Array:
    return mesh.diameters > SLIVER * mesh.widths


def grazing_caps(mesh: Mesh, faces: Array) -> Array:
    """Whether each cell is a cap that lies along these faces (a mask). Collective.

    Delaunay's triangulation makes such cells between inner points and a boundary that has few.
    """
    cells = np.flatnonzero(mesh.is_simplex & slivers(mesh))
    corners = mesh.points[mesh.corners.take(cells).values.reshape(-1, mesh.dim + 1)]
    spokes = mesh.in_axes(cells, corners[:, 1:] - corners[:, :1])
    radii = length(np.linalg.solve(spokes, dot(spokes, spokes)[..., None] / 2)[..., 0])
    cells, found = cells[radii > CAP * mesh.diameters[cells]], np.zeros(mesh.ncells, dtype=bool)
    if not mesh.team.any(len(cells)):
        return found
    sides = mesh.cell_faces.take(cells).values.reshape(-1, mesh.dim + 1)
    broad = mesh.face_measures[sides] > BROAD * mesh.perimeters[cells, None]
    distances = np.where(faces, 0, np.inf)
    for _ in range(LAYERS):
        depths = np.where(broad, distances[sides], np.inf).min(axis=1) + mesh.widths[cells]
        near = depths < GRAZING * mesh.diameters[cells]
        if not mesh.team.any((near & ~found[cells]).any()):
            break
        found[cells] = near
        np.minimum.at(distances, sides[near], depths[near, None])
        distances = mesh.across_ranks(distances, np.minimum)
    return found
