"""The unknowns on faces: from each cell's own copy to the face system, and back."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from ..base.arrays import Array, batches, inner
from ..base.machine import in_threads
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
    _scratch: list[Array] = field(default_factory=list, init=False)

    @property
    def total(self) -> int:
        return self.numbering.total * self.width

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum([0] + [each.size for each in self.slots])

    @cached_property
    def _sides(self) -> Array:
        """(2, slots): the rows of a room that belong to each, or else its last."""
        every = np.concatenate([each.ravel() for each in self.slots] + [np.zeros(0, dtype=int)])
        sides, rows = np.full((2, self.numbering.local + 1), len(every)), np.arange(len(every))
        sides[0, every] = rows
        second = np.flatnonzero(sides[0, every] != rows)
        sides[1, every[second]] = second
        return sides[:, :-1]

    def zeros(self, count: int, dtype: DTypeLike = float) -> Array:
        return np.zeros((self.numbering.local + 1, self.width, count), dtype)

    def side_views(self, count: int, dtype: DTypeLike = float) -> tuple[Array, list[Array]]:
        """Room for `count` vectors on each cell's own faces, and each batch's part of it."""
        return self._views(np.empty((self._starts[-1] + 1, self.width * count), dtype), count)

    def scratch(self, count: int, dtype: DTypeLike) -> tuple[Array, list[Array]]:
        """As `side_views`, but each call reuses the last one's memory, which is much faster."""
        size = (self._starts[-1] + 1) * self.width * count * np.dtype(dtype).itemsize
        if not self._scratch or len(self._scratch[0]) < size:
            self._scratch[:] = [np.empty(size, np.uint8)]
        return self._views(
            self._scratch[0][:size].view(dtype).reshape(-1, self.width * count), count
        )

    def free_scratch(self) -> None:
        self._scratch.clear()

    def _views(self, room: Array, count: int) -> tuple[Array, list[Array]]:
        room[-1] = 0
        parts = zip(self._starts, self._starts[1:], self.slots)
        return room, [room[a:b].reshape(len(slots), -1, count) for a, b, slots in parts]

    def _add(self, room: Array, out: Array, plus: Array | None, weight: float) -> None:
        (first, second), owned = self._sides, self.numbering.owned

        def add(rows: slice) -> None:
            total = room.take(first[rows], axis=0)
            total += room.take(second[rows], axis=0)
            if weight != 1:
                total *= weight
            if plus is not None and rows.start < owned:
                total[: owned - rows.start] += plus[rows.start : min(rows.stop, owned)]
            out[rows] = total

        in_threads(add, list(batches(len(first), room.shape[1])))

    def add_sides(self, room: Array) -> Array:
        """The sum over cells, as rows of the face system. Collective."""
        local = np.empty((self.numbering.local, room.shape[1]), room.dtype)
        self._add(room, local, None, 1)
        return self.numbering.collect(local).reshape(-1, room.shape[1] // self.width)

    def sum_sides(
        self, room: Array, out: Array, plus: Array | None = None, weight: float = 1
    ) -> None:
        """Put the weighted sum over cells, plus any face vectors, in face vectors. Collective."""
        flat = out.reshape(len(out), -1)
        self._add(room, flat, None if plus is None else plus.reshape(flat.shape), weight)
        self.numbering.collect(flat)
        self.numbering.refresh(flat)

    def products(self, left: Array, right: Array) -> Array:
        """Of each face vector with each of the others. Collective."""
        pieces = list(batches(self.numbering.owned, 4 * self.width * left.shape[2]))
        parts = in_threads(lambda rows: inner(left[rows], right[rows]), pieces)
        none = np.zeros((left.shape[2], right.shape[2]), np.result_type(left, float))
        return self.mesh.team.sum(sum(parts, none))

    def face_vectors(self, owned: Array) -> Array:
        """From rows of the face system. Collective."""
        return self.numbering.spread(owned.reshape(-1, self.width, owned.shape[1]))

    def on_sides(self, number: int, faces: Array) -> Array:
        """A batch's face unknowns (cells, faces · width, n) from face vectors."""
        slots = self.slots[number]
        return faces.take(slots, axis=0).reshape(len(slots), -1, faces.shape[2])
