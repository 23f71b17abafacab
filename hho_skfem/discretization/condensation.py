"""Static condensation at a shift σ.

With D = A_KK − σB (block diagonal), W = D⁻¹A_KF and the sparse face matrix S = A_FF − A_FK W,
the cell Schur complement K = A_KK − A_KF A_FF⁻¹ A_FK, which is dense, has

    (K − σB)⁻¹ = D⁻¹ + W S⁻¹ Wᵀ,

and as many eigenvalues below σ as D and S together have below zero.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..base.arrays import Array, end_to_end, in_block_columns, transposed
from ..base.dense import gram, inverse_cholesky
from ..base.machine import in_threads
from .batch import Batch
from .face_matrix import FaceMatrix
from .pencil import Pencil

# A solve with fewer numbers than this is slower in threads.
_MANY = 1_000_000


class SingularShift(ArithmeticError):
    """The shift is too close to an eigenvalue, of the problem or of a cell's block."""


def _invert_cell_blocks(blocks: Array, shift: float, batch: Batch) -> tuple[Array, Array | None]:
    """X and signs s with D⁻¹ = Xᵀ diag(s) X; no signs if D is positive definite."""
    mass = batch.mass(blocks.shape[1])
    shifted = blocks - shift * mass
    margin = 1e-7 * abs(shift) * np.diagonal(mass, axis1=1, axis2=2).max(axis=1)
    try:
        root = inverse_cholesky(shifted)
        if (np.einsum("cij,cij->c", root, root) * margin < 1).all():
            return root, None
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(shifted)
    if (abs(values) <= margin[:, None]).any():
        raise SingularShift
    return transposed(vectors) / np.sqrt(abs(values))[..., None], np.sign(values)[..., None]


class Condensed:
    """D⁻¹, −W and S in the coordinates of cell vectors. Collective."""

    def __init__(self, pencil: Pencil, shift: float) -> None:
        self.pencil, self.shift = pencil, shift
        self.matrix, size = FaceMatrix(pencil), pencil.degrees.cell_size
        inverses = np.empty((pencil.size, size))
        self.inverses = pencil.cell_views(inverses)
        shapes = [(len(local), size, local.shape[2]) for local in self.matrix.local]
        self._numbers, self.couplings = end_to_end(shapes)
        try:
            negatives = in_threads(self._condense, range(len(pencil.batches)))
        except SingularShift:
            negatives = []
        if pencil.team.any(len(negatives) < len(pencil.batches)):
            raise SingularShift
        self.negatives = int(pencil.team.sum(sum(negatives)))
        # With blocks this small, one sparse product is twice as fast as one for each cell.
        self._sparse = None
        if pencil.size and size <= 4:
            diagonal = in_block_columns(
                inverses, np.arange(pencil.size) // size, pencil.mesh.ncells
            )
            self._sparse = diagonal, self._sparse_coupling()

    def _condense(self, number: int) -> int:
        """Fills in a batch's matrices. Returns the count of negative eigenvalues of its D."""
        batch, size = self.pencil.batches[number], self.pencil.degrees.cell_size
        local = batch.stiffness()
        root, signs = _invert_cell_blocks(local[:, :size, :size], self.shift, batch)
        half = root @ local[:, :size, size:]
        weighted = root if batch.mass_root is None else root @ batch.mass_root
        gram(weighted, signs, out=self.inverses[number])
        negated = -half if signs is None else -signs * half
        np.matmul(transposed(weighted), negated, out=self.couplings[number])
        np.subtract(local[:, size:, size:], gram(half, signs), out=self.matrix.local[number])
        return 0 if signs is None else int((signs < 0).sum())

    def coupling(self) -> sparse.csr_matrix:
        """−W, with a column for each entry of a face vector."""
        return self._sparse_coupling() if self._sparse is None else self._sparse[1]

    def _sparse_coupling(self) -> sparse.csr_matrix:
        pencil, width = self.pencil, self.pencil.degrees.face_size
        shapes = [each.shape for each in self.couplings]
        columns, parts = end_to_end(shapes, dtype=np.int32)
        for slots, part in zip(pencil.slots, parts):
            part[...] = (width * slots[..., None] + np.arange(width)).reshape(len(slots), 1, -1)
        sizes = np.concatenate([np.full(count * rows, each) for count, rows, each in shapes])
        shape = (pencil.size, (pencil.numbering.local + 1) * width)
        return sparse.csr_matrix((self._numbers, columns, np.append(0, np.cumsum(sizes))), shape)

    def _on_faces(self, loads: Array) -> Array:
        """−Wᵀ loads, as rows of the face system."""
        pencil, count = self.pencil, loads.shape[1]
        if self._sparse is not None:
            local = (self._sparse[1].T @ loads).reshape(pencil.numbering.local + 1, -1)
            return pencil.numbering.collect(local).reshape(-1, count)
        given, (room, sides) = pencil.cell_views(loads), pencil.side_views(count)

        def scatter(n: int) -> None:
            np.matmul(transposed(self.couplings[n]), given[n], out=sides[n])

        in_threads(scatter, range(len(given)), loads.size > _MANY)
        return pencil.add_sides(room)

    def _on_cells(self, loads: Array, faces: Array) -> Array:
        """D⁻¹ loads − W faces."""
        if self._sparse is not None:
            cells = self._sparse[0] @ loads
            cells += self._sparse[1] @ faces.reshape(-1, faces.shape[2])
            return cells
        pencil, cells = self.pencil, np.empty(loads.shape)
        given, found = pencil.cell_views(loads), pencil.cell_views(cells)

        def recover(n: int) -> None:
            np.matmul(self.inverses[n], given[n], out=found[n])
            found[n] += self.couplings[n] @ pencil.on_sides(n, faces)

        in_threads(recover, range(len(given)), loads.size > _MANY)
        return cells

    def solve(
        self, loads: Array, solve_faces: Callable[[Array], Array], face_loads: Array | None = None
    ) -> tuple[Array, Array]:
        """Cell and face vectors that solve (A − σB) u = loads, given a solver for S."""
        loads = np.ascontiguousarray(loads)
        faces = self._on_faces(loads)
        faces = solve_faces(faces if face_loads is None else faces + face_loads)
        faces = self.pencil.face_vectors(faces)
        return self._on_cells(loads, faces), faces
