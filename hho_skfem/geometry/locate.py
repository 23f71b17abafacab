"""Which cell holds a point, in time linear in the points, on graded meshes too.

The method is spatial hashing (Teschner, Heidelberger, Müller, Pomeranets and Gross, "Optimized
spatial hashing for collision detection of deformable objects", 2003), with a grid for each size.

1. Cut the cells into simplices, and group these by the power of two next above their size.
2. For each group, lay a grid of about that spacing, and enter each simplex in a hash table under
   every box of the grid that its bounding box meets. A box then holds few, on any grading.
3. Look a point up in each grid, and keep the simplices whose bounding boxes hold it.
4. Compute its barycentric coordinates in each. In a curved cell, first invert the geometry map by
   Newton's method. The point is in the simplex if no coordinate is negative, beyond round-off.
5. On a surface, take instead the nearest triangles within a short distance.

A polyhedron that is not star-shaped has simplices of both signs (see `mesh.pieces`). A point is
surely inside it only if the signs of those that hold it add up to one.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple
from weakref import WeakKeyDictionary, proxy

import numpy as np
from scipy import sparse

from ..base.arrays import Array, Ragged, batches, dot, groups, length, scramble, transposed
from ..base.dense import dual_rows, spanned
from ..base.errors import place
from ..mesh.core import Mesh
from . import constants


class Hits(NamedTuple):
    """Point numbers, cells, and the points' places in the straight cells.

    A hit is not `sure` on the surface, or in the hollow, of a polyhedron that is not star-shaped.
    """

    points: Array
    cells: Array
    straight: Array
    sure: Array


class Locator:
    """The cells' simplices, hashed into one grid for each size of simplex."""

    def __init__(self, mesh: Mesh, cells: Array | None = None) -> None:
        self.mesh, pieces = mesh, mesh.pieces
        cells = np.arange(mesh.ncells) if cells is None else cells
        slots = pieces.simplices.positions(cells)
        owners = np.repeat(cells, pieces.simplices.sizes[cells])
        vertices = pieces.points[pieces.simplices.values[slots]]
        solid = spanned(vertices[:, 1:] - vertices[:, :1]) > 1e-14 * mesh.measures[owners]
        self.cells = owners[solid]
        self.signs = pieces.signs[slots][solid]
        self.vertices = vertices[solid]
        self.curved = mesh.is_curved[self.cells]
        self.overhangs = np.isin(self.cells, self.cells[self.signs < 0])
        moved = mesh.physical(self.cells, self.vertices)
        self.origins = moved[:, 0].copy()
        self.axes = np.ascontiguousarray(dual_rows(moved[:, 1:] - moved[:, :1]))
        noise = 8 * np.finfo(float).eps * length(self.origins)
        self.slack = constants.TOLERANCE + noise * abs(self.axes).sum(axis=(1, 2))
        if mesh.geometry_map:
            self.slack += self.curved * 1e3 * mesh.geometry_map.error
        # Boxes are (dim, simplices): NumPy is slow to reduce along a short last axis.
        moved = moved.transpose(1, 2, 0).copy()
        low, high = moved.min(axis=0), moved.max(axis=0)
        margin = (high - low).max(axis=0) * np.where(self.curved, constants.BULGE, 4 * self.slack)
        if mesh.surface:
            margin += constants.REACH * mesh.diameters[self.cells]
        self.low, self.high = low - margin, high + margin
        self.corner = self.low.min(axis=1, initial=np.inf)
        self.top = self.high.max(axis=1, initial=-np.inf)
        widths = (self.high - self.low).max(axis=0)
        levels = np.ceil(np.log2(widths / widths.max(initial=0)) - 1e-6).astype(int)
        self.grids = [self._grid(widths[members].max(), members) for _, members in groups(levels)]

    def _grid(self, width: float, members: Array) -> tuple[float, Ragged]:
        """The spacing, and a hash table of the simplices that reach into each box."""
        spacing, size = width / 2 if self.mesh.space < 3 else width, 2 * len(members) + 1
        first, last = (
            ((each.take(members, 1).T - self.corner) / spacing).astype(int).T
            for each in (self.low, self.high)
        )
        slots, held, extents = [], [], last - first
        for offset in product(range(extents.max() + 1), repeat=self.mesh.space):
            steps = np.array(offset)[:, None]
            reached = np.flatnonzero((extents >= steps).all(axis=0))
            slots.append(_slots(first.take(reached, 1) + steps, size))
            held.append(members[reached].astype(np.int32))
        pairs = np.concatenate(slots), np.concatenate(held)
        # This sorts by counting, and merges the copies that a collision makes.
        table = sparse.csr_matrix((np.ones(len(pairs[0]), bool), pairs), (size, len(self.cells)))
        return spacing, Ragged(table.indptr.astype(np.intp), table.indices)

    def _nearby_together(self, points: Array) -> Array:
        """The points within the bounds, tile by tile, so that their cells stay in cache."""
        near = np.flatnonzero(((points >= self.corner) & (points <= self.top)).all(axis=1))
        side = 1 << (16 // self.mesh.space)
        tiles = ((points[near] - self.corner) * ((side - 1) / (self.top - self.corner))).astype(int)
        keys = np.ravel_multi_index(tuple(tiles.T), [side] * self.mesh.space).astype(np.uint16)
        return near[np.argsort(keys, kind="stable")]

    def _candidates(self, points: Array) -> Iterator[tuple[Array, Array]]:
        """Pairs of a point and a simplex whose box holds it; a point's pairs come together."""
        near = self._nearby_together(points)
        spokes = (points.take(near, 0) - self.corner).T
        slots = [_slots((spokes / step).astype(int), len(table)) for step, table in self.grids]
        total = sum(table.sizes[own].sum() for (_, table), own in zip(self.grids, slots))
        for batch in batches(len(near), total / max(len(near), 1)):
            held = [table.take(own[batch]) for (_, table), own in zip(self.grids, slots)]
            rows = np.concatenate([np.repeat(near[batch], each.sizes) for each in held])
            pieces = np.concatenate([each.values for each in held], dtype=np.intp)
            for coordinates, low, high in zip(points.T, self.low, self.high):
                x = coordinates[rows]
                inside = np.flatnonzero((x >= low[pieces]) & (x <= high[pieces]))
                rows, pieces = rows[inside], pieces[inside]
            yield rows, pieces

    def _local(self, pieces: Array, points: Array) -> Array:
        """The barycentric coordinates (n, dim) of each point in its simplex, less the first."""
        return dot(self.axes.take(pieces, 0), (points - self.origins.take(pieces, 0))[:, None])

    def _straighten(self, pieces: Array, points: Array, local: Array) -> tuple[Array, Array]:
        """Newton's method for the points of the straight cells that map to `points`.

        A map of low degree, which costs far less, first sorts out the points that are outside.
        """
        cells, origins = self.cells[pieces], self.vertices[pieces, :1]
        edges = self.vertices[pieces, 1:] - origins
        rough = self.mesh.roughly_curved, constants.ROUGHLY_NEAR, constants.ROUGH_STEP
        for mesh, near, enough in (rough, (self.mesh, constants.NEAR, constants.LAST_STEP)):
            active = np.flatnonzero(_depth(local) > near)
            moved = np.full(len(local), np.inf)
            for _ in range(constants.NEWTON_STEPS):
                straight = origins[active] + local[active, None] @ edges[active]
                misses = points[active] - mesh.physical(cells[active], straight)[:, 0]
                jacobians = mesh.jacobians(cells[active], straight)[:, 0]
                slopes = mesh.in_axes(cells[active], edges[active]) @ transposed(jacobians)
                steps = dot(dual_rows(slopes), misses[:, None])
                local[active] = np.clip(local[active] + steps, -0.2, 1.2)
                moved[active] = sizes = abs(steps).max(axis=1)
                active = active[(sizes > enough) & (_depth(local[active]) > -1e-3 - sizes)]
                if not len(active):
                    break
        failed = moved[:, None] > 1e-6
        return (origins + local[:, None] @ edges)[:, 0], np.where(failed, -1.0, local)

    def __call__(self, points: Array) -> Hits:
        """Every pair of a point and a cell whose closure holds it."""
        points = np.ascontiguousarray(points)  # or each `take` would copy them all
        found = [(np.zeros(0, int), np.zeros(0, int), points[:0], np.zeros(0, bool))]
        for rows, pieces in self._candidates(points) if self.grids else ():
            where = points.take(rows, 0)
            local = self._local(pieces, where)
            bent = np.flatnonzero(self.curved[pieces] & (_depth(local) > constants.ROUGHLY_NEAR))
            if len(bent):
                where[bent], local[bent] = self._straighten(pieces[bent], where[bent], local[bent])
            if self.mesh.surface:
                where, held = self._nearest(rows, pieces, points, local)
            else:
                inside = _depth(local) >= -self.slack[pieces]
                held = np.flatnonzero(inside & (self.signs[pieces] > 0))
            sure = ~self.overhangs[pieces]
            if not sure.all():
                sure |= self._covered(rows, pieces, where)
            cells = self.cells[pieces]
            pairs = rows[held] * self.mesh.ncells + cells[held]
            held = held[np.unique(pairs, return_index=True)[1]]
            found.append((rows[held], cells[held], where[held], sure[held]))
        return Hits(*map(np.concatenate, zip(*found)))

    def _nearest(
        self, rows: Array, pieces: Array, points: Array, local: Array
    ) -> tuple[Array, Array]:
        """The points' feet on triangles of a surface, and which pairs are the nearest in reach."""
        hats = np.maximum(np.column_stack([1 - local.sum(axis=1), local]), 0)
        feet = (hats / hats.sum(axis=1, keepdims=True))[:, None] @ self.vertices[pieces]
        cells, (distinct, ranks) = self.cells[pieces], np.unique(rows, return_inverse=True)
        gaps = length(self.mesh.physical(cells, feet)[:, 0] - points[rows])
        gaps[gaps > constants.REACH * self.mesh.diameters[cells]] = np.nan
        least = np.full(len(distinct), np.inf)
        np.fmin.at(least, ranks, gaps)
        slack = self.slack[pieces] * self.mesh.diameters[cells]
        return feet[:, 0], np.flatnonzero(gaps <= least[ranks] + slack)

    def cells_of(self, points: Array) -> Array:
        """A cell for each point, or −1."""
        hits, cells = self(points), np.full(len(points), -1)
        cells[hits.points[hits.sure]] = hits.cells[hits.sure]
        return cells

    def _covered(self, rows: Array, pieces: Array, points: Array) -> Array:
        """Whether the signed pieces of a cell add up to one just beside the point."""
        nudge = 1e-7 * self.mesh.diameters[self.cells[pieces], None] * np.sqrt([2, 3, 5])
        inside = _depth(self._local(pieces, points + nudge)) > 0
        pairs = np.unique(rows * self.mesh.ncells + self.cells[pieces], return_inverse=True)[1]
        return np.bincount(pairs, inside * self.signs[pieces])[pairs] > 0


def _slots(boxes: Array, size: int) -> Array:
    """A hash below `size` of each box (dim, n). Neighbours along the last axis stay neighbours."""
    keys = boxes[0].astype(np.uint64)
    for row in boxes[1:]:
        keys = scramble(keys) + row.astype(np.uint64)
    return (keys % np.uint64(size)).astype(np.int32)


def _depth(local: Array) -> Array:
    """The least barycentric coordinate."""
    columns = list(local.T)
    return np.minimum.reduce([1 - sum(columns), *columns])


_LOCATORS: WeakKeyDictionary[Mesh, Locator] = WeakKeyDictionary()


def locate(mesh: Mesh, points: Array) -> Hits:
    """`Locator` over all of this rank's cells, built once per mesh. Collective."""
    if mesh not in _LOCATORS:
        _LOCATORS[mesh] = Locator(proxy(mesh))
    hits = _LOCATORS[mesh](points)
    if not (mesh.surface and mesh.part):
        return hits
    # Another rank may have a nearer cell.
    gaps = length(mesh.physical(hits.cells, hits.straight[:, None])[:, 0] - points[hits.points])
    least = np.full(len(points), np.inf)
    np.minimum.at(least, hits.points, gaps)
    slack = constants.TOLERANCE * mesh.diameters[hits.cells]
    nearest = gaps <= mesh.team.min(least)[hits.points] + slack
    return Hits(*(each[nearest] for each in hits))


_TOUCHING = (
    "{} faces touch another cell without being shared with it, such as between cells {} and {} at "
    "{}. They are treated as boundary: right for a slit, wrong if vertices were left unmerged or a "
    "hanging node is not listed"
)
_OVERLAPPING = (
    "bodies overlap: {} boundary faces touch another cell from inside it, as cell {} does cell {} "
    "at {}. The bodies are treated as apart. For an inclusion, cut it out of its host, and let the "
    "two share their faces"
)


def hidden_walls(mesh: Mesh) -> str:
    """A warning where cells touch or overlap without sharing a face; empty if nowhere.

    A point just outside a boundary face should be in no cell, and one just inside in only one.
    """
    if "walls" not in mesh.findings:
        slots = np.flatnonzero((mesh.face_cells[:, 1] < 0)[mesh.cell_faces.values])
        faces, cells = mesh.cell_faces.values[slots], mesh.cell_faces.owners[slots]
        mesh.findings["walls"] = ""
        if not len(faces):
            return ""
        tiles = mesh.points[mesh.tiles.values[mesh.tiles.offsets[faces]]]
        normals = mesh.boundary_normals(faces)
        steps = 1e-4 * (mesh.measures / mesh.perimeters)[cells, None] * normals
        # One body can lie wholly inside another, and clear of its boundary cells.
        whole = mesh.ncells < constants.FEW_CELLS or mesh.bodies > 1
        locator = Locator(mesh, None if whole else np.unique(cells))
        feet = tiles.mean(axis=1)
        # Beyond its rim a surface may go on in any direction, so the rim itself is tried.
        trials = [(0, _TOUCHING)] if mesh.surface else [(1, _TOUCHING), (-1, _OVERLAPPING)]
        for side, message in trials:
            hits = locator(mesh.physical(cells, (feet + side * steps)[:, None])[:, 0])
            others = np.flatnonzero(hits.sure & (hits.cells != cells[hits.points]))
            if not len(others):
                break
            first = others[np.argmin(hits.points[others])]
            face, count = hits.points[first], len(np.unique(hits.points[others]))
            where = cells[face], hits.cells[first], place(feet[face])
            mesh.findings["walls"] = message.format(count, *where)
    return mesh.findings["walls"]
