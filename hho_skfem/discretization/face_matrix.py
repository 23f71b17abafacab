"""A matrix on the face unknowns, kept as the sum of one dense matrix for each cell."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ..base.arrays import Array, end_to_end
from .system import System


class FaceMatrix:
    """`local` has each batch's matrices, to be filled in. They lie end to end in `numbers`.

    Methods are collective.
    """

    def __init__(self, system: System) -> None:
        self.system, width = system, system.degrees.face_size
        self.size = system.numbering.total * width
        shapes = [(len(slots), *[slots.shape[1] * width] * 2) for slots in system.slots]
        # The spare zeros let a gather say "nothing" with an index that is too large.
        self.numbers, self.local = end_to_end(shapes, spare=width)

    def assembled(self) -> sparse.bsr_matrix:
        """This rank's rows."""
        system, width = self.system, self.system.degrees.face_size
        shapes = [(*slots.shape, slots.shape[1], width, width) for slots in system.slots]
        blocks, parts = end_to_end(shapes)
        for local, part in zip(self.local, parts):
            part[...] = local.reshape(*part.shape[:2], width, -1, width).swapaxes(2, 3)
        return system.numbering.matrix(system.slots, blocks.reshape(-1, width, width))

    @cached_property
    def row_norms(self) -> Array:
        """A column with the norm of each row, as if no two cells' entries overlapped."""
        room, sides = self.system.side_views(1)
        for local, on_sides in zip(self.local, sides):
            on_sides[..., 0] = np.einsum("cij,cij->ci", local, local)
        return np.sqrt(self.system.add_sides(room))

    def __matmul__(self, vectors: Array) -> Array:
        system = self.system
        faces, (room, sides) = system.face_vectors(vectors), system.side_views(vectors.shape[1])
        for number, local in enumerate(self.local):
            np.matmul(local, system.on_sides(number, faces), out=sides[number])
        return system.add_sides(room)
