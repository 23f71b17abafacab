"""The shifted inverse that all eigensolvers iterate with, and what a back end provides for it.

On cell vectors (see `assembly/pencil.py`) the problem is K x = λ B x, where K is the stiffness with
all unknowns that have no mass eliminated. The *shifted inverse*

    T = (K − σB)⁻¹B

has the same eigenvectors, with the eigenvalues θ = 1/(λ − σ). Those nearest to the shift σ become
the largest, which are the ones that a Krylov method finds first. K is dense, and is never formed:

1. `Condensed` eliminates each cell's own unknowns from A − σB, which leaves the face matrix S.
2. The back end makes a solver for S.
3. If either is singular, the shift is moved a little, and both steps are repeated.
4. Their negative pivots together are the number of eigenvalues below σ, by Sylvester's law.

Source: Ericsson and Ruhe, "The spectral transformation Lanczos method for the numerical solution of
large sparse generalized symmetric eigenvalue problems", 1980.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

from scipy import sparse

from ..assembly.condensation import Condensed, SingularShift
from ..assembly.face_matrix import FaceMatrix
from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError, TooLarge
from ..base.progress import stage
from .constants import NUDGES
from .face_solver import USE_DIRECT, FaceSolver, Factorization, Solver, multigrid_obstacle
from .iterative_refinement import Parts, pencil_residual, refined, steps_needed
from .multigrid.coarse import CoarseSpace

NEAR_NULL = (
    "round-off does not tell the lowest modes from the null space: some cells are too small or "
    "too thin for double precision, or an eigenvalue is too near to zero"
)


@dataclass(frozen=True, eq=False)
class RitzPairs:
    """Approximate eigenvalues λ and cell vectors (size, n), nearest to the shift first."""

    values: Array
    vectors: Array
    converged: bool
    #: A cluster of fewer eigenvalues than this cannot be short of a member. It is the number of
    #: random start vectors, or infinite if these are all the pairs that there are.
    sure_multiplicity: float


class Backend(Protocol):
    """The libraries that do the work: SciPy on one process, or PETSc and SLEPc on any number."""

    #: "auto", "direct" or "iterative".
    solver: str
    #: Whether the lowest modes may be found by our own Lanczos, from a shift among them.
    shifts_inside: bool
    #: Whether they may be found by LOBPCG.
    may_precondition: bool
    #: If set, it turns LOBPCG's start into modes, given their count and a limit on residuals.
    improve: Callable[[Any, Array, int, float], None] | None
    #: The time that shift-invert takes, as a multiple of the SciPy back end's.
    factorization_cost: float

    def face_solver(self, pencil: Pencil, matrix: FaceMatrix) -> FaceSolver:
        """A solver for S, which may use up the matrix."""

    def coarse_solver(self, space: CoarseSpace, matrix: sparse.csr_matrix) -> Solver:
        """An approximate inverse of a positive definite matrix on the coarse space."""

    def iterate(
        self, inverse: ShiftInvert, count: int, locked: Array, start: Array | None, restarts: int
    ) -> RitzPairs:
        """The `count` pairs nearest to the shift that are orthogonal to the `locked` vectors.

        The pencil is Hermitian. The columns of `start`, if given, may be close to the modes.
        """

    def arnoldi(self, operator: Callable[[Array], Array], start: Array, count: int) -> Array:
        """An orthonormal basis of the invariant subspace of about `count` largest eigenvalues.

        `start` is this rank's part of a vector, and is complex if the operator is.
        """


class ShiftInvert(AbstractContextManager):
    """T at one shift: call it on cell vectors (size, n). All methods are collective.

    A singular shift is moved by multiples of `nudge`, and `shift` is where it ends. If `nudge` is
    zero, `SingularShift` is raised instead. `close`, or the end of a `with`, frees the factors.
    """

    def __init__(self, pencil: Pencil, backend: Backend, shift: complex, nudge: float) -> None:
        self.pencil, self.backend = pencil, backend
        for multiple in NUDGES:
            self.shift: Any = shift + multiple * nudge  # It is real if the pencil is Hermitian.
            try:
                with stage("assembly"):
                    self.condensed = Condensed(pencil, self.shift)
                self._faces = face_solver(pencil, backend, self.condensed.release_matrix())
                break
            except SingularShift:
                if not nudge:
                    raise
        else:
            raise ConvergenceError(f"the matrix is singular at and around the shift {shift:.6g}")
        self.close = self._faces.close
        #: The number of eigenvalues below the shift, if known, apart from a null space.
        self.below = self._faces.negatives
        if self.below is not None:
            self.below += self.condensed.negatives - pencil.null_space.count_below(self.shift)
            if self.below < 0:
                self.close()
                raise ConvergenceError(NEAR_NULL)

    def solve(self, loads: Array, face_loads: Array | None = None) -> Parts:
        """The cell and face vectors of (A − σB)⁻¹ loads.

        `face_loads` are rows of the face system. With them the result is not refined, as whoever
        has such loads must form the residual too.
        """
        residual = partial(pencil_residual, self.pencil, self.shift, loads)
        steps = self._refinements if face_loads is None else 0
        return refined(self._solve, residual, self._solve(loads, face_loads), steps)

    def _solve(self, loads: Array, face_loads: Array | None) -> Parts:
        return self.condensed.solve(loads, self._faces.solve, face_loads)

    @cached_property
    def _refinements(self) -> int:
        return steps_needed(self.pencil, self.shift, self._solve)

    def __call__(self, vectors: Array) -> Array:
        return self.solve(self.pencil.times_mass(vectors))[0]

    def __exit__(self, *_: object) -> None:
        self.close()


def face_solver(pencil: Pencil, backend: Backend, matrix: FaceMatrix) -> FaceSolver:
    """The back end's solver. Its refusals advise the other kind only if the pencil allows it."""
    obstacle, iterative = multigrid_obstacle(pencil), backend.solver == "iterative"
    if obstacle and iterative:
        raise ValueError(f"{obstacle}: {USE_DIRECT}")
    if not matrix.size:  # All faces are fixed.
        return Factorization(lambda right: right, 0 if pencil.hermitian else None)
    try:
        return backend.face_solver(pencil, matrix)
    except TooLarge as error:
        if obstacle or iterative or not pencil.has_lower_bound:
            raise
        advice = 'With solver="iterative", eigensolve finds the lowest modes in less memory'
        raise TooLarge(f"{error}. {advice}") from error
