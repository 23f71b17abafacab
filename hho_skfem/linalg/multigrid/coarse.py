"""The coarse level of the face system: a value of each component at each vertex."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...assembly.pencil import Pencil
from ...base.arrays import Array, adjoint
from ...base.dense import gram
from ...base.machine import in_threads

_PIECES = 8
# Several vertex functions can have the same moments on faces, which would leave no inverse.
_RIDGE = 1e-13


class CoarseSpace:
    """On the `vertices` of this rank's faces. Ranks that share a vertex hold the same *values*
    there, but each only its own part of a *load* or a matrix.
    """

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
        self._rows = sparse.csr_matrix(
            (rows.data, columns[rows.indices], offsets), (len(offsets) - 1, self.size)
        )
        ends = np.linspace(0, numbering.owned * self.skeleton.width, _PIECES + 1).astype(int)
        self._pieces = [(slice(a, b), self._rows[a:b]) for a, b in zip(ends, ends[1:])]

    def use(self, dtype: np.dtype) -> None:
        """Work in the precision of this type from now on."""
        real = np.finfo(dtype).dtype
        self._pieces = [(rows, piece.astype(real, copy=False)) for rows, piece in self._pieces]

    def galerkin(
        self, matrices: Sequence[Array], roots: Sequence[Array] | None = None
    ) -> tuple[sparse.csr_matrix, sparse.csr_matrix | None]:
        """PᴴSP from the cells' parts of S, and the same for a second matrix given by its roots."""
        skeleton, components = self.skeleton, self.pencil.layout.components

        def project(n: int) -> tuple[Array, ...]:
            corners = self.pencil.mesh.corners.table(skeleton.cells[n])
            # A short row of the table repeats its last vertex.
            kept = self._used[corners] & (np.diff(corners, axis=1, prepend=-1) != 0)
            columns = _spread(np.where(kept, self._numbers[corners], 0), components)
            rows = _spread(skeleton.slots[n], skeleton.width)
            pairs = np.broadcast_arrays(rows[:, :, None], columns[:, None])
            local = np.asarray(self._rows[pairs[0].ravel(), pairs[1].ravel()])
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
        first += sparse.diags(_RIDGE * first.diagonal().real)
        return first, second[0] if second else None

    def restrict(self, faces: Array) -> Array:
        """The load of a residual, which is given as face vectors."""
        flat = faces.reshape(-1, faces.shape[2])
        first, *others = in_threads(lambda piece: piece[1].T @ flat[piece[0]], self._pieces)
        return sum(others, first)

    def add_to(self, faces: Array, values: Array) -> None:
        """Add the functions with these values to face vectors. Collective."""
        flat, values = faces.reshape(-1, faces.shape[2]), np.ascontiguousarray(values, faces.dtype)

        def add(piece: tuple[slice, sparse.csr_matrix]) -> None:
            flat[piece[0]] += piece[1] @ values

        in_threads(add, self._pieces)
        self.skeleton.numbering.refresh(faces)

    def rigid_motions(self) -> Array:
        """Values of least energy: constants, and for a vector with a component per axis, turns."""
        mesh, components = self.pencil.mesh, self.pencil.layout.components
        x = (mesh.points[self.vertices] - mesh.bounds[0]) / np.ptp(mesh.bounds, axis=0).max()
        motions = [np.broadcast_to(axis, (len(x), components)) for axis in np.eye(components)]
        for i, j in zip(*np.triu_indices(mesh.space if components == mesh.space else 0, 1)):
            motions.append(np.zeros(x.shape))
            motions[-1][:, i], motions[-1][:, j] = -x[:, j], x[:, i]
        return np.stack(motions, axis=-1).reshape(self.size, len(motions))


def _spread(blocks: Array, width: int) -> Array:
    """The unknowns of blocks (cells, n)."""
    return (width * blocks[..., None] + np.arange(width)).reshape(len(blocks), -1).astype(np.int32)
