"""Static condensation at a shift σ.

With D = A_KK − σB (block diagonal), W = D⁻¹A_KF and the sparse face matrix S = A_FF − A_FK W,
the cell Schur complement K = A_KK − A_KF A_FF⁻¹ A_FK, which is dense, has

    (K − σB)⁻¹ = D⁻¹ + W S⁻¹ Wᵀ,

and as many eigenvalues below σ as D and S together have below zero.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array, transposed
from ..base.dense import gram, inverse_cholesky
from ..base.machine import in_threads
from .local import Batch
from .system import System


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
    """D⁻¹, W and S in the coordinates of cell vectors. Collective."""

    def __init__(self, system: System, shift: float) -> None:
        self.system, self.shift = system, shift
        size = system.degrees.face_size
        ends = np.cumsum([0] + [each.size * each.shape[1] for each in system.slots])
        blocks = np.empty((ends[-1], size, size))

        def condense(number: int) -> tuple[Array, Array, int]:
            return self._condense(system.batches[number], blocks[ends[number] : ends[number + 1]])

        try:
            parts = in_threads(condense, range(len(system.batches)))
        except SingularShift:
            parts = []
        if system.team.any(len(parts) < len(system.batches)):
            raise SingularShift
        self.inverses, self.couplings = [part[0] for part in parts], [part[1] for part in parts]
        self.negatives = int(system.team.sum(sum(part[2] for part in parts)))
        self.matrix = system.numbering.matrix(system.slots, blocks)

    def _condense(self, batch: Batch, blocks: Array) -> tuple[Array, Array, int]:
        size, width = self.system.degrees.cell_size, self.system.degrees.face_size
        local = batch.stiffness()
        root, signs = _invert_cell_blocks(local[:, :size, :size], self.shift, batch)
        half = root @ local[:, :size, size:]
        weighted = root if batch.mass_root is None else root @ batch.mass_root
        if signs is None:
            inverse, coupling, update = gram(weighted), transposed(weighted) @ half, gram(half)
        else:
            left = transposed(signs * weighted)
            inverse, coupling, update = left @ weighted, left @ half, transposed(signs * half) @ half
        count, faces = batch.faces.shape
        schur = (local[:, size:, size:] - update).reshape(count, faces, width, faces, width)
        blocks.reshape(count, faces, faces, width, width)[...] = schur.swapaxes(2, 3)
        return inverse, coupling, 0 if signs is None else int((signs < 0).sum())

    def solve(
        self, loads: Array, solve_faces: Callable[[Array], Array], face_loads: Array | None = None
    ) -> tuple[Array, Array]:
        """Cell and face vectors that solve (A − σB) u = loads, given a solver for S."""
        system, loads = self.system, np.ascontiguousarray(loads)
        numbers, given = range(len(system.batches)), system.cell_views(loads)
        room, sides = system.side_views(loads.shape[1])
        in_threads(lambda n: np.matmul(transposed(self.couplings[n]), given[n], out=sides[n]), numbers)
        right = system.add_sides(room)
        np.negative(right, out=right)
        faces = system.face_vectors(solve_faces(right if face_loads is None else right + face_loads))
        cells = np.empty_like(loads)
        found = system.cell_views(cells)

        def recover(n: int) -> None:
            np.matmul(self.inverses[n], given[n], out=found[n])
            found[n] -= self.couplings[n] @ system.on_sides(n, faces)

        in_threads(recover, numbers)
        return cells, faces
