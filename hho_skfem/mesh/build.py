"""From lists of cells to a `Mesh`: faces are found, flattened, oriented and checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, Ragged, set_keys, spans, unique_rows
from ..base.errors import warn
from . import checks, polygons
from .core import Mesh
from .orientation import consistent_turns
from .shapes import SIDES, SIMPLEX, Shape
from .surface import Surface, first_come_signs
from .tags import Tags


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells as given: `loops` has the sides of one cell after another, `counts` how many each."""

    shapes: Array
    corners: Ragged
    counts: Array
    loops: Ragged

    def __len__(self) -> int:
        return len(self.shapes)

    @staticmethod
    def standard(shape: Shape, corners: Array) -> Cells:
        corners = np.asarray(corners, dtype=np.int64)
        if shape in SIMPLEX.values():
            corners = np.sort(corners, axis=1)
        sides, count = SIDES[shape], len(corners)
        sizes = np.tile([len(side) for side in sides], count)
        loops = Ragged.from_sizes(sizes, corners.take(np.concatenate(sides), axis=1).ravel())
        shapes = np.full(count, shape, dtype=np.int8)
        return Cells(shapes, Ragged.from_table(corners), np.full(count, len(sides)), loops)

    @staticmethod
    def polygons(corners: Ragged) -> Cells:
        corners = _without_repeats(corners)
        edges = np.column_stack([corners.values, corners.values[corners.following()]])
        shapes = np.where(corners.sizes == 4, Shape.QUADRILATERAL, Shape.POLYTOPE).astype(np.int8)
        return Cells(shapes, corners, corners.sizes, Ragged.from_table(edges))

    @staticmethod
    def polyhedra(counts: Array, loops: Ragged) -> Cells:
        owners = np.repeat(np.repeat(np.arange(len(counts)), counts), loops.sizes)
        pairs = np.column_stack([owners, loops.values - loops.values.min(initial=0)])
        distinct = unique_rows(pairs)[0]
        sizes = np.bincount(owners[distinct], minlength=len(counts))
        corners = Ragged.from_sizes(sizes, loops.values[distinct])
        return Cells(np.zeros(len(counts), dtype=np.int8), corners, counts, loops)

    @staticmethod
    def join(parts: Sequence[Cells]) -> Cells:
        return Cells(
            np.concatenate([part.shapes for part in parts]),
            Ragged.join([part.corners for part in parts]),
            np.concatenate([part.counts for part in parts]),
            Ragged.join([part.loops for part in parts]),
        )

    def take(self, cells: Array) -> Cells:
        sides = spans((np.cumsum(self.counts) - self.counts)[cells], self.counts[cells])
        return Cells(
            self.shapes[cells], self.corners.take(cells), self.counts[cells], self.loops.take(sides)
        )


def build_mesh(
    points: Array,
    cells: Cells,
    boundaries: Tags | None = None,
    subdomains: Tags | None = None,
    vertex_keys: Array | None = None,
    surface: bool = False,
) -> Mesh:
    """Points are (n, dim). Boundaries are given as `Ragged` vertex loops, subdomains as cells."""
    points, dim = np.ascontiguousarray(points), points.shape[1] - surface
    checks.check_input(points, cells.corners)
    cells = _recognize_shapes(points, cells, dim)
    owners = np.repeat(np.arange(len(cells)), cells.counts)
    sides = spans(np.zeros(len(cells), dtype=int), cells.counts).astype(np.int32)
    faces, face_of, signs = distinct_faces(cells.loops)
    if dim == 1:
        signs = 2 * sides - 1
    if surface:
        signs = first_come_signs(face_of)
    tagged = _match_loops(faces, boundaries or Tags())
    if dim == 3:
        if (cells.shapes == Shape.POLYTOPE).any():
            signs = signs * consistent_turns(points, cells.loops, owners)
        if (faces.sizes > 3).any():
            checks.check_loops(points, faces, lambda face: owners[np.argmax(face_of == face)])
            faces, fragments, turns = _split_warped(points, faces)
            tagged = tagged.map(lambda members: np.unique(fragments.take(members).values))
            counts, slots = fragments.sizes[face_of], fragments.positions(face_of)
            owners, sides, signs = (np.repeat(each, counts) for each in (owners, sides, signs))
            face_of, signs = fragments.values[slots], signs * turns[slots]
    mesh = (Surface if surface else Mesh)(
        points,
        faces,
        Ragged.from_sizes(np.bincount(owners, minlength=len(cells)), face_of),
        signs.astype(np.int8),
        sides,
        cells.shapes,
        cells.corners,
        np.arange(len(points), dtype=np.uint64) if vertex_keys is None else vertex_keys,
        tagged,
        subdomains or Tags(),
    )
    # Cells may be given inside out: turn those whose measure came out negative.
    mesh.signs[mesh.measures[owners] < 0] *= -1
    np.abs(mesh.measures, out=mesh.measures)
    checks.check_cells(mesh)
    return mesh


def _without_repeats(loops: Ragged) -> Ragged:
    return loops.keep(loops.values != loops.values[loops.following()])


def _recognize_shapes(points: Array, cells: Cells, dim: int) -> Cells:
    """Give simplices their standard form, and collapsed or non-convex cells the general one."""
    if (cells.shapes == SIMPLEX[dim]).all():
        return cells
    collapsed = np.zeros(len(cells), dtype=bool)
    for members, table in cells.corners.tables():
        collapsed[members] = (np.diff(np.sort(table, axis=1), axis=1) == 0).any(axis=1)
    if dim == 3:
        loops = _without_repeats(cells.loops)
        real = np.flatnonzero(loops.sizes >= 3)
        counts = np.bincount(np.repeat(range(len(cells)), cells.counts)[real], None, len(cells))
        if collapsed.any() or len(loops.values) < len(cells.loops.values) or len(real) < len(loops):
            cleaned = Cells.polyhedra(counts, loops.take(real))
            cells = _replace_cells(cells, collapsed | (cells.shapes == Shape.POLYTOPE), cleaned)
    elif collapsed.any():
        cells = _replace_cells(cells, collapsed, Cells.polygons(cells.corners))
    checks.check_corner_counts(dim, cells.corners, cells.counts)
    if dim == 2:
        checks.check_loops(points, cells.corners, int)
        quads = np.flatnonzero(cells.shapes == Shape.QUADRILATERAL)
        if len(quads):
            convex = polygons.strictly_convex(polygons.flatten(points[cells.corners.table(quads)]))
            shapes = cells.shapes.copy()
            shapes[quads[~convex]] = Shape.POLYTOPE
            cells = replace(cells, shapes=shapes)
    simplices = (cells.corners.sizes == dim + 1) & (cells.counts == dim + 1)
    if (simplices & (cells.shapes != SIMPLEX[dim])).any():
        table = cells.corners.table(np.arange(len(cells)))[:, : dim + 1]
        cells = _replace_cells(cells, simplices, Cells.standard(SIMPLEX[dim], table))
    return cells


def _replace_cells(cells: Cells, where: Array, others: Cells) -> Cells:
    return Cells.join([cells, others]).take(np.arange(len(cells)) + len(cells) * where)


def distinct_faces(loops: Ragged) -> tuple[Ragged, Array, Array]:
    """The faces, each loop's face, and −1 for a loop that runs against its face's."""
    tables: list[Ragged] = []
    face_of, turns = np.empty(len(loops), dtype=np.int64), np.ones(len(loops), dtype=np.int8)
    for members, table in loops.tables():
        size = table.shape[1]
        if size == 2:
            forward = table[:, 0] < table[:, 1]
            table = np.where(forward[:, None], table, table[:, ::-1])
        else:
            rows, start = np.arange(len(table)), table.argmin(axis=1)
            forward = table[rows, (start + 1) % size] <= table[rows, start - 1]
            steps = np.where(forward, 1, -1)[:, None] * np.arange(size)
            table = table[rows[:, None], (start[:, None] + steps) % size]
        first, ranks = unique_rows(table)
        ranks += sum(map(len, tables))
        face_of[members], turns[members[~forward]] = ranks, -1
        tables.append(Ragged.from_table(table.take(first, axis=0)))
    return Ragged.join(tables), face_of, turns


def _match_loops(faces: Ragged, boundaries: Tags) -> Tags:
    if not boundaries.members:
        return boundaries
    keys = set_keys(faces)
    order = np.argsort(keys)
    keys, matched = keys[order], {}
    for name, loops in boundaries.members.items():
        several = np.repeat(loops.sizes > 1, loops.sizes)
        loops = loops.keep(~several | (loops.values != loops.values[loops.following()]))
        wanted = set_keys(loops.take(np.flatnonzero(loops.sizes)))
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        present = keys[found] == wanted
        if not present.all():
            warn(f"boundary {name!r} lists {np.sum(~present)} faces that no cell has: left out")
        matched[name] = np.unique(order[found[present]])
    return Tags(matched, boundaries.numbers)


def _split_warped(points: Array, faces: Ragged) -> tuple[Ragged, Ragged, Array]:
    """Flat faces, those that make up each given one, and their turn relative to it."""
    warped = polygons.are_warped(points, faces)
    if not warped.any():
        unchanged = Ragged(np.arange(len(faces) + 1), np.arange(len(faces)))
        return faces, unchanged, np.ones(len(faces), dtype=np.int64)
    loops, sources = polygons.flat_loops(points, faces, warped)
    split, face_of, turns = distinct_faces(loops)
    return split, Ragged.from_sizes(np.bincount(sources), face_of), turns
