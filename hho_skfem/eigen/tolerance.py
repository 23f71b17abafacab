"""How far an iteration must go: limits on the residuals ‖Tx − θx‖/|θ| of the shifted inverse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array

_TIGHTEST, _LOOSEST = 1e-8, 7e-6


@dataclass(frozen=True)
class Tolerance:
    """Near the shift, an eigenvalue's relative error is well below the square of `usual`."""

    usual: float
    #: Eigenvalues nearer to zero than this count as being this large.
    least_size: float

    def at(self, shift: float, values: Array) -> Array:
        """A residual is relative to |λ − σ|, which beside a deep well is far more than |λ|."""
        sizes = 10 * np.maximum(abs(values), self.least_size)
        return np.maximum(self.usual * sizes / np.maximum(abs(values - shift), sizes), _TIGHTEST)


def best_error(pencil: Pencil, count: int) -> float:
    """About the least relative error in energy that this size and order can give a mode."""
    return (count / pencil.total) ** (pencil.layout.order / 2 / pencil.mesh.dim)


def tolerance(pencil: Pencil, count: int) -> Tolerance:
    """Large problems stop when far below the best error that their size and order can give."""
    best = best_error(pencil, count)
    usual = _TIGHTEST if pencil.total < 50_000 else float(np.clip(0.3 * best, _TIGHTEST, _LOOSEST))
    # The final check is relative to |λ|, which above a well can be far less than |λ − σ|.
    usual = usual if pencil.lower_bound >= 0 else min(usual, _LOOSEST / 10)
    return Tolerance(usual, 10 * pencil.spectral_scale)
