"""What the steps of `adapt` say of its estimates."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array

# Two steps are compared once the estimate has fallen by this factor between them.
_FALL = 2.5
# The margin on the ratio of error to estimate that they show.
_MARGIN = 2


class History:
    """Where the error is c times the estimate, an eigenvalue moves c times as far as that falls."""

    def __init__(self) -> None:
        self._steps: list[tuple[Array, Array]] = []

    def checked(self, values: Array, errors: Array) -> Array:
        """These absolute errors, raised where the values have moved more than was foreseen."""
        # With no earlier estimate far enough above, the whole move so far stands for the error.
        result = np.maximum(errors, abs(values - self._steps[0][0])) if self._steps else errors
        for earlier, larger in self._steps:
            fallen = larger > _FALL * errors
            ratios = abs(values - earlier) / np.where(fallen, larger - errors, 1)
            result = np.where(fallen, errors * np.maximum(_MARGIN * ratios, 1), result)
        self._steps.append((values, errors))
        return result
