"""An orthonormal basis of long vectors that grows a block at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Array, adjoint, batches
from ..base.team import Team


class KrylovBasis:
    """Vectors are kept as rows, and blocks come and go as columns (length, width). Collective."""

    def __init__(self, team: Team, locked: Array, capacity: int, rng: np.random.Generator) -> None:
        self.team, self.rng = team, rng
        self.length, self.size = locked.shape
        self.rows = np.empty((self.size + capacity, self.length), locked.dtype)
        self.rows[: self.size] = locked.T

    def _pieces(self, count: int, width: int) -> Iterator[slice]:
        # Thin products run twice as fast in pieces that stay in cache.
        return batches(self.length, min(max(count, width) * width / 3, 1024))

    def _overlaps(self, block: Array, first: int) -> Array:
        rows = self.rows[first : self.size]
        total = np.zeros((len(rows), block.shape[1]), rows.dtype)
        for piece in self._pieces(*total.shape):
            total += rows[:, piece] @ block[piece].conj()
        return self.team.sum(total.conj())

    def _subtract(self, block: Array, overlaps: Array) -> Array:
        """Take the last vectors out of the block, in place. Returns its Gram matrix."""
        rows = self.rows[self.size - len(overlaps) : self.size]
        products = np.zeros((block.shape[1],) * 2, rows.dtype)
        for piece in self._pieces(*overlaps.shape):
            part = block[piece]
            part -= rows[:, piece].T @ overlaps
            products += adjoint(part) @ part
        return self.team.sum(products)

    def remove_from(self, block: Array, recent: int, slack: float = 0) -> tuple[Array, Array]:
        """Orthogonalize a block that lies mostly along the vectors from `recent` on.

        The second pass, over all vectors, is left out if it would change less than `slack`.
        Returns its overlaps with all vectors, and the Gram matrix of what is left.
        """
        first = self._overlaps(block, recent)
        products = self._subtract(block, first)
        overlaps = self._overlaps(block, 0)
        negligible = (abs(overlaps) ** 2).sum() < slack**2 * np.linalg.eigvalsh(products)[0]
        if self.team.any(not negligible):
            products = self._subtract(block, overlaps)
        overlaps[recent:] += first
        return overlaps, products

    def append(self, block: Array, products: Array, noise: float) -> Array:
        """Add orthonormal vectors that span a block from `remove_from`, and return them.

        Directions below `noise` are replaced by random ones: the Krylov space has closed on them.
        """
        width = block.shape[1]
        for _ in range(10):
            squares, axes = map(self.team.broadcast, np.linalg.eigh(products))
            change = axes / np.sqrt(np.maximum(squares, max(noise**2, 1e-15 * squares[-1])))
            for piece in self._pieces(4 * width, width):
                block[piece] = part = block[piece] @ change
                self.rows[self.size : self.size + width, piece] = part.T
            if squares[0] > max(1e-4 * squares[-1], 1e18 * noise**2):
                break
            if squares[-1] < 1e14 * noise**2:
                lost = np.flatnonzero(squares < noise**2)
                block[:, lost] += self.rng.standard_normal((self.length, len(lost)))
            products, noise = self.remove_from(block, self.size)[1], 1e-10
        self.size += width
        return block

    def combine(self, mix: Array) -> Array:
        """Combinations (length, n) of the last vectors."""
        rows = self.rows[self.size - len(mix) : self.size]
        result = np.empty((self.length, mix.shape[1]), rows.dtype)
        for piece in self._pieces(*mix.shape):
            np.matmul(rows[:, piece].T, mix, out=result[piece])
        return result

    def restart(self, mix: Array, width: int) -> None:
        """Replace the vectors before the last `width` by fewer combinations of them."""
        last = self.size - width
        first = last - len(mix)
        end = first + mix.shape[1]
        for piece in self._pieces(*mix.shape):
            self.rows[first:end, piece] = mix.T @ self.rows[first:last, piece]
        self.rows[end : end + width] = self.rows[last : self.size]
        self.size = end + width
