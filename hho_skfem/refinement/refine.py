"""Finer meshes that keep their tags and their curved geometry.

Uniform refinement needs no communication: a new vertex is named by a hash of the names of the
vertices that it is the mean of, so every rank gives it the same name and the same place in order.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from ..base.arrays import Array, Ragged, first_largest, groups, length, set_keys, unique_rows
from ..base.errors import MeshError
from ..base.machine import require_memory
from ..mesh.build import Cells, build_mesh
from ..mesh.core import Mesh, Part
from ..mesh.polygons import are_warped, flat_loops
from ..mesh.shapes import SIDES, SIMPLEX, Shape
from ..mesh.surface import with_signs_across_ranks
from ..mesh.tags import Tags
from .bisection import bisected, edges_to_halve
from .constants import BYTES_PER_CELL

# A child is a list of vertices, each given by the parent's corners that it is the mean of.
Child = list[tuple[int, ...]]

_OCTAHEDRON_AXES = [((0, 1), (2, 3)), ((0, 2), (1, 3)), ((0, 3), (1, 2))]


def _corner_children(count: int) -> list[Child]:
    return [[tuple(sorted({i, j})) for j in range(count)] for i in range(count)]


def _extruded(children: list[Child], count: int) -> list[Child]:
    """The children of a prism, from those of its base, which has `count` corners."""
    return [
        [tuple(v + count * end for end in height for v in foot) for height in span for foot in base]
        for base, span in product(children, _corner_children(2))
    ]


@cache
def _children(shape: Shape, axis: int) -> list[Child]:
    """`axis` picks the diagonal of the octahedron that is left inside a tetrahedron."""
    if shape == Shape.LINE:
        return _corner_children(2)
    if shape == Shape.TRIANGLE:
        return [*_corner_children(3), [(0, 1), (1, 2), (0, 2)]]
    if shape == Shape.QUADRILATERAL:
        return [[(i,), (i, (i + 1) % 4), (0, 1, 2, 3), (i, (i - 1) % 4)] for i in range(4)]
    if shape == Shape.TETRAHEDRON:
        around = product(*(pair for other, pair in enumerate(_OCTAHEDRON_AXES) if other != axis))
        return _corner_children(4) + [[*_OCTAHEDRON_AXES[axis], *pair] for pair in around]
    if shape == Shape.WEDGE:
        return _extruded(_children(Shape.TRIANGLE, 0), 3)
    return _extruded(_children(Shape.QUADRILATERAL, 0), 4)


def _shortest_axes(mesh: Mesh) -> Array:
    """For each tetrahedron, its inner octahedron's shortest diagonal; 0 for other cells."""
    axes, tets = np.zeros(mesh.ncells, dtype=int), np.flatnonzero(mesh.shapes == Shape.TETRAHEDRON)
    if len(tets):
        x = mesh.points[mesh.corners.table(tets)]
        spans = [x[:, a] - x[:, c] + (x[:, b] - x[:, d]) for (a, b), (c, d) in _OCTAHEDRON_AXES]
        axes[tets] = first_largest(1 / length(np.stack(spans, axis=1)))
    return axes


def _new_keys(mesh: Mesh, supports: Ragged) -> Array:
    """Names that sort after all present ones: a generation in the top byte, then a hash."""
    generation = int(mesh.team.max(int(mesh.vertex_keys.max(initial=0)) >> 56)) + 1
    hashes = set_keys(Ragged(supports.offsets, mesh.vertex_keys[supports.values]))
    return np.uint64(generation << 56) | hashes >> np.uint64(8)


def descendant(
    mesh: Mesh, points: Array, keys: Array, cells: Cells, boundaries: Tags, parents: Array
) -> Mesh:
    """The mesh of these cells, which lie in the cells `parents` of `mesh`. Collective.

    It inherits the subdomains, the geometry map and the ranks. `keys` name the vertices for all
    ranks, and `boundaries` has the tagged faces as loops of vertices.
    """
    with mesh.team.together():
        child = mesh
        if len(cells):
            subdomains = mesh.subdomains.inherited(parents)
            child = build_mesh(points, cells, boundaries, subdomains, keys, mesh.surface)
    part = None
    if mesh.part:
        first = mesh.team.counts(len(parents))[: mesh.team.rank].sum()
        part = Part(mesh.team, first + np.arange(len(parents)))
    geometry_map = mesh.geometry_map and replace(
        mesh.geometry_map, index=mesh.geometry_map.index[parents]
    )
    child = replace(child, geometry_map=geometry_map, part=part, findings=dict(mesh.findings))
    return with_signs_across_ranks(child) if mesh.surface and part else child


def check_mesh_size(cells: float, dim: int, copies: int = 1) -> None:
    """Refuse to build a mesh of so many cells, if it would not fit in memory so many times."""
    cells = min(cells, 1e100)
    require_memory(copies * cells * BYTES_PER_CELL[dim], f"a mesh of {cells:.3g} cells")


def refine_uniformly(mesh: Mesh, times: int) -> Mesh:
    """Halve every edge. A mesh with polytopes or pyramids is first cut into simplices."""
    with mesh.team.together():
        check_mesh_size(mesh.ncells * 2.0 ** min(mesh.dim * times, 500), mesh.dim)
    if times and mesh.team.any(np.isin(mesh.shapes, (Shape.POLYTOPE, Shape.PYRAMID)).any()):
        mesh = into_simplices(mesh)[0]
    for _ in range(times):
        mesh = _halve(mesh)
    return mesh


def _halve(mesh: Mesh) -> Mesh:
    """One uniform refinement, by the tables of `_children` for each shape."""
    kinds = []
    for label, cells in groups(3 * mesh.shapes + _shortest_axes(mesh)):
        shape, axis = Shape(label // 3), label % 3
        kinds.append((shape, _children(shape, axis), cells, mesh.corners.table(cells)))
    supports = [sorted({v for child in kind[1] for v in child if len(v) > 1}) for kind in kinds]
    points, keys, numbers = _add_means(
        mesh, [kind[3][:, support] for kind, own in zip(kinds, supports) for support in own]
    )
    parts, parents, new = [], [], iter(numbers)
    tagged: dict[str, list[Ragged]] = {name: [] for name in mesh.boundaries.members}
    on_sides = mesh.boundaries.map(lambda faces: tagged_sides(mesh, faces)).members
    for (shape, children, cells, corners), own in zip(kinds, supports):
        vertices = {support: next(new) for support in own}
        vertices |= {(number,): column for number, column in enumerate(corners.T)}
        for child in children:
            table = np.column_stack([vertices[support] for support in child])
            parts.append(Cells.standard(shape, table))
            parents.append(cells)
            for side, (number, whole) in product(SIDES[shape], enumerate(SIDES[shape])):
                if {corner for vertex in side for corner in child[vertex]} <= set(whole):
                    for name, mask in on_sides.items():
                        tagged[name].append(Ragged.from_table(table[mask[cells, number]][:, side]))
    parts = parts or [Cells.standard(SIMPLEX[mesh.dim], np.zeros((0, mesh.dim + 1)))]
    parent = np.concatenate(parents or [np.zeros(0, dtype=int)])
    order = np.argsort(parent, kind="stable")
    boundaries = Tags(tagged, mesh.boundaries.numbers).map(Ragged.join)
    return descendant(mesh, points, keys, Cells.join(parts).take(order), boundaries, parent[order])


def tagged_sides(mesh: Mesh, faces: Array) -> Array:
    """A mask (cells, 6): whether each side of each standard cell is among these faces."""
    slots = np.flatnonzero(np.isin(mesh.cell_faces.values, faces))
    mask = np.zeros((mesh.ncells, 6), dtype=bool)
    mask[mesh.cell_faces.owners[slots], mesh.sides[slots]] = True
    return mask


def _add_means(mesh: Mesh, tables: list[Array]) -> tuple[Array, Array, list[Array]]:
    """One new vertex per distinct row of the tables: all points, all keys, each row's vertex."""
    distinct: list[Ragged] = []
    numbers = list(tables)
    for width in sorted({table.shape[1] for table in tables}):
        chosen = [slot for slot, table in enumerate(tables) if table.shape[1] == width]
        rows = np.sort(np.vstack([tables[slot] for slot in chosen]), axis=1)
        first, ranks = unique_rows(rows)
        ends = np.cumsum([len(tables[slot]) for slot in chosen])
        for slot, own in zip(chosen, np.split(ranks + sum(map(len, distinct)), ends)):
            numbers[slot] = own
        distinct.append(Ragged.from_table(rows[first]))
    supports = Ragged.join(distinct)
    means = supports.means(mesh.points)
    points, keys, place_of = _append(mesh, means, _new_keys(mesh, supports))
    return points, keys, [place_of[each] for each in numbers]


def _append(mesh: Mesh, points: Array, keys: Array) -> tuple[Array, Array, Array]:
    """The mesh's points and keys with these after them by key, and the new points' numbers."""
    order = np.argsort(keys, kind="stable")
    numbers = np.empty(len(order), dtype=np.int64)
    numbers[order] = len(mesh.points) + np.arange(len(order))
    all_points = np.vstack([mesh.points, points[order]])
    return all_points, np.append(mesh.vertex_keys, keys[order]), numbers


def into_simplices(mesh: Mesh) -> tuple[Mesh, Array]:
    """The mesh of its own pieces, and the cell that each comes from."""
    if not mesh.team.any(not mesh.is_simplex.all()):
        return mesh, np.arange(mesh.ncells)
    pieces, known = mesh.pieces, len(mesh.points)
    with mesh.team.together():
        hollow = pieces.simplices.reduce(np.minimum, pieces.signs) < 0
        mesh.refuse_cells(
            hollow, "cannot be cut into tetrahedra: no point in it sees all of its faces"
        )
    coned = np.flatnonzero(~mesh.is_simplex)[: len(pieces.points) - known]
    new_keys = _new_keys(mesh, mesh.corners.take(coned))
    points, keys, apexes = _append(mesh, pieces.points[known:], new_keys)
    table = np.append(np.arange(known), apexes)[pieces.simplices.values]
    boundaries = mesh.boundaries.map(lambda faces: Ragged.from_table(mesh.tiles.take(faces).values))
    parents, cells = pieces.simplices.owners, Cells.standard(SIMPLEX[mesh.dim], table)
    result = descendant(mesh, points, keys, cells, boundaries, parents)
    before, after = (mesh.team.sum(m.face_measures[m.on_boundary].sum()) for m in (mesh, result))
    if abs(after - before) > 1e-8 * before:
        raise MeshError("the cells cannot be cut into simplices that fit together")
    return result, parents


def with_flat_cells(mesh: Mesh) -> Mesh:
    """The same surface, with each polygon that leaves its plane cut into triangles."""
    warped = are_warped(mesh.points, mesh.corners)
    if not warped.any():
        return mesh
    loops, parents = flat_loops(mesh.points, mesh.corners, warped)
    cells, boundaries = Cells.polygons(loops), mesh.boundaries.map(mesh.faces.take)
    return descendant(mesh, mesh.points, mesh.vertex_keys, cells, boundaries, parents)


def refine_marked(mesh: Mesh, marked: Array) -> tuple[Mesh, Array]:
    """A conforming refinement of marked simplices by `bisection`, and the parent of each cell."""
    return simplicial_descendant(mesh, *bisected(mesh, *edges_to_halve(mesh, marked)))


def simplicial_descendant(
    mesh: Mesh, points: Array, table: Array, boundaries: Tags, parents: Array
) -> tuple[Mesh, Array]:
    """`descendant` for a table of simplices, of a mesh that one rank holds; and the parents."""
    keys, cells = np.arange(len(points), dtype=np.uint64), Cells.standard(SIMPLEX[mesh.dim], table)
    return descendant(mesh, points, keys, cells, boundaries, parents), parents
