"""The face system in PETSc: factorized, or solved by conjugate gradients."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...base.arrays import Array
from ...base.errors import ConvergenceError
from ...base.progress import log
from ...discretization.condensation import SingularShift
from ...discretization.pencil import Pencil
from ..factorization.multifrontal import Multifrontal
from ..interface import UNSOLVED
from .loader import default_options, is_complex, load
from .matrix import communicator, petsc_matrix
from .multigrid import use_multigrid

# Pivots from the diagonal, whose signs give the inertia. Releases differ in the prefix they read.
_NO_PIVOTING = {f"{prefix}mat_superlu_dist_rowperm": "NOROWPERM" for prefix in ("", "st_")}
# PETSc refuses to count pivots whose imaginary round-off is above a fixed size.
_SMALL_PIVOTS = 2.0**-100


def has_mumps() -> bool:
    return bool(load().PETSc.Sys.hasExternalPackage("mumps"))


def _factorization(hermitian: bool) -> tuple[str, str | None]:
    """With complex scalars MUMPS has no Hermitian factorization, and reports no inertia."""
    package = "mumps" if has_mumps() else None
    if hermitian and not is_complex():
        return "cholesky", package
    if hermitian and load().PETSc.Sys.hasExternalPackage("superlu_dist"):
        return "cholesky", "superlu_dist"
    return "lu", package


class PetscFaces:
    """A KSP with the prefix `st_`, so that SLEPc's usual options for the inner solve reach it."""

    multifrontal: Multifrontal | None = None

    def __init__(self, pencil: Pencil, rows: sparse.bsr_matrix, direct: bool) -> None:
        petsc, size = load().PETSc, pencil.layout.face_size
        self.dtype, self.scale, self.refinements = rows.dtype, 1.0, 0
        comm = communicator(pencil.team)
        # PETSc 3.18 frees SuperLU_DIST's grid twice if two factors share a communicator.
        self.own_comm = comm.Dup() if direct and is_complex() else None
        self.matrix = petsc_matrix(self.own_comm or comm, rows, rows.shape[0], (size, size))
        self.right, self.solution = self.matrix.createVecs()
        self.ksp = petsc.KSP().create(self.matrix.comm)
        self.negatives: int | None = None
        try:
            if direct and is_complex():
                largest = pencil.team.max(abs(rows.data).max(initial=0))
                self.scale = _SMALL_PIVOTS / 2.0 ** np.frexp(largest)[1]
                self.matrix.scale(self.scale)
            if pencil.hermitian:
                options = petsc.Mat.Option
                self.matrix.setOption(
                    options.HERMITIAN if is_complex() else options.SYMMETRIC, True
                )
            self.ksp.setOptionsPrefix("st_")
            self.ksp.setOperators(self.matrix)
            if direct:
                self._use_factorization(*_factorization(pencil.hermitian))
            else:
                use_multigrid(self.ksp, pencil)
            self._set_up(pencil.hermitian)
        except BaseException:
            self.close()
            raise

    def _use_factorization(self, kind: str, package: str | None) -> None:
        self.ksp.setType("preonly")
        self.ksp.getPC().setType(kind)
        if package:
            self.ksp.getPC().setFactorSolverType(package)
        self.ksp.setFromOptions()

    def _set_up(self, hermitian: bool) -> None:
        pc = self.ksp.getPC()
        cholesky = pc.getType() == "cholesky"
        package = pc.getFactorSolverType() if cholesky or pc.getType() == "lu" else None
        if cholesky and not hermitian:
            raise ValueError("a problem that is not selfadjoint cannot use -st_pc_type cholesky")
        if package == "mumps":
            pc.setFactorSetUpSolverType()
            # Without ScaLAPACK at the root MUMPS reports the inertia; delayed pivots need room.
            pc.getFactorMatrix().setMumpsIcntl(13, 1)
            pc.getFactorMatrix().setMumpsIcntl(14, 100)
        with default_options(_NO_PIVOTING if cholesky and package == "superlu_dist" else {}):
            self.ksp.setUp()
        if package == "mumps" and (code := pc.getFactorMatrix().getMumpsInfog(1)) < 0:
            if code in (-10, -9, -8):
                raise SingularShift
            raise ConvergenceError(f'MUMPS failed with INFOG(1) = {code}: try solver="iterative"')
        if cholesky and package == "mumps":
            self.negatives = None if is_complex() else int(pc.getFactorMatrix().getMumpsInfog(12))
        elif cholesky:
            try:
                self.negatives, zeros, _ = map(int, pc.getFactorMatrix().getInertia())
            except load().PETSc.Error as error:
                raise SingularShift from error
            if zeros:
                raise SingularShift
            # Without pivoting, an indefinite matrix needs its solutions refined.
            self.refinements = int(self.negatives > 0)

    def _solved(self, right: Array) -> Array:
        self.right.setArray(right)
        self.ksp.solve(self.right, self.solution)
        if (reason := self.ksp.getConvergedReason()) < 0:
            raise ConvergenceError(UNSOLVED.format(f"KSPConvergedReason {reason}"))
        steps = self.ksp.getIterationNumber()
        log.debug("face solve in %d steps", steps, extra={"steps": steps})
        return self.solution.getArray(readonly=True).copy()

    def solve(self, right: Array) -> Array:
        result = np.empty(right.shape, np.result_type(right, self.dtype))
        for number, column in enumerate(self.scale * right.T):
            solution = self._solved(column)
            for _ in range(self.refinements):
                self.matrix.mult(self.solution, self.right)
                solution += self._solved(column - self.right.getArray(readonly=True))
            result[:, number] = solution.real if result.dtype == float else solution
        return result

    def close(self) -> None:
        # Destruction is collective, so it cannot be left to the garbage collector.
        for each in (self.ksp, self.right, self.solution, self.matrix):
            each.destroy()
        if self.own_comm:
            self.own_comm.Free()
