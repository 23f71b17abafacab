"""When LOBPCG has found the lowest modes with none missing, and when it never will.

Each column of its block has a residual √(rᴴ T r), for the preconditioner T; see `lobpcg.py`. Let μ
be the last wanted Ritz value. The iteration has converged when three tests hold:

1. Each wanted pair's residual is below the limit.
2. Each *guard vector*, which is a Ritz vector just above μ, has so small a residual that its value
   cannot fall below μ.
3. Each *check vector*, which solves (A − μB) x = B ξ for noise ξ, has a smaller residual than the
   load of ξ on a missing mode would leave.

The *excess* is the largest quotient of a residual and its limit. Its rate of fall foretells the
steps that are left, and if those are too many the iteration has stalled. The tests are our own.
"""

from __future__ import annotations

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..base.progress import log
from .constants import LEAST_LOAD, LEAST_STEPS
from .lobpcg import Step
from .tolerance import lobpcg_limit


class Stalled(ConvergenceError):
    """The iteration would take too many steps."""


class Convergence:
    """The tests for one run, whose Ritz values are the eigenvalues less `shift`. Collective.

    The preconditioner can shrink the square of a residual by as much as its `condition` number. All
    limits allow for that.
    """

    def __init__(
        self, pencil: Pencil, count: int, shift: float, condition: float, most_steps: int
    ) -> None:
        self.pencil, self.count, self.shift = pencil, count, shift
        self.condition, self.most_steps = condition, most_steps
        #: On a wanted mode's residual, relative to its eigenvalue, before the last step.
        self.limit = min(lobpcg_limit(pencil, count), max(3e-3 / condition**0.5, 1e-9))
        self._excess: list[float] = []

    @property
    def steps(self) -> int:
        return len(self._excess)

    def converged(self, step: Step) -> Array | None:
        """The positions of the wanted pairs and their ties, or None if more steps are needed."""
        pencil, values, count = self.pencil, step.values, self.count
        (own, checks), last = np.split(step.residuals, [len(values)]), values[count - 1]
        # A residual is relative to λ − σ, but the error that counts is relative to λ.
        wanted = self.limit * np.sqrt(np.minimum(pencil.scale(values + self.shift) / values, 1))
        guard = np.sqrt(np.maximum(1 - last / values, 0) * 0.1 / self.condition)
        check = LEAST_LOAD * np.sqrt(pencil.spectral_scale / self.condition / last)
        excess = own / np.maximum(wanted, guard)
        self._excess.append(float(pencil.team.max(max(excess.max(), checks.max() / check))))
        log.info("iteration: %d of %d modes", np.sum(excess[:count] <= 1), count)
        if self._excess[-1] <= 1:
            return np.flatnonzero(values <= last * (1 + max(self.limit, 1e-6)))
        if not self.steps + self._steps_left() <= self.most_steps:
            raise Stalled(f"its residuals fell too slowly in {self.steps} steps")
        return None

    def _steps_left(self) -> float:
        """Until the excess is 1, at the rate so far. Early on it is zero, unless all is NaN."""
        if self.steps < max(LEAST_STEPS, self.most_steps / 3):
            return 0 if np.isfinite(self._excess[-1]) else np.inf
        # Over the second half, since a mode that is found late sets the residuals back.
        earlier, now = max(self._excess[self.steps // 2 :]), min(self._excess[-2:])
        return np.log(now) * self.steps / 2 / max(np.log(earlier / now), 1e-2)
