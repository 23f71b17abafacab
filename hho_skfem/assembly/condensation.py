"""Static condensation of a pencil at a shift σ.

Let M = A − σB + Σ fᵢ(σ)Aᵢ, in blocks on the cells' own unknowns K and on the faces F. Its block
D = M_KK is block diagonal, so each cell can eliminate its own unknowns:

    W = D⁻¹ M_KF,        S = M_FF − M_FK W.

The *face matrix* S is sparse. A solve with M then takes three steps:

1. Each cell passes its load on to its faces, as −M_FK D⁻¹ load.
2. A solver for S gives the face unknowns.
3. Each cell recovers its own unknowns, as D⁻¹ load − W faces.

Loads and results are cell vectors, so D⁻¹ and −W are kept as G_K D⁻¹ G_Kᴴ and G_F − G_K W, with the
factor G = [G_K, G_F] of the mass that `pencil.py` describes.

If the pencil is Hermitian, M has as many negative eigenvalues as D and S together (Haynsworth,
"Determination of the inertia of a partitioned Hermitian matrix", 1968). For A − σB, that is the
number of eigenvalues below σ.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse

from ..base.arrays import Array, adjoint, end_to_end, in_block_columns, squared, transposed
from ..base.dense import gram, inverse_cholesky, signed_root
from ..base.machine import in_threads
from . import constants
from .face_matrix import FaceMatrix
from .pencil import Pencil


class SingularShift(ArithmeticError):
    """The shift is too close to an eigenvalue, of the problem or of a cell's block."""


def _signed_roots(blocks: Array, margin: float) -> tuple[Array, Array | None]:
    """X and signs s with D⁻¹ = Xᴴ diag(s) X; no signs if D is positive definite.

    Elimination without pivoting is tried first, as it is much the faster. It is kept if X stays
    small. Raises `SingularShift` if D has an eigenvalue within `margin` of zero.
    """
    with suppress(np.linalg.LinAlgError):
        root, signs = (
            signed_root(blocks) if blocks.dtype == float else (inverse_cholesky(blocks), None)
        )
        clearance = 1 if signs is None else constants.UNPIVOTED_CLEARANCE
        if (squared("cij->c", root) * margin * clearance < 1).all():
            return root, signs
    values, vectors = np.linalg.eigh(blocks)
    if (abs(values) <= margin).any():
        raise SingularShift
    return adjoint(vectors) / np.sqrt(abs(values))[..., None], np.sign(values)[..., None]


def _inverses(blocks: Array, margin: float) -> Array:
    """D⁻¹, of blocks that are not Hermitian. Raises as `_signed_roots` does."""
    with suppress(np.linalg.LinAlgError):
        inverses = np.linalg.inv(blocks)
        if (abs(inverses).max(axis=(1, 2)) * margin < 1).all():
            return inverses
    raise SingularShift


class Condensed:
    """D⁻¹, −W and S of each batch, in the coordinates of cell vectors.

    The shift of a Hermitian pencil must be real. Building one is collective, as is `solve`.
    """

    def __init__(self, pencil: Pencil, shift: complex) -> None:
        self.pencil, self.shift, self.skeleton = pencil, shift, pencil.skeleton
        self.dtype = dtype = np.result_type(pencil.dtype, shift)
        self.matrix, size = FaceMatrix(self.skeleton, dtype), pencil.layout.cell_size
        sizes = [(*local.shape[:2], n) for local, n in zip(self.matrix.local, pencil.own_sizes)]
        inverses, self.inverses = end_to_end([(cells, n, n) for cells, _, n in sizes], dtype=dtype)
        shapes = [(cells, n, on_faces) for cells, on_faces, n in sizes]
        self._numbers, self.couplings = end_to_end(shapes, dtype=dtype)
        # The adjoints of −M_FK D⁻¹, which in a Hermitian pencil are the couplings −W again.
        self._left = self.couplings if pencil.hermitian else end_to_end(shapes, dtype=dtype)[1]
        try:
            negatives = in_threads(self._condense, range(len(pencil.batches)))
        except SingularShift:
            negatives = []
        if pencil.team.any(len(negatives) < len(pencil.batches)):
            raise SingularShift
        #: How many eigenvalues of D are negative, if the pencil is Hermitian.
        self.negatives = int(pencil.team.sum(sum(negatives)))
        self._sparse = None
        small = size <= constants.SPARSE_BLOCK and set(pencil.own_sizes) == {size}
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
        batch, size = self.pencil.batches[number], self.pencil.layout.cell_size
        local, mass_root = batch.shifted(self.shift, size), batch.mass_root
        inverse, schur = self.inverses[number][:, :size, :size], self.matrix.local[number]
        coupling, left = self.couplings[number], self._left[number]
        if batch.face_mass:
            coupling[:, size:] = left[:, size:] = batch.face_mass.factor
        blocks, margin = local[:, :size, :size], constants.SINGULAR_MARGIN * abs(self.shift)
        # With a mass of unit diagonal, the margin holds whatever the components' units.
        scales = (
            np.ones((1, 1, 1))
            if mass_root is None
            else squared("cij->ci", mass_root)[:, None] ** -0.5
        )
        scaled = blocks if mass_root is None else blocks * (scales * transposed(scales))
        if not self.pencil.hermitian:
            whole = _inverses(scaled, margin) * (scales * transposed(scales))
            inverse[...] = batch.weighted(whole if mass_root is None else whole @ mass_root)
            # If D is nearly singular, products with its inverse lose their digits, but solves do
            # not.
            right = np.linalg.solve(blocks, local[:, :size, size:])
            coupling[:, :size] = -batch.weighted(right)
            back = np.linalg.solve(adjoint(blocks), adjoint(local[:, size:, :size]))
            left[:, :size] = -batch.weighted(back)
            np.subtract(local[:, size:, size:], local[:, size:, :size] @ right, out=schur)
            return 0
        root, signs = _signed_roots(scaled, margin)
        root = root if mass_root is None else root * scales
        half = root @ local[:, :size, size:]
        weighted = root if mass_root is None else root @ mass_root
        gram(weighted, signs, out=inverse)
        np.matmul(
            adjoint(weighted), -half if signs is None else -signs * half, out=coupling[:, :size]
        )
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
        """−M_FK D⁻¹ loads, as rows of the face system."""
        skeleton, count = self.skeleton, loads.shape[1]
        if self._sparse is not None:
            local = (self._sparse[1].T @ loads).reshape(skeleton.numbering.local + 1, -1)
            return skeleton.numbering.collect(local).reshape(-1, count)
        given, (buffer, sides) = (
            self.pencil.cell_views(loads),
            skeleton.side_views(count, self.dtype),
        )

        def scatter(n: int) -> None:
            np.matmul(adjoint(self._left[n]), given[n], out=sides[n])

        in_threads(scatter, range(len(given)), loads.size > constants.THREADED_SOLVE)
        return skeleton.add_sides(buffer)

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

        in_threads(recover, range(len(given)), loads.size > constants.THREADED_SOLVE)
        return cells

    def solve(
        self, loads: Array, solve_faces: Callable[[Array], Array], face_loads: Array | None = None
    ) -> tuple[Array, Array]:
        """Cell and face vectors that solve M u = loads, given a solver for S."""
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
