"""Boundary faces that a lattice makes one face."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, length, transposed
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


def link(mesh: Mesh, sides: Sides, lattice: Array) -> tuple[PeriodicPairs, Array]:
    """The pairs, and the sides that are left over. Raises if these face each other. Collective."""
    shifts = translations(lattice)
    links = PeriodicPairs(sides, *sides.pairs(shifts))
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
    if mesh.geometry_map:
        _check_curved(mesh, links)
    return links, left


def _check_curved(mesh: Mesh, links: PeriodicPairs) -> None:
    faces = links.local(np.arange(len(links.sides.faces)))[1]
    straight = mesh.face_centres[faces, None]
    moves = mesh.team.gather((mesh.physical(mesh.face_cells[faces, 0], straight) - straight)[:, 0])
    apart = length(moves[links.faces] - moves[links.images]) > links.sides.slack[links.faces]
    if apart.any():
        where = place(links.sides.mesh.face_centres[links.faces[np.argmax(apart)]])
        raise MeshError(f"the periodic sides do not match: they are curved differently at {where}")
