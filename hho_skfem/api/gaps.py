"""The gaps between bands that are known at some points of a path."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array

_GOLDEN, _SECTIONS = (5**0.5 - 1) / 2, 40


def gaps_of(
    points: Array, values: Array, errors: Array, steps: int, solve: Callable[[Array], Array]
) -> list[tuple[float, float]]:
    """Those that are wider than the bands' absolute errors. Each leg of the path has `steps`."""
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
    """The steps in which two bands could meet, if they go on as in the steps beside it."""
    slopes = np.pad(abs(np.diff(distances)), 1, constant_values=np.inf if steps == 1 else 0)
    steepest = np.maximum(slopes[:-2], slopes[2:])
    return np.flatnonzero(distances[:-1] + distances[1:] < 1.5 * steepest)


def _nearest(start: Array, end: Array, band: int, solve: Callable[[Array], Array]) -> Array:
    """The two bands at the points of a golden section search for their least distance."""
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
