"""Turning the faces of each polyhedron the same way.

Two faces of a closed surface turn the same way if they run along their shared edge in opposite
directions. The usual search from face to face is here one search for connected components, in the
orientation double cover of all cells at once.

1. Make two nodes of each face of each cell: the face as given, and the face reversed.
2. For each edge that two faces of a cell share, join the nodes that agree along it.
3. An orientable surface falls into two components, mirror images of each other: take one. If a
   face is joined to its own reverse, the cell crosses itself.
4. Compute the volume that each connected patch of faces subtends at the cell's centre, and reverse
   the patches for which it is negative.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, Ragged, components, dot, length, unique_rows
from ..base.errors import MeshError
from .polygons import area_vectors


def consistent_turns(points: Array, loops: Ragged, cells: Array) -> Array:
    """±1 per loop, such that all loops of a cell turn outwards. `cells` is each loop's cell."""

    count, owners = len(loops), loops.owners
    start, end = loops.values, loops.values[loops.following()]
    edges = np.column_stack([cells[owners], np.minimum(start, end), np.maximum(start, end)])
    ranks = unique_rows(edges)[1]
    paired = np.flatnonzero(np.bincount(ranks)[ranks] == 2)
    one, two = paired[np.argsort(ranks[paired])].reshape(-1, 2).T
    # Node i is loop i, node count + i the same reversed; loops that agree run along a shared
    # edge in opposite directions.
    clash = count * (start[one] == start[two])
    rows = np.concatenate([owners[one], owners[one] + count])
    columns = np.concatenate([owners[two] + clash, owners[two] + count - clash])
    labels = components(rows, columns, 2 * count)
    if (labels[:count] == labels[count:]).any():
        cell = cells[np.argmax(labels[:count] == labels[count:])]
        raise MeshError(f"cell {cell} crosses itself: its faces cannot all turn outwards")
    turns = np.where(labels[:count] < labels[count:], 1, -1)
    patches = np.unique(np.minimum(labels[:count], labels[count:]), return_inverse=True)[1]

    # Unlisted vertices on an edge cut a cell's surface into patches: turn each from the centre.
    vectors, centres = np.empty((count, 3)), np.empty((count, 3))
    for members, table in loops.tables():
        vectors[members], centres[members] = area_vectors(points[table]), points[table].mean(axis=1)
    vectors *= turns[:, None]
    middles = _totals(cells, centres) / np.bincount(cells)[:, None]
    volumes = np.bincount(patches, dot(centres - middles[cells], vectors))
    closed = length(_totals(patches, vectors)) < 1e-9 * np.bincount(patches, length(vectors))
    apart = closed[patches] & (np.bincount(patches)[patches] < np.bincount(cells)[cells])
    if apart.any():
        raise MeshError(f"cell {cells[np.argmax(apart)]} is made of several separate surfaces")
    return turns * np.where(volumes[patches] < 0, -1, 1)


def _totals(labels: Array, vectors: Array) -> Array:
    return np.column_stack([np.bincount(labels, column) for column in vectors.T])
