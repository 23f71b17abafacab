"""Cells cut into simplices, for quadrature, location and pictures.

A polygon is cut by clipping ears. A polyhedron is cut into cones from an *apex* over the triangles
of its faces. The apex starts at the centre, and is pushed inside each face that it is behind, until
it sees them all. If no point does, the cones over faces that it sees from behind count negatively,
and the signed sum is still the cell.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..base.arrays import Array, Ragged, dot
from . import polygons
from .constants import APEX_MARGIN, APEX_STEPS

if TYPE_CHECKING:
    from .core import Mesh


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each cell as simplices, whose vertices are the mesh's and then the apexes of polyhedra.

    A sign is −1 only in a polyhedron with no point that sees all of its faces: that piece
    takes away what others cover outside the cell.
    """

    points: Array
    simplices: Ragged
    signs: Array


def cut_into_simplices(mesh: Mesh) -> Pieces:
    plain, other = np.flatnonzero(mesh.is_simplex), np.flatnonzero(~mesh.is_simplex)
    points, whole = mesh.points, mesh.corners.take(plain).values.reshape(-1, mesh.dim + 1)
    parts, signs = [Ragged(np.arange(len(plain) + 1), whole)], [np.ones(len(plain))]
    if len(other) and mesh.dim == 2:
        parts.append(polygons.triangulate(points, mesh.corners.take(other)))
        signs.append(np.ones(len(parts[1].values)))
    elif len(other):
        cell_faces = mesh.cell_faces.take(other)
        tiles = mesh.tiles.take(cell_faces.values)
        cones = Ragged(tiles.offsets[cell_faces.offsets], tiles.values)
        outward = np.repeat(mesh.signs[mesh.cell_faces.positions(other)], tiles.sizes)
        normals = mesh.face_vectors / mesh.face_measures[:, None]
        normals = outward[:, None] * np.repeat(normals[cell_faces.values], tiles.sizes, axis=0)
        apexes, heights = _apexes(mesh, other, cones, normals)
        table = np.column_stack([cones.values, len(points) + cones.owners])
        points = np.vstack([points, apexes])
        parts.append(Ragged(cones.offsets, table))
        signs.append(np.where(heights < 0, -1.0, 1.0))
    joined, order = Ragged.join(parts), np.argsort(np.concatenate([plain, other]), kind="stable")
    return Pieces(points, joined.take(order), np.concatenate(signs)[joined.positions(order)])


def _apexes(mesh: Mesh, cells: Array, cones: Ragged, normals: Array) -> tuple[Array, Array]:
    """A point per polyhedron that sees all its faces, if relaxation finds one; and its heights."""
    apexes, feet, owners = mesh.centres[cells], mesh.points[cones.values[:, 0]], cones.owners
    margins = (APEX_MARGIN * mesh.measures / mesh.perimeters)[cells][owners]
    active = np.arange(len(feet))
    for _ in range(APEX_STEPS):
        lack = margins[active] - dot(feet[active] - apexes[owners[active]], normals[active])
        short = active[lack > 0]
        if not len(short):
            break
        pushes = np.bincount(owners[short], minlength=len(cells))
        steps = (lack[lack > 0] + margins[short]) / pushes[owners[short]]
        np.subtract.at(apexes, owners[short], steps[:, None] * normals[short])
        active = active[pushes[owners[active]] > 0]
    return apexes, dot(feet - apexes[owners], normals)
