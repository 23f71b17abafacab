"""The `Backend` of a plain install, for one process.

The face system is factorized, or with solver="iterative" solved by conjugate gradients. A Hermitian
pencil gets our own block Lanczos, and any other ARPACK's implicitly restarted Arnoldi method.

Source: Lehoucq, Sorensen and Yang, "ARPACK Users' Guide", 1998.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..assembly.face_matrix import FaceMatrix
from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..linalg.face_solver import FaceSolver, Solver
from ..linalg.factorization.direct import factorized
from ..linalg.multigrid.aggregation import Aggregation
from ..linalg.multigrid.coarse import CoarseSpace
from ..linalg.multigrid.conjugate_gradients import ConjugateGradients
from .constants import ARNOLDI_RESIDUAL, ARNOLDI_RESTARTS
from .lanczos import lanczos


class ScipyBackend:
    """`Backend` says what each attribute and method means."""

    iterate = staticmethod(lanczos)
    improve: Callable[[Any, Array, int, float], None] | None = None
    factorization_cost = 1.0

    def __init__(self, solver: str = "direct") -> None:
        self.solver = solver
        self.shifts_inside, self.may_precondition = solver != "iterative", solver != "direct"

    def coarse_solver(self, space: CoarseSpace, matrix: sparse.csr_matrix) -> Solver:
        return Aggregation(space, matrix)

    def face_solver(self, pencil: Pencil, matrix: FaceMatrix) -> FaceSolver:
        if self.solver == "iterative":
            return ConjugateGradients(pencil, matrix)
        return factorized(matrix, pencil.hermitian)

    def arnoldi(self, operator: Callable[[Array], Array], start: Array, count: int) -> Array:
        from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigs

        shape = len(start), len(start)
        linear = LinearOperator(shape, lambda x: operator(x.reshape(-1, 1)), dtype=start.dtype)
        limits = {"maxiter": ARNOLDI_RESTARTS, "tol": ARNOLDI_RESIDUAL}
        try:
            values, vectors = eigs(linear, count, v0=start, ncv=2 * count + 30, **limits)
        except ArpackNoConvergence as error:
            values, vectors = error.eigenvalues, error.eigenvectors
        except ArpackError as error:
            raise ConvergenceError(f"ARPACK failed: {error}") from None
        if start.dtype == float:
            # A conjugate pair spans the same space as the two parts of either.
            own = (values.imag >= 0) | ~np.isin(values.conj(), values)
            vectors = np.hstack([vectors[:, own].real, vectors[:, own & (values.imag != 0)].imag])
        return np.linalg.qr(vectors)[0] if len(values) else vectors
