"""The SLEPc back end: a true shift-invert on the cell Schur complement, which is never formed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from scipy import sparse

from ...assembly.blocks import face_stiffness, schur_product
from ...assembly.face_matrix import FaceMatrix
from ...assembly.pencil import Pencil
from ...base.arrays import Array
from ...base.progress import stage
from ...base.team import Team
from ...linalg.multigrid.coarse import CoarseSpace
from ...linalg.petsc.failures import own_errors
from ...linalg.petsc.gamg import Gamg
from ...linalg.petsc.ksp import PetscFaces, has_mumps
from ...linalg.petsc.loader import given_options, load, require_scalars
from ...linalg.shift_invert import (
    RESTARTS,
    CoarseSolver,
    FaceSolver,
    RitzPairs,
    ShiftInvert,
    face_solver,
)
from ..tolerance import tolerance
from .preconditioned import EPS_TYPES, improve
from .shell import Operator, Shell, real_vectors

# Face unknowns per rank in 3D beyond which multigrid beats a factorization.
_DIRECT_LIMIT = 200_000


class SlepcBackend:
    shifts_inside, factorization_cost = False, 4.0

    def __init__(self, team: Team, solver: str) -> None:
        load()
        self.team, self.solver = team, solver
        if team.size > 1 and not has_mumps():
            if solver == "direct":
                raise ImportError(
                    "a factorization on several ranks needs a PETSc with MUMPS (--download-mumps); "
                    'without it only solver="iterative" is available, for the lowest modes'
                )
            self.solver = "iterative"
        options = given_options("eps_")
        self.improve: Callable[[Any, Array, int, float], None] | None
        self.improve = improve if options.get("eps_type") in EPS_TYPES else None
        if self.improve and solver == "auto":
            self.solver = "iterative"
        # Any other options are meant for shift-invert, and would have no effect without it.
        tuned = not self.improve and bool(options or given_options("st_"))
        self.may_precondition = solver != "direct" and not tuned

    def coarse_solver(self, space: CoarseSpace, matrix: sparse.csr_matrix) -> CoarseSolver:
        return Gamg(space, matrix)

    def face_solver(self, pencil: Pencil, matrix: FaceMatrix) -> FaceSolver:
        small = pencil.mesh.dim < 3 or matrix.size <= _DIRECT_LIMIT
        # Multigrid needs a definite matrix, which only a shift below the spectrum gives.
        easy = pencil.hermitian and pencil.has_lower_bound and pencil.layout.components == 1
        easy = easy and not pencil.forms.needs_factorization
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
        pencil, slepc = inverse.pencil, load().SLEPc
        faces: list[FaceSolver] = []
        stack = ExitStack()

        def product(vectors: Array) -> Array:
            """Needed only by options that ask for true residuals or another solver."""
            if not faces:
                faces.append(face_solver(pencil, self, face_stiffness(pencil)))
                stack.callback(faces[0].close)
            return schur_product(pencil, vectors, faces[0].solve)

        def shifted(vectors: Array) -> Array:
            # On a complex PETSc, a real problem's vectors are nearly always real.
            exact = np.iscomplexobj(vectors) and not self.team.any(vectors.imag.any())
            return inverse(vectors.real if exact else vectors)

        shell = Shell(self.team, pencil.size, product)
        with stack, shell.stack:
            eps = shell.eps
            eps.setProblemType(slepc.EPS.ProblemType.HEP)
            eps.setDimensions(
                count, min(max(2 * count, count + 24), pencil.total - locked.shape[1])
            )
            eps.setTarget(inverse.shift)
            eps.setWhichEigenpairs(slepc.EPS.Which.TARGET_MAGNITUDE)
            eps.setTolerances(limit, 4 * restarts)
            eps.setPurify(False)
            st = shell.owned(eps.getST())
            st.setType("sinvert")
            st.setMatMode(slepc.ST.MatMode.SHELL)
            shell.precondition(st, shifted)
            eps.setFromOptions()
            rng = np.random.default_rng([self.team.rank, locked.shape[1]])
            eps.setInitialSpace([shell.vector(rng.random(pencil.size) - 0.5)])
            if locked.shape[1]:
                eps.setDeflationSpace([shell.vector(column) for column in locked.T])
            shell.solve()
            values, vectors = shell.eigenpairs(count)
            errors = np.array([eps.getErrorEstimate(number) for number in range(len(values))])
        if vectors.dtype != pencil.dtype:
            vectors = real_vectors(self.team, vectors)
        return RitzPairs(values, vectors, len(values) == count, 1), errors

    @own_errors()
    def arnoldi(self, operator: Operator, start: Array, count: int, limit: float) -> Array:
        require_scalars(start.dtype)
        shell, slepc = Shell(self.team, len(start), operator), load().SLEPc
        with shell.stack:
            eps = shell.eps
            eps.setProblemType(slepc.EPS.ProblemType.NHEP)
            eps.setDimensions(count, 2 * count + 30)
            eps.setWhichEigenpairs(slepc.EPS.Which.LARGEST_MAGNITUDE)
            eps.setTolerances(limit, RESTARTS)
            eps.setFromOptions()
            eps.setInitialSpace([shell.vector(start)])
            shell.solve()
            basis = [
                shell.owned(each).getArray(readonly=True) for each in eps.getInvariantSubspace()
            ]
            return np.array(basis).reshape(len(basis), len(start)).T.copy()
