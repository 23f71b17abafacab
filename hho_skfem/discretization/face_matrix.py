"""A matrix on the face unknowns, kept as the sum of one dense matrix for each cell."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from ..base.arrays import Array, end_to_end
from ..base.progress import stage
from .pencil import Pencil


class FaceMatrix:
    """`local` has each batch's matrices, to be filled in. They lie end to end in `numbers`.

    Methods are collective.
    """

    def __init__(self, pencil: Pencil) -> None:
        self.pencil, width = pencil, pencil.degrees.face_size
        self.size = pencil.numbering.total * width
        shapes = [(len(slots), *[slots.shape[1] * width] * 2) for slots in pencil.slots]
        # The spare zeros let a gather say "nothing" with an index that is too large.
        self.numbers, self.local = end_to_end(shapes, spare=width)

    def assembled(self) -> sparse.bsr_matrix:
        """This rank's rows. To save memory, this uses up the local matrices."""
        pencil, width = self.pencil, self.pencil.degrees.face_size
        with stage("assembly"):
            for slots, local in zip(pencil.slots, vars(self).pop("local")):
                blocks = local.reshape(*slots.shape, width, -1, width).swapaxes(2, 3)
                local[...] = blocks.reshape(local.shape)
            blocks = vars(self).pop("numbers")[:-width].reshape(-1, width, width)
            return pencil.numbering.matrix(pencil.slots, blocks)

    @cached_property
    def row_norms(self) -> Array:
        """A column with the norm of each row, as if no two cells' entries overlapped."""
        room, sides = self.pencil.side_views(1)
        for local, on_sides in zip(self.local, sides):
            on_sides[..., 0] = np.einsum("cij,cij->ci", local, local)
        return np.sqrt(self.pencil.add_sides(room))

    def __matmul__(self, vectors: Array) -> Array:
        pencil = self.pencil
        faces, (room, sides) = pencil.face_vectors(vectors), pencil.side_views(vectors.shape[1])
        for number, local in enumerate(self.local):
            np.matmul(local, pencil.on_sides(number, faces), out=sides[number])
        return pencil.add_sides(room)
