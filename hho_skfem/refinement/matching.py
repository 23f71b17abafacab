"""Making periodic sides match in 2D, where each side can take the vertices of the opposite one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, Ragged, dot, set_keys, spans
from ..mesh.build import Cells
from ..mesh.core import Mesh
from ..mesh.lattice import Sides
from .constants import SAME_VERTEX
from .refine import descendant


def with_matching_sides(mesh: Mesh, sides: Sides, shifts: Array, rounded: bool) -> Mesh:
    """In 2D, the same cells with each side's vertices also on the opposite one. Collective.

    If coordinates are `rounded`, vertices that are only that far apart count as one.
    """
    left, lengths = sides.unpaired(shifts), sides.mesh.face_measures
    starts, ends = sides.mesh.points[::2], sides.mesh.points[1::2]
    cuts = [(np.zeros(0, dtype=int), np.zeros(0))]
    for shift in (*shifts, *-shifts) if len(left) else ():
        vertices, faces = sides.contacts(left, shift)
        spokes = sides.mesh.points[vertices] + shift - starts[faces]
        cuts.append((faces, dot(spokes, (ends - starts)[faces]) / lengths[faces] ** 2))
    faces, parts = map(np.concatenate, zip(*cuts))
    order = np.lexsort((parts, faces))
    faces, parts = faces[order], parts[order]
    least = (sides.slack[faces] if rounded else SAME_VERTEX * abs(ends).max()) / lengths[faces]
    new = (np.diff(faces, prepend=-1) != 0) | (np.diff(parts, prepend=0) > least)
    kept = new & (np.minimum(parts, 1 - parts) > least)
    if not kept.any():
        return mesh
    faces, parts = faces[kept], parts[kept]
    own = np.flatnonzero(sides.ranks[faces] == mesh.team.rank)
    points = starts[faces] + parts[:, None] * (ends - starts)[faces]
    keys = np.uint64(mesh.team.max(mesh.vertex_keys.max(initial=0))) + (1 + own).astype(np.uint64)
    return _with_vertices(mesh, sides.faces[faces[own]], points[own], keys)


def _with_vertices(mesh: Mesh, faces: Array, points: Array, keys: Array) -> Mesh:
    """Polygons with more vertices on some edges, which come in order from each one's first."""
    order = np.argsort(faces, kind="stable")
    inner = Ragged.from_sizes(np.bincount(faces, minlength=mesh.nfaces), len(mesh.points) + order)
    chains = Ragged.from_sizes(inner.sizes + 2, np.empty(len(order) + 2 * mesh.nfaces, dtype=int))
    chains.values[spans(chains.offsets[:-1] + 1, inner.sizes)] = inner.values
    chains.values[chains.offsets[:-1]] = mesh.faces.values[::2]
    chains.values[chains.offsets[1:] - 1] = mesh.faces.values[1::2]

    def edges(tagged: Array) -> Ragged:
        starts = spans(chains.offsets[tagged], inner.sizes[tagged] + 1)
        return Ragged.from_table(chains.values[starts[:, None] + [0, 1]])

    corners, names = mesh.corners, set_keys(mesh.faces)
    sides = np.column_stack([corners.values, corners.values[corners.following()]])
    ranking = np.argsort(names)
    own = ranking[np.searchsorted(names[ranking], set_keys(Ragged.from_table(sides)))]
    sizes = inner.sizes[own] + 1
    steps, forward = spans(0 * sizes, sizes), np.repeat(sides[:, 0] == mesh.faces.first[own], sizes)
    steps = np.where(forward, steps, np.repeat(sizes, sizes) - steps)
    slots = np.repeat(chains.offsets[own], sizes) + steps
    cells = Cells.polygons(Ragged.from_sizes(corners.reduce(np.add, sizes), chains.values[slots]))
    points, keys = np.vstack([mesh.points, points]), np.append(mesh.vertex_keys, keys)
    tags, parents = mesh.boundaries.map(edges), np.arange(mesh.ncells)
    return replace(descendant(mesh, points, keys, cells, tags, parents), part=mesh.part)
