"""The mesh as the rest of the package sees it: arrays, and the geometry derived from them.

Points are rows here, (n, dim); the public interface has scikit-fem's (dim, n).
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..base.arrays import Array, Ragged, batches, dot, length, scramble, set_keys
from ..base.team import ALONE, Team
from ..element.piecewise import Frames, Piecewise
from . import polygons
from .frames import cell_frames
from .shapes import SIMPLEX
from .tags import Tags


@dataclass(frozen=True, eq=False)
class Warp:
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
    warp: Warp | None = None
    part: Part | None = None
    # Results of searches that are slow, or that need the whole mesh.
    findings: dict[str, Any] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return self.points.shape[1]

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

    @cached_property
    def is_curved(self) -> Array:
        return self.warp.index >= 0 if self.warp else np.zeros(self.ncells, dtype=bool)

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
        from scipy.sparse.csgraph import connected_components

        return int(connected_components(self.cell_graph(), directed=False, return_labels=False))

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
        return cell_frames(
            self.points, self.corners, self.is_simplex, self.cell_faces, self.face_vectors
        )

    @cached_property
    def tiles(self) -> Ragged:
        """Each face as simplices: rows of vertex tuples."""
        if self.dim == 3:
            return polygons.triangulate(self.points, self.faces)
        return Ragged(np.arange(self.nfaces + 1), self.faces.values.reshape(-1, self.dim))

    @cached_property
    def pieces(self) -> Pieces:
        return _cut_into_simplices(self)

    @cached_property
    def twins(self) -> tuple[Array, Array]:
        """The faces shared with other ranks, ordered by key, and those ranks. Collective."""
        return _find_twins(self)

    @cached_property
    def on_boundary(self) -> Array:
        """Whether each face is on the boundary of the whole mesh. Collective."""
        outer = self.face_cells[:, 1] < 0
        outer[self.twins[0]] = False
        return outer

    @cached_property
    def roughly_curved(self) -> Mesh:
        """The same cells, with the map to the curved ones cut off at degree 4."""
        assert self.warp is not None
        rough = self.warp.displacement.truncated(4)
        return replace(self, warp=Warp(self.warp.index, rough, max(self.warp.error, 1e-5)))

    def with_twins(self, rows: Array, operation: np.ufunc = np.add) -> Array:
        """Combine, in place, the rows of shared faces with the other ranks'. Collective."""
        faces, partners = self.twins
        faces = faces[np.argsort(partners, kind="stable")]
        counts = np.bincount(partners, minlength=self.team.size)
        rows[faces] = operation(rows[faces], self.team.swap(rows[faces], counts, counts))
        return rows

    def outward(self, cells: Array) -> tuple[Array, Array]:
        """The faces (cells, n) of cells that all have n of them, and their outward unit normals."""
        slots = self.cell_faces.positions(cells).reshape(len(cells), -1)
        faces = self.cell_faces.values[slots]
        scale = self.signs[slots] / self.face_measures[faces]
        return faces, self.face_vectors.take(faces, 0) * scale[..., None]

    def thicknesses(self, cells: Array, faces: Array, normals: Array) -> Array:
        """The extent of like cells along each normal that `outward` gives."""
        if self.is_simplex[cells[0]]:
            return self.dim * self.measures[cells, None] / self.face_measures[faces]
        corners = self.points[self.corners.table(cells)]
        return np.ptp((corners - corners[:, :1]) @ normals.swapaxes(1, 2), axis=1)

    def physical(self, cells: Array, points: Array) -> Array:
        """Where points (cells, n, dim) of the straight cells are in the curved ones."""
        curved = self.is_curved[cells]
        if self.warp is None or not curved.any():
            return points
        moved = points.copy()
        moved[curved] += self.warp.displacement(self.warp.index[cells[curved]], points[curved])
        return moved

    def jacobians(self, cells: Array, points: Array) -> Array:
        """The derivative (cells, n, dim, dim) of `physical`."""
        result = np.tile(np.eye(self.dim), (*points.shape[:2], 1, 1))
        curved = self.is_curved[cells]
        if self.warp is not None and curved.any():
            slopes = self.warp.displacement.gradient(self.warp.index[cells[curved]], points[curved])
            result[curved] += slopes.reshape(-1, *result.shape[1:])
        return result


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each cell as simplices, whose vertices are the mesh's and then the apexes of polyhedra.

    A sign is −1 only in a polyhedron with no point that sees all of its faces: that piece
    takes away what others cover outside the cell.
    """

    points: Array
    simplices: Ragged
    signs: Array


def _cut_into_simplices(mesh: Mesh) -> Pieces:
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
    margins = (0.02 * mesh.measures / mesh.perimeters)[cells][owners]
    active = np.arange(len(feet))
    for _ in range(200):
        lack = margins[active] - dot(feet[active] - apexes[owners[active]], normals[active])
        short = active[lack > 0]
        if not len(short):
            break
        pushes = np.bincount(owners[short], minlength=len(cells))
        steps = (lack[lack > 0] + margins[short]) / pushes[owners[short]]
        np.subtract.at(apexes, owners[short], steps[:, None] * normals[short])
        active = active[pushes[owners[active]] > 0]
    return apexes, dot(feet - apexes[owners], normals)


def _find_twins(mesh: Mesh) -> tuple[Array, Array]:
    """Each open face is sent to the rank that its key picks, where twins meet."""
    team = mesh.team
    if team.size == 1:
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    faces = np.flatnonzero(mesh.face_cells[:, 1] < 0)
    loops = mesh.faces.take(faces)
    names = mesh.vertex_keys[loops.values]
    keys = np.column_stack([set_keys(Ragged(loops.offsets, n)) for n in (names, scramble(names))])
    hosts = (keys[:, 0] % np.uint64(team.size)).astype(int)
    order = np.lexsort((keys[:, 1], keys[:, 0], hosts))
    sent = np.bincount(hosts, minlength=team.size)
    received = team.expected(sent)
    met, senders = team.swap(keys[order], sent, received), np.repeat(range(team.size), received)
    ranked = np.lexsort(met.T)
    pairs = np.flatnonzero((met[ranked[1:]] == met[ranked[:-1]]).all(axis=1))
    partners = np.full(len(met), -1)
    partners[ranked[pairs]], partners[ranked[pairs + 1]] = (
        senders[ranked[pairs + 1]],
        senders[ranked[pairs]],
    )
    partners = team.swap(partners, received, sent)
    return faces[order][partners >= 0], partners[partners >= 0]
