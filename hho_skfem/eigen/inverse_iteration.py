"""One step of inverse iteration, which turns Ritz pairs into *refined pairs*.

A Krylov method on the shifted inverse T gives values λ and cell vectors x. One more solve,

    (A − σB) u = (λ − σ) B x,

gives a whole vector u, with its face unknowns. It also damps what x has of modes far from the
shift, which would otherwise dominate a residual in A. And since the cell vector of u is Tx/θ, for θ
= 1/(λ − σ), its distance from x is the true relative residual of T.

Source: Nour-Omid, Parlett, Ericsson and Jensen, "How to implement the spectral transformation",
1987.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, squared
from ..linalg.shift_invert import ShiftInvert
from .constants import LEAST_WIDTH, SOLVED_AT_ONCE


@dataclass(frozen=True, eq=False)
class RefinedPairs:
    """n values, with cell vectors, face vectors, and the residuals ‖Tx − θx‖/|θ|.

    In all four arrays the last axis runs over the pairs.
    """

    values: Array
    cells: Array
    faces: Array
    residuals: Array
    #: The relative error in energy that a preconditioned iteration has left.
    slack: float = 0

    def take(self, chosen: Array) -> RefinedPairs:
        """The pairs at these positions."""
        cells, faces = self.cells[:, chosen], self.faces[..., chosen]
        return RefinedPairs(self.values[chosen], cells, faces, self.residuals[chosen])

    @staticmethod
    def join(parts: Sequence[RefinedPairs]) -> RefinedPairs:
        arrays = ((part.values, part.cells, part.faces, part.residuals) for part in parts)
        values, cells, faces, residuals = (np.concatenate(each, axis=-1) for each in zip(*arrays))
        return RefinedPairs(values, cells, faces, residuals)


def inverse_iteration(
    inverse: ShiftInvert, values: Array, vectors: Array, width: int | None = None
) -> RefinedPairs:
    """Refines the Ritz pairs with the cell vectors `vectors`, which may be overwritten. Collective.

    It solves for `width` of them at a time; by default, for as many as take little memory.
    """
    pencil, gaps, squares = inverse.pencil, values - inverse.shift, np.empty(len(values))
    width = width or max(LEAST_WIDTH, SOLVED_AT_ONCE // pencil.total)
    vectors = np.ascontiguousarray(vectors)
    faces = pencil.skeleton.zeros(len(values), vectors.dtype)
    for first in range(0, len(values), width):
        part = slice(first, first + width)
        own = vectors[:, part]
        cells, faces[..., part] = inverse.solve(pencil.times_mass(own))
        cells *= gaps[part]
        own -= cells
        squares[part] = squared("ij->j", own)
        own[:] = cells
    faces *= gaps
    return RefinedPairs(values, vectors, faces, np.sqrt(pencil.team.sum(squares)))
