"""The `Backend` on PETSc and SLEPc, for any number of ranks.

SLEPc sees the standard eigenproblem K x = λ x on cell vectors, where K is the stiffness with the
faces eliminated. K is dense, so it is a shell matrix, and is never formed.

1. SLEPc's Krylov–Schur method runs with a shift-and-invert transformation.
2. The linear solver of that transformation is a shell too, which applies our `ShiftInvert`.
3. That condenses the cells, and solves the face system by `PetscFaces`.

So the options `-eps_...` reach the eigensolver, and `-st_...` the solver of the face system.

Source: Hernandez, Roman and Vidal, "SLEPc: a scalable and flexible toolkit for the solution of
eigenvalue problems", 2005.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from ...assembly.blocks import face_stiffness, schur_product
from ...assembly.face_matrix import FaceMatrix
from ...assembly.pencil import Pencil
from ...base.arrays import Array
from ...base.progress import stage
from ...base.team import Team
from ...linalg.face_solver import FaceSolver, Solver, suits_multigrid
from ...linalg.multigrid.coarse import CoarseSpace
from ...linalg.petsc.failures import own_errors
from ...linalg.petsc.gamg import Gamg
from ...linalg.petsc.ksp import PetscFaces, has_mumps
from ...linalg.petsc.loader import given_options, load, require_scalars
from ...linalg.shift_invert import RitzPairs, ShiftInvert, face_solver
from ..constants import ARNOLDI_RESIDUAL, ARNOLDI_RESTARTS, MOST_FACTORIZED, SLEPC_COST
from ..lanczos import lanczos
from ..tolerance import tolerance
from .preconditioned import EPS_TYPES, improve
from .shell import Operator, Shell, real_vectors


class SlepcBackend:
    """`Backend` says what each attribute and method means."""

    shifts_inside, factorization_cost = False, SLEPC_COST

    def __init__(self, team: Team, solver: str) -> None:
        load()
        self.team, self.solver = team, solver
        if team.size > 1 and not has_mumps():
            if solver == "direct":
                need = "a PETSc with MUMPS (--download-mumps)"
                raise ImportError(f"a factorization on several ranks needs {need}")
            self.solver = "iterative"
        options = given_options("eps_")
        self.improve: Callable[[Any, Array, int, float], None] | None
        self.improve = improve if options.get("eps_type") in EPS_TYPES else None
        if self.improve and solver == "auto":
            self.solver = "iterative"
        # Any other options are meant for shift-invert, and would have no effect without it.
        tuned = not self.improve and bool(options or given_options("st_"))
        self.may_precondition = solver != "direct" and not tuned

    def coarse_solver(self, space: CoarseSpace, matrix: sparse.csr_matrix) -> Solver:
        return Gamg(space, matrix)

    def face_solver(self, pencil: Pencil, matrix: FaceMatrix) -> FaceSolver:
        small = pencil.mesh.dim < 3 or matrix.size <= MOST_FACTORIZED
        # Unasked, multigrid takes only an equation of one component, on which it is robust.
        easy = suits_multigrid(pencil) and pencil.layout.components == 1
        direct = self.solver == "direct" or (self.solver == "auto" and (small or not easy))
        if chosen := given_options("st_pc_type").get("st_pc_type"):
            direct = chosen in ("lu", "cholesky")
        require_scalars(matrix.dtype)
        rows = matrix.assembled()
        with stage("factorization"):
            return PetscFaces(pencil, rows, direct)

    def iterate(
        self, inverse: ShiftInvert, count: int, locked: Array, start: Array | None, restarts: int
    ) -> RitzPairs:
        if inverse.pencil.null_space:
            # Round-off brings its Ritz values back, and only our own iteration can pass them over.
            return lanczos(inverse, count, locked, start, restarts)
        require_scalars(inverse.pencil.dtype)
        # SLEPc takes one limit for all pairs, so those that prove to need less cost a second run.
        wanted = tolerance(inverse.pencil, count)
        ritz, errors = self._run(inverse, count, locked, restarts, wanted.usual)
        limits = wanted.at(inverse.shift, ritz.values)
        if ritz.converged and self.team.any(((limits < wanted.usual) & (limits < errors)).any()):
            ritz, _ = self._run(inverse, count, locked, restarts, limits.min())
        return ritz

    @own_errors()
    def _run(
        self, inverse: ShiftInvert, count: int, locked: Array, restarts: int, limit: float
    ) -> tuple[RitzPairs, Array]:
        """One run of SLEPc to this limit: the pairs that have converged, and their residuals."""
        pencil, slepc = inverse.pencil, load().SLEPc

        @cache
        def faces() -> FaceSolver:
            return shell.enter_context(closing(face_solver(pencil, self, face_stiffness(pencil))))

        def product(vectors: Array) -> Array:
            """K x, which only options such as -eps_true_residual ask for."""
            return schur_product(pencil, vectors, faces().solve)

        def shifted(vectors: Array) -> Array:
            # On a complex PETSc, a real problem's vectors are nearly always real.
            exact = np.iscomplexobj(vectors) and not self.team.any(vectors.imag.any())
            return inverse(vectors.real if exact else vectors)

        with Shell(self.team, pencil.size, product) as shell:
            eps, free = shell.eps, pencil.total - locked.shape[1]
            eps.setProblemType(slepc.EPS.ProblemType.HEP)
            eps.setDimensions(count, min(max(2 * count, count + 24), free))
            eps.setTarget(inverse.shift)
            eps.setWhichEigenpairs(slepc.EPS.Which.TARGET_MAGNITUDE)
            eps.setTolerances(limit, 4 * restarts)
            eps.setPurify(False)
            shell.transformation("sinvert", shifted).setMatMode(slepc.ST.MatMode.SHELL)
            if locked.shape[1]:
                eps.setDeflationSpace([shell.vector(column) for column in locked.T])
            rng = np.random.default_rng([self.team.rank, locked.shape[1]])
            shell.solve([rng.random(pencil.size) - 0.5])
            values, vectors = shell.eigenpairs(count)
            errors = np.array([eps.getErrorEstimate(number) for number in range(len(values))])
        if vectors.dtype != pencil.dtype:
            vectors = real_vectors(self.team, vectors)
        return RitzPairs(values, vectors, len(values) == count, 1), errors

    @own_errors()
    def arnoldi(self, operator: Operator, start: Array, count: int) -> Array:
        require_scalars(start.dtype)
        with Shell(self.team, len(start), operator) as shell:
            eps, slepc = shell.eps, load().SLEPc
            eps.setProblemType(slepc.EPS.ProblemType.NHEP)
            eps.setDimensions(count, 2 * count + 30)
            eps.setWhichEigenpairs(slepc.EPS.Which.LARGEST_MAGNITUDE)
            eps.setTolerances(ARNOLDI_RESIDUAL, ARNOLDI_RESTARTS)
            shell.solve([start])
            basis = [shell.own(each).getArray(readonly=True) for each in eps.getInvariantSubspace()]
            return np.array(basis).reshape(len(basis), len(start)).T.copy()
