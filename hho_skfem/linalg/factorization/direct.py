"""Which factorization a face matrix gets on one process, and the check that it is sound.

1. A complex Hermitian matrix becomes a real symmetric one of twice the size, since only the
   symmetric factorizations give the inertia.
2. A large symmetric matrix gets our own `Multifrontal`, if its factors stay sparse enough. Failing
   that, it is assembled and given to a library.
3. Any other matrix gets the LU factorization of rslab, or failing that of SuperLU.
4. Most of these do not pivot freely. So unless the matrix is positive definite, the backward error
   of one solve is measured, and steps of iterative refinement are added until it is small. If that
   fails, the signs of the pivots cannot be trusted either, and the result is `SingularShift`.
"""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import sparse

from ...assembly.condensation import SingularShift
from ...assembly.face_matrix import FaceMatrix
from ...base.arrays import Array
from ...base.progress import stage
from .. import constants
from ..face_solver import Factorization
from ..iterative_refinement import refined_solve
from .assembly_tree import plan
from .multifrontal import Multifrontal
from .sparse_libraries import from_real_form, pivoted_lu, supernodal_lu, symmetric_factors
from .supernodal import require_room


def factorized(matrix: FaceMatrix, hermitian: bool) -> Factorization:
    """A checked factorization. It may use up the matrix's local matrices."""
    if hermitian and matrix.dtype != float:
        return from_real_form(factorized(matrix.real_form(), True))
    if hermitian:
        # A straight cut can leave a patch that has the shift as an eigenvalue, as the halves of a
        # symmetric domain do. A library then eliminates in another order.
        with stage("factorization"), suppress(SingularShift):
            if factors := _multifrontal(matrix):
                return _checked(factors, matrix, matrix.row_norms)
    row_norms, rows, dim = matrix.row_norms, matrix.assembled(), matrix.skeleton.mesh.dim
    with stage("factorization"):
        if hermitian:
            return _checked(symmetric_factors(rows, dim), rows, row_norms)
        with suppress(SingularShift):
            if find_spec("rslab"):
                return _checked(supernodal_lu(rows, dim), rows, row_norms)
        return _checked(pivoted_lu(rows), rows, row_norms)


def _multifrontal(matrix: FaceMatrix) -> Factorization | None:
    """None where a library is the faster, or where the assembly tree cannot be built."""
    if len(matrix.numbers) < constants.LEAST_NUMBERS or not (tree := plan(matrix.skeleton)):
        return None
    needed = tree.numbers_needed(matrix.skeleton.width)
    if needed > constants.MOST_FILL * len(matrix.numbers):
        return None
    require_room(8.0 * needed, matrix.size)
    factors = Multifrontal(matrix, tree)
    return Factorization(factors.solve, factors.negatives)


def _checked(
    factors: Factorization, matrix: FaceMatrix | sparse.bsr_matrix, row_norms: Array
) -> Factorization:
    """The same factors, with as many steps of refinement as a small backward error takes.

    That error is ‖D⁻¹(S x − b)‖ / 2‖D x‖, for a random b. The diagonal D holds the square roots of
    the rows' norms, so that D⁻¹SD⁻¹ has a norm of about 2 whatever the coefficients are.
    """
    if factors.negatives == 0:
        return factors
    scale = np.sqrt(row_norms)
    right = (scale * (np.random.default_rng(0).random(scale.shape) - 0.5)).astype(matrix.dtype)
    for steps in range(constants.MOST_REFINEMENTS + 1):
        solve = partial(refined_solve, factors.solve, matrix.__matmul__, steps)
        solution = solve(right)
        residual = np.linalg.norm((matrix @ solution - right) / scale)
        if residual / np.linalg.norm(2 * scale * solution) <= constants.BACKWARD_ERROR:
            # Without refinement, nothing holds on to the matrix, and its memory is freed.
            return Factorization(solve, factors.negatives) if steps else factors
    raise SingularShift
