"""The mesh as the rest of the package sees it: arrays, and the geometry derived from them.

Points are rows here, (n, dim); the public interface has scikit-fem's (dim, n).
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ..base.arrays import Array, Ragged, batches, components, dot, length, scramble, set_keys
from ..base.errors import MeshError, place
from ..base.team import ALONE, Team
from ..polynomials.piecewise import Frames, Piecewise
from . import polygons
from .constants import ROUGH_DEGREE, ROUGH_ERROR
from .frames import cell_frames
from .pieces import Pieces, cut_into_simplices
from .shapes import SIMPLEX
from .tags import Tags


@dataclass(frozen=True, eq=False)
class GeometryMap:
    """The map from straight cells to curved ones, x ↦ x + displacement(x).

    `index` gives each cell's polynomial, or −1 for a cell that is straight. `error` estimates
    how far the polynomials are from the true geometry, relative to the size of the domain.
    """

    index: Array
    displacement: Piecewise
    error: float


@dataclass(frozen=True, eq=False)
class Part:
    """How a rank's cells sit in the whole mesh."""

    team: Team
    cell_numbers: Array


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells made of flat faces, each face stored once.

    A face's loop starts at its lowest vertex and goes on to the lower neighbour. `signs` and
    `sides` run parallel to `cell_faces.values`: +1 where the face's normal points out of the
    cell, and the side of the cell's shape that the face is (a part of).
    """

    points: Array
    faces: Ragged
    cell_faces: Ragged
    signs: Array
    sides: Array
    shapes: Array
    corners: Ragged
    # Ascending names of the vertices that all ranks agree on, through any refinement.
    vertex_keys: Array
    boundaries: Tags
    subdomains: Tags
    geometry_map: GeometryMap | None = None
    part: Part | None = None
    # Results of searches that are slow, or that need the whole mesh.
    findings: dict[str, Any] = field(default_factory=dict)
    surface: ClassVar[bool] = False

    @property
    def dim(self) -> int:
        """That of the cells."""
        return self.points.shape[1] - self.surface

    @property
    def space(self) -> int:
        """The dimension of the points."""
        return self.points.shape[1]

    def in_axes(self, cells: Array, vectors: Array) -> Array:
        """Vectors (cells, ..., space) in the cells' own axes, which only a surface's have."""
        return vectors

    def in_space(self, cells: Array, vectors: Array) -> Array:
        """The way back, for vectors (cells, n, dim)."""
        return vectors

    @property
    def ncells(self) -> int:
        return len(self.cell_faces)

    @property
    def nfaces(self) -> int:
        return len(self.faces)

    @property
    def team(self) -> Team:
        return self.part.team if self.part else ALONE

    @property
    def cell_numbers(self) -> Array:
        """Each cell's number in the whole mesh."""
        return self.part.cell_numbers if self.part else np.arange(self.ncells)

    @cached_property
    def is_simplex(self) -> Array:
        return self.shapes == SIMPLEX[self.dim]

    @property
    def simplices(self) -> Array:
        """The ascending corners (cells, dim + 1) of a mesh whose cells are all simplices."""
        return self.corners.values.reshape(self.ncells, self.dim + 1)

    @cached_property
    def is_curved(self) -> Array:
        return self.geometry_map.index >= 0 if self.geometry_map else np.zeros(self.ncells, bool)

    @cached_property
    def face_cells(self) -> Array:
        """(faces, 2): the cells beside each face, with −1 for a missing second one."""
        beside = np.full((self.nfaces, 2), -1)
        beside[self.cell_faces.values, (self.signs < 0).astype(int)] = self.cell_faces.owners
        return np.where(beside[:, :1] < 0, beside[:, ::-1], beside)

    def cell_graph(self) -> sparse.csr_matrix:
        """Which cells share a face."""
        left, right = self.face_cells[self.face_cells[:, 1] >= 0].T
        graph = sparse.coo_matrix((np.ones(len(left)), (left, right)), (self.ncells, self.ncells))
        return (graph + graph.T).tocsr()

    @property
    def bodies(self) -> int:
        """How many sets of cells are joined by faces."""
        left, right = self.face_cells[self.face_cells[:, 1] >= 0].T
        return int(components(left, right, self.ncells).max(initial=-1)) + 1

    @cached_property
    def face_vectors(self) -> Array:
        """Normal times measure."""
        vectors = np.empty((self.nfaces, self.dim))
        for faces, loops in self.faces.tables():
            for batch in batches(len(faces), loops.shape[1] * self.dim):
                vectors[faces[batch]] = polygons.area_vectors(self.points.take(loops[batch], 0))
        return vectors

    @cached_property
    def face_measures(self) -> Array:
        return length(self.face_vectors)

    @cached_property
    def face_diameters(self) -> Array:
        return polygons.diameters(self.points, self.faces)

    @cached_property
    def face_centres(self) -> Array:
        return self.faces.means(self.points)

    @cached_property
    def centres(self) -> Array:
        """The mean of each cell's corners."""
        return self.corners.means(self.points)

    @cached_property
    def diameters(self) -> Array:
        return polygons.diameters(self.points, self.corners)

    @cached_property
    def measures(self) -> Array:
        """Of the straight cells, by the divergence theorem."""
        cells, cones = self.cell_faces.owners, np.empty(len(self.signs))
        bases, tips = self.faces.first, self.corners.first
        for batch in batches(len(cones), 4 * self.dim):
            faces = self.cell_faces.values[batch]
            spokes = self.points.take(bases[faces], 0) - self.points.take(tips[cells[batch]], 0)
            cones[batch] = self.signs[batch] * dot(spokes, self.face_vectors.take(faces, 0))
        return np.bincount(cells, cones, self.ncells) / self.dim

    @cached_property
    def perimeters(self) -> Array:
        return self.cell_faces.reduce(np.add, self.face_measures[self.cell_faces.values])

    @cached_property
    def widths(self) -> Array:
        """About the diameter of the largest ball in each cell."""
        return 2 * self.dim * self.measures / self.perimeters

    @cached_property
    def bounds(self) -> Array:
        """The lowest and highest coordinates of the whole mesh, (2, dim). Collective."""
        used = self.points.T.take(self.corners.values, axis=1)
        low, high = used.min(axis=1, initial=np.inf), used.max(axis=1, initial=-np.inf)
        return np.array([self.team.min(low), self.team.max(high)])

    @cached_property
    def frames(self) -> Frames:
        return cell_frames(self)

    @cached_property
    def tiles(self) -> Ragged:
        """Each face as simplices: rows of vertex tuples."""
        if self.dim == 3:
            # A face and its periodic image must be cut alike.
            alike = "translations" in self.findings
            loops = polygons.by_position(self.points, self.faces) if alike else self.faces
            return polygons.triangulate(self.points, loops)
        return Ragged(np.arange(self.nfaces + 1), self.faces.values.reshape(-1, self.dim))

    @cached_property
    def pieces(self) -> Pieces:
        return cut_into_simplices(self)

    @cached_property
    def shared_faces(self) -> tuple[Array, Array]:
        """The faces shared with other ranks, and the other rank at each. Collective.

        A face with one cell here is named by two 64-bit hashes of its vertices' keys, and is shared
        if another rank has the same name. Both ranks list their faces in the order of the names.
        """
        team = self.team
        if team.size == 1:
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
        faces = np.flatnonzero(self.face_cells[:, 1] < 0)
        loops = self.faces.take(faces)
        keys = self.vertex_keys[loops.values]
        hashes = (set_keys(Ragged(loops.offsets, each)) for each in (keys, scramble(keys)))
        names = np.column_stack([*hashes])
        holders, rank_sums = team.by_key(np.add, names, np.tile([1, team.rank], (len(faces), 1))).T
        order = np.lexsort(names.T)
        shared = order[holders[order] == 2]
        return faces[shared], rank_sums[shared] - team.rank

    @cached_property
    def on_boundary(self) -> Array:
        """Whether each face is on the boundary of the whole mesh. Collective."""
        outer = self.face_cells[:, 1] < 0
        outer[self.shared_faces[0]] = False
        return outer

    @cached_property
    def roughly_curved(self) -> Mesh:
        """The same cells, with the map to the curved ones cut off at a low degree."""
        assert self.geometry_map is not None
        rough = self.geometry_map.displacement.truncated(ROUGH_DEGREE)
        error = max(self.geometry_map.error, ROUGH_ERROR)
        return replace(self, geometry_map=GeometryMap(self.geometry_map.index, rough, error))

    def across_ranks(self, rows: Array, operation: np.ufunc = np.add) -> Array:
        """Combine, in place, the rows of shared faces with the other ranks'. Collective."""
        faces, partners = self.shared_faces
        faces = faces[np.argsort(partners, kind="stable")]
        counts = np.bincount(partners, minlength=self.team.size)
        rows[faces] = operation(rows[faces], self.team.all_to_all(rows[faces], counts, counts))
        return rows

    def outward(self, cells: Array) -> tuple[Array, Array]:
        """The faces (cells, n) of cells that all have n of them, and their outward unit normals.

        These are in the cells' own axes.
        """
        slots = self.cell_faces.positions(cells).reshape(len(cells), -1)
        faces = self.cell_faces.values[slots]
        scale = self.signs[slots] / self.face_measures[faces]
        return faces, self.face_vectors.take(faces, 0) * scale[..., None]

    def refuse_cells(self, faulty: Array, fault: str) -> None:
        """Raise a `MeshError` that names the first cell in this mask, if there is any."""
        if faulty.any():
            cell = np.argmax(faulty)
            where = place(self.centres[cell])
            raise MeshError(f"cell {self.cell_numbers[cell]} at {where} {fault}")

    def boundary_normals(self, faces: Array) -> Array:
        """Unit normals that point outward on faces with one cell; on a surface, in its plane.

        A face between two cells keeps the direction of its own normal.
        """
        inward = np.bincount(self.cell_faces.values, self.signs, self.nfaces)[faces] < 0
        scale = np.where(inward, -1, 1) / self.face_measures[faces]
        return self.face_vectors[faces] * scale[:, None]

    def thicknesses(self, cells: Array, faces: Array, normals: Array) -> Array:
        """The extent of like cells along each normal that `outward` gives."""
        if self.is_simplex[cells[0]]:
            return self.dim * self.measures[cells, None] / self.face_measures[faces]
        corners = self.points[self.corners.table(cells)]
        spokes = self.in_axes(cells, corners - corners[:, :1])
        return np.ptp(spokes @ normals.swapaxes(1, 2), axis=1)

    def physical(self, cells: Array, points: Array) -> Array:
        """Where points (cells, n, dim) of the straight cells are in the curved ones."""
        curved = self.is_curved[cells]
        if self.geometry_map is None or not curved.any():
            return points
        moved, rows = points.copy(), self.geometry_map.index[cells[curved]]
        moved[curved] += self.geometry_map.displacement(rows, points[curved])
        return moved

    def jacobians(self, cells: Array, points: Array) -> Array:
        """The derivative (cells, n, space, dim) of `physical`, along the cells' own axes."""
        result = np.tile(np.eye(self.space), (*points.shape[:2], 1, 1))
        curved = self.is_curved[cells]
        if self.geometry_map is not None and curved.any():
            rows = self.geometry_map.index[cells[curved]]
            slopes = self.geometry_map.displacement.gradient(rows, points[curved])
            result[curved] += slopes.reshape(-1, *result.shape[1:])
        return self.in_axes(cells, result)
