"""*Ridges*, where two faces of a simplex meet: vertices in 2D, and edges in 3D.

A mode can be singular at a ridge of the boundary or of an interface. Ridges are rows of ascending
vertices, (n, dim − 1). This module finds the cells around them (`wedges_at`), follows them through
a refinement (`inherited`), and prepares a mesh for the layers of `grading` (`cleared`).

The preparation is our own. It repeats, until no edge is left to halve:

1. If edges that are no ridges join two vertices of ridges, halve those. The layers from their two
   ends would otherwise meet.
2. Else look along each ridge at the opposite edge of each cell around it, with ends a and b.
   Layers keep the angle under which that edge is seen, and polynomials approximate a singular
   function on it at a rate set by (|a| + |b|)/|a − b|, the size of the ellipse with foci a and b
   through the singularity. Halve the edges for which that is too small.

No round halves two edges of one cell, and none halves a ridge.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..base.arrays import Array, components, dot, length, unique_rows
from ..mesh.core import Mesh
from .bisection import bisected, edges_of
from .constants import LEAST_DISTANCE, MOST_ROUNDS
from .refine import simplicial_descendant


def _corners(dim: int) -> tuple[Array, Array]:
    """For each ridge of a simplex: its corners, and the other two."""
    own = list(combinations(range(dim + 1), dim - 1))
    return np.array(own), np.array([sorted(set(range(dim + 1)) - set(each)) for each in own])


@dataclass(frozen=True, eq=False)
class Wedges:
    """Each cell at each of some ridges, with its two faces there."""

    ridges: Array
    cells: Array
    #: Which of the cell's ridges it is.
    slots: Array

    def faces(self, mesh: Mesh) -> tuple[Array, Array]:
        """The two faces, and their outward unit normals at the ridge, in the curved cell."""
        own, others = (each[self.slots] for each in _corners(mesh.dim))
        rows, (faces, normals) = np.arange(len(own))[:, None], mesh.outward(self.cells)
        # Side s of a simplex is opposite its corner dim − s.
        faces, normals = faces[rows, mesh.dim - others], normals[rows, mesh.dim - others]
        middles = mesh.points[mesh.corners.table(self.cells)[rows, own]].mean(axis=1)
        normals = normals @ np.linalg.inv(mesh.jacobians(self.cells, middles[:, None])[:, 0])
        return faces, normals / length(normals)[..., None]


def ridges_of(mesh: Mesh, faces: Array) -> Array:
    """The distinct ridges (n, dim − 1) of these faces."""
    pairs = list(combinations(range(mesh.dim), mesh.dim - 1))
    ridges = np.sort(mesh.faces.table(faces), axis=1)[:, pairs].reshape(-1, mesh.dim - 1)
    return ridges[unique_rows(ridges)[0]]


def connected(ridges: Array) -> Array:
    """Numbers from 0 that are the same for ridges which a chain of shared vertices joins."""
    vertices, numbers = np.unique(ridges, return_inverse=True)
    first, last = numbers.reshape(ridges.shape)[:, [0, -1]].T
    return components(first, last, len(vertices))[first]


def _find(rows: Array, among: Array) -> Array:
    """The position of each row among the others, or −1."""
    ranks = unique_rows(np.vstack([among, rows]))[1]
    positions = np.full(len(ranks), -1)
    positions[ranks[: len(among)]] = np.arange(len(among))
    return positions[ranks[len(among) :]]


def wedges_at(mesh: Mesh, ridges: Array) -> Wedges:
    """Every pair of one of these ridges and a cell that has it."""
    table, own = mesh.simplices, _corners(mesh.dim)[0]
    cells, slots = np.nonzero(np.isin(table, ridges)[:, own].all(axis=2))
    found = _find(table[cells[:, None], own[slots]], ridges)
    return Wedges(*(each[found >= 0] for each in (found, cells, slots)))


def inherited(mesh: Mesh, ridges: Array, finer: Mesh, parents: Array) -> tuple[Array, Array]:
    """After a few bisections: the ridges that lie in these, and in which one each does."""
    wedges, (own, others) = wedges_at(mesh, ridges), _corners(mesh.dim)
    numbers = np.full((mesh.ncells, len(own)), -1)
    numbers[wedges.cells, wedges.slots] = wedges.ridges
    cells, slots = np.nonzero(numbers[parents] >= 0)
    table = finer.corners.table(cells).reshape(len(cells), mesh.dim + 1)
    local = mesh.frames.coordinates(parents[cells], finer.points[table])
    weights = np.concatenate([1 - local.sum(axis=-1, keepdims=True), local], axis=-1)
    on = np.take_along_axis(weights, others[slots, None], axis=2).sum(axis=2) < 1e-6
    whole = on.sum(axis=1) == mesh.dim - 1
    found = table[whole][on[whole]].reshape(-1, mesh.dim - 1)
    first = unique_rows(found)[0]
    return found[first], numbers[parents[cells], slots][whole][first]


def cleared(mesh: Mesh, ridges: Array) -> tuple[Mesh, Array] | None:
    """A mesh that is fit for layers around these ridges, which stay whole; and the parents.

    No other edge joins two of their vertices, and the cells at them have narrow angles there.
    """
    parents = np.arange(mesh.ncells)
    for _ in range(MOST_ROUNDS):
        edges, of_cells = edges_of(mesh)
        bridges = np.isin(edges, ridges).all(axis=1)
        if mesh.dim == 3:
            bridges &= _find(edges, ridges) < 0
        priority = bridges * length(mesh.points[edges[:, 1]] - mesh.points[edges[:, 0]])
        if not bridges.any():
            wedges = wedges_at(mesh, ridges)
            # In lexicographic order, complementary sets of corners run in opposite directions.
            rims = of_cells[wedges.cells, -1 - wedges.slots]
            distances = _distances(mesh.points[ridges[wedges.ridges]], mesh.points[edges[rims]])
            np.maximum.at(priority, rims, LEAST_DISTANCE - distances)
        if not priority.any():
            # The edges of a lone tetrahedron can all be ridges, and leave no room for layers.
            all_on_ridges = np.isin(mesh.simplices, ridges).all(axis=1)
            return None if all_on_ridges.any() else (mesh, parents)
        # An edge is halved in this round only if it has the highest priority in all of its cells.
        ranks, chosen = np.argsort(np.argsort(priority, kind="stable")), priority > 0
        chosen[of_cells[ranks[of_cells] < ranks[of_cells].max(axis=1, keepdims=True)]] = False
        mesh, between = simplicial_descendant(mesh, *bisected(mesh, edges[chosen], ranks[chosen]))
        parents = parents[between]
    return None


def _distances(ridges: Array, edges: Array) -> Array:
    """(|a| + |b|)/|a − b| for edges (n, 2, dim) from a to b, each seen along its ridge."""
    spokes = edges - ridges[:, :1]
    if ridges.shape[1] == 2:
        along = ridges[:, 1:] - ridges[:, :1]
        spokes -= (dot(spokes, along) / dot(along, along))[..., None] * along
    return length(spokes).sum(axis=1) / length(spokes[:, 0] - spokes[:, 1])
