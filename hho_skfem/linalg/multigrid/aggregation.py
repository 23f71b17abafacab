"""The coarse levels of multigrid on one process, by smoothed aggregation.

The matrix is that of `CoarseSpace`, with a value of each component at each vertex.

1. If it is large, PyAMG groups the vertices into aggregates, level by level, and builds transfers
   that reproduce the rigid motions.
2. The last level, which for a small matrix is the only one, is factorized.
3. A solve is one V-cycle, with two weighted Jacobi sweeps before and after each coarser level. We
   run it ourselves, since PyAMG takes one right side at a time.

Source: Vaněk, Mandel and Brezina, "Algebraic multigrid by smoothed aggregation for second and
fourth order elliptic problems", 1996.
"""

from __future__ import annotations

from importlib.util import find_spec

import numpy as np
from scipy import sparse

from ...assembly.condensation import SingularShift
from ...assembly.decoupled import NotDefinite
from ...base.arrays import Array
from ..constants import FACTORIZED, JACOBI_WEIGHTS
from ..factorization.sparse_libraries import symmetric_factors
from .coarse import CoarseSpace


class Aggregation:
    """A `Solver` for a coarse matrix. Making one raises `NotDefinite` if the last level is not."""

    def __init__(self, space: CoarseSpace, matrix: sparse.csr_matrix) -> None:
        #: For each level but the last: its matrix, Jacobi's diagonal, and the two transfers.
        self._levels = []
        # PyAMG has no wheels for some platforms, where the first coarse level is then the last.
        if matrix.shape[0] > FACTORIZED and find_spec("pyamg"):
            from pyamg import smoothed_aggregation_solver

            components = space.pencil.layout.components
            levels = smoothed_aggregation_solver(
                matrix.tobsr((components, components)) if components > 1 else matrix,
                space.rigid_motions().astype(matrix.dtype),
                # Its default weights come from NumPy's global random numbers.
                smooth=("jacobi", {"weighting": "local", "omega": 1.6}),
                improve_candidates=None,
                presmoother=None,
                postsmoother=None,
                max_coarse=FACTORIZED // 4 // components**2,
            ).levels
            self._levels = [
                (each.A.tocsr(), _inverse_row_sums(each.A), each.P.tocsr(), each.R.tocsr())
                for each in levels[:-1]
            ]
            # An aggregate of few vertices cannot tell all motions apart, and leaves empty rows.
            matrix = levels[-1].A + sparse.diags(1.0 * (levels[-1].A.diagonal() == 0))
        try:
            self._last = symmetric_factors(matrix.tocsr(), space.pencil.mesh.dim)
        except SingularShift:
            raise NotDefinite from None
        if self._last.negatives:
            raise NotDefinite
        self.close = self._last.close

    def solve(self, loads: Array, level: int = 0) -> Array:
        """One V-cycle from this level down, on loads (unknowns, n). It is a symmetric operator."""
        if level == len(self._levels):
            return self._last.solve(loads)
        matrix, scale, prolong, restrict = self._levels[level]
        values = JACOBI_WEIGHTS[0] * scale * loads
        values += JACOBI_WEIGHTS[1] * scale * (loads - matrix @ values)
        values += prolong @ self.solve(restrict @ (loads - matrix @ values), level + 1)
        for weight in JACOBI_WEIGHTS[::-1]:
            values += weight * scale * (loads - matrix @ values)
        return values


def _inverse_row_sums(matrix: sparse.spmatrix) -> Array:
    """A diagonal whose product with the matrix has no eigenvalue above 1, in any units.

    Its entry i is 1 / Σⱼ |aᵢⱼ| √(aᵢᵢ/aⱼⱼ), and the bound is Gershgorin's for the equilibrated
    matrix.
    """
    roots = np.sqrt(abs(matrix.diagonal()))
    roots[roots == 0] = 1
    return (1 / np.maximum(roots * (abs(matrix) @ (1 / roots)), roots**2))[:, None]
