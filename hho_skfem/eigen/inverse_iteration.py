"""The last solve, which turns Ritz vectors into whole eigenvectors and measures them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, squared
from ..linalg.shift_invert import ShiftInvert


@dataclass(frozen=True, eq=False)
class RefinedPairs:
    """Eigenvectors with their face parts, and the residuals ‖Tx − θx‖/|θ| of the inverse T."""

    values: Array
    cells: Array
    faces: Array
    residuals: Array
    #: The relative error in energy that a preconditioned iteration has left.
    slack: float = 0

    def take(self, chosen: Array) -> RefinedPairs:
        return RefinedPairs(
            self.values[chosen],
            self.cells[:, chosen],
            self.faces[..., chosen],
            self.residuals[chosen],
        )

    @staticmethod
    def join(parts: Sequence[RefinedPairs]) -> RefinedPairs:
        arrays = ((part.values, part.cells, part.faces, part.residuals) for part in parts)
        values, cells, faces, residuals = (np.concatenate(each, axis=-1) for each in zip(*arrays))
        return RefinedPairs(values, cells, faces, residuals)


def inverse_iteration(
    inverse: ShiftInvert, values: Array, vectors: Array, width: int
) -> RefinedPairs:
    """Solves for `width` at a time give the face unknowns and true residuals. Reuses `vectors`."""
    pencil, gaps, squares = inverse.pencil, values - inverse.shift, np.empty(len(values))
    vectors, faces = (
        np.ascontiguousarray(vectors),
        pencil.skeleton.zeros(len(values), vectors.dtype),
    )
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
