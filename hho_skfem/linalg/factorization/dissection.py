"""Nested dissection: the cells are halved again and again, along cuts through few faces.

The faces on a cut are eliminated after all those on either side, so short cuts mean little fill.
Our cuts are planes across a coordinate axis, and all parts of one depth are cut together:

1. The cells are sorted along each axis, once. Each cut keeps that order within the two halves.
2. A running sum along the order gives the number of faces that each possible cut would cross.
3. Each part takes the axis and the place for which that number, weighted by the imbalance of the
   halves, is least.

Source: George, "Nested dissection of a regular finite element mesh", 1973.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array
from ..constants import IMBALANCE_COST, MOST_IMBALANCE


class _Sweep:
    """`order` lists the cells part after part, and within a part along one axis.

    `ascending` is +1 for a face whose first cell comes before its second, and −1 for the others.
    """

    def __init__(self, positions: Array, pairs: Array) -> None:
        self.order = np.argsort(positions)
        ranks = np.empty_like(self.order)
        ranks[self.order] = np.arange(len(ranks))
        self.pairs, self.ascending = pairs, np.where(np.less(*ranks[pairs]), np.int32(1), -1)
        #: How many more faces a cut crosses just after each cell than just before it.
        self.growth = np.zeros(len(ranks), np.int32)
        self._count(slice(None), 1)

    def _count(self, faces: Array | slice, sign: int) -> None:
        """Adds these faces to `growth`, or takes them out of it if the sign is −1."""
        np.add.at(self.growth, self.pairs[0, faces], sign * self.ascending[faces])
        np.subtract.at(self.growth, self.pairs[1, faces], sign * self.ascending[faces])

    def crossings(self) -> Array:
        """For each place in `order`, the faces within its part that a cut just after it crosses."""
        return np.cumsum(self.growth.take(self.order))

    def split(self, upper: Array, cut: Array) -> None:
        """Puts all lower halves before all upper ones, and forgets the faces that were `cut`."""
        sides = upper.take(self.order)
        self.order = np.concatenate([self.order.compress(~sides), self.order.compress(sides)])
        self._count(cut, -1)


def dissect(centres: Array, pairs: Array, depth: int) -> Array:
    """A label of `depth` bits for each cell: from the highest down, its side of each cut.

    `pairs` (2, n) are the cells that share a face. All parts of one depth are cut together.
    """
    pairs = np.ascontiguousarray(pairs[:, pairs[0] != pairs[1]])
    sweeps, uncut = [_Sweep(column, pairs) for column in centres.T], np.ones(pairs.shape[1], bool)
    labels, sizes = np.zeros(1, dtype=np.intp), np.array([len(centres)])
    for _ in range(depth):
        upper, lower_sizes = _best_halves(sweeps, sizes)
        cut = np.flatnonzero(uncut & np.not_equal(*upper.take(pairs)))
        uncut[cut] = False
        for sweep in sweeps:
            sweep.split(upper, cut)
        labels, sizes = np.r_[2 * labels, 2 * labels + 1], np.r_[lower_sizes, sizes - lower_sizes]
        labels, sizes = labels[sizes > 0], sizes[sizes > 0]
    result = np.empty(len(centres), dtype=np.intp)
    result[sweeps[0].order] = np.repeat(labels, sizes)
    return result


def _best_halves(sweeps: list[_Sweep], sizes: Array) -> tuple[Array, Array]:
    """The best cut of each part, given the parts' sizes in the order that all sweeps share.

    Returns whether each cell is in its part's upper half, and the sizes of the lower halves.
    """
    starts, count = np.cumsum(sizes) - sizes, sizes.sum()
    before = np.arange(1, count + 1) - np.repeat(starts, sizes)
    excess = (before / np.repeat(sizes, sizes) - 0.5) ** 2
    weights = 1 + IMBALANCE_COST * excess + 1e9 * (excess > MOST_IMBALANCE)
    costs = np.array([(sweep.crossings() + 1) * weights for sweep in sweeps])
    least = costs.min(axis=0)
    # In each part, the best place is the first at which the part's least cost is reached.
    ties = np.flatnonzero(least == np.repeat(np.minimum.reduceat(least, starts), sizes))
    best = ties[np.searchsorted(ties, starts)]
    beyond, upper = before > np.repeat(before[best], sizes), np.zeros(count, bool)
    axes = np.repeat(costs[:, best].argmin(axis=0).astype(np.int8), sizes)
    for axis, sweep in enumerate(sweeps):
        upper[sweep.order[beyond & (axes == axis)]] = True
    return upper, before[best]
