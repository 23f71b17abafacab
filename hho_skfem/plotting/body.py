"""A mesh as something to draw: its surface, its edges, and cuts through it.

Here the data of `Simplices` are places: a vertex's cell, then its point in the straight cell.
Each rank gets its own part. Methods are collective.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, Ragged, dot, length, scramble, set_keys, unique_rows
from ..base.dense import determinant, dual_rows
from ..base.errors import one_of, real_number
from ..geometry.locate import locate
from ..mesh import polygons
from ..mesh.core import Mesh
from .constants import CREASE_DEGREES, MOST_DRAWN_CELLS, MOST_STEPS, MOST_TETRAHEDRA
from .raster import FRONT
from .simplices import Simplices, boxes_of

_STEPS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])


class Plane(NamedTuple):
    axis: int
    position: float

    def __str__(self) -> str:
        return f"{'xyz'[self.axis]} = {self.position:.3g}"

    def missed(self) -> ValueError:
        return ValueError(f"the plane {'xyz'[self.axis]} = {self.position:g} misses the mesh")


def chosen_plane(plane: tuple[str, float] | None, dim: int) -> Plane | None:
    """A user's plane, checked."""
    if plane is None:
        return None
    if dim < 3:
        raise ValueError("only a 3D mesh can be sliced by a plane")
    if not isinstance(plane, Sequence) or len(plane) != 2:
        raise ValueError(f"plane must be an axis and a position, as in ('z', 0.5), not {plane!r}")
    axis = "xyz".index(one_of("the plane's axis", plane[0], ("x", "y", "z")))
    return Plane(axis, real_number("the plane's position", plane[1]))


def places(simplices: Simplices) -> tuple[Array, Array]:
    """The cells and straight points (n, 1, dim) at which to evaluate a `Piecewise`."""
    return np.rint(simplices.data[:, 0]).astype(int), simplices.data[:, None, 1:]


class Body:
    """Cells are cut finer, to show their curves and polynomials, to about `detail` triangles."""

    def __init__(self, mesh: Mesh, detail: int) -> None:
        self.mesh, self.team, self.detail = mesh, mesh.team, detail
        sides = np.ptp(mesh.bounds, axis=0)
        self.size = float(length(sides))
        # A flat or slender body is seen more from its broad side.
        stretch = ((sides.max() / sides.clip(1e-9 * self.size)) ** 0.3).clip(1, 2.5)
        eye = FRONT * stretch if mesh.space == 3 else FRONT
        #: The direction from the body toward the eye.
        self.eye: Array = eye / length(eye)

    def _within(self, cells: Array, straight: Array) -> Simplices:
        numbers = np.broadcast_to(cells[:, None, None], (*straight.shape[:2], 1))
        return Simplices.apart(straight, np.concatenate([numbers, straight], axis=2))

    def _steps(self, coarse: Simplices, budget: float) -> Array:
        """Like sizes get the same number, so that their small simplices meet."""
        dim, sizes = max(coarse.corners.shape[1] - 1, 1), coarse.sizes() / self.size
        total, count = self.team.sum(np.array([(sizes**dim).sum(), len(sizes)]))
        usual = (total / max(count, 1)) ** (1 / dim)
        if self.team.max(sizes.max(initial=0)) < 2 * usual:
            sizes = np.full_like(sizes, usual)
        wanted = (sizes * (budget / (total or 1)) ** (1 / dim)).clip(1, MOST_STEPS[dim])
        return _STEPS[np.searchsorted(_STEPS, wanted, side="right") - 1]

    def _curved(self, straight: Simplices) -> Simplices:
        return replace(straight, points=self.mesh.physical(*places(straight))[:, 0])

    def _fine(self, coarse: Simplices, budget: float, steps: int = 0) -> Simplices:
        return self._curved(coarse.refined(steps or self._steps(coarse, budget)))

    def faces(self, faces: Array, budget: float = 0, steps: int = 0) -> Simplices:
        """In about `budget` simplices, or in `steps` to an edge. On the boundary they face out."""
        mesh, loops = self.mesh, self.mesh.faces.take(faces)
        if mesh.dim < 3 or not len(faces):
            straight = mesh.points[loops.values.reshape(-1, mesh.dim)]
        else:
            tiles = polygons.triangulate(mesh.points, loops)
            faces, straight = faces[tiles.owners], mesh.points[tiles.values]
            inward = dot(polygons.area_vectors(straight), mesh.boundary_normals(faces)) < 0
            straight[inward] = straight[inward, ::-1]
        return self._fine(self._within(mesh.face_cells[faces, 0], straight), budget, steps)

    def _pieces(self, cells: Array) -> Simplices:
        pieces = self.mesh.pieces
        slots = pieces.simplices.positions(cells)
        kept = pieces.signs[slots] > 0
        straight = pieces.points[pieces.simplices.values[slots[kept]]]
        owners = np.repeat(cells, pieces.simplices.sizes[cells])[kept]
        inverted = determinant(self.mesh.in_axes(owners, straight[:, 1:] - straight[:, :1])) < 0
        straight[inverted, :2] = straight[inverted, 1::-1]
        return self._within(owners, straight)

    def cells(self, cells: Array, budget: float = 0, steps: int = 0) -> Simplices:
        fine = self._fine(self._pieces(cells), budget, steps)
        if not self.mesh.surface:
            return fine
        # A surface has no outside, but smooth light needs neighbours that turn the same way.
        away = polygons.area_vectors(fine.points[fine.corners]) @ self.eye < 0
        return replace(fine, corners=np.where(away[:, None], fine.corners[:, ::-1], fine.corners))

    @cached_property
    def surface(self) -> Simplices:
        """What is seen from outside: in 3D the boundary, and otherwise the cells."""
        if self.mesh.dim == 3:
            return self.faces(np.flatnonzero(self.mesh.on_boundary), self.detail)
        budget = self.detail if self.mesh.dim == 2 else 1500
        return self.cells(np.arange(self.mesh.ncells), budget)

    @cached_property
    def edges(self) -> tuple[Simplices, Simplices]:
        """The outline; and the cells' other edges on the surface, if they are few."""
        mesh, budget = self.mesh, 12 * self.detail**0.5
        faces = np.flatnonzero(mesh.on_boundary)
        if mesh.dim < 3:
            few = self.team.sum(mesh.ncells) <= MOST_DRAWN_CELLS and mesh.dim == 2
            inner = np.flatnonzero(~mesh.on_boundary & few)
            return self.faces(faces, budget), self.faces(inner, 2 * budget)
        loops = mesh.faces.take(faces)
        ends = np.sort(np.column_stack([loops.values, loops.values[loops.following()]]), axis=1)
        cells, straight = mesh.face_cells[faces[loops.owners], 0], mesh.points[ends]
        slopes = mesh.jacobians(cells, straight.mean(axis=1, keepdims=True))[:, 0]
        normals = dot(dual_rows(slopes), mesh.boundary_normals(faces)[loops.owners, None])
        rows = np.column_stack([normals / length(normals)[:, None], np.ones(len(ends))])
        sums = self.team.by_key(np.add, set_keys(Ragged.from_table(mesh.vertex_keys[ends])), rows)
        sharp = length(sums[:, :3]) < np.cos(np.radians(CREASE_DEGREES) / 2) * sums[:, 3]
        once, few = unique_rows(ends)[0], self.team.sum(len(faces)) <= MOST_DRAWN_CELLS
        outline, others = once[sharp[once]], once[~sharp[once] & few]
        return (
            self._fine(self._within(cells[outline], straight[outline]), budget),
            self._fine(self._within(cells[others], straight[others]), 3 * budget),
        )

    @cached_property
    def interior_points(self) -> Simplices:
        """Points all over the body: the centres of small cells, and more in large ones."""
        large = self.mesh.diameters > self.size / 32
        small, inside = np.flatnonzero(~large), self.cells(np.flatnonzero(large), 2 * self.detail)
        centres = self._curved(self._within(small, self.mesh.centres[small, None]))
        inner = (
            each[inside.corners].mean(axis=1)[:, None] for each in (inside.points, inside.data)
        )
        return Simplices.join([centres, self._trimmed(Simplices.apart(*inner))])

    def _trimmed(self, found: Simplices) -> Simplices:
        """Less what overhangs a polyhedron that is not star-shaped."""
        if self.mesh.is_simplex.all() or (self.mesh.pieces.signs > 0).all():
            return found
        pieces, cells = self.mesh.pieces, places(found)[0][found.corners[:, 0]]
        outside = np.isin(cells, pieces.simplices.owners[pieces.signs < 0])
        overhanging = np.flatnonzero(outside)
        hits = locate(self.mesh, found.points[found.corners[overhanging]].mean(axis=1))
        rows = overhanging[hits.points]
        outside[rows[hits.sure & (hits.cells == cells[rows])]] = False
        return found.take(~outside)

    def level_surface(
        self, cells: Array, function: Callable[[Array, Array], Array], levels: Sequence[float]
    ) -> Simplices:
        """Where a real function of places takes these values, within these cells."""
        fine = self.cells(cells, MOST_TETRAHEDRA)
        cells, straight = places(fine)
        # Averaging the small jumps between cells closes the surface.
        keys = np.zeros(len(cells), dtype=np.uint64)
        for boxes in boxes_of(straight[:, 0] - self.mesh.bounds[0], 1e-6 * self.size).T:
            keys = scramble(keys + boxes.astype(np.uint64))
        own = np.column_stack([function(cells, straight), np.ones(len(cells))])
        values = np.divide(*self.team.by_key(np.add, keys, own).T)
        return self._trimmed(Simplices.join([fine.cut(values - level) for level in levels]))

    def _heights(self, points: Array, plane: Plane, nudge: float = 2e-5) -> Array:
        """Positive on the eye's side. The nudge settles the side of faces that lie in the plane."""
        height = np.sign(FRONT[plane.axis]) * (points[:, plane.axis] - plane.position)
        return height + nudge * np.ptp(self.mesh.bounds[:, plane.axis])

    def section(self, plane: Plane) -> Simplices:
        mesh = self.mesh
        heights = self._heights(mesh.points, plane)[mesh.corners.values]
        low, high = (mesh.corners.reduce(each, heights) for each in (np.minimum, np.maximum))
        bulge = 0.5 * mesh.diameters * mesh.is_curved
        crossed = np.flatnonzero((low < bulge) & (high >= -bulge))
        solid = self.cells(crossed, 2 * self.detail if mesh.geometry_map else 0)
        flat = solid.cut(self._heights(solid.points, plane))
        return self._trimmed(flat.refined(self._steps(flat, self.detail / 2)))

    def rim(self, plane: Plane) -> Simplices:
        """The outline of a slice, on both of its sides."""
        heights = (self._heights(self.surface.points, plane, nudge) for nudge in (2e-5, -2e-5))
        return Simplices.join([self.surface.cut(each) for each in heights])

    def behind(self, whole: Simplices, planes: Sequence[Plane]) -> Simplices:
        """What is left when all that is before every one of the planes is taken away."""
        parts = []
        for plane in planes:
            heights = self._heights(whole.points, plane)
            parts.append(whole.clip(heights))
            whole = whole.clip(-heights)
        return Simplices.join(parts)

    def walls(self, planes: Sequence[Plane]) -> tuple[Simplices, Simplices]:
        """The sections that this lays bare, and their edges."""
        walls, edges = [], []
        for plane in planes:
            wall = self.section(plane)
            lines = self.surface.cut(self._heights(self.surface.points, plane))
            for other in planes:
                if other != plane:
                    heights = self._heights(wall.points, other)
                    lines = lines.clip(-self._heights(lines.points, other))
                    wall, lines = wall.clip(-heights), Simplices.join([lines, wall.cut(heights)])
            walls.append(wall)
            edges.append(lines)
        return Simplices.join(walls), Simplices.join(edges)
