"""The unknowns on faces: from each cell's own copy to the face system, and back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ..base.arrays import Array, summation
from ..mesh.core import Mesh
from .numbering import FaceNumbering


@dataclass(frozen=True, eq=False)
class Skeleton:
    """*Face vectors* are (slots + 1, width, n), and the *face system* has the owned faces' rows."""

    mesh: Mesh
    numbering: FaceNumbering
    #: Batch by batch: the cells, and the slots (cells, faces) of their faces.
    cells: list[Array]
    slots: list[Array]
    #: Unknowns on one face.
    width: int

    @property
    def total(self) -> int:
        return self.numbering.total * self.width

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum([0] + [each.size for each in self.slots])

    @cached_property
    def _adder(self) -> sparse.csc_matrix:
        every = np.concatenate([each.ravel() for each in self.slots] + [np.zeros(0, dtype=int)])
        return summation(every, self.numbering.local)

    def zeros(self, count: int, dtype: DTypeLike = float) -> Array:
        return np.zeros((self.numbering.local + 1, self.width, count), dtype)

    def side_views(self, count: int, dtype: DTypeLike = float) -> tuple[Array, list[Array]]:
        """Room for `count` vectors on each cell's own faces, and each batch's part of it."""
        room = np.empty((self._starts[-1], self.width * count), dtype)
        parts = zip(self._starts, self._starts[1:], self.slots)
        return room, [room[a:b].reshape(len(slots), -1, count) for a, b, slots in parts]

    def add_sides(self, room: Array) -> Array:
        """The sum over cells, as rows of the face system. Collective."""
        return self.numbering.collect(self._adder @ room).reshape(-1, room.shape[1] // self.width)

    def face_vectors(self, owned: Array) -> Array:
        """From rows of the face system. Collective."""
        return self.numbering.spread(owned.reshape(-1, self.width, owned.shape[1]))

    def on_sides(self, number: int, faces: Array) -> Array:
        """A batch's face unknowns (cells, faces · width, n) from face vectors."""
        slots = self.slots[number]
        return faces.take(slots, axis=0).reshape(len(slots), -1, faces.shape[2])
