"""Boundary faces that a lattice makes one face."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..base.arrays import Array, Ragged, dot, length, set_keys, spans, transposed
from ..base.errors import MeshError, place
from ..element.polynomials import orthonormalize, reference_polynomials
from .build import Cells
from .core import Mesh
from .frames import polygon_coordinates
from .integration import face_rules
from .lattice import Sides, described, independent, translations
from .refine import descendant

# Vertices of two sides that are nearer than this, beside the largest coordinate, count as one.
_SAME = 1e-11


@dataclass(frozen=True, eq=False)
class Links:
    """Pairs among `sides`: a face, and its image under a shift. Every rank has them all."""

    sides: Sides
    faces: Array
    images: Array
    shifts: Array

    def local(self, positions: Array) -> tuple[Array, Array]:
        """Which of these sides this rank has, and their numbers in its mesh."""
        own = np.flatnonzero(self.sides.ranks[positions] == self.sides.mesh.team.rank)
        return own, self.sides.faces[positions[own]]

    def within_rank(self) -> tuple[Array, Array]:
        """The faces and the images of the pairs that this rank has whole."""
        pairs = np.array([self.faces, self.images])
        whole = (self.sides.ranks[pairs] == self.sides.mesh.team.rank).all(axis=0)
        return self.sides.faces[self.faces[whole]], self.sides.faces[self.images[whole]]

    def twins(self) -> tuple[Array, Array]:
        """As `Mesh.twins`, for the pairs that two ranks share."""
        pairs = np.column_stack([self.faces, self.images])
        mine = self.sides.ranks[pairs] == self.sides.mesh.team.rank
        pairs, mine = (each[mine.sum(axis=1) == 1] for each in (pairs, mine))
        return self.sides.faces[pairs[mine]], self.sides.ranks[pairs[~mine]]

    def transfers(self, degree: int) -> Array:
        """For each pair, the matrix from a polynomial on the face to its translate on the image."""
        mesh, parts, order = self.sides.mesh, [], []
        for members, rule in face_rules(mesh, self.faces, degree, 2 * degree):
            images, count = self.images[members], len(members)
            corners, simplex = mesh.points[mesh.faces.table(images)], rule.change is None
            moved = rule.vertices + self.shifts[members, None, None]
            slots = length(moved[..., None, :] - corners[:, None, None]).argmin(axis=-1)
            if simplex:
                local = np.eye(mesh.dim)[slots, 1:]
            else:
                local = polygon_coordinates(corners)[np.arange(count)[:, None, None], slots]
            local = (rule.barycentric @ local).reshape(*rule.weights.shape, mesh.dim - 1)
            growth = mesh.face_measures[images] / mesh.face_measures[self.faces[members]]
            weights, values = (
                rule.weights * growth[:, None],
                reference_polynomials(local, degree, simplex),
            )
            if simplex:
                values = values / np.sqrt(mesh.face_measures[images, None, None])
            else:
                values = orthonormalize(values, weights)[0]
            parts.append(transposed(values) @ (weights[..., None] * rule.values))
            order.append(members)
        return np.concatenate(parts)[np.argsort(np.concatenate(order))]


def link(mesh: Mesh, sides: Sides, lattice: Array) -> tuple[Links, Array]:
    """The pairs, and the sides that are left over. Raises if these face each other. Collective."""
    shifts = translations(lattice)
    links = Links(sides, *sides.pairs(shifts))
    uses = np.bincount(np.append(links.faces, links.images), minlength=len(sides.faces))
    left, centres = np.flatnonzero(uses == 0), sides.mesh.face_centres
    if uses.max() > 1:
        raise MeshError(
            f"the face at {place(centres[np.argmax(uses)])} has several images: copies of the "
            "mesh on this lattice would overlap"
        )
    if len(faulty := left[sides.covered(left, shifts)]):
        raise MeshError(
            f"the periodic sides do not match: the face at {place(centres[faulty[0]])} has no "
            f"copy on the opposite side, nor have {len(faulty) - 1} others. Mesh both sides "
            "alike, as Gmsh does for a Periodic Surface"
        )
    if len(independent(np.unique(links.shifts, axis=0))) < len(lattice):
        raise MeshError(
            f"the lattice {described(lattice)} does not take each periodic side onto "
            f"an opposite one, to four digits: the mesh spans {place(np.ptp(mesh.bounds, axis=0))}"
        )
    if mesh.warp:
        _check_curved(mesh, links)
    return links, left


def _check_curved(mesh: Mesh, links: Links) -> None:
    faces = links.local(np.arange(len(links.sides.faces)))[1]
    straight = mesh.face_centres[faces, None]
    moves = mesh.team.gather((mesh.physical(mesh.face_cells[faces, 0], straight) - straight)[:, 0])
    apart = length(moves[links.faces] - moves[links.images]) > links.sides.slack[links.faces]
    if apart.any():
        where = place(links.sides.mesh.face_centres[links.faces[np.argmax(apart)]])
        raise MeshError(f"the periodic sides do not match: they are curved differently at {where}")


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
    least = (sides.slack[faces] if rounded else _SAME * abs(ends).max()) / lengths[faces]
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
    split = descendant(
        mesh, points, keys, cells, mesh.boundaries.map(edges), np.arange(mesh.ncells)
    )
    return replace(split, part=mesh.part)
