"""The last solve, which turns Ritz vectors into whole eigenvectors and measures them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..discretization.system import System
from .interface import Inverse

# A solve needs four times the room of its right side, so long vectors go in parts of about this
# many numbers. A narrow part costs nearly as much time as a wider one, hence a least width.
_SOLVED_AT_ONCE, _LEAST_WIDTH = 16_000_000, 5


@dataclass(frozen=True, eq=False)
class Found:
    """Eigenvectors with their face parts, and the residuals ‖Tx − θx‖/|θ| of the inverse T."""

    values: Array
    cells: Array
    faces: Array
    residuals: Array


def purified(inverse: Inverse, values: Array, vectors: Array) -> Found:
    """One more solve gives the face unknowns, and the true residuals. Reuses `vectors`."""
    gaps, squares = values - inverse.shift, np.empty(len(values))
    vectors, faces = np.ascontiguousarray(vectors), face_room(inverse.system, len(values))
    width = max(_LEAST_WIDTH, _SOLVED_AT_ONCE // inverse.system.total)
    for first in range(0, len(values), width):
        part = slice(first, first + width)
        own = vectors[:, part]
        cells, faces[..., part] = inverse.solve(own)
        cells *= gaps[part]
        own -= cells
        squares[part] = np.einsum("ij,ij->j", own, own)
        own[:] = cells
    faces *= gaps
    return Found(values, vectors, faces, np.sqrt(inverse.system.team.sum(squares)))


def face_room(system: System, count: int) -> Array:
    return np.empty((system.numbering.local + 1, system.degrees.face_size, count))
