"""The coarse levels of our own multigrid cycle on several ranks, by PETSc's algebraic multigrid.

Each rank has a matrix A on its own copies of the vertices; see `CoarseSpace`. With the matrix C
that makes those copies from one global vector:

1. The global matrix is CᵀAC, where A is block diagonal, with a block for each rank.
2. If it is small, MUMPS factorizes it. Otherwise GAMG builds its levels, and for a system is given
   the rigid motions. The options `-coarse_...` can change either.
3. A solve sums the ranks' loads by Cᵀ, applies that preconditioner once, and copies back by C.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...assembly.decoupled import NotDefinite
from ...base.arrays import Array
from ..constants import FACTORIZED
from ..multigrid.coarse import CoarseSpace
from .failures import own_errors
from .ksp import has_mumps
from .loader import default_options, is_complex, load
from .matrix import Owner, communicator, petsc_matrix
from .multigrid import vertex_copies

_FACTORS = {"coarse_pc_type": "cholesky", "coarse_pc_factor_mat_solver_type": "mumps"}
_LEVELS = {"coarse_pc_type": "gamg", "coarse_pc_gamg_coarse_eq_limit": "500"}


class Gamg:
    """A `Solver` for a coarse matrix: a KSP with the prefix `coarse_`. All is collective."""

    @own_errors()
    def __init__(self, space: CoarseSpace, local: sparse.csr_matrix) -> None:
        with Owner() as self._owner:
            self._set_up(space, local.sorted_indices())
            # If all went well, the objects outlive this block.
            self.close = self._owner.pop_all().close

    def _set_up(self, space: CoarseSpace, local: sparse.csr_matrix) -> None:
        petsc, team, width = load().PETSc, space.pencil.team, space.pencil.layout.components
        comm, own, (copies, owned) = communicator(team), self._owner.own, vertex_copies(space)
        self._copies = own(petsc_matrix(comm, copies, owned, (width, width)))
        counts = team.counts(space.size)
        entries = local.data, local.indices + counts[: team.rank].sum(), local.indptr
        rows = sparse.csr_matrix(entries, (space.size, counts.sum()))
        with Owner() as brief:
            parts = brief.own(petsc_matrix(comm, rows, space.size, (width, width)))
            matrix = own(parts.ptap(self._copies))
        self._right, self._solution = map(own, matrix.createVecs())
        self._local = own(self._copies.createVecLeft())
        matrix.setOption(petsc.Mat.Option.HERMITIAN, True)
        if width > 1:
            matrix.setNearNullSpace(own(self._motions(space)))
        self._ksp = own(petsc.KSP().create(comm))
        self._ksp.setOptionsPrefix("coarse_")
        self._ksp.setOperators(matrix)
        self._ksp.setType("preonly")
        small = copies.shape[1] <= FACTORIZED / 4 and has_mumps()
        factors = _FACTORS | ({"coarse_pc_type": "lu"} if is_complex() else {})
        with default_options(factors if small else _LEVELS):
            self._ksp.setFromOptions()
            self._ksp.setUp()

    def _motions(self, space: CoarseSpace) -> Any:
        """The rigid motions as global vectors, made orthonormal by Gram and Schmidt's method."""
        # Cᵀ sums a vertex's copies, so its result is divided by their number.
        self._local.set(1)
        self._copies.multTranspose(self._local, self._solution)
        vectors: list[Any] = []
        for motion in space.rigid_motions().T:
            vector = self._owner.own(self._right.duplicate())
            self._local.setArray(motion)
            self._copies.multTranspose(self._local, vector)
            vector.pointwiseDivide(vector, self._solution)
            for other in vectors:
                vector.axpy(-vector.dot(other), other)
            vector.normalize()
            vectors.append(vector)
        return load().PETSc.NullSpace().create(vectors=vectors, comm=self._right.comm)

    @own_errors()
    def solve(self, loads: Array) -> Array:
        """Values from loads (space.size, n). Raises `NotDefinite` if the set-up has failed."""
        values, reasons = np.empty_like(loads), load().PETSc.KSP.ConvergedReason
        for number, column in enumerate(loads.T):
            self._local.setArray(column)
            self._copies.multTranspose(self._local, self._right)
            self._ksp.solve(self._right, self._solution)
            if self._ksp.getConvergedReason() == reasons.DIVERGED_PCSETUP_FAILED:
                raise NotDefinite
            self._copies.mult(self._solution, self._local)
            found = self._local.getArray(readonly=True)
            values[:, number] = found if values.dtype.kind == "c" else found.real
        return values
