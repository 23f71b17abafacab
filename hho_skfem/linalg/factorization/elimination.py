"""One step of the multifrontal factorization: a block LDLᵀ step on a stack of dense fronts.

Each front is a real symmetric matrix on a patch's inner faces I and its outer faces O. With signs
s,

    A_II⁻¹ = Xᵀ s X,    H = X A_IO,    and the patch's own matrix is A_OO − Hᵀ s H.

X is the inverse of Cholesky's factor if A_II is positive definite, and else need not be triangular.

The Schur complement goes to the patch's parent. By Sylvester's law, the negative signs of all
fronts count the negative eigenvalues of the whole matrix. A solve visits each patch twice, with
W = −A_II⁻¹ A_IO:

1. `forward(loads, passed)` is given b_I, and puts Wᵀ b_I in `passed`. It leaves in `loads` what
   the second visit needs of b_I.
2. `backward(front, found)` is given that, with x_O below it, and puts x_I = A_II⁻¹ b_I + W x_O in
   `found`. It may overwrite `front`.

All arrays are (patches, rows, columns). In the code X is `root`, and H is `half`.
"""

from __future__ import annotations

import numpy as np

from ...assembly.condensation import SingularShift
from ...base.arrays import Array, batches, transposed
from ...base.dense import gram, signed_root
from ..constants import MOST_MULTIPLIED


class _Multiplied:
    """[A_II⁻¹, W]. On small patches time goes by the number of products, and this needs two."""

    def __init__(self, root: Array, half: Array, signs: Array | None, storage: Array) -> None:
        count, size, outer = half.shape
        self.both = storage.reshape(count, size, size + outer)
        signed = transposed(root.copy() if signs is None else signs * root)
        np.matmul(signed, root, out=self.both[..., :size])
        np.matmul(np.negative(signed, out=signed), half, out=self.both[..., size:])
        self.passing = transposed(self.both[..., size:])

    def forward(self, loads: Array, passed: Array) -> None:
        np.matmul(self.passing, loads, out=passed)

    def backward(self, front: Array, found: Array) -> None:
        np.matmul(self.both, front, out=found)


class _Factored:
    """X, −H and s as they are. On large patches, multiplying them out would cost too much."""

    def __init__(self, root: Array, half: Array, signs: Array | None, storage: Array) -> None:
        self.root, self.signs = (
            storage[: root.size].reshape(root.shape),
            1 if signs is None else signs,
        )
        self.root[...] = root
        negated = np.negative(half, out=storage[root.size :].reshape(half.shape))
        # With few right sides, BLAS is three times faster on panels of H that stay in cache.
        panels = batches(half.shape[1], 8 * half.shape[2])
        self.panels = [(rows, negated[:, rows]) for rows in panels]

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


Factors = _Multiplied | _Factored


def eliminate(
    inner: Array, rows: Array, limits: Array, storage: Array, matrices: Array
) -> tuple[Factors, int]:
    """From A_II and the `rows` [A_OI, A_OO]: the factors, and the count of negative signs.

    The factors are kept in `storage`, and the Schur complements are put in `matrices`. Raises
    `SingularShift` if A_II is singular, or so nearly that the diagonal of HᵀH exceeds `limits`.

    For i inner and o outer unknowns, `inner` is (patches, i, i) and `rows` (patches, o, i + o).
    `storage` is flat, with i (i + o) numbers a patch, and `limits` has one for each outer unknown.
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
    kind = _Multiplied if size <= MOST_MULTIPLIED else _Factored
    return kind(root, half, signs, storage), 0 if signs is None else int((signs < 0).sum())
