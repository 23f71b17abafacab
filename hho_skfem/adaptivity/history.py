"""A check of the error estimates against how far the eigenvalues have really moved.

Suppose that an eigenvalue's true error is c times its estimate e, with the same c on two meshes.
Between them the eigenvalue then moves by c times as much as the estimate falls:

    c = |λ − λ_earlier| / (e_earlier − e).

This is the idea of Richardson's extrapolation; its use on an estimate is our own. For each mode:

1. Find the same mode at each earlier step.
2. Take the latest step whose estimate was over `FALL` times the present one, so that the
   denominator is well away from zero. Multiply e by `MARGIN` c, if that is above 1.
3. If there is no such step, let the whole move since the first step count as error.

So an estimate is only ever raised, and a wrong match in step 1 cannot lower it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from .constants import FALL, MARGIN


class Record(NamedTuple):
    """The eigenvalues of one step, with their estimated absolute errors."""

    values: Array
    errors: Array


def checked_errors(now: Record, history: list[Record], by_index: bool) -> Array:
    """The errors of `now`, raised where its values have moved more than they foresaw.

    `history` has the earlier steps in order, each with all modes that it followed. `by_index` says
    that all steps have the lowest modes, so that the j-th of one is the j-th of any other.
    """
    values, errors = now
    result = errors.copy()
    for number, earlier in enumerate(history):
        own, theirs = _matches(values, earlier.values, by_index)
        moves, before = abs(values[own] - earlier.values[theirs]), earlier.errors[theirs]
        if number == 0:
            result[own] = np.maximum(errors[own], moves)
        fallen = before > FALL * errors[own]
        ratios = moves[fallen] / (before - errors[own])[fallen]
        result[own[fallen]] = errors[own[fallen]] * np.maximum(MARGIN * ratios, 1)
    return result


def _matches(values: Array, earlier: Array, by_index: bool) -> tuple[Array, Array]:
    """The positions, among the present and the earlier values, of modes that are the same.

    Near a target or in an interval, modes enter and leave from step to step. They are then paired
    one to one so that Σ √|λ − λ_earlier| is least. The root favours many close pairs and one far
    pair over a shift of all by one place.
    """
    if by_index:
        return np.arange(len(values)), np.arange(len(values))
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(np.sqrt(abs(values[:, None] - earlier)))
