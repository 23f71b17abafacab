"""How far the iterations must go.

An eigenvalue of a Hermitian pencil errs by about the square of its mode's residual, as it does by
the square of the discretization's error in energy. So a large problem may stop once its residuals
are below the least such error that its size and order could give. The rule is our own.

Lanczos measures ‖Tx − θx‖/|θ| for the shifted inverse T, and stops by a `Tolerance`. LOBPCG
measures the residual through its preconditioner, and stops by `lobpcg_limit`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from .constants import LARGE_PROBLEM, LOBPCG_LIMITS, LOOSEST, TIGHTEST


@dataclass(frozen=True)
class Tolerance:
    """The limit on a residual is `usual` near the shift, and less for values far from it."""

    usual: float
    #: Eigenvalues nearer to zero than this count as being this large.
    least_size: float

    def at(self, shift: float, values: Array) -> Array:
        """The limit for each value: usual · min(1, 10 |λ| / |λ − σ|), but no less than `TIGHTEST`.

        A residual is relative to |λ − σ|, which beside a deep well is far more than |λ|.
        """
        sizes = 10 * np.maximum(abs(values), self.least_size)
        return np.maximum(self.usual * sizes / np.maximum(abs(values - shift), sizes), TIGHTEST)


def _best_error(pencil: Pencil, count: int) -> float:
    """About the least relative error in energy that this size and order can give a mode.

    It is (κh)^(order/2), where (κh)^dim is about the number of modes over that of the unknowns. A
    small problem is not worth stopping early, and gets zero.
    """
    if pencil.total < LARGE_PROBLEM:
        return 0.0
    return (count / pencil.total) ** (pencil.layout.order / 2 / pencil.mesh.dim)


def tolerance(pencil: Pencil, count: int) -> Tolerance:
    """For Lanczos, when it looks for so many pairs."""
    usual = float(np.clip(0.3 * _best_error(pencil, count), TIGHTEST, LOOSEST))
    # The final check is relative to |λ|, which above a well can be far less than |λ − σ|.
    usual = usual if pencil.lower_bound >= 0 else min(usual, LOOSEST / 10)
    return Tolerance(usual, 10 * pencil.spectral_scale)


def lobpcg_limit(pencil: Pencil, count: int) -> float:
    """For LOBPCG with a good preconditioner, when it looks for so many pairs."""
    return float(np.clip(_best_error(pencil, count), *LOBPCG_LIMITS))
