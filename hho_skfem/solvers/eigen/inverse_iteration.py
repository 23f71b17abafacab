"""The last solve, which turns Ritz vectors into whole eigenvectors and measures them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array
from ...discretization.pencil import Pencil
from ..interface import ShiftInvert


@dataclass(frozen=True, eq=False)
class Found:
    """Eigenvectors with their face parts, and the residuals ‖Tx − θx‖/|θ| of the inverse T."""

    values: Array
    cells: Array
    faces: Array
    residuals: Array


def inverse_iteration(inverse: ShiftInvert, values: Array, vectors: Array, width: int) -> Found:
    """Solves for `width` at a time give the face unknowns and true residuals. Reuses `vectors`."""
    gaps, squares = values - inverse.shift, np.empty(len(values))
    vectors, faces = np.ascontiguousarray(vectors), face_room(inverse.pencil, len(values))
    for first in range(0, len(values), width):
        part = slice(first, first + width)
        own = vectors[:, part]
        cells, faces[..., part] = inverse.solve(own)
        cells *= gaps[part]
        own -= cells
        squares[part] = np.einsum("ij,ij->j", own, own)
        own[:] = cells
    faces *= gaps
    return Found(values, vectors, faces, np.sqrt(inverse.pencil.team.sum(squares)))


def face_room(pencil: Pencil, count: int) -> Array:
    return np.empty((pencil.numbering.local + 1, pencil.degrees.face_size, count))
