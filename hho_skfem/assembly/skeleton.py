"""`Skeleton`: the unknowns on faces, from each cell's own copy to the face system, and back.

A *side* is a face as one of its cells sees it. Values on faces come in three forms, each for n
vectors at once. `FaceNumbering` explains slots, owners and ghosts.

- *Face vectors* (slots + 1, width, n) have all faces that this rank's cells touch. The last slot
  stands for every fixed face, and holds zeros.
- *Rows of the face system* (owned · width, n) have only the faces that this rank owns.
- A *side buffer* (sides + 1, width · n) has a row for each side, batch after batch, and a last row
  of zeros. A batch sees its part as (cells, faces · width, n).

A product with a matrix that is a sum over cells takes three steps: `on_sides` gathers from face
vectors, each cell multiplies into a side buffer, and `add_sides` or `sum_sides` adds up. No slot
has more than two sides on a rank, so that sum is two gathers, which threads can share safely.
"""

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
    """The faces of the cells of a pencil's batches, with their numbering."""

    mesh: Mesh
    numbering: FaceNumbering
    #: Batch by batch: the cells, and the slots (cells, faces) of their faces.
    cells: list[Array]
    slots: list[Array]
    #: Unknowns on one face.
    width: int
    _workspace: list[Array] = field(default_factory=list, init=False)

    @property
    def total(self) -> int:
        """The size of the face system on all ranks together."""
        return self.numbering.total * self.width

    @cached_property
    def _starts(self) -> Array:
        """Where each batch's sides begin in a side buffer."""
        return np.cumsum([0] + [each.size for each in self.slots])

    @cached_property
    def sides(self) -> Array:
        """(2, slots): each slot's two rows in a side buffer; −1, the row of zeros, for none."""
        every = np.concatenate([each.ravel() for each in self.slots] + [np.zeros(0, dtype=int)])
        sides, rows = np.full((2, self.numbering.local + 1), -1), np.arange(len(every))
        # Of two rows that are written to one slot, one stays. The other is the slot's second side.
        sides[0, every] = rows
        second = np.flatnonzero(sides[0, every] != rows)
        sides[1, every[second]] = second
        return sides[:, :-1]

    def zeros(self, count: int, dtype: DTypeLike = float) -> Array:
        """So many face vectors of zeros."""
        return np.zeros((self.numbering.local + 1, self.width, count), dtype)

    def side_views(self, count: int, dtype: DTypeLike = float) -> tuple[Array, list[Array]]:
        """A new side buffer for `count` vectors, to be filled in, and each batch's view of it."""
        return self._views(np.empty((self._starts[-1] + 1, self.width * count), dtype), count)

    def workspace(self, count: int, dtype: DTypeLike) -> tuple[Array, list[Array]]:
        """As `side_views`, but each call reuses the last one's memory, which is much faster."""
        size = (self._starts[-1] + 1) * self.width * count * np.dtype(dtype).itemsize
        if not self._workspace or len(self._workspace[0]) < size:
            self._workspace[:] = [np.empty(size, np.uint8)]
        buffer = self._workspace[0][:size].view(dtype)
        return self._views(buffer.reshape(-1, self.width * count), count)

    def free_workspace(self) -> None:
        self._workspace.clear()

    def _views(self, buffer: Array, count: int) -> tuple[Array, list[Array]]:
        buffer[-1] = 0
        parts = zip(self._starts, self._starts[1:], self.slots)
        return buffer, [buffer[a:b].reshape(len(slots), -1, count) for a, b, slots in parts]

    def _add(self, buffer: Array, out: Array, plus: Array | None, weight: float) -> None:
        """On this rank, out = weight · (first side + second side) + plus.

        Only owned slots get `plus`, since the ghosts' rows will be added to their owners'.
        """
        (first, second), owned = self.sides, self.numbering.owned

        def add(rows: slice) -> None:
            total = buffer.take(first[rows], axis=0)
            total += buffer.take(second[rows], axis=0)
            if weight != 1:
                total *= weight
            if plus is not None and rows.start < owned:
                total[: owned - rows.start] += plus[rows.start : min(rows.stop, owned)]
            out[rows] = total

        in_threads(add, list(batches(len(first), buffer.shape[1])))

    def add_sides(self, buffer: Array) -> Array:
        """The sum of a side buffer over the cells of all ranks, as rows of the face system."""
        local = np.empty((self.numbering.local, buffer.shape[1]), buffer.dtype)
        self._add(buffer, local, None, 1)
        return self.numbering.collect(local).reshape(-1, buffer.shape[1] // self.width)

    def sum_sides(
        self, buffer: Array, out: Array, plus: Array | None = None, weight: float = 1
    ) -> None:
        """Fills the face vectors `out` with weight · (that sum) + plus. Collective."""
        flat = out.reshape(len(out), -1)
        self._add(buffer, flat, None if plus is None else plus.reshape(flat.shape), weight)
        self.numbering.collect(flat)
        self.numbering.refresh(flat)

    def products(self, left: Array, right: Array) -> Array:
        """leftᴴ right, of shape (m, n), for m and n face vectors. Collective."""
        pieces = list(batches(self.numbering.owned, 4 * self.width * left.shape[2]))
        parts = in_threads(lambda rows: inner(left[rows], right[rows]), pieces)
        none = np.zeros((left.shape[2], right.shape[2]), np.result_type(left, float))
        return self.mesh.team.sum(sum(parts, none))

    def face_vectors(self, owned: Array) -> Array:
        """Face vectors from rows of the face system. Collective."""
        return self.numbering.spread(owned.reshape(-1, self.width, owned.shape[1]))

    def on_sides(self, number: int, faces: Array) -> Array:
        """A batch's face unknowns (cells, faces · width, n) from face vectors."""
        slots = self.slots[number]
        return faces.take(slots, axis=0).reshape(len(slots), -1, faces.shape[2])
