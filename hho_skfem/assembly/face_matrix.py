"""`FaceMatrix`: a matrix on the face unknowns, kept as the sum of one dense matrix for each cell.

    S = Σ_K R_Kᵀ S_K R_K,    where R_K picks the unknowns on the faces of the cell K.

Our multifrontal factorization and multigrid work on the S_K as they are. Only a library needs the
sum as a sparse matrix.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ..base.arrays import Array, end_to_end, squared
from ..base.progress import stage
from .skeleton import Skeleton


class FaceMatrix:
    """`local` has each batch's S_K, as (cells, faces · width, faces · width), to be filled in.

    They are views of `numbers`, where they lie end to end. Methods are collective.
    """

    def __init__(self, skeleton: Skeleton, dtype: DTypeLike = float) -> None:
        self.skeleton, self.size, self.dtype = skeleton, skeleton.total, np.dtype(dtype)
        width = skeleton.width
        shapes = [(len(slots), *[slots.shape[1] * width] * 2) for slots in skeleton.slots]
        # The spare zeros let a gather say "nothing" with an index that is too large.
        self.numbers, self.local = end_to_end(shapes, width, dtype)

    def _give_up(self) -> tuple[Array, list[Array]]:
        """`numbers` and `local`, whose memory is freed once the caller has done with them."""
        held = self.numbers, self.local
        del self.numbers, self.local
        return held

    def assembled(self) -> sparse.bsr_matrix:
        """This rank's rows. To save memory, this uses up the local matrices."""
        skeleton, width = self.skeleton, self.skeleton.width
        with stage("assembly"):
            numbers, matrices = self._give_up()
            for slots, local in zip(skeleton.slots, matrices):
                # In place, the block of each pair of faces is made contiguous.
                blocks = local.reshape(*slots.shape, width, -1, width).swapaxes(2, 3)
                local[...] = blocks.reshape(local.shape)
            blocks = numbers[:-width].reshape(-1, width, width)
            return skeleton.numbering.matrix(skeleton.slots, blocks)

    def real_form(self) -> FaceMatrix:
        """The same map on pairs of a real and an imaginary part. Uses up the local matrices.

        That of a Hermitian matrix is symmetric, and has each of its eigenvalues twice.
        """
        result = FaceMatrix(replace(self.skeleton, width=2 * self.skeleton.width))
        for local, real in zip(self._give_up()[1], result.local):
            real[:, ::2, ::2] = real[:, 1::2, 1::2] = local.real
            real[:, 1::2, ::2], real[:, ::2, 1::2] = local.imag, -local.imag
        return result

    @cached_property
    def row_norms(self) -> Array:
        """A column with the norm of each row, as if no two cells' entries overlapped."""
        buffer, sides = self.skeleton.side_views(1)
        for local, on_sides in zip(self.local, sides):
            on_sides[..., 0] = squared("cij->ci", local)
        return np.sqrt(self.skeleton.add_sides(buffer))

    def __matmul__(self, vectors: Array) -> Array:
        """S times rows of the face system."""
        skeleton = self.skeleton
        faces = skeleton.face_vectors(vectors)
        buffer, sides = skeleton.side_views(vectors.shape[1], np.result_type(vectors, self.dtype))
        for number, local in enumerate(self.local):
            np.matmul(local, skeleton.on_sides(number, faces), out=sides[number])
        return skeleton.add_sides(buffer)
