"""The face system in PETSc: factorized, or solved by a Krylov method.

A factorization is Cholesky's LDLᵀ if the pencil is Hermitian, so that its pivots give the inertia,
and LU otherwise. MUMPS does it, except that a complex LDLᴴ takes SuperLU_DIST. MUMPS fixes its
workspace beforehand, so it is run again with more for as long as it runs short.

The Krylov method is conjugate gradients, under the multigrid of `multigrid.py`. If the user has
chosen a preconditioner but no method, and conjugate gradients fail with it, GMRES takes over.

The KSP has the prefix `st_`, so that SLEPc's usual options for the inner solve reach it.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...assembly.condensation import SingularShift
from ...assembly.pencil import Pencil
from ...base.arrays import Array
from ...base.errors import ConvergenceError, TooLarge
from ...base.progress import log
from ..constants import FACE_RESIDUAL, FACE_STEPS, MOST_WORKSPACE, SMALL_PIVOTS
from ..face_solver import UNSOLVED
from ..iterative_refinement import refined_solve
from .failures import own_errors
from .loader import default_options, forced_options, given_options, is_complex, load
from .matrix import Owner, communicator, petsc_matrix
from .multigrid import use_multigrid

# Pivots from the diagonal, whose signs give the inertia. Releases differ in the prefix they read.
_NO_PIVOTING = {f"{prefix}mat_superlu_dist_rowperm": "NOROWPERM" for prefix in ("", "st_")}
# MUMPS's codes, as in INFOG(1). More workspace, in percent by ICNTL(14), cures the first kind.
_SHORT_OF_WORKSPACE = (-8, -9, -14, -15, -17, -20)
_OUT_OF_MEMORY, _SINGULAR = (-5, -7, -13, -19), -10
# Conjugate gradients need a symmetric preconditioner, which these are not by default.
_SYMMETRIC = {"st_pc_asm_type": "basic", "st_pc_gasm_type": "basic"}


def has_mumps() -> bool:
    return bool(load().PETSc.Sys.hasExternalPackage("mumps"))


def _factorization(hermitian: bool) -> tuple[str, str | None]:
    """PETSc's names for the kind of factorization, and for the package; None for PETSc's own.

    With complex scalars MUMPS has no Hermitian factorization, and reports no inertia.
    """
    package = "mumps" if has_mumps() else None
    if hermitian and not is_complex():
        return "cholesky", package
    if hermitian and load().PETSc.Sys.hasExternalPackage("superlu_dist"):
        return "cholesky", "superlu_dist"
    return "lu", package


class PetscFaces:
    """A `FaceSolver`, given this rank's rows of the face matrix. All is collective."""

    @own_errors()
    def __init__(self, pencil: Pencil, rows: sparse.bsr_matrix, direct: bool) -> None:
        petsc, size, comm = load().PETSc, pencil.layout.face_size, communicator(pencil.team)
        self.dtype, self.scale, self.refinements = rows.dtype, 1.0, 0
        self.ksp, self._may_switch = petsc.KSP(), False
        self.negatives: int | None = None
        with Owner() as owner:
            if direct and is_complex():
                # PETSc 3.18 frees SuperLU_DIST's grid twice if two factors share a communicator.
                comm = comm.Dup()
                owner.callback(comm.Free)
                largest = pencil.team.max(abs(rows.data).max(initial=0))
                self.scale = SMALL_PIVOTS / 2.0 ** np.frexp(largest)[1]
            self.matrix = owner.own(petsc_matrix(comm, rows, rows.shape[0], (size, size)))
            self.matrix.scale(self.scale)
            self.right, self.solution = map(owner.own, self.matrix.createVecs())
            owner.callback(lambda: self.ksp.destroy())
            if pencil.hermitian:
                symmetry = (
                    petsc.Mat.Option.HERMITIAN if is_complex() else petsc.Mat.Option.SYMMETRIC
                )
                self.matrix.setOption(symmetry, True)
            if direct:
                self._factorize(pencil.hermitian)
            else:
                self._precondition(pencil)
            # If all went well, the objects outlive this block.
            self.close = owner.pop_all().close

    def _new_ksp(self, kind: str) -> None:
        """Replaces the KSP, and with it any factors of an earlier attempt."""
        self.ksp.destroy()
        self.ksp = load().PETSc.KSP().create(self.matrix.comm)
        self.ksp.setOptionsPrefix("st_")
        self.ksp.setOperators(self.matrix)
        self.ksp.setType(kind)

    def _precondition(self, pencil: Pencil) -> None:
        """Sets up conjugate gradients, with multigrid unless the user's options say otherwise."""
        given = given_options("st_")
        multigrid = given.get("st_pc_type", "mg") == "mg"
        self._new_ksp("cg")
        steps = FACE_STEPS if multigrid else 10 * FACE_STEPS
        self.ksp.setTolerances(rtol=FACE_RESIDUAL, atol=1e-300, max_it=steps)
        if given.get("st_ksp_type", "cg") == "cg":
            self.ksp.setNormType(load().PETSc.KSP.NormType.NATURAL)
        # The user's preconditioner may be indefinite, or be meant for a matrix that is.
        self._may_switch = "st_pc_type" in given and "st_ksp_type" not in given
        if self._may_switch and not pencil.hermitian:
            self._switch_to_gmres()
        if multigrid:
            use_multigrid(self.ksp, pencil)
            return
        with default_options(_SYMMETRIC):
            self.ksp.setFromOptions()
            self.ksp.setUp()

    def _switch_to_gmres(self) -> None:
        self._may_switch = False
        self.ksp.setType("gmres")
        self.ksp.setGMRESRestart(200)
        self.ksp.setNormType(load().PETSc.KSP.NormType.UNPRECONDITIONED)
        # A Euclidean residual says less about the error than the natural one does.
        if not given_options("st_ksp_rtol"):
            self.ksp.setTolerances(rtol=FACE_RESIDUAL / 100)

    def _factorize(self, hermitian: bool) -> None:
        """Factorizes, and does so again with more workspace for as long as MUMPS runs short."""
        code = self._try_factors(hermitian)
        while code in _SHORT_OF_WORKSPACE:
            percent = max(4 * self.ksp.getPC().getFactorMatrix().getMumpsIcntl(14), 100)
            if percent > MOST_WORKSPACE:
                break
            log.info("factorization, with %d %% more workspace for MUMPS", percent)
            names = (f"{prefix}mat_mumps_icntl_14" for prefix in ("", "st_"))
            with forced_options(dict.fromkeys(names, str(percent))):
                code = self._try_factors(hermitian)
        if code == _SINGULAR:
            raise SingularShift
        if code in _SHORT_OF_WORKSPACE + _OUT_OF_MEMORY:
            cause = f"MUMPS ran out of memory (INFOG(1) = {code})"
            raise TooLarge(f"the factorization is too large: {cause}. Use more ranks")
        if code < 0:
            raise ConvergenceError(f"MUMPS failed with INFOG(1) = {code}")
        self._count_negatives()

    def _try_factors(self, hermitian: bool) -> int:
        """One attempt. Returns MUMPS's code, or zero from another package."""
        kind, package = _factorization(hermitian)
        self._new_ksp("preonly")
        pc = self.ksp.getPC()
        pc.setType(given_options("st_pc_type").get("st_pc_type") or kind)
        if package:
            pc.setFactorSolverType(package)
        self.ksp.setFromOptions()
        cholesky, package = pc.getType() == "cholesky", pc.getFactorSolverType()
        if cholesky and not hermitian:
            raise ValueError("a problem that is not selfadjoint cannot use -st_pc_type cholesky")
        if package == "mumps":
            pc.setFactorSetUpSolverType()
            # Without ScaLAPACK at the root MUMPS reports the inertia; delayed pivots need room.
            pc.getFactorMatrix().setMumpsIcntl(13, 1)
            pc.getFactorMatrix().setMumpsIcntl(14, 100)
        with default_options(_NO_PIVOTING if cholesky and package == "superlu_dist" else {}):
            self.ksp.setUp()
        return int(pc.getFactorMatrix().getMumpsInfog(1)) if package == "mumps" else 0

    def _count_negatives(self) -> None:
        """Reads the inertia from the factors, if they are Cholesky's and their package tells it."""
        pc = self.ksp.getPC()
        cholesky, package = pc.getType() == "cholesky", pc.getFactorSolverType()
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
        """One run of the KSP, on this rank's part of one vector."""
        self.right.setArray(right)
        self.ksp.solve(self.right, self.solution)
        if self._may_switch and self.ksp.getConvergedReason() < 0:
            self._switch_to_gmres()
            self.ksp.solve(self.right, self.solution)
        if (reason := self.ksp.getConvergedReason()) < 0:
            raise ConvergenceError(UNSOLVED.format(f"KSPConvergedReason {reason}"))
        steps = self.ksp.getIterationNumber()
        log.debug("face solve in %d steps", steps, extra={"steps": steps})
        return self.solution.getArray(readonly=True).copy()

    def _product(self, vector: Array) -> Array:
        self.solution.setArray(vector)
        self.matrix.mult(self.solution, self.right)
        return self.right.getArray(readonly=True)

    @own_errors()
    def solve(self, right: Array) -> Array:
        """S⁻¹ right, a column at a time. PETSc's matrix is `scale` times S."""
        result = np.empty(right.shape, np.result_type(right, self.dtype))
        for number, column in enumerate(self.scale * right.T):
            solution = refined_solve(self._solved, self._product, self.refinements, column)
            result[:, number] = solution.real if result.dtype == float else solution
        return result
