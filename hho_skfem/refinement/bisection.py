"""Conforming bisection of simplices that needs only the lengths of edges, so works in any space.

Every simplex halves its chosen edges in one order, longest first. Two that share a face therefore
cut it alike, and so do two whose faces are translates of each other.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy import sparse

from ..base.arrays import Array, Ragged, length, unique_rows
from ..mesh.core import Mesh
from ..mesh.tags import Tags


def bisected(mesh: Mesh, marked: Array) -> tuple[Array, Array, Tags, Array]:
    """Points, simplices, tagged loops and parents. A marked triangle is cut in four."""
    table = mesh.corners.values.reshape(mesh.ncells, -1)
    ends = table[:, _pairs(table)].reshape(-1, 2)
    first, of_cells = unique_rows(ends)
    edges = ends[first]
    ranks = _ranks(mesh, edges)
    own, chosen = ranks[of_cells].reshape(mesh.ncells, -1), np.zeros(len(edges), dtype=bool)
    longest, due = own.max(axis=1), own[marked] if mesh.dim == 2 else own[marked].max(axis=1)
    while due.size:
        chosen[due] = True
        due = longest[chosen[own].any(axis=1) & ~chosen[longest]]
    edges, ranks = edges[chosen[ranks]], ranks[chosen[ranks]]
    points = np.vstack([mesh.points, mesh.points[edges].mean(axis=1)])

    def halved(simplices: Array) -> tuple[Array, Array]:
        return _halved(simplices, edges, ranks, len(mesh.points))

    boundaries = mesh.boundaries.map(
        lambda faces: Ragged.from_table(
            halved(mesh.faces.take(faces).values.reshape(-1, mesh.dim))[0]
        )
    )
    children, parents = halved(table)
    return points, children, boundaries, parents


def _pairs(simplices: Array) -> Array:
    return np.array(list(combinations(range(simplices.shape[1]), 2)), dtype=int).reshape(-1, 2)


def _ranks(mesh: Mesh, edges: Array) -> Array:
    """Each edge's place by length. Those that a mesh's `translations` identify share one."""
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import cKDTree

    ends = mesh.points[edges]
    lengths, middles = length(ends[:, 1] - ends[:, 0]), ends.mean(axis=1)
    same = sparse.coo_matrix((len(edges), len(edges)))
    if shifts := mesh.findings.get("translations"):
        rim = mesh.faces.take(np.flatnonzero(mesh.on_boundary)).values
        outer = np.flatnonzero(np.isin(edges, rim).all(axis=1))
        gaps, found = cKDTree(middles[outer]).query(middles[outer, None] + shifts)
        rows, columns = np.nonzero(gaps < 0.01 * lengths[outer, None])
        pairs = outer[rows], outer[found[rows, columns]]
        same = sparse.coo_matrix((np.ones(len(rows)), pairs), same.shape)
    count, kinds = connected_components(same, directed=False)
    sizes = np.zeros(count)
    sizes[kinds] = lengths
    return np.argsort(np.argsort(sizes, kind="stable"))[kinds]


def _halved(simplices: Array, edges: Array, ranks: Array, known: int) -> tuple[Array, Array]:
    """The children and their parents. Edge i, in ascending order, gets the vertex `known` + i."""
    pairs, parents, base = _pairs(simplices), np.arange(len(simplices)), known + len(edges)
    keys, ranks = np.append(edges @ [base, 1], base**2), np.append(ranks, -1)
    while len(pairs):
        wanted = np.sort(simplices[:, pairs], axis=2) @ [base, 1]
        found = np.searchsorted(keys, wanted)
        priorities = np.where(keys[found] == wanted, ranks[found], -1)
        rows = np.flatnonzero(priorities.max(axis=1) >= 0)
        if not len(rows):
            break
        best, others = priorities[rows].argmax(axis=1), simplices[rows]
        others[np.arange(len(rows)), pairs[best, 0]] = middles = known + found[rows, best]
        simplices, parents = np.vstack([simplices, others]), np.append(parents, parents[rows])
        simplices[rows, pairs[best, 1]] = middles
    order = np.argsort(parents, kind="stable")
    return simplices[order], parents[order]
