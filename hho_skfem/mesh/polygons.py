"""Geometry of vertex loops, which are cells in 2D and faces in 3D."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, Ragged, batches, dot, first_largest, groups, length
from ..base.dense import cross_product
from .constants import FLAT_ANGLE, FLATNESS


def area_vectors(corners: Array) -> Array:
    """Normal times measure of faces with corners (faces, n, dim)."""
    spokes = corners[:, 1:] - corners[:, :1]
    if corners.shape[-1] < 3:
        return cross_product(spokes)
    return np.cross(spokes[:, :-1], spokes[:, 1:]).sum(axis=1) / 2


def diameters(points: Array, rows: Ragged) -> Array:
    """The largest distance within each set of vertices."""
    squares = np.zeros(len(rows))
    for members, table in rows.tables():
        for batch in batches(len(members), table.shape[1] * 3):
            corners = np.ascontiguousarray(points.take(table[batch], 0).transpose(2, 1, 0))
            largest = np.zeros(corners.shape[2])
            for step in range(1, table.shape[1]):
                chords = ((corners[:, step:] - corners[:, :-step]) ** 2).sum(axis=0)
                np.maximum(largest, chords.max(axis=0), out=largest)
            squares[members[batch]] = largest
    return np.sqrt(squares)


def flatten(corners: Array) -> Array:
    """Each loop as complex numbers in its own plane, turning anticlockwise."""
    spokes = corners - corners[:, :1]
    if corners.shape[-1] == 2:
        flat = spokes[..., 0] + 1j * spokes[..., 1]
        area = _cross(flat[:, :-1], flat[:, 1:]).sum(axis=1)
        return np.where(area[:, None] < 0, flat.conj(), flat)
    axes = planes(corners)
    return dot(spokes, axes[:, :1]) + 1j * dot(spokes, axes[:, 1:])


def planes(corners: Array) -> Array:
    """Orthonormal axes (loops, 2, 3) in which each loop turns anticlockwise."""
    spokes = corners - corners[:, :1]
    along = spokes[np.arange(len(spokes)), first_largest(length(spokes))]
    axes = np.stack([along, np.cross(area_vectors(corners), along)], axis=1)
    return axes / np.maximum(length(axes), 1e-300)[..., None]


def are_warped(points: Array, loops: Ragged) -> Array:
    """Whether each loop in 3D leaves its plane."""
    warped = np.zeros(len(loops), dtype=bool)
    for size, members in groups(loops.sizes):
        if size > 3:
            corners = points[loops.table(members)]
            spokes, vectors = corners - corners[:, :1], area_vectors(corners)
            heights = abs(dot(spokes, vectors[:, None])).max(axis=1)
            noise = 8 * np.finfo(float).eps * abs(corners).max(axis=(1, 2))
            slack = FLATNESS * length(spokes).max(axis=1) + noise
            warped[members] = heights > slack * length(vectors)
    return warped


def _cross(a: Array, b: Array) -> Array:
    return a.real * b.imag - a.imag * b.real


def turning_angles(flat: Array) -> Array:
    edges = np.roll(flat, -1, axis=1) - flat
    return np.angle(edges * np.roll(edges, 1, axis=1).conj())


def strictly_convex(flat: Array) -> Array:
    angles = turning_angles(flat)
    return (angles.min(axis=1) > FLAT_ANGLE) & (angles.sum(axis=1) < 3 * np.pi)


def crosses_itself(flat: Array) -> Array:
    """Whether two edges of a loop cross."""
    result = np.zeros(len(flat), dtype=bool)
    suspects = np.flatnonzero(~strictly_convex(flat))
    for batch in batches(len(suspects), flat.shape[1] ** 2):
        start = flat[suspects[batch]]
        edges = (np.roll(start, -1, axis=1) - start)[:, :, None]
        offsets = start[:, None, :] - start[:, :, None]
        heights = _cross(edges, offsets)
        side = np.sign(heights) * (abs(heights) > 1e-7 * abs(edges) * abs(offsets))
        straddles = side * np.roll(side, -1, axis=2) < 0
        result[suspects[batch]] = (straddles & straddles.transpose(0, 2, 1)).any(axis=(1, 2))
    return result


def by_position(points: Array, loops: Ragged) -> Ragged:
    """The same loops in 3D, with a start and a sense that owe nothing to the vertices' numbers."""
    heights, values = points @ [1, 0.5772156649, 0.3183098862], loops.values.copy()
    for members, table in loops.tables():
        steps, rows = np.arange(table.shape[1]), np.arange(len(table))[:, None]
        table = table[rows, (heights[table].argmin(axis=1)[:, None] + steps) % len(steps)]
        backward = heights[table[:, -1:]] < heights[table[:, 1:2]]
        values[loops.positions(members)] = np.where(backward, table[:, -steps], table).ravel()
    return Ragged(loops.offsets, values)


def triangulate(points: Array, loops: Ragged) -> Ragged:
    """Each loop of n vertices as n − 2 triangles that turn as it does: rows of vertex triples."""
    total = len(loops.values) - 2 * len(loops)
    triangles = Ragged.from_sizes(loops.sizes - 2, np.empty((total, 3), np.int64))
    for members, table in loops.tables():
        for batch in batches(len(members), table.shape[1] ** 2 / 4):
            clipped = _clip_ears(points, table[batch])
            triangles.values[triangles.positions(members[batch])] = clipped.reshape(-1, 3)
    return triangles


def flat_loops(points: Array, loops: Ragged, warped: Array) -> tuple[Ragged, Array]:
    """The loops, with triangles in place of each that is `warped`; and where each comes from."""
    flat, bent = np.flatnonzero(~warped), np.flatnonzero(warped)
    triangles = triangulate(points, loops.take(bent))
    sources = np.concatenate([flat, bent[triangles.owners]])
    order = np.argsort(sources, kind="stable")
    joined = Ragged.join([loops.take(flat), Ragged.from_table(triangles.values)])
    return joined.take(order), sources[order]


def _clip_ears(points: Array, loops: Array) -> Array:
    """Cut off the ear with the shortest diagonal, so that numbering has no say in the result."""
    count, size = loops.shape
    if size == 3:
        return loops[:, None]
    flat, rows = flatten(points[loops]), np.arange(count)[:, None]
    suspects = np.flatnonzero(~strictly_convex(flat))
    triangles = []
    for left in range(size, 3, -1):
        diagonals = abs(np.roll(flat, -1, axis=1) - np.roll(flat, 1, axis=1))
        merit = diagonals.max(axis=1, keepdims=True) / np.maximum(diagonals, 1e-300)
        merit[suspects] *= np.where(_ears(flat[suspects]), 1, 1e-100)
        tip = first_largest(merit)[:, None]
        triangles.append(loops[rows, (tip + np.arange(-1, 2)) % left])
        kept = np.arange(left - 1) + (np.arange(left - 1) >= tip)
        loops, flat = loops[rows, kept], flat[rows, kept]
    return np.stack([*triangles, loops], axis=1)


def _ears(flat: Array) -> Array:
    """Which corners can be cut off: those that are convex, with no other vertex in the cut."""
    convex = turning_angles(flat) > 1e-6
    # Only a corner that is not convex can be the first to reach into an ear.
    blockers = np.argsort(convex, axis=1, kind="stable")[:, : (~convex).sum(axis=1).max(initial=0)]
    others = np.take_along_axis(flat, blockers, axis=1)[:, None, :]
    corners = [np.roll(flat, shift, axis=1)[:, :, None] for shift in (1, 0, -1)]
    inside = np.ones((*flat.shape, others.shape[2]), dtype=bool)
    for start, end in zip(corners, corners[1:] + corners[:1]):
        edge, offset = end - start, others - start
        inside &= (_cross(edge, offset) >= -1e-6 * abs(edge) * abs(offset)) & (offset != 0)
    return convex & ~inside.any(axis=2)
