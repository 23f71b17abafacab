"""Eliminating the inner faces I of a stack of patches, which leaves their outer faces O.

    A_II⁻¹ = Xᵀ s X,    H = X A_IO,    and the patch's own matrix is A_OO − Hᵀ s H.

The signs s give the inertia. In a solve, a patch first passes on Wᵀ b_I, with W = −A_II⁻¹ A_IO,
and later finds x_I = A_II⁻¹ b_I + W x_O.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ...assembly.condensation import SingularShift
from ...base.arrays import Array, batches, transposed
from ...base.dense import gram, signed_root

# Up to this many inner unknowns, multiplying the factors out costs less than it saves in solves.
_MOST_MULTIPLIED = 64


class Factors(Protocol):
    def forward(self, loads: Array, passed: Array) -> None:
        """Fills in `passed`, and leaves in `loads` what `backward` needs of b_I."""

    def backward(self, front: Array, found: Array) -> None:
        """Fills in x_I, given what `forward` left above x_O. May overwrite `front`."""


class _Multiplied:
    """[A_II⁻¹, W]. On small patches time goes by the number of products, and this needs two."""

    def __init__(self, root: Array, half: Array, signs: Array | None, room: Array) -> None:
        count, size, outer = half.shape
        self.both = room.reshape(count, size, size + outer)
        signed = transposed(root.copy() if signs is None else signs * root)
        np.matmul(signed, root, out=self.both[..., :size])
        np.matmul(np.negative(signed, out=signed), half, out=self.both[..., size:])
        self.passing = transposed(self.both[..., size:])

    def forward(self, loads: Array, passed: Array) -> None:
        np.matmul(self.passing, loads, out=passed)

    def backward(self, front: Array, found: Array) -> None:
        np.matmul(self.both, front, out=found)


class _Triangular:
    """X, −H and s as they are."""

    def __init__(self, root: Array, half: Array, signs: Array | None, room: Array) -> None:
        self.root, self.signs = room[: root.size].reshape(root.shape), 1 if signs is None else signs
        self.root[...] = root
        negated = np.negative(half, out=room[root.size :].reshape(half.shape))
        # With few right sides, BLAS takes thrice as long on a large H whole.
        self.panels = [
            (rows, negated[:, rows]) for rows in batches(half.shape[1], 8 * half.shape[2])
        ]

    def forward(self, loads: Array, passed: Array) -> None:
        loads[...] = self.root @ loads
        signed, passed[...] = self.signs * loads, 0
        for rows, panel in self.panels:
            passed += transposed(panel) @ signed[:, rows]

    def backward(self, front: Array, found: Array) -> None:
        own, around = front[:, : found.shape[1]], front[:, found.shape[1] :]
        for rows, panel in self.panels:
            own[:, rows] += panel @ around
        np.matmul(transposed(self.root), self.signs * own, out=found)


def eliminate(
    inner: Array, rows: Array, limits: Array, room: Array, matrices: Array
) -> tuple[Factors, int]:
    """From A_II and [A_OI, A_OO]: the factors, kept in `room`, and the count of negative signs.

    Fills in `matrices` with the patches' own. `limits` bound the diagonal of HᵀH.
    """
    size = inner.shape[1]
    try:
        root, signs = signed_root(inner)
    except np.linalg.LinAlgError:
        raise SingularShift from None
    half, outer = root @ transposed(rows[..., :size]), rows[..., size:]
    if (np.einsum("cio,cio->co", half, half).ravel() > limits.ravel()).any():
        raise SingularShift
    matrices = gram(half, signs, out=matrices.reshape(outer.shape))
    np.subtract(outer, matrices, out=matrices)
    kind = _Multiplied if size <= _MOST_MULTIPLIED else _Triangular
    return kind(root, half, signs, room), 0 if signs is None else int((signs < 0).sum())
