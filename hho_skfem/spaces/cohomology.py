"""How many piecewise polynomial fields with continuous tangential parts have no curl.

They are the gradients, and a few harmonic fields that holes and separate walls add. The count
comes from how the simplices meet, so that neither their sizes nor round-off have a say.

1. Number the vertices and edges of the whole mesh. Periodic copies count as one, and those on
   fixed faces are held at zero.
2. A field of the lowest degree is given by its integrals along the edges, and has no curl if these
   sum to zero around each triangle. They are free on a spanning tree of the edges.
3. With zero on the tree, count the solutions that are left, by elimination: the harmonic fields.
4. Add the gradients of the bubbles of higher degree on each edge, face and cell.

Source: steps 2 and 3 are the tree–cotree decomposition of computational electromagnetics.
"""

from __future__ import annotations

from itertools import combinations
from math import comb

import numpy as np
from scipy import sparse

from ..base.arrays import Array, components, length, spans, unique_rows
from ..geometry.periodic import PeriodicPairs
from ..mesh.core import Mesh


def curl_free_fields(
    mesh: Mesh, degree: int, fixed: Array, periodic: PeriodicPairs | None, phases: Array | None
) -> int:
    """Of this degree, and normal to `fixed` faces, with `phases` on periodic. Collective."""
    cells = _Complex(mesh, fixed, periodic)
    (vertices, held_vertices), (edges, held_edges) = cells.parts(1), cells.parts(2)
    vertex_classes = _classes(*cells.pairs(1)[:2], held_vertices)
    edge_classes = _classes(*cells.pairs(2)[:2], held_edges)
    ends = np.empty((len(held_edges), 2), dtype=int)
    ends[edges] = vertex_classes[vertices[:, _subsets(mesh.dim + 1, 2)]]
    # A gradient can take any values on a tree of edges. What is left of the lowest degree is small.
    tree, known = _spanning_forest(ends), held_edges.copy()
    known[tree] = True
    lowest = len(tree) + _solutions(cells.circulations(edges, phases), known)
    # The rest are gradients of the bubbles of one degree more on edges, faces and cells.
    faces = cells.fixed.size - cells.fixed.sum() - (len(periodic.faces) if periodic else 0)
    counts = [edge_classes.max(), *[faces] * (mesh.dim - 2), len(edges)]
    return lowest + sum(int(count) * comb(degree, 1 + n) for n, count in enumerate(counts))


def _subsets(count: int, size: int) -> Array:
    """(subsets, size): those of `count` vertices, in lexicographic order."""
    return np.array(list(combinations(range(count), size)))


def _within(corners: int, outer: int, inner: int) -> Array:
    """For each part of a simplex with `outer` vertices, the numbers of its parts with `inner`."""
    parts = _subsets(corners, outer)[:, _subsets(outer, inner)]
    return (parts[:, :, None] == _subsets(corners, inner)).all(axis=3).argmax(axis=2)


def _classes(left: Array, right: Array, held: Array) -> Array:
    """A number from 1 for each set of items that the pairs join, but 0 if any of it is held."""
    ends = np.append(1 + left, 1 + np.flatnonzero(held)), np.append(1 + right, np.zeros(held.sum()))
    return components(ends[0], ends[1].astype(int), 1 + len(held))[1:]


class _Complex:
    """The simplices of all ranks. Two share a vertex or an edge only by way of their faces."""

    def __init__(self, mesh: Mesh, fixed: Array, periodic: PeriodicPairs | None) -> None:
        gather, self.dim, self.periodic = mesh.team.gather, mesh.dim, periodic
        keys = gather(mesh.vertex_keys[mesh.faces.values])
        names = np.unique(keys, return_inverse=True)[1].reshape(-1, mesh.dim)
        first, numbers = unique_rows(names)
        numbers = numbers[mesh.team.counts(mesh.nfaces)[: mesh.team.rank].sum() :]
        self.fixed = gather(fixed)[first]
        self.faces = gather(numbers[mesh.cell_faces.values]).reshape(-1, mesh.dim + 1)
        if periodic:
            self.sides = gather(numbers[periodic.local(np.arange(len(periodic.sides.faces)))[1]])
        self._on_faces: dict[int, Array] = {}

    def parts(self, size: int) -> tuple[Array, Array]:
        """Numbers (cells, n) of the parts with so many vertices, and which are on a fixed face."""
        slots, in_each = _within(self.dim + 1, self.dim, size), comb(self.dim + 1, size)
        in_cells = np.arange(len(self.faces) * in_each).reshape(-1, in_each)
        count = len(self.fixed)
        in_faces = in_cells.size + np.arange(count * slots.shape[1]).reshape(count, -1)
        numbers = components(
            in_cells[:, slots].ravel(), in_faces[self.faces].ravel(), in_faces.max() + 1
        )
        self._on_faces[size], held = numbers[in_faces], np.zeros(numbers.max() + 1, dtype=bool)
        held[self._on_faces[size][self.fixed]] = True
        return numbers[in_cells], held

    def pairs(self, size: int) -> tuple[Array, Array, Array]:
        """Each (periodic, n): such parts of the faces, their images, and −1 for a reversed edge."""
        if not (periodic := self.periodic):
            none = np.zeros((0, 1), dtype=int)
            return none, none, none
        mesh, subsets = periodic.sides.mesh, _subsets(self.dim, size)
        here = mesh.points[mesh.faces.table(periodic.faces)] + periodic.shifts[:, None]
        there = mesh.points[mesh.faces.table(periodic.images)]
        moved = length(here[:, :, None] - there[:, None]).argmin(axis=2)
        moved, on_faces = moved[:, subsets], self._on_faces[size]
        slots = (np.sort(moved)[:, :, None] == subsets).all(axis=3).argmax(axis=2)
        images = np.take_along_axis(on_faces[self.sides[periodic.images]], slots, axis=1)
        return on_faces[self.sides[periodic.faces]], images, np.sign(moved[..., -1] - moved[..., 0])

    def circulations(self, edges: Array, phases: Array | None) -> sparse.csr_matrix:
        """Rows that vanish on the integrals along the edges of a field with no curl."""
        loops = _within(self.dim + 1, 3, 2)
        table, count = edges[:, loops].reshape(-1, 3), edges.max() + 1
        blocks = [_rows(table, np.tile([1.0, -1.0, 1.0], (len(table), 1)), count)]
        if phases is not None:
            originals, images, signs = self.pairs(2)
            factors = np.stack([phases[:, None] * signs, -np.ones(signs.shape)], axis=-1)
            blocks.append(_rows(np.stack([originals, images], axis=-1), factors, count))
        return sparse.vstack(blocks, "csr")


def _rows(columns: Array, values: Array, count: int) -> sparse.csr_matrix:
    """The sparse matrix of `count` columns whose rows have these values in these columns."""
    offsets = np.arange(0, columns.size + 1, columns.shape[-1])
    return sparse.csr_matrix((values.ravel(), columns.ravel(), offsets), (len(offsets) - 1, count))


def _spanning_forest(ends: Array) -> Array:
    """Its edges. Those near the roots come first, which keeps the elimination short."""
    from scipy.sparse.csgraph import dijkstra

    count = ends.max() + 1
    graph = sparse.csr_matrix((np.ones(len(ends)), tuple(ends.T)), (count, count))
    roots = np.unique(components(ends[:, 0], ends[:, 1], count), return_index=True)[1]
    depths = dijkstra(graph, False, roots, unweighted=True, min_only=True)[ends]
    rising = np.flatnonzero(depths[:, 0] != depths[:, 1])
    tips = ends[rising, depths[rising].argmax(axis=1)]
    return rising[np.unique(tips, return_index=True)[1]]


def _solutions(rows: sparse.csr_matrix, zero: Array) -> int:
    """The dimension of the null space of rows with entries of modulus 1, less some columns.

    A row with one unknown left gives that one. Where none has, an unknown becomes a parameter.
    """
    rows = rows[:, np.flatnonzero(~zero)]
    columns, left = rows.tocsc(), rows.getnnz(axis=1)
    known, ready = np.zeros(rows.shape[1], dtype=bool), np.flatnonzero(left == 1)
    parameters, steps, unknown = [], [], len(known)
    while unknown:
        sizes = rows.indptr[ready + 1] - rows.indptr[ready]
        slots = spans(rows.indptr[ready], sizes)
        slots = slots[~known[rows.indices[slots]]]
        found, first = np.unique(rows.indices[slots], return_index=True)
        if len(found):
            steps.append((found, ready[first], rows.data[slots[first]]))
        else:
            found = np.array([np.argmin(known)])
            parameters.append(found[0])
        known[found], unknown = True, unknown - len(found)
        sizes = columns.indptr[found + 1] - columns.indptr[found]
        touched = columns.indices[spans(columns.indptr[found], sizes)]
        np.subtract.at(left, touched, 1)
        ready = np.unique(touched[left[touched] == 1])
    if not parameters:
        return 0
    values = np.zeros((len(known), len(parameters)), rows.dtype)
    values[parameters, np.arange(len(parameters))] = 1
    for found, used, pivots in steps:
        values[found] = -(rows[used] @ values) / pivots[:, None]
    misses = np.linalg.svd(rows @ values, compute_uv=False)
    return len(parameters) - int(np.sum(misses > 1e-10 * max(misses.max(initial=0), 1)))
