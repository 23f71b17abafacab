"""Conforming refinement of simplices by bisecting edges, longest first.

This is the longest-edge refinement of Rivara, "Algorithms for refining triangular grids suitable
for adaptive or multigrid techniques" (1984), arranged as in Plaza and Carey, "Local refinement of
simplicial grids based on the skeleton" (2000): first the edges are chosen, then each cell is cut.

1. Rank all edges by length. Edges that are periodic images of each other share a rank.
2. Choose the three edges of a marked triangle, or the longest edge of any other marked simplex.
3. While a cell has a chosen edge but its longest edge is not chosen, choose that one too. This
   closure keeps the cells well shaped. In 2D the least angle then stays bounded below under
   repeated refinement; in 3D that is observed, and not proved.
4. Put a vertex in the middle of each chosen edge. Cut each simplex in two at its chosen edge of
   highest rank, and the halves likewise, until no chosen edge is whole.

How a face is cut depends only on the ranks of its own edges. So the two cells that share it cut it
alike, and so do the two at a periodic pair of faces, and step 4 applied to tagged faces gives their
children. Vertices are told apart by number, never by position, so a slit stays open. Only lengths
are measured, so the mesh may be a surface in 3D.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ..base.arrays import Array, Ragged, components, length, unique_rows
from ..mesh.core import Mesh
from ..mesh.tags import Tags
from .constants import SAME_EDGE


def edges_of(mesh: Mesh) -> tuple[Array, Array]:
    """The edges (n, 2) of a mesh of simplices in lexicographic order, and each cell's numbers."""
    ends = mesh.simplices[:, _pairs(mesh.simplices)].reshape(-1, 2)
    first, numbers = unique_rows(ends)
    return ends[first], numbers.reshape(mesh.ncells, -1)


def edges_to_halve(mesh: Mesh, marked: Array) -> tuple[Array, Array]:
    """Steps 1 to 3: the chosen edges (n, 2) for these marked cells, and their ranks."""
    edges, of_cells = edges_of(mesh)
    ranks = _ranks(mesh, edges)
    # `chosen` is indexed by rank, so that periodic images are chosen together.
    own, chosen = ranks[of_cells], np.zeros(len(edges), dtype=bool)
    longest = own.max(axis=1)
    due = own[marked] if mesh.dim == 2 else longest[marked]
    while due.size:
        chosen[due] = True
        due = longest[chosen[own].any(axis=1) & ~chosen[longest]]
    return edges[chosen[ranks]], ranks[chosen[ranks]]


def bisected(mesh: Mesh, edges: Array, ranks: Array) -> tuple[Array, Array, Tags, Array]:
    """Step 4: the points, the simplices, the tagged faces as loops, and each simplex's parent.

    The edges are in lexicographic order, and the ranks of those in one cell are distinct.
    """

    def halved_faces(faces: Array) -> Ragged:
        table = mesh.faces.take(faces).values.reshape(-1, mesh.dim)
        return Ragged.from_table(_halved(table, edges, ranks, len(mesh.points))[0])

    points = np.vstack([mesh.points, mesh.points[edges].mean(axis=1)])
    children, parents = _halved(mesh.simplices, edges, ranks, len(mesh.points))
    return points, children, mesh.boundaries.map(halved_faces), parents


def _pairs(simplices: Array) -> Array:
    """The pairs (edges, 2) of columns that make the edges of a table of simplices."""
    return np.array(list(combinations(range(simplices.shape[1]), 2)), dtype=int).reshape(-1, 2)


def _ranks(mesh: Mesh, edges: Array) -> Array:
    """Each edge's place by length. Those that a mesh's `translations` identify share one."""
    from scipy.spatial import cKDTree

    ends = mesh.points[edges]
    lengths, middles = length(ends[:, 1] - ends[:, 0]), ends.mean(axis=1)
    kinds = np.arange(len(edges))
    if shifts := mesh.findings.get("translations"):
        rim = mesh.faces.take(np.flatnonzero(mesh.on_boundary)).values
        outer = np.flatnonzero(np.isin(edges, rim).all(axis=1))
        gaps, found = cKDTree(middles[outer]).query(middles[outer, None] + shifts)
        rows, columns = np.nonzero(gaps < SAME_EDGE * lengths[outer, None])
        kinds = components(outer[rows], outer[found[rows, columns]], len(edges))
    sizes = np.zeros(kinds.max() + 1)
    sizes[kinds] = lengths
    return np.argsort(np.argsort(sizes, kind="stable"))[kinds]


def _halved(simplices: Array, edges: Array, ranks: Array, known: int) -> tuple[Array, Array]:
    """The children and their parents. Edge i, in ascending order, gets the vertex `known` + i."""
    pairs, parents, base = _pairs(simplices), np.arange(len(simplices)), known + len(edges)
    # An edge is looked up by one integer. The last key is beyond all, and stands for "not chosen".
    keys, ranks = np.append(edges @ [base, 1], base**2), np.append(ranks, -1)
    while len(pairs):
        wanted = np.sort(simplices[:, pairs], axis=2) @ [base, 1]
        found = np.searchsorted(keys, wanted)
        priorities = np.where(keys[found] == wanted, ranks[found], -1)
        rows = np.flatnonzero(priorities.max(axis=1) >= 0)
        if not len(rows):
            break
        # One half takes the row of its parent, and the other is appended.
        best, others = priorities[rows].argmax(axis=1), simplices[rows]
        others[np.arange(len(rows)), pairs[best, 0]] = middles = known + found[rows, best]
        simplices, parents = np.vstack([simplices, others]), np.append(parents, parents[rows])
        simplices[rows, pairs[best, 1]] = middles
    order = np.argsort(parents, kind="stable")
    return simplices[order], parents[order]
