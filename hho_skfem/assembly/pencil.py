"""`Pencil`: the matrices A − λB + Σ fᵢ(λ)Aᵢ of a problem, in the form that all solvers see.

They are never assembled. A pencil keeps the cells' local matrices, with the constraints applied,
and the numbering that joins their faces. Solvers work with two kinds of vectors:

- A *cell vector* is G u, where the mass is B = Gᴴ J G, and J = I if it is Hermitian. G has the rows
  Zᴴ v_K of each cell, and below them the rows M v_F of any mass on its faces; see `Batch`. So the
  mass is the plain inner product of cell vectors. They are (size, n), batch after batch.
- A *face vector* has the system unknowns of the faces; see `Skeleton`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array, adjoint, length, squared
from ..base.machine import OnDemand
from ..base.progress import stage
from ..spaces.constraints import ConstraintMap
from ..spaces.space import Space
from . import constants
from .batch import Batch
from .null_space import NullSpace
from .numbering import FaceNumbering
from .skeleton import Skeleton


class Indefiniteness(NamedTuple):
    """For messages: what can put eigenvalues below the cutoff, and what to do if it is too much."""

    cause: str
    remedy: str


class LocalForms(NamedTuple):
    """All that a pencil is made from."""

    space: Space
    constraints: ConstraintMap
    #: The local matrices of this rank's cells, before any constraint.
    batches: list[Batch]
    #: The dimension of the null space that solvers are to leave out.
    nullity: int
    #: By this factor the lowest modes may lie below those of waves, as a beam's do.
    slenderness: float
    #: Why multigrid cannot be used, as the start of a message; empty if it can.
    needs_factorization: str
    indefiniteness: Indefiniteness


class Pencil:
    """Building one is collective, as is every method that returns another."""

    def __init__(self, forms: LocalForms) -> None:
        self.forms, self.mesh, self.layout = forms, forms.space.mesh, forms.space.layout
        self.team, size = self.mesh.team, self.layout.cell_size
        with stage("numbering"):
            numbering = FaceNumbering(self.mesh, forms.constraints)
            self._maps = [forms.constraints.on_cells(batch.faces) for batch in forms.batches]
            self.batches = [
                batch.constrained(local, size) if local else batch
                for batch, local in zip(forms.batches, self._maps)
            ]
        cells, slots = (
            [b.cells for b in self.batches],
            [numbering.slots[b.faces] for b in self.batches],
        )
        self.skeleton = Skeleton(self.mesh, numbering, cells, slots, self.layout.face_size)

        #: Batch by batch, the rows that each cell has in a cell vector.
        self.own_sizes = [
            size + (b.face_mass.factor.shape[1] if b.face_mass else 0) for b in self.batches
        ]
        self._starts = np.cumsum([0, *(len(own) * n for own, n in zip(cells, self.own_sizes))])
        #: The length of a cell vector on this rank, and on all ranks together.
        self.size = int(self._starts[-1])
        self.total = int(self.team.sum(self.size))
        self.eigenvalue_count = self.total - forms.nullity

        self.dtype = np.dtype(float if self._everywhere(lambda b: b.dtype == float) else complex)
        self.hermitian = self._everywhere(lambda batch: batch.hermitian)
        self.coercive = self._everywhere(lambda batch: batch.coercive)
        #: Whether it is A − λB alone, with no split terms.
        self.linear = self._everywhere(lambda batch: not batch.split_terms)
        self.has_face_mass = not self._everywhere(lambda batch: not batch.face_mass)
        self.has_free_boundary = self.team.any(
            (self.mesh.on_boundary & ~forms.constraints.fixed).any()
        )
        #: If `has_lower_bound`, the Hermitian part has no eigenvalue below `lower_bound`.
        self.has_lower_bound = self._everywhere(lambda batch: batch.above_cutoff)
        cutoff = self._least(batch.dispersion.cutoff for batch in self.batches)
        self.lower_bound = min(cutoff, 0.0) if self.has_face_mass else cutoff
        #: About the smallest gap between eigenvalues that the domain's size and shape suggest.
        self.spectral_scale = self._spectral_scale()
        self.null_space = self._null_space() if forms.nullity else NullSpace()

    def _everywhere(self, holds: Callable[[Batch], bool]) -> bool:
        return not self.team.any(not all(map(holds, self.batches)))

    def _least(self, arrays: Iterable[Array]) -> float:
        return float(self.team.min(min((each.min() for each in arrays), default=np.inf)))

    @property
    def _diameter(self) -> float:
        return float(length(np.ptp(self.mesh.bounds, axis=0)))

    def _spectral_scale(self) -> float:
        """About the eigenvalue, above the cutoff, of the slowest wave as long as the domain."""
        power = 2 * self.layout.derivatives
        inside = self._least(batch.dispersion.speed for batch in self.batches)
        along = self._least(batch.face_mass.speed for batch in self.batches if batch.face_mass)
        speed = min(inside, along * self._diameter) * self.forms.slenderness
        return float(speed * np.pi ** (power - 2) / self._diameter**power)

    def _null_space(self) -> NullSpace:
        """Its level follows from the largest quotient of any cell's stiffness and mass."""
        size = self.layout.cell_size
        highest = -self._least(
            -squared("cri->ci", b.stiffness_factor[..., :size]).max(axis=1)
            / b.mean_mass(self.layout).min(axis=1)
            for b in self.forms.batches
        )
        least = constants.LEAST_NULL_LEVEL * self.spectral_scale
        level = max(constants.NULL_SCATTER * highest, least)
        return NullSpace(self.forms.nullity, level, self.spectral_scale)

    @cached_property
    def ill_conditioned(self) -> bool:
        """Whether round-off in FᴴF may visibly move the lowest eigenvalues. Collective.

        A smooth mode feels the round-off of all cells, so the condition number that counts is the
        mean diagonal of the stiffness over the energy of the longest wave in the softest material.
        It grows as h^−2m, and with the contrast.
        """
        measures, batches = self.mesh.measures, self.forms.batches
        total = sum(
            measures[b.cells] @ squared("cr->c", b.stiffness_factor[..., 0]) for b in batches
        )
        mean = self.team.sum(float(total)) / self.team.sum(measures.sum())
        softest = (
            self._least(b.weakest(self.layout)[:, 0] for b in batches) * self.forms.slenderness
        )
        condition = mean * self._diameter ** (2 * self.layout.derivatives) / softest
        return bool(condition > constants.ILL_CONDITIONED)

    def constrained_by(self, constraints: ConstraintMap) -> Pencil:
        """The same local matrices under other constraints, such as those of another wavevector."""
        nullity = self.forms.space.nullity(constraints)
        return Pencil(self.forms._replace(constraints=constraints, nullity=nullity))

    def _changed(self, change: Callable[[Batch], Batch]) -> Pencil:
        with self.team.together():
            batches = list(map(change, self.forms.batches))
        return Pencil(self.forms._replace(batches=batches))

    def adjoint(self) -> Pencil:
        """Aᴴ − λBᴴ, of a linear pencil. It has the same cell vectors."""
        return self._changed(Batch.adjoint)

    def hermitian_part(self) -> Pencil:
        """The pencil of the Hermitian parts of A and B, of a linear and coercive pencil."""
        return self._changed(Batch.hermitian_part)

    def scale(self, values: Array | complex) -> Any:
        """What the errors of these eigenvalues are relative to: |λ|, or the spectral scale."""
        return np.maximum(np.abs(values), self.spectral_scale)

    def cell_views(self, vectors: Array) -> list[Array]:
        """Each batch's part (cells, own rows, n) of C-ordered cell vectors."""
        parts = zip(self._starts, self._starts[1:], self.own_sizes)
        return [vectors[a:b].reshape((b - a) // n, n, vectors.shape[1]) for a, b, n in parts]

    def times_mass(self, vectors: Array) -> Array:
        """J times cell vectors."""
        if self.hermitian:
            return vectors
        result, size = (
            np.array(vectors, np.result_type(vectors, self.dtype), order="C"),
            self.layout.cell_size,
        )
        for batch, own in zip(self.batches, self.cell_views(result)):
            if batch.mass_factor is not None:
                own[:, :size] = batch.mass_factor @ own[:, :size]
        return result

    def unknowns(self, cells: Array, faces: Array) -> Sequence[tuple[Batch, Array]]:
        """From cell and face vectors: each constrained batch, with (v_K, x) as (cells, all, n)."""
        views, size = self.cell_views(cells), self.layout.cell_size

        def gather(n: int) -> tuple[Batch, Array]:
            parts = self.batches[n].unweighted(views[n][:, :size]), self.skeleton.on_sides(n, faces)
            return self.batches[n], np.concatenate(parts, axis=1)

        return OnDemand(len(views), gather)

    def solution(self, cells: Array, faces: Array) -> Sequence[tuple[Batch, Array]]:
        """As `unknowns`, but each batch as the equation gave it, with (v_K, v_F = P x)."""
        parts, size = self.unknowns(cells, faces), self.layout.cell_size

        def restore(n: int) -> tuple[Batch, Array]:
            unknowns = parts[n][1]
            if local := self._maps[n]:
                unknowns = np.hstack([unknowns[:, :size], local.matrix @ unknowns[:, size:]])
            return self.forms.batches[n], unknowns

        return OnDemand(len(parts), restore)

    def loads(self, forces: Iterable[Array], like: Array) -> tuple[Array, Array]:
        """The adjoint of `solution`: right sides from each batch's forces on (v_K, v_F).

        Returns cell vectors of the shape and type of `like`, and rows of the face system.
        Collective.
        """
        size, on_cells = self.layout.cell_size, np.zeros(like.shape, like.dtype)
        buffer, sides = self.skeleton.side_views(like.shape[1], like.dtype)
        parts = zip(self.batches, self._maps, forces, self.cell_views(on_cells), sides)
        for batch, local, force, own, on_sides in parts:
            own[:, :size] = batch.weighted_load(force[:, :size])
            on_sides[...] = adjoint(local.matrix) @ force[:, size:] if local else force[:, size:]
        return on_cells, self.skeleton.add_sides(buffer)
