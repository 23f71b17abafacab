"""The gaps between bands that are known at some points of a path.

A gap lies between the top of one band and the bottom of the next. Two bands that cross between two
points of the path would seem to leave one. So for each pair of neighbouring bands:

1. Find the steps of the path in which they could meet, judging by their slopes beside it.
2. While a gap remains, search each such step for the bands' least distance, by golden sections.
   Every value that the search sees counts towards the top and the bottom.
3. Keep the gap if it is wider than the errors of the two bands.

Source: Kiefer, "Sequential minimax search for a maximum", 1953, for the search.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array

# Derived: each section keeps the part `_GOLDEN` of a step, so these leave 4e-9 of it. Bands that
# cross are then nearer than the 2e-8 of their range that `gaps_of` takes for noise.
_GOLDEN, _SECTIONS = (5**0.5 - 1) / 2, 40


def gaps_of(
    points: Array, values: Array, errors: Array, steps: int, solve: Callable[[Array], Array]
) -> list[tuple[float, float]]:
    """The lower and upper end of each gap.

    `points` (points, dim) is the path, with `steps` on each leg. `values` (points, bands) are the
    bands there, and `errors` (bands,) their absolute errors. `solve` gives all bands at any other
    point.
    """
    gaps = []
    for band in range(values.shape[1] - 1):
        pair = values[:, band : band + 2]
        noise = errors[band] + errors[band + 1] + 2e-8 * np.ptp(pair)
        for step in _may_cross(pair[:, 1] - pair[:, 0], steps):
            if pair[:, 1].min() - pair[:, 0].max() > noise:
                pair = np.vstack([pair, _nearest(points[step], points[step + 1], band, solve)])
        low, high = float(pair[:, 0].max()), float(pair[:, 1].min())
        if high - low > noise:
            gaps.append((low, high))
    return gaps


def _may_cross(distances: Array, steps: int) -> Array:
    """The steps in which two bands could meet, given their distance at each point.

    To fall to zero and rise again, the distance must change by the sum of its values at the step's
    ends. That is taken as possible if a step beside it changes by two thirds as much, or if legs
    have one step.
    """
    slopes = np.pad(abs(np.diff(distances)), 1, constant_values=np.inf if steps == 1 else 0)
    steepest = np.maximum(slopes[:-2], slopes[2:])
    return np.flatnonzero(distances[:-1] + distances[1:] < 1.5 * steepest)


def _nearest(start: Array, end: Array, band: int, solve: Callable[[Array], Array]) -> Array:
    """(evaluations, 2): the two bands at the points of a search for their least distance.

    `inner` is the best point so far, at the golden section from `start` to `end`. Those two change
    places whenever the search turns back.
    """
    inner = start + _GOLDEN * (end - start)
    seen = [best := solve(inner)[band : band + 2]]
    for _ in range(_SECTIONS):
        other = start + _GOLDEN * (inner - start)
        seen.append(solve(other)[band : band + 2])
        if np.diff(seen[-1]) < np.diff(best):
            end, inner, best = inner, other, seen[-1]
        else:
            start, end = end, other
    return np.array(seen)
