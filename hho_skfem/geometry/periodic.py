"""Boundary faces that a lattice makes one face."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array, dot, length, real_if_exact, transposed
from ..base.errors import MeshError, place
from ..mesh.core import Mesh
from ..mesh.frames import polygon_coordinates
from ..mesh.lattice import Sides, described, independent, translations
from ..polynomials.orthonormal import orthonormalize, reference_polynomials
from .integration import face_rules


@dataclass(frozen=True, eq=False)
class PeriodicPairs:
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

    def shared_faces(self) -> tuple[Array, Array]:
        """As `Mesh.shared_faces`, for the pairs that two ranks share."""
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


@dataclass(frozen=True, eq=False)
class Periodicity:
    """On each image, u is the pair's phase times u on the face. Every rank has all pairs."""

    #: This rank's part of the mesh.
    mesh: Mesh
    pairs: PeriodicPairs
    lattice: Array
    phases: Array
    #: The measure of the faces left over, if any touches a periodic one; and a warning of them.
    exposed: float
    warning: str

    def at(self, wavevector: Array) -> Periodicity:
        """With the phases of another Bloch wavevector."""
        return replace(self, phases=bloch_phases(wavevector, self.pairs.shifts))

    @property
    def faces(self) -> Array:
        """This rank's faces that are in a pair, on either side."""
        return self.pairs.local(np.append(self.pairs.faces, self.pairs.images))[1]

    @property
    def vertices(self) -> Array:
        """The vertices of those faces."""
        return self.mesh.faces.take(self.faces).values

    def on_both_sides(self, rows: Array) -> tuple[Array, Array]:
        """From a row for each face of this rank: those of all faces and all images. Collective."""
        pairs = self.pairs
        every = self.mesh.team.gather(rows[pairs.local(np.arange(len(pairs.sides.faces)))[1]])
        return every[pairs.faces], every[pairs.images]

    def replaced(self, rows: Array, by_pair: Array) -> Array:
        """A row for each face of this rank, where the periodic ones take that of their pair."""
        result = rows.astype(np.result_type(rows, by_pair))
        for positions in self.pairs.faces, self.pairs.images:
            own, faces = self.pairs.local(positions)
            result[faces] = by_pair[own]
        return result

    def jumps(self, moments: Array, degree: int) -> Array:
        """Traces (faces, polynomials, n), less those from the other side. Collective."""
        here, there = self.on_both_sides(moments)
        carried = self.phases[:, None, None] * (self.pairs.transfers(degree) @ here)
        return self.replaced(moments, there - carried)

    @cached_property
    def vertex_classes(self) -> tuple[Array, Array]:
        """See the function of this name. Only for 1D and 2D."""
        pairs, mesh = self.pairs, self.mesh
        normals, ends = pairs.sides.mesh.face_vectors, mesh.faces.values.reshape(-1, mesh.dim)
        here, there = self.on_both_sides(mesh.vertex_keys[ends])
        alike = dot(normals[pairs.faces], normals[pairs.images]) > 0
        there = np.where(alike[:, None], there, there[:, ::-1])
        keys, joins = np.unique(np.append(here, there), return_inverse=True)
        # A join leads from a vertex to its copy with a phase, and there is one in each direction.
        targets, factors = np.roll(joins, here.size), np.repeat(self.phases, mesh.dim)
        factors = np.append(factors, factors.conj())
        roots, phases = keys.copy(), np.ones(len(keys), factors.dtype)
        while len(due := np.flatnonzero(roots[joins] < roots[targets])):
            roots[targets[due]], phases[targets[due]] = (
                roots[joins[due]],
                factors[due] * phases[joins[due]],
            )
        places = np.minimum(np.searchsorted(keys, mesh.vertex_keys), len(keys) - 1)
        joined = keys[places] == mesh.vertex_keys
        return np.where(joined, roots[places], mesh.vertex_keys), np.where(
            joined, phases[places], 1
        )


def vertex_classes(mesh: Mesh, periodicity: Periodicity | None) -> tuple[Array, Array]:
    """For each vertex: a key that its periodic copies share, and a phase. Collective.

    The value of u at the vertex is the phase times that at the copy whose own key this is.
    """
    return (
        periodicity.vertex_classes if periodicity else (mesh.vertex_keys, np.ones(len(mesh.points)))
    )


def bloch_phases(wavevectors: Array, shifts: Array) -> Array:
    """exp(ik·a). Those of ±1 are exact, so that the problem stays real."""
    phases = np.exp(1j * dot(wavevectors, shifts))
    return real_if_exact(np.where(abs(phases.imag) < 1e-13, np.sign(phases.real), phases))


def link(mesh: Mesh, sides: Sides, lattice: Array) -> tuple[PeriodicPairs, Array]:
    """The pairs, and the sides that are left over. Raises if these face each other. Collective."""
    shifts = translations(lattice)
    pairs = PeriodicPairs(sides, *sides.pairs(shifts))
    uses = np.bincount(np.append(pairs.faces, pairs.images), minlength=len(sides.faces))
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
    if len(independent(np.unique(pairs.shifts, axis=0))) < len(lattice):
        raise MeshError(
            f"the lattice {described(lattice)} does not take each periodic side onto "
            f"an opposite one, to four digits: the mesh spans {place(np.ptp(mesh.bounds, axis=0))}"
        )
    if mesh.geometry_map:
        _check_curved(mesh, pairs)
    return pairs, left


def _check_curved(mesh: Mesh, pairs: PeriodicPairs) -> None:
    faces = pairs.local(np.arange(len(pairs.sides.faces)))[1]
    straight = mesh.face_centres[faces, None]
    moves = mesh.team.gather((mesh.physical(mesh.face_cells[faces, 0], straight) - straight)[:, 0])
    apart = length(moves[pairs.faces] - moves[pairs.images]) > pairs.sides.slack[pairs.faces]
    if apart.any():
        where = place(pairs.sides.mesh.face_centres[pairs.faces[np.argmax(apart)]])
        raise MeshError(f"the periodic sides do not match: they are curved differently at {where}")
