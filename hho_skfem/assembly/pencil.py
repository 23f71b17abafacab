"""The pencil A − λB of a problem: local matrices with their numbering, all that a solver sees."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from ..base.arrays import Array, length, squared
from ..base.machine import OnDemand
from ..base.progress import stage
from ..geometry.periodic import PeriodicPairs
from .batch import Batch, LocalProblem
from .numbering import FaceNumbering
from .skeleton import Skeleton
from .substitution import face_maps, substituted, substitution


class Pencil:
    """Solvers see *cell vectors* (size, n): batch after batch of Zᴴ v_K, in which a Hermitian
    mass is the identity. Building one is collective.
    """

    def __init__(self, problem: LocalProblem) -> None:
        self.mesh, self.team, self.layout = problem.mesh, problem.mesh.team, problem.layout
        self.indefiniteness, self.coarse_space = problem.indefiniteness, problem.coarse_space
        mesh, team = self.mesh, self.team
        # The bounds are collective at first, and local matrices may need them.
        diameter = length(mesh.bounds[1] - mesh.bounds[0])
        with stage("kernels"), team.together():
            batches = problem.batches()
        self._given, self._absent = batches, problem.fixed | problem.massive
        self._loans, power = problem.loans, 2 * self.layout.derivatives
        with stage("numbering"):
            self._number(problem.links)
        self._substitute(problem.link_maps())
        #: Batch by batch, the unknowns that each cell has to itself.
        self.own_sizes = [
            each.rows.shape[2] - each.faces.shape[1] * self.layout.face_size
            for each in self.batches
        ]
        self._starts = np.cumsum([0, *(len(b.cells) * n for b, n in zip(batches, self.own_sizes))])
        self.size = int(self._starts[-1])
        self.total = int(team.sum(self.size))
        self.has_free_boundary = team.any((mesh.on_boundary & ~problem.fixed).any())
        self.has_face_mass = team.any(problem.massive.any())
        #: The dimension of a null space that solvers leave out.
        self.nullity = problem.nullity()
        #: Whether `coarse_space` holds the smooth functions, as multigrid needs.
        plain = not (problem.links or self.has_face_mass or self.nullity)
        self.has_coarse_space = plain and power == 2
        least = [(each.dispersion.cutoff.min(), each.dispersion.speed.min()) for each in batches]
        cutoff, speed = team.min(np.min([(np.inf, np.inf), *least], axis=0))
        self.coercive = self._everywhere(lambda batch: batch.coercive)
        #: If `has_lower_bound`, the Hermitian part has no eigenvalue below `floor`.
        self.lower_bound = float(cutoff)
        self.has_lower_bound = self._everywhere(lambda batch: batch.above_cutoff)
        #: About the smallest gap between eigenvalues that the domain's shape suggests.
        self.spectral_scale = float(speed * np.pi ** (power - 2) / diameter**power)
        if self.has_face_mass:
            speeds = [each.face_mass.speed.min() for each in batches if each.face_mass]
            self.spectral_scale = min(
                self.spectral_scale, float(team.min(min(speeds, default=np.inf)) / diameter)
            )
            self.lower_bound = min(self.lower_bound, 0.0)
        if problem.bends and (surface := team.sum(mesh.face_measures[mesh.on_boundary].sum())):
            thickness = mesh.dim * team.sum(mesh.measures.sum()) / surface
            self.spectral_scale *= min(2 * thickness / diameter, 1) ** 2

    @property
    def eigenvalue_count(self) -> int:
        return self.total - self.nullity

    @cached_property
    def null_level(self) -> float:
        """Round-off scatters the null space's eigenvalues up to about here. Collective."""
        size, highest = self.layout.cell_size, 0.0
        for batch in self._given:
            stiffest = squared("cri->ci", batch.rows[..., :size]).max(axis=1)
            highest = max(highest, (stiffest / batch.mean_mass(self.layout).min(axis=1)).max())
        return max(2e-15 * float(self.team.max(highest)), 1e-12 * self.spectral_scale)

    def _number(self, links: PeriodicPairs | None) -> None:
        self.links, numbering = links, FaceNumbering(self.mesh, self._absent, links, self._loans)
        cells = [batch.cells for batch in self._given]
        slots = [numbering.slots[batch.faces] for batch in self._given]
        self.skeleton = Skeleton(self.mesh, numbering, cells, slots, self.layout.face_size)

    def _substitute(self, maps: Array | None) -> None:
        links, given, layout = self.links, self._given, self.layout
        self._changes = [
            substitution(
                b, layout, face_maps(links, maps, b.faces) if links and maps is not None else None
            )
            for b in given
        ]
        self._hold([substituted(b, layout, change) for b, change in zip(given, self._changes)])

    def relinked(self, maps: Array, nullity: int = 0) -> Pencil:
        """With other `LocalProblem.link_maps`, and the null space that they leave. Collective."""
        other = copy(self)
        other.nullity = nullity
        other._substitute(maps)
        return other

    def unlinked(self) -> Pencil:
        """With each linked face free of the other. Collective."""
        other = copy(self)
        other._number(None)
        other._substitute(None)
        return other

    def _everywhere(self, holds: Callable[[Batch], bool]) -> bool:
        return not self.team.any(not all(map(holds, self.batches)))

    def _hold(self, batches: list[Batch]) -> None:
        self.batches = batches
        self.hermitian = self._everywhere(lambda batch: batch.hermitian)
        self.dtype = np.dtype(float if self._everywhere(lambda b: b.dtype == float) else complex)

    def _changed(self, change: Callable[[Batch], Batch]) -> Pencil:
        other = copy(self)
        with self.team.together():
            batches = list(map(change, self.batches))
        other._hold(batches)
        return other

    def adjoint(self) -> Pencil:
        """Aᴴ − λBᴴ, with the same cell vectors. Collective."""
        return self._changed(Batch.adjoint)

    def hermitian_part(self) -> Pencil:
        """Of a coercive pencil. Collective."""
        return self._changed(Batch.hermitian_part)

    def scale(self, values: Array | complex) -> Array:
        """What the errors of these eigenvalues are relative to."""
        return np.maximum(np.abs(values), self.spectral_scale)

    def cell_views(self, vectors: Array) -> list[Array]:
        """Each batch's part (cells, own unknowns, n) of C-ordered cell vectors."""
        parts = zip(self._starts, self._starts[1:], self.own_sizes)
        return [vectors[a:b].reshape((b - a) // n, n, vectors.shape[1]) for a, b, n in parts]

    def times_mass(self, vectors: Array) -> Array:
        """The mass, in the coordinates of cell vectors, applied to them."""
        if self.hermitian:
            return vectors
        result = np.array(vectors, np.result_type(vectors, self.dtype), order="C")
        for batch, own in zip(self.batches, self.cell_views(result)):
            if batch.mass_factor is not None:
                own[...] = batch.mass_factor @ own
        return result

    def unknowns(self, cells: Array, faces: Array) -> Sequence[tuple[Batch, Array]]:
        """Each batch with its local unknowns (cells, unknowns, n)."""
        views = self.cell_views(cells)

        def gather(n: int) -> tuple[Batch, Array]:
            parts = self.batches[n].unweighted(views[n]), self.skeleton.on_sides(n, faces)
            return self.batches[n], np.concatenate(parts, axis=1)

        return OnDemand(len(views), gather)

    def solution(self, cells: Array, faces: Array) -> Sequence[tuple[Batch, Array]]:
        """As `unknowns`, but with the batches and the unknowns as the problem gave them."""
        parts = self.unknowns(cells, faces)

        def restore(n: int) -> tuple[Batch, Array]:
            local, change = parts[n][1], self._changes[n]
            return self._given[n], local if change is None else change @ local

        return OnDemand(len(parts), restore)
