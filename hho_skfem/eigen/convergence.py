"""When LOBPCG has found the lowest modes with none missing, and when it never will."""

from __future__ import annotations

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..base.progress import log
from .lobpcg import Step
from .tolerance import best_error

# A missing mode escapes a probe whose normal random load on it is below this.
_LUCK = 0.1
# Fewer say little of the rate of convergence, which often rises.
_LEAST_STEPS = 16
# An iteration to a limit above this is short, and single precision may do for it.
ROUGH = 3e-5


class Stalled(ConvergenceError):
    """The iteration would take too many steps."""


def residual_limit(pencil: Pencil, count: int) -> float:
    """A large problem stops at about the best error that its size and order can give."""
    return 1e-6 if pencil.total < 50_000 else float(np.clip(best_error(pencil, count), 1e-6, 1e-4))


class Convergence:
    """A residual is measured through the preconditioner, which can shrink its square by as much
    as `condition`. All limits allow for that.
    """

    def __init__(
        self, pencil: Pencil, count: int, shift: float, condition: float, most: int
    ) -> None:
        self.pencil, self.count, self.shift = pencil, count, shift
        self.condition, self.most = condition, most
        #: On a wanted mode's residual, relative to its eigenvalue, before the last step.
        self.limit = float(min(residual_limit(pencil, count), max(3e-3 / np.sqrt(condition), 1e-9)))
        self._excess: list[float] = []

    @property
    def steps(self) -> int:
        return len(self._excess)

    def converged(self, step: Step) -> Array | None:
        """If it has: the positions of the wanted pairs, and of their ties."""
        values, count = step.values, self.count
        own, probes = np.split(step.residuals, [len(values)])
        last = values[count - 1]
        strict = self.limit * np.sqrt(
            np.minimum(self.pencil.scale(values + self.shift) / values, 1)
        )
        # A guard's value must not be able to fall below the last wanted one.
        loose = np.sqrt(np.maximum(1 - last / values, 0) * 0.1 / self.condition)
        excess = own / np.maximum(strict, loose)
        unproved = probes.max() / (
            _LUCK * np.sqrt(self.pencil.spectral_scale / self.condition / last)
        )
        self._excess.append(float(self.pencil.team.max(max(excess.max(), unproved))))
        log.info("iteration: %d of %d modes", np.sum(excess[:count] <= 1), count)
        if self._excess[-1] <= 1:
            return np.flatnonzero(values <= last * (1 + max(self.limit, 1e-6)))
        if not self.steps + self._steps_left() <= self.most:
            raise Stalled(f"its residuals fell too slowly in {self.steps} steps")
        return None

    def _steps_left(self) -> float:
        if self.steps < max(_LEAST_STEPS, self.most / 3):
            return 0 if np.isfinite(self._excess[-1]) else np.inf
        # Over the second half, since a mode that is found late sets the residuals back.
        earlier, now = max(self._excess[self.steps // 2 :]), min(self._excess[-2:])
        return np.log(now) * self.steps / 2 / max(np.log(earlier / now), 1e-2)
