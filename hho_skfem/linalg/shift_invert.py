"""What a back end provides, and the shifted inverse that all of them iterate with."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from scipy import sparse

from ..assembly.condensation import Condensed, SingularShift
from ..assembly.face_matrix import FaceMatrix
from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..base.progress import stage
from .iterative_refinement import correction, steps_needed
from .multigrid.coarse import CoarseSpace

# Eigenvalues this close, relative to their distance from the shift, are found together.
TIE = 1e-4
# Restarts of an iteration whose shift could be moved, before that is considered.
PATIENCE = 4
# Of Arnoldi's iteration, before it gives up.
RESTARTS = 150
# Of conjugate gradients on the face system.
FACE_RESIDUAL, FACE_STEPS = 1e-9, 2000
UNSOLVED = (
    "the face system was not solved ({}): "
    'if it is indefinite or very ill-conditioned, use solver="direct"'
)
NEAR_NULL = (
    "round-off does not tell the lowest modes from the null space: some cells are too small or "
    "too thin for double precision, or an eigenvalue is too near to zero"
)


class FaceSolver(Protocol):
    """A solver for the face matrix S. Making one raises `SingularShift` if S is singular."""

    #: How many eigenvalues of S are negative; None if the solver cannot tell.
    negatives: int | None

    def solve(self, right: Array) -> Array: ...

    def close(self) -> None: ...


@dataclass(frozen=True, eq=False)
class RitzPairs:
    """Approximate eigenpairs, nearest to the shift first."""

    values: Array
    vectors: Array
    converged: bool
    #: A cluster of fewer eigenvalues than this cannot be short of a member.
    sure_multiplicity: float


class CoarseSolver(Protocol):
    """An approximate inverse of a coarse matrix, from loads to values."""

    def solve(self, loads: Array) -> Array: ...

    def close(self) -> None: ...


class Backend(Protocol):
    #: "auto", "direct" or "iterative".
    solver: str
    #: Whether the lowest modes may be found by `lanczos`, from a shift among them.
    shifts_inside: bool
    #: Whether they may be found by LOBPCG.
    may_precondition: bool
    #: If set, it turns LOBPCG's start into modes, given their count and a limit on residuals.
    improve: Callable[[Any, Array, int, float], None] | None
    #: The time that shift-invert takes, as a multiple of the embedded back end's.
    factorization_cost: float

    def face_solver(self, pencil: Pencil, matrix: FaceMatrix) -> FaceSolver: ...

    def coarse_solver(self, space: CoarseSpace, matrix: sparse.csr_matrix) -> CoarseSolver: ...

    def iterate(
        self, inverse: ShiftInvert, count: int, locked: Array, start: Array | None, restarts: int
    ) -> RitzPairs:
        """The `count` pairs nearest to the shift that are orthogonal to the `locked` vectors."""

    def arnoldi(
        self, operator: Callable[[Array], Array], start: Array, count: int, limit: float
    ) -> Array:
        """An orthonormal basis of the invariant subspace of about `count` largest eigenvalues.

        `start` is this rank's part of a vector, and is complex if the operator is.
        """


class ShiftInvert(AbstractContextManager):
    """T = (K − σB)⁻¹B on cell vectors. A singular shift is moved by multiples of `nudge`."""

    def __init__(self, pencil: Pencil, backend: Backend, shift: complex, nudge: float) -> None:
        self.pencil, self.backend = pencil, backend
        for step in (0, 1, 7, 43, 300, 2000):
            self.shift: Any = shift + step * nudge  # real, if the pencil is Hermitian
            try:
                with stage("assembly"):
                    self.condensed = Condensed(pencil, self.shift)
                self.faces = face_solver(pencil, backend, self.condensed.release_matrix())
                break
            except SingularShift:
                if not nudge:
                    raise
        else:
            raise ConvergenceError(f"the matrix is singular at and around the shift {shift:.6g}")
        negatives = self.faces.negatives
        #: The number of eigenvalues below the shift, if known, apart from a null space.
        self.below = None if negatives is None else negatives + self.condensed.negatives
        if self.below is not None:
            self.below -= pencil.null_space.count_below(self.shift)
            if self.below < 0:
                self.faces.close()
                raise ConvergenceError(NEAR_NULL)

    def solve(self, loads: Array, face_loads: Array | None = None) -> tuple[Array, Array]:
        cells, faces = self._solve(loads, face_loads)
        for _ in range(self._refinements if face_loads is None else 0):
            steps = correction(self.pencil, self.shift, self._solve, loads, cells, faces)
            cells, faces = cells + steps[0], faces + steps[1]
        return cells, faces

    def _solve(self, loads: Array, face_loads: Array | None) -> tuple[Array, Array]:
        return self.condensed.solve(loads, self.faces.solve, face_loads)

    @cached_property
    def _refinements(self) -> int:
        return steps_needed(self.pencil, self.shift, self._solve)

    def __call__(self, vectors: Array) -> Array:
        return self.solve(self.pencil.times_mass(vectors))[0]

    def __exit__(self, *_: object) -> None:
        self.faces.close()


def face_solver(pencil: Pencil, backend: Backend, matrix: FaceMatrix) -> FaceSolver:
    if backend.solver == "iterative" and not pencil.hermitian:
        raise ValueError(
            'a problem that is not selfadjoint needs a factorization: use solver="direct"'
        )
    if backend.solver == "iterative" and pencil.forms.needs_factorization:
        raise ValueError(f'{pencil.forms.needs_factorization}: use solver="direct"')
    return backend.face_solver(pencil, matrix) if matrix.size else _NoFaces(pencil.hermitian)


class _NoFaces:
    """The solver for a problem whose faces are all fixed."""

    def __init__(self, hermitian: bool) -> None:
        self.negatives = 0 if hermitian else None

    def solve(self, right: Array) -> Array:
        return right

    def close(self) -> None:
        pass
