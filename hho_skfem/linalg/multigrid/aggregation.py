"""The coarse levels on one process: PyAMG's smoothed aggregation, cycled on a block at a time."""

from __future__ import annotations

from importlib.util import find_spec

import numpy as np
from scipy import sparse

from ...assembly.condensation import SingularShift
from ...assembly.decoupled import NotDefinite
from ...base.arrays import Array
from ..factorization.sparse_libraries import symmetric_factors
from .coarse import CoarseSpace

# A level with no more unknowns is factorized, in less time than aggregation would lose.
FACTORIZED = 20_000
# Of Jacobi's sweeps, which together are a Chebyshev polynomial on [1/8, 1].
_WEIGHTS = 1 / (9 / 16 + 7 / 16 * np.cos(np.pi * np.array([0.25, 0.75])))


class Aggregation:
    def __init__(self, space: CoarseSpace, matrix: sparse.csr_matrix) -> None:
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
            self._solve, negatives = symmetric_factors(matrix.tocsr(), space.pencil.mesh.dim)
        except SingularShift:
            negatives = 1
        if negatives:
            raise NotDefinite

    def solve(self, loads: Array, level: int = 0) -> Array:
        if level == len(self._levels):
            return self._solve(loads)
        matrix, scale, prolong, restrict = self._levels[level]
        values = _WEIGHTS[0] * scale * loads
        values += _WEIGHTS[1] * scale * (loads - matrix @ values)
        values += prolong @ self.solve(restrict @ (loads - matrix @ values), level + 1)
        for weight in _WEIGHTS[::-1]:
            values += weight * scale * (loads - matrix @ values)
        return values

    def close(self) -> None:
        pass


def _inverse_row_sums(matrix: sparse.spmatrix) -> Array:
    """A diagonal whose product with the matrix has no eigenvalue above 1, in any units."""
    roots = np.sqrt(abs(matrix.diagonal()))
    roots[roots == 0] = 1
    return (1 / np.maximum(roots * (abs(matrix) @ (1 / roots)), roots**2))[:, None]
