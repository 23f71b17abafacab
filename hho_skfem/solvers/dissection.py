"""Nested dissection: the cells are halved again and again, along cuts through few faces."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array


def dissect(centres: Array, pairs: Array, depth: int) -> Array:
    """A label of `depth` bits for each cell: from the highest down, its side of each cut.

    `pairs` (2, n) are the cells that share a face. All parts of one depth are cut together.
    """
    labels = np.zeros(len(centres), dtype=np.intp)
    # For each axis, the cells part after part, and by position within a part.
    orders = [np.argsort(column) for column in centres.T]
    left, right = pairs
    for _ in range(depth):
        starts = np.flatnonzero(np.diff(labels[orders[0]], prepend=-1))
        upper = _best_halves(orders, starts, left, right)
        together = upper[left] == upper[right]
        left, right, labels = left[together], right[together], 2 * labels + upper
        orders = [order[np.argsort(upper[order], kind="stable")] for order in orders]
    return labels


def _best_halves(orders: list[Array], starts: Array, left: Array, right: Array) -> Array:
    """Try every cut across every axis, and weigh the faces that it crosses against its balance."""
    count = len(orders[0])
    places, sizes = np.arange(count), np.diff(starts, append=count)
    excess = (places + 1 - np.repeat(starts, sizes)) / np.repeat(sizes, sizes) - 0.5
    weights, barred = 64 * (1 + 20 * excess**2), (abs(excess) > 0.2) * (1 << 32)
    best, upper, ranks = np.full(len(sizes), np.inf), np.zeros(count, bool), np.empty_like(places)
    for order in orders:
        ranks[order] = places
        ends = ranks[left], ranks[right]
        opened, closed = (np.bincount(f(*ends), minlength=count) for f in (np.minimum, np.maximum))
        costs = ((np.cumsum(opened - closed) + 1) * weights).astype(np.int64) + barred
        # With its place packed into each cost, one minimum gives both.
        least, last = np.divmod(np.minimum.reduceat(costs * count + places, starts), count)
        better = np.repeat(least < best, sizes)
        upper[order[better]] = (places > np.repeat(last, sizes))[better]
        best = np.minimum(best, least)
    return upper
