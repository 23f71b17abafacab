"""The face system in PETSc: factorized by MUMPS, or solved by conjugate gradients."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...base.arrays import Array
from ...base.errors import ConvergenceError
from ...base.progress import log
from ...discretization.condensation import SingularShift
from ...discretization.pencil import Pencil
from .loader import load
from .matrix import petsc_matrix
from .multigrid import use_multigrid


def has_mumps() -> bool:
    return bool(load().PETSc.Sys.hasExternalPackage("mumps"))


class PetscFaces:
    """A KSP with the prefix `st_`, so that SLEPc's usual options for the inner solve reach it."""

    def __init__(self, pencil: Pencil, rows: sparse.bsr_matrix, direct: bool) -> None:
        petsc, size = load().PETSc, pencil.degrees.face_size
        self.matrix = petsc_matrix(pencil.team, rows, rows.shape[0], (size, size))
        self.matrix.setOption(petsc.Mat.Option.SYMMETRIC, True)
        self.right, self.solution = self.matrix.createVecs()
        self.ksp = petsc.KSP().create(self.matrix.comm)
        self.negatives: int | None = None
        try:
            self.ksp.setOptionsPrefix("st_")
            self.ksp.setOperators(self.matrix)
            if direct:
                self._use_factorization()
            else:
                use_multigrid(self.ksp, pencil)
            self._set_up()
        except BaseException:
            self.close()
            raise

    def _use_factorization(self) -> None:
        self.ksp.setType("preonly")
        self.ksp.getPC().setType("cholesky")
        if has_mumps():
            self.ksp.getPC().setFactorSolverType("mumps")
        self.ksp.setFromOptions()

    def _set_up(self) -> None:
        pc = self.ksp.getPC()
        factored = pc.getType() == "cholesky"
        mumps = factored and pc.getFactorSolverType() == "mumps"
        if mumps:
            pc.setFactorSetUpSolverType()
            # Without ScaLAPACK at the root MUMPS reports the inertia; delayed pivots need room.
            pc.getFactorMatrix().setMumpsIcntl(13, 1)
            pc.getFactorMatrix().setMumpsIcntl(14, 100)
        self.ksp.setUp()
        if mumps and (code := pc.getFactorMatrix().getMumpsInfog(1)) < 0:
            if code in (-10, -9, -8):
                raise SingularShift
            raise ConvergenceError(f'MUMPS failed with INFOG(1) = {code}: try solver="iterative"')
        if mumps:
            self.negatives = int(pc.getFactorMatrix().getMumpsInfog(12))
        elif factored:
            self.negatives = int(pc.getFactorMatrix().getInertia()[0])

    def solve(self, right: Array) -> Array:
        result = np.empty_like(right)
        for number, column in enumerate(right.T):
            self.right.setArray(column)
            self.ksp.solve(self.right, self.solution)
            if (reason := self.ksp.getConvergedReason()) < 0:
                raise ConvergenceError(
                    f"the face system was not solved (KSPConvergedReason {reason}): "
                    'if it is indefinite or very ill-conditioned, use solver="direct"'
                )
            steps = self.ksp.getIterationNumber()
            log.debug("face solve in %d steps", steps, extra={"steps": steps})
            result[:, number] = self.solution.getArray(readonly=True)
        return result

    def close(self) -> None:
        # Destruction is collective, so it cannot be left to the garbage collector.
        for each in (self.ksp, self.right, self.solution, self.matrix):
            each.destroy()
