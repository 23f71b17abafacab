"""Which boundary faces are translates of each other, and under which lattice.

The search for the lattice is our own. It rests on the divergence theorem: if the shift t carries
faces F, with outward normals n, onto the opposite side, they *sweep* the measure −Σ |F| n·t. That
is the whole cell's measure for a true period, and is negative for the facing walls of a hole.

1. Gather the periodic faces of all ranks (`Sides`).
2. Propose shifts between outermost flat sides that face away from each other. This works even if
   the two sides are meshed differently.
3. Take the shift that sweeps the most, and is independent of those taken. Set aside the faces that
   the lattice so far pairs or covers, and repeat from 2 with the rest.
4. If the lattice's cell has the measure of the domain, that is the answer. Otherwise search again,
   now proposing the most frequent shifts between equal, opposite faces, which finds sides of any
   shape.
5. Prefer the second lattice if it has more vectors, or if the domain tiles space on it. If then the
   first has as many vectors and is no part of it, only the user can decide.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from ..base.arrays import Array, Ragged, dot, length
from ..base.errors import MeshError, place
from .constants import CANDIDATES, MOST_NORMALS, OPPOSITE, SAME_MEASURE, SAMPLED
from .core import Mesh


@dataclass(frozen=True, eq=False)
class Sides:
    """Some boundary faces of all ranks. `mesh` has them as its faces, and no cells that count."""

    mesh: Mesh
    #: Outward, and of unit length.
    normals: Array
    #: Each one's rank, and its number there.
    ranks: Array
    faces: Array
    #: How far coordinates may be off, as a part of the largest.
    precision: float

    @staticmethod
    def gathered(mesh: Mesh, faces: Array, precision: float) -> Sides:
        """Collective."""
        loops, gather = mesh.faces.take(faces), mesh.team.gather
        normals = gather(mesh.boundary_normals(faces))
        points = gather(mesh.points[loops.values])
        loops = Ragged.from_sizes(gather(loops.sizes), np.arange(len(points)))
        ranks = gather(np.full(len(faces), mesh.team.rank))
        outline = replace(mesh, points=points, faces=loops)
        return Sides(outline, normals, ranks, gather(faces), precision)

    @cached_property
    def rounding(self) -> float:
        return self.precision * float(abs(self.mesh.points).max())

    @cached_property
    def slack(self) -> Array:
        """How far off each face a point on it may be."""
        sizes = self.mesh.face_diameters if self.mesh.dim > 1 else np.ptp(self.mesh.points)
        return np.minimum(self.rounding, 0.1 * sizes + np.zeros(len(self.faces)))

    def contacts(self, among: Array, shift: Array) -> tuple[Array, Array]:
        """Vertices of these faces that the shift puts on an opposite one, and that face.

        In 3D a disk around a face stands for it.
        """
        from scipy.spatial import cKDTree

        mesh, loops = self.mesh, self.mesh.faces.take(among)
        centres, moved = mesh.face_centres[among], mesh.points[loops.values] + shift
        radii = loops.reduce(np.maximum, length(mesh.points[loops.values] - centres[loops.owners]))
        near = cKDTree(moved).query_ball_point(centres, radii + self.slack[among])
        faces = np.repeat(among, np.fromiter(map(len, near), int))
        slots = np.concatenate([[], *near]).astype(int)
        heights = abs(dot(moved[slots] - mesh.face_centres[faces], self.normals[faces]))
        facing = dot(self.normals[among[loops.owners[slots]]], self.normals[faces]) < OPPOSITE
        kept = facing & (heights < self.slack[faces])
        return loops.values[slots[kept]], faces[kept]

    def landing(self, among: Array, shift: Array) -> Array:
        """Whether the shift puts all vertices of each of these faces on others of them."""
        loops, landed = self.mesh.faces.take(among), self.contacts(among, shift)[0]
        return loops.reduce(np.logical_and, np.isin(loops.values, landed))

    def covered(self, among: Array, shifts: Array) -> Array:
        """Whether a shift, or its opposite, puts each of these faces on others of them."""
        found = np.zeros(len(among), dtype=bool)
        for shift in (*shifts, *-shifts) if len(among) else ():
            found |= self.landing(among, shift)
        return found

    def unpaired(self, shifts: Array) -> Array:
        return np.setdiff1d(np.arange(len(self.faces)), np.concatenate(self.pairs(shifts)[:2]))

    def pairs(self, shifts: Array) -> tuple[Array, Array, Array]:
        """Faces, their exact images, and the shifts between them."""
        from scipy.spatial import cKDTree

        mesh, centres = self.mesh, self.mesh.face_centres
        moved = centres + shifts[:, None]
        gaps, nearest = cKDTree(centres).query(moved, distance_upper_bound=self.slack.max())
        which, faces = np.nonzero(gaps < self.slack)
        images, shifts = nearest[which, faces], shifts[which]
        own, other = np.split(mesh.points[mesh.faces.table(np.append(faces, images))], 2)
        misses = length(own[:, :, None] + shifts[:, None, None] - other[:, None])
        same = misses.min(axis=2, initial=np.inf).max(axis=1, initial=0) < self.slack[faces]
        same &= mesh.faces.sizes[faces] == mesh.faces.sizes[images]
        same &= dot(self.normals[faces], self.normals[images]) < OPPOSITE
        return faces[same], images[same], shifts[same]


def translations(basis: Array) -> Array:
    """The short vectors of a lattice, with one of each opposite pair."""
    weights = np.array([w for w in product(range(-2, 3), repeat=len(basis)) if w > (0,) * len(w)])
    return weights.reshape(-1, len(basis)) @ basis if len(basis) else basis


def independent(vectors: Array) -> Array:
    """The shortest of these that span what all do."""
    basis = vectors[:0]
    for vector in vectors[np.argsort(length(vectors), kind="stable")]:
        if is_independent(np.vstack([basis, vector])):
            basis = np.vstack([basis, vector])
    return basis


def is_independent(vectors: Array) -> bool:
    sizes = length(vectors)[:, None]
    return bool(sizes.all() and np.linalg.matrix_rank(vectors / sizes, 1e-4) == len(vectors))


def described(lattice: Array) -> str:
    return ", ".join(map(place, lattice * (abs(lattice) > 1e-12 * abs(lattice).max())))


def find_lattice(sides: Sides, measure: float) -> Array:
    """That of the flat sides around a domain of this measure, or else one on which it tiles."""
    boxed = _greedy(sides, measure, _between_flat_sides)
    # If that joins all sides, as the two of a strip, a second vector could only shear them.
    left = sides.unpaired(translations(boxed)) if len(boxed) else None
    if _tiles(boxed, measure) or (left is not None and sides.covered(left, boxed).all()):
        return boxed
    tiled = _greedy(sides, measure, _between_like_faces)
    if len(tiled) <= len(boxed) and not _tiles(tiled, measure):
        return boxed
    weights = boxed @ np.linalg.pinv(tiled)
    if len(boxed) == len(tiled) and abs(weights - weights.round()).max() > 1e-3:
        raise MeshError(
            f"the mesh is a cell with holes on the lattice {described(boxed)}, or one with none "
            f"on {described(tiled)}: say which with lattice="
        )
    return tiled


def _tiles(lattice: Array, measure: float) -> bool:
    """Whether copies of a domain of this measure, on this lattice, leave no gap in space."""
    is_full = len(lattice) == lattice.shape[1]
    return is_full and abs(np.linalg.det(lattice)) < (1 + SAME_MEASURE) * measure


def _greedy(sides: Sides, measure: float, candidates: Callable[[Sides, Array], Iterable]) -> Array:
    """Vector after vector, the one that sweeps the most of the domain."""
    dim, left = sides.mesh.dim, np.arange(len(sides.faces))
    basis, nearly_all = np.zeros((0, dim)), (1 - SAME_MEASURE) * measure
    while len(left) and len(basis) < dim:
        best, most = None, 0.0
        for shift in candidates(sides, left):
            more = np.vstack([basis, shift])
            # Copies of the domain would overlap on a lattice whose cell is smaller than it.
            overlaps = len(more) == dim and abs(np.linalg.det(more)) < nearly_all
            if overlaps or not is_independent(more):
                continue
            faces = left[sides.landing(left, shift)]
            # The walls of a hole face each other, and sweep less than nothing.
            swept = -sides.mesh.face_measures[faces] @ (sides.normals[faces] @ shift)
            if swept > most * (1 + 1e-6):
                best, most = more, swept
            if swept > nearly_all:
                break
        if best is None:
            break
        basis = best
        left = np.intersect1d(left, sides.unpaired(translations(basis)))
        left = left[~sides.covered(left, basis)]
    return basis


def _most_common(rows: Array, weights: Array, resolution: float, count: int) -> Array:
    """One of each of the heaviest sets of nearly equal rows."""
    keys = np.floor(rows / resolution + 0.37)
    _, first, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return rows[first[np.argsort(-np.bincount(kinds.ravel(), weights), kind="stable")[:count]]]


def _between_flat_sides(sides: Sides, among: Array) -> list[Array]:
    """From a side that the domain could stand on to the opposite one, however they are meshed."""
    mesh, normals, shifts = sides.mesh, sides.normals[among], []

    def middle(direction: Array) -> Array | None:
        faces = among[normals @ direction < OPPOSITE]
        lowest = (mesh.points @ direction).min()
        faces = faces[mesh.face_centres[faces] @ direction < lowest + 10 * sides.rounding]
        points = mesh.points[mesh.faces.take(faces).values]
        return (points.min(axis=0) + points.max(axis=0)) / 2 if len(faces) else None

    for normal in _most_common(normals, mesh.face_measures[among], 1e-2, MOST_NORMALS):
        alike = among[normals @ normal > -OPPOSITE]
        mean = mesh.face_measures[alike] @ sides.normals[alike]
        near, far = middle(-mean / length(mean)), middle(mean / length(mean))
        if near is not None and far is not None:
            shifts.append(far - near)
    return shifts


def _between_like_faces(sides: Sides, among: Array) -> Array:
    """The shifts that most often lead from a face to an equal one, on sides of any shape."""
    mesh, some = sides.mesh, among[:: -(-len(among) // SAMPLED)]
    alike = abs(mesh.face_measures[some, None] / mesh.face_measures[among] - 1) < 1e-3
    rows, columns = np.nonzero(alike & (sides.normals[some] @ sides.normals[among].T < OPPOSITE))
    shifts = mesh.face_centres[among[columns]] - mesh.face_centres[some[rows]]
    swept = -dot(shifts, sides.normals[some[rows]])
    shifts = shifts[swept > 0]
    return _most_common(shifts, np.ones(len(shifts)), 10 * sides.rounding, CANDIDATES)
