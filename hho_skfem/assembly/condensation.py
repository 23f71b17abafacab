"""Static condensation at a shift σ.

With D = A_KK − σB (block diagonal), W = D⁻¹A_KF and the sparse face matrix S = A_FF − A_FK W,
the cell Schur complement K = A_KK − A_KF A_FF⁻¹ A_FK, which is dense, has

    (K − σB)⁻¹ = D⁻¹ + W S⁻¹ A_FK D⁻¹.

A Hermitian pencil has A_FK D⁻¹ = Wᴴ, and as many eigenvalues below σ as D and S together have
below zero.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..base.arrays import Array, adjoint, end_to_end, in_block_columns, squared, transposed
from ..base.dense import gram, inverse_cholesky, signed_root
from ..base.machine import in_threads
from .face_matrix import FaceMatrix
from .pencil import Pencil

# A solve with fewer numbers than this is slower in threads.
_MANY = 1_000_000


class SingularShift(ArithmeticError):
    """The shift is too close to an eigenvalue, of the problem or of a cell's block."""


def _signed_roots(blocks: Array, margin: float, indefinite: bool) -> tuple[Array, Array | None]:
    """X and signs s with D⁻¹ = Xᴴ diag(s) X; no signs if D is positive definite.

    Real blocks that are likely to be `indefinite` go faster without pivoting, if X stays small.
    """
    try:
        root, signs = signed_root(blocks) if indefinite else (inverse_cholesky(blocks), None)
        if (squared("cij->c", root) * margin < (1 if signs is None else 1e-2)).all():
            return root, signs
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(blocks)
    if (abs(values) <= margin).any():
        raise SingularShift
    return adjoint(vectors) / np.sqrt(abs(values))[..., None], np.sign(values)[..., None]


def _inverses(blocks: Array, margin: float) -> Array:
    try:
        inverses = np.linalg.inv(blocks)
    except np.linalg.LinAlgError:
        raise SingularShift from None
    if not (abs(inverses).max(axis=(1, 2)) * margin < 1).all():
        raise SingularShift
    return inverses


def _solved(local: Array, size: int, shifted: Array) -> tuple[Array, Array]:
    """W and (A_FK D⁻¹)ᴴ. If D is nearly singular, products with its inverse lose their digits."""
    blocks = local[:, :size, :size] - shifted
    return (
        np.linalg.solve(blocks, local[:, :size, size:]),
        np.linalg.solve(adjoint(blocks), adjoint(local[:, size:, :size])),
    )


class Condensed:
    """D⁻¹, −W and S in the coordinates of cell vectors. Collective.

    The shift of a Hermitian pencil is real.
    """

    def __init__(self, pencil: Pencil, shift: complex) -> None:
        self.pencil, self.shift, self.skeleton = pencil, shift, pencil.skeleton
        self.dtype = dtype = np.result_type(pencil.dtype, shift)
        self.matrix, size = FaceMatrix(self.skeleton, dtype), pencil.layout.cell_size
        sizes = [(*local.shape[:2], n) for local, n in zip(self.matrix.local, pencil.own_sizes)]
        inverses, self.inverses = end_to_end([(cells, n, n) for cells, _, n in sizes], dtype=dtype)
        shapes = [(cells, n, on_faces) for cells, on_faces, n in sizes]
        self._numbers, self.couplings = end_to_end(shapes, dtype=dtype)
        # The adjoints of −A_FK D⁻¹.
        self._left = self.couplings if pencil.hermitian else end_to_end(shapes, dtype=dtype)[1]
        try:
            negatives = in_threads(self._condense, range(len(pencil.batches)))
        except SingularShift:
            negatives = []
        if pencil.team.any(len(negatives) < len(pencil.batches)):
            raise SingularShift
        self.negatives = int(pencil.team.sum(sum(negatives)))
        # With blocks this small, one sparse product is twice as fast as one for each cell.
        self._sparse = None
        small = size <= 4 and set(pencil.own_sizes) == {size}
        if small and pencil.hermitian and self.dtype == float:
            owners = np.arange(pencil.size) // size
            diagonal = in_block_columns(inverses.reshape(-1, size), owners, pencil.mesh.ncells)
            self._sparse = diagonal, self._sparse_coupling()

    def release_matrix(self) -> FaceMatrix:
        """S, whose memory is then its solver's to free."""
        matrix = self.matrix
        del self.matrix
        return matrix

    def _condense(self, number: int) -> int:
        """Fills in a batch's matrices. Returns the count of negative eigenvalues of its D."""
        batch, size = self.pencil.batches[number], self.pencil.own_sizes[number]
        local, mass_root, schur = batch.stiffness(), batch.mass_root, self.matrix.local[number]
        blocks, margin = (
            local[:, :size, :size] - self.shift * batch.mass(size),
            1e-7 * abs(self.shift),
        )
        # With a mass of unit diagonal, the margin holds whatever the components' units.
        scales = None if mass_root is None else squared("cij->ci", mass_root)[:, None] ** -0.5
        if scales is not None and batch.face_mass:
            # Beside a face's mass, a cell that has none would swamp the block.
            roots = np.sqrt(abs(np.einsum("cii->ci", local[:, :size, :size])))[:, None]
            scales = np.minimum(scales, (scales * roots)[..., -1:] / roots)
        if scales is not None:
            blocks *= scales * transposed(scales)
        if not self.pencil.hermitian:
            inverse = _inverses(blocks, margin)
            if scales is not None:
                inverse *= scales * transposed(scales)
            loaded = inverse if mass_root is None else inverse @ mass_root
            if self.pencil.nullity:
                coupling, left = _solved(local, size, self.shift * batch.mass(size))
                left = batch.weighted(left)
            else:
                coupling = inverse @ local[:, :size, size:]
                left = adjoint(local[:, size:, :size] @ loaded)
            self.inverses[number][...] = batch.weighted(loaded)
            self.couplings[number][...] = -batch.weighted(coupling)
            self._left[number][...] = -left
            np.subtract(local[:, size:, size:], local[:, size:, :size] @ coupling, out=schur)
            return 0
        indefinite = self.pencil.nullity > 0 and blocks.dtype == float
        root, signs = _signed_roots(blocks, margin, indefinite)
        if scales is not None:
            root *= scales
        half = root @ local[:, :size, size:]
        weighted = root if mass_root is None else root @ mass_root
        gram(weighted, signs, out=self.inverses[number])
        negated = -half if signs is None else -signs * half
        np.matmul(adjoint(weighted), negated, out=self.couplings[number])
        np.subtract(local[:, size:, size:], gram(half, signs), out=schur)
        return 0 if signs is None else int((signs < 0).sum())

    def _sparse_coupling(self) -> sparse.csr_matrix:
        """−W, with a column for each entry of a face vector."""
        skeleton, width = self.skeleton, self.skeleton.width
        shapes = [each.shape for each in self.couplings]
        columns, parts = end_to_end(shapes, dtype=np.int32)
        for slots, part in zip(skeleton.slots, parts):
            part[...] = (width * slots[..., None] + np.arange(width)).reshape(len(slots), 1, -1)
        sizes = np.concatenate([np.full(count * rows, each) for count, rows, each in shapes])
        shape = (self.pencil.size, (skeleton.numbering.local + 1) * width)
        return sparse.csr_matrix((self._numbers, columns, np.append(0, np.cumsum(sizes))), shape)

    def _on_faces(self, loads: Array) -> Array:
        """−A_FK D⁻¹ loads, as rows of the face system."""
        skeleton, count = self.skeleton, loads.shape[1]
        if self._sparse is not None:
            local = (self._sparse[1].T @ loads).reshape(skeleton.numbering.local + 1, -1)
            return skeleton.numbering.collect(local).reshape(-1, count)
        given, (room, sides) = self.pencil.cell_views(loads), skeleton.side_views(count, self.dtype)

        def scatter(n: int) -> None:
            np.matmul(adjoint(self._left[n]), given[n], out=sides[n])

        in_threads(scatter, range(len(given)), loads.size > _MANY)
        return skeleton.add_sides(room)

    def _on_cells(self, loads: Array, faces: Array) -> Array:
        """D⁻¹ loads − W faces."""
        if self._sparse is not None:
            cells = self._sparse[0] @ loads
            cells += self._sparse[1] @ faces.reshape(-1, faces.shape[2])
            return cells
        cells = np.empty(loads.shape, self.dtype)
        given, found = self.pencil.cell_views(loads), self.pencil.cell_views(cells)

        def recover(n: int) -> None:
            np.matmul(self.inverses[n], given[n], out=found[n])
            found[n] += self.couplings[n] @ self.skeleton.on_sides(n, faces)

        in_threads(recover, range(len(given)), loads.size > _MANY)
        return cells

    def solve(
        self, loads: Array, solve_faces: Callable[[Array], Array], face_loads: Array | None = None
    ) -> tuple[Array, Array]:
        """Cell and face vectors that solve (A − σB) u = loads, given a solver for S."""
        loads = np.ascontiguousarray(loads)
        if np.iscomplexobj(loads) and self.dtype == float:
            # Real and imaginary parts are then so many more right sides.
            on_faces = None if face_loads is None else np.ascontiguousarray(face_loads).view(float)
            cells, faces = self.solve(loads.view(float), solve_faces, on_faces)
            return cells.view(complex), np.ascontiguousarray(faces).view(complex)
        faces = self._on_faces(loads)
        faces = solve_faces(faces if face_loads is None else faces + face_loads)
        faces = self.skeleton.face_vectors(faces)
        return self._on_cells(loads, faces), faces
