"""The SLEPc back end: a true shift-invert on the cell Schur complement, which is never formed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from ...base.arrays import Array
from ...base.errors import ConvergenceError
from ...base.progress import stage
from ...base.team import Team
from ...discretization.blocks import face_stiffness, schur_product
from ...discretization.face_matrix import FaceMatrix
from ...discretization.pencil import Pencil
from ..eigen.tolerance import tolerance
from ..interface import FaceSolver, Ritz, ShiftInvert, face_solver
from .ksp import PetscFaces, has_mumps
from .loader import load
from .matrix import communicator

# Face unknowns per rank in 3D beyond which multigrid beats a factorization.
_DIRECT_LIMIT = 200_000


class _Shell:
    """K as a PETSc matrix, and (K − σ)⁻¹ as its preconditioner."""

    def __init__(self, inverse: ShiftInvert) -> None:
        self.inverse, self.stack = inverse, ExitStack()
        self.faces: FaceSolver | None = None
        self.failure: BaseException | None = None

    def _guarded(self, operator: Callable[[Array], Array], x: Any, y: Any) -> None:
        """An exception must not pass through PETSc, so it is kept while the iteration runs out."""
        vector = x.getArray(readonly=True)[:, None]
        try:
            vector = vector if self.failure else operator(vector)
        except BaseException as error:
            self.failure = error
        y.setArray(vector[:, 0])

    def apply(self, _: Any, x: Any, y: Any) -> None:
        self._guarded(self.inverse, x, y)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        """Needed only by options that ask for true residuals or another solver."""
        self._guarded(self._product, x, y)

    def _product(self, vector: Array) -> Array:
        pencil = self.inverse.pencil
        if self.faces is None:
            self.faces = face_solver(pencil, self.inverse.backend, face_stiffness(pencil))
            self.stack.callback(self.faces.close)
        return schur_product(pencil, vector, self.faces.solve)


class Slepc:
    shifts_inside = False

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

    def face_solver(self, pencil: Pencil, matrix: FaceMatrix) -> FaceSolver:
        small = pencil.mesh.dim < 3 or matrix.size <= _DIRECT_LIMIT
        # Multigrid needs a definite matrix, which only a shift below the spectrum gives.
        easy = not pencil.negative_robin
        direct = self.solver == "direct" or (self.solver == "auto" and (small or not easy))
        rows = matrix.assembled()
        with stage("factorization"):
            return PetscFaces(pencil, rows, direct)

    def iterate(
        self, inverse: ShiftInvert, count: int, locked: Array, start: Array | None, restarts: int
    ) -> Ritz:
        # SLEPc takes one limit for all pairs, so those that prove to need less cost a second run.
        wanted = tolerance(inverse.pencil, count)
        ritz, errors = self._run(inverse, count, locked, restarts, wanted.usual)
        limits = wanted.at(inverse.shift, ritz.values)
        if ritz.converged and self.team.any(((limits < wanted.usual) & (limits < errors)).any()):
            ritz, _ = self._run(inverse, count, locked, restarts, limits.min())
        return ritz

    def _run(
        self, inverse: ShiftInvert, count: int, locked: Array, restarts: int, limit: float
    ) -> tuple[Ritz, Array]:
        _, petsc, slepc = load()
        pencil, comm, shell = inverse.pencil, communicator(self.team), _Shell(inverse)
        with shell.stack as stack:

            def owned(thing: Any) -> Any:
                stack.callback(thing.destroy)
                return thing

            def vector(values: Array) -> Any:
                made = owned(matrix.createVecRight())
                made.setArray(values)
                return made

            layout = (pencil.size, pencil.total)
            matrix = owned(petsc.Mat().createPython((layout, layout), shell, comm=comm))
            matrix.setUp()
            eps = owned(slepc.EPS().create(comm))
            eps.setOperators(matrix)
            eps.setProblemType(slepc.EPS.ProblemType.HEP)
            eps.setDimensions(
                count, min(max(2 * count, count + 24), pencil.total - locked.shape[1])
            )
            eps.setTarget(inverse.shift)
            eps.setWhichEigenpairs(slepc.EPS.Which.TARGET_MAGNITUDE)
            eps.setTolerances(limit, 4 * restarts)
            eps.setPurify(False)
            st = owned(eps.getST())
            st.setType("sinvert")
            st.setMatMode(slepc.ST.MatMode.SHELL)
            ksp = owned(st.getKSP())
            ksp.setOptionsPrefix("hho_shell_")
            ksp.setType("preonly")
            pc = owned(ksp.getPC())
            pc.setType("python")
            pc.setPythonContext(shell)
            eps.setFromOptions()
            rng = np.random.default_rng([self.team.rank, locked.shape[1]])
            eps.setInitialSpace([vector(rng.random(pencil.size) - 0.5)])
            if locked.shape[1]:
                eps.setDeflationSpace([vector(column) for column in locked.T])
            try:
                eps.solve()
            except petsc.Error as error:
                shell.failure = shell.failure or ConvergenceError(f"SLEPc failed: {error}")
            if shell.failure:
                raise shell.failure
            found, room = min(eps.getConverged(), count), vector(np.zeros(pencil.size))
            values, vectors = np.empty(found), np.empty((pencil.size, found))
            for number in range(found):
                values[number] = eps.getEigenpair(number, room).real
                vectors[:, number] = room.getArray(readonly=True)
            errors = np.array([eps.getErrorEstimate(number) for number in range(found)])
        return Ritz(values, vectors, found == count, 1), errors
