"""Meshes of simplices that are graded geometrically toward vertices and edges.

Layers that shrink by a fixed factor toward a singularity restore exponential convergence in the
degree (Schwab, "p- and hp-Finite Element Methods", 1998). The way to cut them into any mesh of
simplices is our own. Let φ be the sum of the hat functions of the chosen vertices, which is 1 on a
chosen vertex or edge and 0 beyond the cells around it. The cells are cut along φ = 1 − r, for
radii 1 > r₁ > r₂ > … .

1. A *spoke* is an edge from a chosen vertex, its *hub*, to one that is not, its *rim*. Put a new
   vertex at hub + r (rim − hub) on each spoke, for each radius of its hub.
2. In a cell with a chosen corners and b others, the layer between two radii has the vertices
   (hub, rim, level), and so the incidences of a product of three simplices, of a, b and 2
   vertices. The *tip* within the last radius is likewise a product of two, of a and b + 1 vertices.
3. Cut each product by its staircase triangulation, which has a simplex for each ascending path
   through the grid of its vertices (De Loera, Rambau and Santos, "Triangulations", 2010). All
   cells put their corners in one global order, so they cut a shared face alike.
4. At radius 1 the vertices of all hubs coincide with the rim. Drop the simplices that collapse.
5. Each new vertex records the corners of its parent between which it lies. From those, find the
   children's faces that lie in a tagged face.
"""

from __future__ import annotations

from functools import cache
from itertools import permutations

import numpy as np

from ..base.arrays import Array, Ragged, groups, length, spans
from ..mesh.core import Mesh
from ..mesh.shapes import SIDES, SIMPLEX
from .bisection import edges_of
from .refine import simplicial_descendant, tagged_sides


def graded(mesh: Mesh, radii: Ragged) -> tuple[Mesh, Array]:
    """The mesh cut at descending radii below 1 around each vertex, and the parent of each cell.

    Of a cell's corners at least one must have no radii, and those with some the same ones.
    """
    table, edges, layers = mesh.simplices, edges_of(mesh)[0], radii.sizes
    # Step 1. The new vertices of a spoke are consecutive, from `starts` on.
    spokes = edges[(layers[edges] > 0).sum(axis=1) == 1]
    hubs, rims = np.where(layers[spokes[:, :1]] > 0, spokes, spokes[:, ::-1]).T
    order = np.lexsort((rims, hubs))
    hubs, rims, known = hubs[order], rims[order], len(mesh.points)
    counts, vectors = layers[hubs], mesh.points[rims] - mesh.points[hubs]
    owners, starts = np.repeat(np.arange(len(hubs)), counts), known + np.cumsum(counts) - counts
    scales = radii.take(hubs).values
    points = np.vstack([mesh.points, mesh.points[hubs[owners]] + scales[:, None] * vectors[owners]])
    # Staircases that start from the nearest vertex take the shorter diagonals.
    distances = np.where(layers > 0, 0, np.inf)
    np.minimum.at(distances, rims, length(vectors))
    slots = np.argsort(distances.astype(np.float32)[table], axis=1, kind="stable")
    table, bits = np.take_along_axis(table, slots, axis=1), 1 << slots
    # Steps 2 and 3. Level 0 is the rim, level n the n-th radius, and level −1 the hub.
    parts: list[tuple[Array, ...]] = []
    for inner, cells in groups((layers[table] > 0).sum(axis=1)):
        if not inner:
            parts.append((table[cells], bits[cells], cells))
            continue
        depths, outer = layers[table[cells, 0]], mesh.dim + 1 - inner
        sliced = np.repeat(cells, depths)[:, None, None]
        i, j, level = _staircase(inner, outer, 2)
        level = level + spans(np.zeros_like(depths), depths)[:, None, None]
        # The tip is the product of the chosen corners with the others and an apex.
        m, n = _staircase(inner, outer + 1)
        last = np.where(n < outer, depths[:, None, None], -1)
        for own, hub, rim, at in (
            (sliced, i, inner + j, level),
            (cells[:, None, None], m, inner + n % outer, last),
        ):
            near, far = table[own, hub], table[own, rim]
            cut = starts[np.searchsorted(hubs * known + rims, near * known + far)] + at - 1
            vertices = np.where(at < 0, near, np.where(at == 0, far, cut))
            supports = bits[own, hub] * (at != 0) + bits[own, rim] * (at >= 0)
            rows = (each.reshape(-1, mesh.dim + 1) for each in (vertices, supports))
            parts.append((*rows, np.repeat(own, len(hub))))
    table, supports, parents = map(np.concatenate, zip(*parts))
    # The outermost layer is pinched along the rim, where some of its simplices collapse.
    solid = np.diff(np.sort(table, axis=1), axis=1).all(axis=1)
    return _children(mesh, points, table[solid], supports[solid], parents[solid])


@cache
def _staircase(*sizes: int) -> Array:
    """(factors, simplices, corners): the ascending paths through a grid of these sizes."""
    moves = sorted(set(permutations(np.repeat(range(len(sizes)), np.array(sizes) - 1).tolist())))
    steps = np.eye(len(sizes), dtype=int)[:, moves]
    return np.pad(steps, [(0, 0), (0, 0), (1, 0)]).cumsum(axis=2)


def _children(
    mesh: Mesh, points: Array, table: Array, supports: Array, parents: Array
) -> tuple[Mesh, Array]:
    """`supports` has a bit for each corner of the parent that a child's corner is a mean of."""
    order = np.argsort(parents, kind="stable")
    table, supports, parents = table[order], supports[order], parents[order]
    sides = np.array(SIDES[SIMPLEX[mesh.dim]])
    spanned = np.bitwise_or.reduce(supports[:, sides], axis=2)
    cells, own, whole = np.nonzero(spanned[..., None] == (1 << sides).sum(axis=1))
    loops = table[cells[:, None], sides[own]]
    boundaries = mesh.boundaries.map(
        lambda faces: Ragged.from_table(loops[tagged_sides(mesh, faces)[parents[cells], whole]])
    )
    return simplicial_descendant(mesh, points, table, boundaries, parents)
