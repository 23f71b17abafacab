"""The coarse levels on several ranks: PETSc's algebraic multigrid."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np
from scipy import sparse

from ...assembly.decoupled import NotDefinite
from ...base.arrays import Array
from ..multigrid.aggregation import FACTORIZED
from ..multigrid.coarse import CoarseSpace
from .failures import own_errors
from .ksp import has_mumps
from .loader import default_options, is_complex, load
from .matrix import communicator, petsc_matrix
from .multigrid import vertex_numbers

_FACTORS = {"coarse_pc_type": "cholesky", "coarse_pc_factor_mat_solver_type": "mumps"}
_LEVELS = {"coarse_pc_type": "gamg", "coarse_pc_gamg_coarse_eq_limit": "500"}


class Gamg:
    """A `CoarseSolver`: a KSP with the prefix `coarse_`. Collective."""

    def __init__(self, space: CoarseSpace, matrix: sparse.csr_matrix) -> None:
        self._stack = ExitStack()
        try:
            self._set_up(space, matrix)
        except BaseException:
            self.close()
            raise

    def _owned(self, thing: Any) -> Any:
        self._stack.callback(thing.destroy)
        return thing

    @own_errors()
    def _set_up(self, space: CoarseSpace, local: sparse.csr_matrix) -> None:
        petsc, team, width = load().PETSc, space.pencil.team, space.pencil.layout.components
        comm, keys = communicator(team), space.pencil.mesh.vertex_keys[space.vertices]
        numbers, own, total = vertex_numbers(team, keys)
        columns = (width * numbers[:, None] + np.arange(width)).ravel()
        copies = sparse.csr_matrix(
            (np.ones(space.size), columns, np.arange(space.size + 1)), (space.size, width * total)
        )
        # Each rank's matrix acts on its own copies of the vertices, so the whole one is CᵀAC.
        self._copies = self._owned(petsc_matrix(comm, copies, width * own, (width, width)))
        counts, local = team.counts(space.size), local.sorted_indices()
        rows = sparse.csr_matrix(
            (local.data, local.indices + counts[: team.rank].sum(), local.indptr),
            (space.size, counts.sum()),
        )
        with ExitStack() as stack:
            parts = petsc_matrix(comm, rows, space.size, (width, width))
            stack.callback(parts.destroy)
            matrix = self._owned(parts.ptap(self._copies))
        self._right, self._solution = map(self._owned, matrix.createVecs())
        self._local = self._owned(self._copies.createVecLeft())
        matrix.setOption(petsc.Mat.Option.HERMITIAN, True)
        if width > 1:
            matrix.setNearNullSpace(self._motions(space))
        self._ksp = self._owned(petsc.KSP().create(comm))
        self._ksp.setOptionsPrefix("coarse_")
        self._ksp.setOperators(matrix)
        self._ksp.setType("preonly")
        small = width * total <= FACTORIZED / 4 and has_mumps()
        factors = _FACTORS | ({"coarse_pc_type": "lu"} if is_complex() else {})
        with default_options(factors if small else _LEVELS):
            self._ksp.setFromOptions()
            self._ksp.setUp()

    def _motions(self, space: CoarseSpace) -> Any:
        self._local.set(1)
        self._copies.multTranspose(self._local, self._solution)
        vectors: list[Any] = []
        for motion in space.rigid_motions().T:
            vector = self._owned(self._right.duplicate())
            self._local.setArray(motion)
            self._copies.multTranspose(self._local, vector)
            vector.pointwiseDivide(vector, self._solution)
            for other in vectors:
                vector.axpy(-vector.dot(other), other)
            vector.normalize()
            vectors.append(vector)
        return self._owned(load().PETSc.NullSpace().create(vectors=vectors, comm=self._right.comm))

    @own_errors()
    def solve(self, loads: Array) -> Array:
        values = np.empty_like(loads)
        for number, column in enumerate(loads.T):
            self._local.setArray(column)
            self._copies.multTranspose(self._local, self._right)
            self._ksp.solve(self._right, self._solution)
            if (
                self._ksp.getConvergedReason()
                == load().PETSc.KSP.ConvergedReason.DIVERGED_PCSETUP_FAILED
            ):
                raise NotDefinite
            self._copies.mult(self._solution, self._local)
            found = self._local.getArray(readonly=True)
            values[:, number] = found if values.dtype.kind == "c" else found.real
        return values

    def close(self) -> None:
        # Destruction is collective, so it cannot be left to the garbage collector.
        self._stack.close()
