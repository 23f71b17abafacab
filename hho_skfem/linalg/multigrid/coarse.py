"""`CoarseSpace`: the first coarse level of the face system, with values at the mesh's vertices.

The space of the pencil says which face unknowns a function has that is given by its values at the
vertices; see `Space.coarse_space`. On simplices these are the continuous piecewise linear
functions. That map is the prolongation P. Its transpose is the restriction, and the coarse matrix
is Galerkin's, PᵀSP, which is summed cell by cell.

Ranks that share a vertex each have a copy of it. All copies hold the same *value*, but each holds
only its own rank's part of a *load* or of a matrix. So nothing here needs a global numbering.

This is an auxiliary space preconditioner. Source: Xu, "The auxiliary space method and optimal
multigrid preconditioning techniques for unstructured grids", 1996.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...assembly.pencil import Pencil
from ...base.arrays import Array, adjoint
from ...base.dense import gram
from ...base.machine import in_threads
from ..constants import RIDGE, TRANSFER_PIECES


class CoarseSpace:
    """On the `vertices` of this rank's free faces. It has `size` unknowns, vertex after vertex."""

    def __init__(self, pencil: Pencil) -> None:
        self.pencil, self.skeleton = pencil, pencil.skeleton
        mesh, numbering, components = pencil.mesh, self.skeleton.numbering, pencil.layout.components
        used = np.zeros(len(mesh.points), dtype=bool)
        used[mesh.faces.take(numbering.faces).values] = True
        self.vertices, self._numbers = np.flatnonzero(used), np.cumsum(used) - 1
        self._used, self.size = used, components * len(self.vertices)
        rows = pencil.forms.space.coarse_space(numbering.faces)
        columns = (components * self._numbers[:, None] + np.arange(components)).ravel()
        # The fixed faces' slot gets empty rows.
        offsets = np.pad(rows.indptr, (0, self.skeleton.width), "edge")
        shape = len(offsets) - 1, self.size
        #: P, with a row for each entry of a face vector.
        self.prolongation = sparse.csr_matrix((rows.data, columns[rows.indices], offsets), shape)
        self._cached_pieces: dict[np.dtype, list[tuple[slice, sparse.csr_matrix]]] = {}

    def _pieces(self, dtype: np.dtype) -> list[tuple[slice, sparse.csr_matrix]]:
        """The owned faces' rows of P, in pieces for threads, and in the precision of this type."""
        if dtype not in self._cached_pieces:
            owned, real = self.skeleton.numbering.owned * self.skeleton.width, np.finfo(dtype).dtype
            ends = np.linspace(0, owned, TRANSFER_PIECES + 1).astype(int)
            rows = map(slice, ends, ends[1:])
            self._cached_pieces[dtype] = [(r, self.prolongation[r].astype(real)) for r in rows]
        return self._cached_pieces[dtype]

    def galerkin(
        self, matrices: Sequence[Array], roots: Sequence[Array] | None = None
    ) -> tuple[sparse.csr_matrix, sparse.csr_matrix | None]:
        """PᵀSP from each batch's parts S_K; and PᵀMP for M_K = R_Kᴴ R_K, given such `roots`."""
        skeleton, components = self.skeleton, self.pencil.layout.components

        def project(n: int) -> tuple[Array, ...]:
            """The rows, the columns, and each matrix's entries that a batch adds."""
            corners = self.pencil.mesh.corners.table(skeleton.cells[n])
            # A short row of the table repeats its last vertex.
            kept = self._used[corners] & (np.diff(corners, axis=1, prepend=-1) != 0)
            columns = _unknowns(np.where(kept, self._numbers[corners], 0), components)
            rows = _unknowns(skeleton.slots[n], skeleton.width)
            # `local` is each cell's dense part of P, from its corners to its faces.
            pairs = np.broadcast_arrays(rows[:, :, None], columns[:, None])
            local = np.asarray(self.prolongation[pairs[0].ravel(), pairs[1].ravel()])
            local = local.reshape(pairs[0].shape) * np.repeat(kept, components, axis=1)[:, None]
            places = np.broadcast_arrays(columns[:, :, None], columns[:, None])
            second = [] if roots is None else [gram(roots[n] @ local)]
            return tuple(map(np.ravel, [*places, adjoint(local) @ matrices[n] @ local, *second]))

        none = [np.zeros(0, np.int32)] * 2 + [np.zeros(0, self.pencil.dtype)] * 2
        parts = in_threads(project, range(len(matrices) if self.size else 0))
        rows, columns, *entries = map(np.concatenate, zip(none, *parts))
        first, *second = (
            sparse.csr_matrix((each, (rows, columns)), (self.size, self.size)) for each in entries
        )
        first += sparse.diags(RIDGE * first.diagonal().real)
        return first, second[0] if second else None

    def restrict(self, faces: Array) -> Array:
        """Pᵀ times face vectors: the coarse loads (size, n) of residuals."""
        flat = faces.reshape(-1, faces.shape[2])
        first, *others = in_threads(
            lambda piece: piece[1].T @ flat[piece[0]], self._pieces(flat.dtype)
        )
        return sum(others, first)

    def add_to(self, faces: Array, values: Array) -> None:
        """Adds P times values (size, n) to face vectors, in place. Collective."""
        flat, values = faces.reshape(-1, faces.shape[2]), np.ascontiguousarray(values, faces.dtype)

        def add(piece: tuple[slice, sparse.csr_matrix]) -> None:
            flat[piece[0]] += piece[1] @ values

        in_threads(add, self._pieces(flat.dtype))
        self.skeleton.numbering.refresh(faces)

    def rigid_motions(self) -> Array:
        """(size, motions): the values of least energy, which algebraic multigrid must reproduce.

        They are the constants, and for a vector with one component for each axis also the
        rotations.
        """
        mesh, components = self.pencil.mesh, self.pencil.layout.components
        x = (mesh.points[self.vertices] - mesh.bounds[0]) / np.ptp(mesh.bounds, axis=0).max()
        motions = [np.broadcast_to(axis, (len(x), components)) for axis in np.eye(components)]
        for i, j in zip(*np.triu_indices(mesh.space if components == mesh.space else 0, 1)):
            motions.append(np.zeros(x.shape))
            motions[-1][:, i], motions[-1][:, j] = -x[:, j], x[:, i]
        return np.stack(motions, axis=-1).reshape(self.size, len(motions))


def _unknowns(blocks: Array, width: int) -> Array:
    """(cells, n · width): the numbers of the unknowns in the blocks (cells, n)."""
    return (width * blocks[..., None] + np.arange(width)).reshape(len(blocks), -1).astype(np.int32)
