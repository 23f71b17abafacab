"""Well-shaped triangles in place of slivers, by Delaunay refinement.

The method is Ruppert's, "A Delaunay refinement algorithm for quality 2-dimensional mesh
generation" (1995). It inserts one point at a time; here a round inserts many, and Qhull then
triangulates them all anew, so that Python loops only over rounds.

1. Keep only the outline: the boundary, tagged faces and interfaces, as straight *segments*.
2. Take the Delaunay triangles of the points, less those whose centres are outside the domain.
3. If some segments are not edges of these, split those segments, and go back to 2.
4. A triangle is bad if its circumradius is large beside its shortest side. Stop if none is.
5. Split each segment that has a vertex, or a bad triangle's circumcentre, within its diametral
   circle. Insert the other circumcentres, but only one of any that are close. Go back to 2.

A segment is split at a power of two from its older end, so that the two at a sharp corner get
equal lengths and stop splitting each other (Ruppert's concentric shells).
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, Ragged, components, dot, length, unique_rows
from ..base.dense import determinant
from ..geometry.locate import Locator, hidden_walls
from ..mesh.build import Cells, build_mesh
from ..mesh.core import Mesh
from ..mesh.shapes import Shape
from .constants import NEAR_CENTRES, NEAR_SEGMENTS, ROUNDS, SMALL_TIP, WORST_SHAPE


def remeshed(mesh: Mesh, interfaces: Array, most: float) -> tuple[Mesh, Array] | None:
    """At most so many new triangles in the same outline, and for each an old one that is alike.

    Tagged faces, the borders of subdomains and `interfaces` (a mask of faces) stay faces. Nothing
    comes back for a mesh that is curved or has a slit, or if the triangles do not suffice.
    """
    from scipy.spatial import QhullError

    if mesh.dim != 2 or mesh.geometry_map or hidden_walls(mesh):
        return None
    points, segments, origins = _outline(mesh, interfaces)
    locator, least = Locator(mesh), length(np.diff(points[segments], axis=1)).min() / 4
    least = min(least, mesh.widths.min())
    for rounds_left in reversed(range(ROUNDS)):
        try:
            table, parents = _triangles(points, locator)
        except QhullError:
            return None
        missing = ~np.isin(_keys(segments), _keys(table[:, [[0, 1], [1, 2], [0, 2]]]))
        split, centres = missing, points[:0]
        if not missing.any() and rounds_left > ROUNDS // 4:
            split, centres = _insertions(points, table, segments, locator, least)
        if not split.any() and not len(centres):
            break
        if len(table) > most or not rounds_left:
            return None
        middles = len(points) + np.arange(split.sum())
        points = np.vstack([points, _split_points(points, segments[split]), centres])
        halves = [np.column_stack([ends, middles]) for ends in segments[split].T]
        segments = np.vstack([segments[~split], *halves])
        origins = np.concatenate([origins[~split], origins[split], origins[split]])
    tags = mesh.boundaries.map(lambda faces: Ragged.from_table(segments[np.isin(origins, faces)]))
    cells = Cells.standard(Shape.TRIANGLE, table)
    result = build_mesh(points, cells, tags, mesh.subdomains.inherited(parents))
    same = np.isclose(result.measures.sum(), mesh.measures.sum(), rtol=1e-11, atol=0)
    return (result, parents) if same else None


def _keys(pairs: Array) -> Array:
    return (pairs.min(axis=-1).astype(np.int64) << 32) + pairs.max(axis=-1)


def _outline(mesh: Mesh, interfaces: Array) -> tuple[Array, Array, Array]:
    """Its corners, the straight segments between them, and an old face that each stands for."""

    left, right = mesh.face_cells.T
    marks = [np.isin(np.arange(mesh.nfaces), faces) for faces in mesh.boundaries.members.values()]
    for cells in mesh.subdomains.members.values():
        interfaces = interfaces | (np.isin(left, cells) != np.isin(right, cells))
    faces = np.flatnonzero(np.any([right < 0, interfaces, *marks], axis=0))
    labels = unique_rows(np.column_stack([right < 0, *marks])[faces].astype(np.int64))[1]
    ends = mesh.faces.table(faces).ravel()
    # Two like faces in a straight line become one, if no third meets them.
    slots = np.argsort(ends, kind="stable")
    one, other = slots[np.bincount(ends)[ends[slots]] == 2].reshape(-1, 2).T
    a, b = (mesh.points[ends[each ^ 1]] - mesh.points[ends[each]] for each in (one, other))
    noise = 4e-16 * abs(mesh.points).max() * (length(a) + length(b))
    straight = (abs(determinant(np.stack([a, b], axis=1))) <= noise) & (dot(a, b) < 0)
    joined = straight & (labels[one // 2] == labels[other // 2])
    one, other = one[joined], other[joined]
    kept = np.setdiff1d(np.arange(len(ends)), np.append(one, other))
    segment_of = components(one // 2, other // 2, len(faces))
    kept = kept[np.argsort(segment_of[kept // 2], kind="stable")]
    corners, segments = np.unique(ends[kept], return_inverse=True)
    return mesh.points[corners], segments.reshape(-1, 2), faces[kept[::2] // 2]


def _triangles(points: Array, locator: Locator) -> tuple[Array, Array]:
    """Delaunay's within the domain, and the old cell at the centre of each."""
    from scipy.spatial import Delaunay

    # Far corners keep the outline off the hull, where points in a line give flat triangles.
    centred = points - points.mean(axis=0)
    frame = 3 * abs(centred).max() * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    table = Delaunay(np.vstack([centred, frame])).simplices
    table = np.sort(table[table.max(axis=1) < len(points)], axis=1).astype(np.int64)
    parents = locator.cells_of(points[table].mean(axis=1))
    return table[parents >= 0], parents[parents >= 0]


def _insertions(
    points: Array, table: Array, segments: Array, locator: Locator, least: float
) -> tuple[Array, Array]:
    """For the bad triangles: which segments to split, and which circumcentres to add."""
    from scipy.spatial import cKDTree

    corners = points[table]
    spokes = corners[:, 1:] - corners[:, :1]
    offsets = np.linalg.solve(spokes, dot(spokes, spokes)[..., None] / 2)[..., 0]
    radii = length(offsets)
    sides = length(np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1))
    # A sharp corner of the outline has sharp triangles, however small they are.
    held = np.isin(_keys(table[:, [[1, 2], [0, 2], [0, 1]]]), _keys(segments))
    at_tips = (held & (sides > sides.min(axis=1, keepdims=True))).sum(axis=1) == 2
    areas = abs(determinant(spokes))
    at_tips &= areas < SMALL_TIP * areas.sum()
    bad = (radii > WORST_SHAPE * sides.min(axis=1)) & (sides.min(axis=1) > least) & ~at_tips
    centres, radii = (corners[:, 0] + offsets)[bad], radii[bad]
    middles = points[segments].mean(axis=1)
    reaches = length(np.diff(points[segments], axis=1))[:, 0] / 2
    if not bad.any():
        return np.zeros(len(segments), dtype=bool), centres
    # A segment is split if a vertex or a centre is within its diametral circle.
    nearest = cKDTree(np.vstack([points, centres])).query(middles)[0]
    split = (nearest < (1 - 1e-9) * reaches) & (reaches > least)
    count = min(len(middles), NEAR_SEGMENTS)
    distances, near = cKDTree(middles).query(centres, range(1, count + 1))
    free = (distances > reaches[near]).all(axis=1) & (locator.cells_of(centres) >= 0)
    order = np.flatnonzero(free)[np.argsort(-radii[free], kind="stable")]
    centres, radii = centres[order], radii[order]
    # Of centres close together, that of the largest circle goes in.
    distances, near = cKDTree(centres).query(centres, range(1, NEAR_CENTRES + 1))
    beaten = (near < np.arange(len(centres))[:, None]) & (distances < radii[:, None])
    return split, centres[~beaten.any(axis=1)]


def _split_points(points: Array, segments: Array) -> Array:
    """Near the middle, at a power of two from the older end, so that sharp corners split alike."""
    start, end = points[segments.min(axis=1)], points[segments.max(axis=1)]
    lengths = length(end - start)[:, None]
    return start + (end - start) * 2 ** np.round(np.log2(lengths / 2)) / lengths
