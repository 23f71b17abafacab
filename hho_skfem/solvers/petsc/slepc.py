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
from ..interface import RESTARTS, FaceSolver, Ritz, ShiftInvert, face_solver
from .ksp import PetscFaces, has_mumps
from .loader import load, require_scalars
from .matrix import communicator

Operator = Callable[[Array], Array]

# Face unknowns per rank in 3D beyond which multigrid beats a factorization.
_DIRECT_LIMIT = 200_000


class _Shell:
    """Functions of cell vectors as a PETSc matrix and a preconditioner, with an EPS on them."""

    def __init__(self, team: Team, size: int, product: Operator, inverse: Operator | None) -> None:
        _, petsc, slepc = load()
        self.product, self.inverse, self.stack = product, inverse, ExitStack()
        self.failure: BaseException | None = None
        layout, comm = (size, int(team.sum(size))), communicator(team)
        self.matrix = self.owned(petsc.Mat().createPython((layout, layout), self, comm=comm))
        self.matrix.setUp()
        self.eps = self.owned(slepc.EPS().create(comm))
        self.eps.setOperators(self.matrix)

    def owned(self, thing: Any) -> Any:
        self.stack.callback(thing.destroy)
        return thing

    def vector(self, values: Array) -> Any:
        made = self.owned(self.matrix.createVecRight())
        made.setArray(values)
        return made

    def _guarded(self, operator: Operator, x: Any, y: Any) -> None:
        """An exception must not pass through PETSc, so it is kept while the iteration runs out."""
        vector = x.getArray(readonly=True)[:, None]
        try:
            vector = vector if self.failure else operator(vector)
        except BaseException as error:
            self.failure = error
        y.setArray(vector[:, 0])

    def apply(self, _: Any, x: Any, y: Any) -> None:
        assert self.inverse is not None
        self._guarded(self.inverse, x, y)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._guarded(self.product, x, y)

    def solve(self) -> None:
        try:
            self.eps.solve()
        except load().PETSc.Error as error:
            self.failure = self.failure or ConvergenceError(f"SLEPc failed: {error}")
        if self.failure:
            raise self.failure


def _real_vectors(team: Team, vectors: Array) -> Array:
    """Eigenvectors of a real symmetric operator, from those that a complex SLEPc gives."""
    if not team.any(vectors.imag.any()):
        return vectors.real.copy()
    real = (vectors * np.exp(-0.5j * np.angle(team.sum((vectors**2).sum(axis=0))))).real
    squares, axes = map(team.agree, np.linalg.eigh(team.sum(real.T @ real)))
    return real @ (axes / np.sqrt(squares)) @ axes.T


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
        easy = pencil.hermitian and pencil.above_floor and pencil.layout.components == 1
        direct = self.solver == "direct" or (self.solver == "auto" and (small or not easy))
        if not direct and not pencil.hermitian:
            raise ValueError(
                'a problem that is not selfadjoint needs a factorization: use solver="direct"'
            )
        require_scalars(matrix.dtype)
        rows = matrix.assembled()
        with stage("factorization"):
            return PetscFaces(pencil, rows, direct)

    def iterate(
        self, inverse: ShiftInvert, count: int, locked: Array, start: Array | None, restarts: int
    ) -> Ritz:
        require_scalars(inverse.pencil.dtype)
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

        shell = _Shell(self.team, pencil.size, product, shifted)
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
            ksp = shell.owned(st.getKSP())
            ksp.setOptionsPrefix("hho_shell_")
            ksp.setType("preonly")
            pc = shell.owned(ksp.getPC())
            pc.setType("python")
            pc.setPythonContext(shell)
            eps.setFromOptions()
            rng = np.random.default_rng([self.team.rank, locked.shape[1]])
            eps.setInitialSpace([shell.vector(rng.random(pencil.size) - 0.5)])
            if locked.shape[1]:
                eps.setDeflationSpace([shell.vector(column) for column in locked.T])
            shell.solve()
            found, room = min(eps.getConverged(), count), shell.vector(np.zeros(pencil.size))
            values, vectors = (
                np.empty(found),
                np.empty((pencil.size, found), load().PETSc.ScalarType),
            )
            for number in range(found):
                values[number] = eps.getEigenpair(number, room).real
                vectors[:, number] = room.getArray(readonly=True)
            errors = np.array([eps.getErrorEstimate(number) for number in range(found)])
        if vectors.dtype != pencil.dtype:
            vectors = _real_vectors(self.team, vectors)
        return Ritz(values, vectors, found == count, 1), errors

    def arnoldi(self, operator: Operator, start: Array, count: int, limit: float) -> Array:
        require_scalars(start.dtype)
        shell, slepc = _Shell(self.team, len(start), operator, None), load().SLEPc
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
