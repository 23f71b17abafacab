"""What makes a mesh unusable, each with a message that names the cause and the place."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array, Ragged, length
from ..base.errors import MeshError, place
from . import polygons
from .constants import LARGEST, SMALLEST
from .core import Mesh

EPSILON = float(np.finfo(float).eps)


def check_input(points: Array, corners: Ragged) -> None:
    used = corners.values
    outside = (used < 0) | (used >= len(points))
    if outside.any():
        slot = np.argmax(outside)
        raise MeshError(
            f"cell {corners.owners[slot]} has vertex index {used[slot]}, out of range "
            f"for {len(points)} vertices (counted from 0)"
        )
    unusable = np.asarray(~(abs(points) < LARGEST).all(axis=1))
    if unusable.any() and unusable[used].any():
        vertex = used[np.argmax(unusable[used])]
        fault = "too large" if np.isfinite(points[vertex]).all() else "not finite"
        where = place(points[vertex])
        raise MeshError(f"vertex {vertex} has coordinates that are {fault}: {where}")


def check_corner_counts(dim: int, corners: Ragged, face_counts: Array) -> None:
    few = np.minimum(corners.sizes, face_counts) <= dim
    if few.any():
        cell = np.argmax(few)
        raise MeshError(f"cell {cell} has zero measure: too few distinct vertices or faces")


def check_loops(points: Array, loops: Ragged, cell_of: Callable[[int], int]) -> None:
    """No polygon, be it a cell or a face, crosses itself."""
    for members, table in loops.tables():
        if table.shape[1] > 3:
            flat = polygons.flatten(points[table])
            crossed = polygons.crosses_itself(flat)
            # A loop through one of its own vertices has no two edges that properly cross.
            angles = polygons.turning_angles(flat)
            distinct = flat != np.roll(flat, 1, axis=1)
            plain = ((abs(angles) < 3.14) & distinct).all(axis=1)
            crossed |= plain & (abs(angles.sum(axis=1) - 2 * np.pi) > 1)
            if crossed.any():
                row = np.argmax(crossed)
                centre = place(points[table[row]].mean(axis=0))
                raise MeshError(f"cell {cell_of(members[row])} crosses itself near {centre}")


def check_cells(mesh: Mesh) -> None:
    faces, cells = mesh.cell_faces.values, mesh.cell_faces.owners

    def refuse_face(faulty: Array, fault: str) -> None:
        if faulty.any():
            face = np.argmax(faulty)
            beside = ", ".join(map(str, cells[faces == face]))
            raise MeshError(f"the face at {place(mesh.face_centres[face])} {fault}: cells {beside}")

    reach = length(mesh.points[mesh.corners.first])
    noise = EPSILON * (16 * mesh.diameters + reach)
    if mesh.dim == 3 and not mesh.is_simplex.all():
        gaps = mesh.cell_faces.reduce(np.add, mesh.signs[:, None] * mesh.face_vectors[faces])
        slack = 1e-7 * mesh.perimeters + 100 * noise * mesh.diameters
        mesh.refuse_cells(length(gaps) > slack, "is not closed: a face is missing or wrong")
    mesh.refuse_cells(mesh.measures <= noise * mesh.perimeters, "has zero measure")
    mesh.refuse_cells(mesh.diameters < SMALLEST, "is too small for double precision")
    if mesh.dim > 1:
        floor = EPSILON * mesh.face_diameters**2 if mesh.dim == 3 else 0
        refuse_face(mesh.face_measures <= floor, "has zero measure")
    uses = np.bincount(faces, minlength=mesh.nfaces)
    refuse_face(uses > 2, "is shared by three or more cells")
    balance = np.bincount(faces, mesh.signs, mesh.nfaces)
    refuse_face(abs(balance) > 1, "has overlapping cells, both on the same side of it")
    if not mesh.is_simplex.all():
        refuse_face(np.equal(*mesh.face_cells.T), "belongs twice to one cell")
