"""A problem's local matrices with their numbering: all that a solver needs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from math import gamma

import numpy as np
from scipy import sparse

from ..base.arrays import Array, length, summation
from ..base.progress import stage
from ..equations.problem import Problem
from .batch import Batch, Stabilization, local_batches, paper_stabilization
from .numbering import FaceNumbering


class Pencil:
    """Solvers see *cell vectors* (size, n): batch after batch of mass_rootᵀ v_K, in which the
    mass matrix is the identity. *Face vectors* are (slots + 1, face_size, n).
    """

    def __init__(
        self, problem: Problem, stabilization: Stabilization = paper_stabilization
    ) -> None:
        self.problem, self.team, self.degrees = problem, problem.team, problem.degrees
        self.mesh = mesh = problem.mesh
        with stage("kernels"), self.team.together():
            self.batches = local_batches(problem, stabilization)
        with stage("numbering"):
            self.numbering = FaceNumbering(mesh, problem.fixed)
            self.slots = [self.numbering.slots[batch.faces] for batch in self.batches]
        self._cell_starts = np.cumsum([0] + [len(batch.cells) for batch in self.batches])
        self._side_starts = np.cumsum([0] + [each.size for each in self.slots])
        self.size, self.total = mesh.ncells * self.degrees.cell_size, problem.cell_unknowns
        least = [(each.ratio.min(), each.speed.min()) for each in self.batches]
        ratio, speed = self.team.min(np.min([(np.inf, np.inf), *least], axis=0))
        self.negative_robin = self.team.any(any(each.negative_robin for each in self.batches))
        #: No eigenvalue is below this, unless a Robin coefficient is negative.
        self.floor = float(ratio)
        #: About the smallest gap between eigenvalues that the domain's size suggests.
        self.unit = float(speed / length(mesh.bounds[1] - mesh.bounds[0]) ** 2)

    @cached_property
    def _adder(self) -> sparse.csc_matrix:
        every = np.concatenate([each.ravel() for each in self.slots] + [np.zeros(0, dtype=int)])
        return summation(every, self.numbering.local)

    def guess_below(self, count: int) -> float:
        """A point that is likely to have about half of the lowest `count` eigenvalues below it.

        This is Weyl's law, which is too low with Dirichlet conditions and too high with others.
        """
        mesh, volume = self.mesh, self.team.sum(sum(batch.slow_measure for batch in self.batches))
        weyl = 4 * np.pi * (count * gamma(mesh.dim / 2 + 1) / volume) ** (2 / mesh.dim)
        free = self.team.any((mesh.on_boundary & ~self.problem.fixed).any())
        return float(self.floor + (0.41 if free else 0.83) * weyl)

    def cell_views(self, vectors: Array) -> list[Array]:
        """Each batch's part (cells, cell_size, n) of C-ordered cell vectors."""
        blocks = vectors.reshape(self.mesh.ncells, self.degrees.cell_size, vectors.shape[1])
        return [blocks[a:b] for a, b in zip(self._cell_starts, self._cell_starts[1:])]

    def side_views(self, count: int) -> tuple[Array, list[Array]]:
        """Room for `count` vectors on each cell's own faces, and each batch's part of it."""
        room = np.empty((self._side_starts[-1], self.degrees.face_size * count))
        parts = zip(self._side_starts, self._side_starts[1:], self.slots)
        return room, [room[a:b].reshape(len(slots), -1, count) for a, b, slots in parts]

    def add_sides(self, room: Array) -> Array:
        """The sum over cells, as rows of the face system. Collective."""
        count = room.shape[1] // self.degrees.face_size
        return self.numbering.collect(self._adder @ room).reshape(-1, count)

    def face_vectors(self, owned: Array) -> Array:
        """From rows of the face system. Collective."""
        return self.numbering.spread(owned.reshape(-1, self.degrees.face_size, owned.shape[1]))

    def on_sides(self, number: int, faces: Array) -> Array:
        """A batch's face unknowns (cells, faces · face_size, n) from face vectors."""
        slots = self.slots[number]
        return faces.take(slots, axis=0).reshape(len(slots), -1, faces.shape[2])

    def unknowns(self, cells: Array, faces: Array) -> Iterator[tuple[Batch, Array]]:
        """Each batch with its local unknowns (cells, unknowns, n)."""
        for number, (batch, own) in enumerate(zip(self.batches, self.cell_views(cells))):
            yield (
                batch,
                np.concatenate([batch.unweighted(own), self.on_sides(number, faces)], axis=1),
            )
