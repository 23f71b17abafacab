"""An orthonormal basis Q of long vectors that grows a block at a time, for block Lanczos.

A new block W joins in two stages, which need only matrix products and sums over the ranks:

1. `orthogonalize` takes Q out of W by classical Gram–Schmidt, twice. The first pass needs only the
   last blocks, by Lanczos's recurrence. The second is over all of Q, and removes round-off.
2. `append` makes W orthonormal, as W V Λ^(−½), where WᴴW = V Λ Vᴴ. If W was ill-conditioned, that
   loses orthogonality, and both stages are repeated.

Source: Stathopoulos and Wu, "A block orthogonalization procedure with constant synchronization
requirements", 2002.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Array, adjoint, batches
from ..base.team import Team


class KrylovBasis:
    """The first `size` of `rows` are the vectors, of which the `locked` ones come first.

    There is space for `capacity` more. Blocks come and go as columns (length, width). Collective.
    """

    def __init__(self, team: Team, locked: Array, capacity: int, rng: np.random.Generator) -> None:
        self.team, self.rng = team, rng
        self.length, self.size = locked.shape
        self.rows = np.empty((self.size + capacity, self.length), locked.dtype)
        self.rows[: self.size] = locked.T

    def _pieces(self, count: int, width: int) -> Iterator[slice]:
        """Ranges of the vectors' entries, for a product with a (count, width) matrix.

        Thin products run twice as fast in pieces that stay in cache. A piece takes about three
        times `BATCH_NUMBERS` multiplications, but has at least 256 entries.
        """
        return batches(self.length, min(max(count, width) * width / 3, 1024))

    def _overlaps(self, block: Array, first: int) -> Array:
        """QᴴW, for the vectors of Q from `first` on."""
        rows = self.rows[first : self.size]
        total = np.zeros((len(rows), block.shape[1]), rows.dtype)
        for piece in self._pieces(*total.shape):
            total += rows[:, piece] @ block[piece].conj()
        return self.team.sum(total.conj())

    def _subtract(self, block: Array, overlaps: Array) -> Array:
        """W ← W − Q overlaps, for as many of the last vectors as there are rows. Returns WᴴW."""
        rows = self.rows[self.size - len(overlaps) : self.size]
        products = np.zeros((block.shape[1],) * 2, rows.dtype)
        for piece in self._pieces(*overlaps.shape):
            part = block[piece]
            part -= rows[:, piece].T @ overlaps
            products += adjoint(part) @ part
        return self.team.sum(products)

    def orthogonalize(self, block: Array, recent: int, slack: float = 0) -> tuple[Array, Array]:
        """Takes Q out of a block, in place, that lies mostly along the vectors from `recent` on.

        The second pass is left out if it would change the block by less than the part `slack`.
        Returns QᴴW of the block as it was given, and WᴴW of what is left.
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
        """Adds orthonormal vectors that span a block from `orthogonalize`, and returns them.

        `products` is its Gram matrix. Directions shorter than `noise` are round-off, since the
        Krylov space has closed on them. They are replaced by random ones if the whole block is so
        short that its Gram matrix resolves them, and else are scaled up and orthogonalized again.
        """
        width = block.shape[1]
        for _ in range(10):
            squares, axes = map(self.team.broadcast, np.linalg.eigh(products))
            # Eigenvalues below 1e-15 of the largest are round-off, and may even be negative.
            change = axes / np.sqrt(np.maximum(squares, max(noise**2, 1e-15 * squares[-1])))
            for piece in self._pieces(4 * width, width):
                block[piece] = part = block[piece] @ change
                self.rows[self.size : self.size + width, piece] = part.T
            # One pass leaves the block orthonormal to 1e-12 if its Gram matrix has a condition
            # below 1e4, and orthogonal to Q to 1e-9 if its shortest direction is 1e9 times the
            # noise.
            if squares[0] > max(1e-4 * squares[-1], 1e18 * noise**2):
                break
            # Only then is the Gram matrix's own round-off well below the square of the noise.
            if squares[-1] < 1e14 * noise**2:
                lost = np.flatnonzero(squares < noise**2)
                block[:, lost] += self.rng.standard_normal((self.length, len(lost)))
            # The columns now have about unit length, so the noise is relative to 1.
            products, noise = self.orthogonalize(block, self.size)[1], 1e-10
        self.size += width
        return block

    def combine(self, mix: Array) -> Array:
        """Q mix, of shape (length, n), for as many of the last vectors as `mix` has rows."""
        rows = self.rows[self.size - len(mix) : self.size]
        result = np.empty((self.length, mix.shape[1]), rows.dtype)
        for piece in self._pieces(*mix.shape):
            np.matmul(rows[:, piece].T, mix, out=result[piece])
        return result

    def restart(self, mix: Array, width: int) -> None:
        """Replaces the `len(mix)` vectors before the last `width` by their combinations `mix`."""
        last = self.size - width
        first = last - len(mix)
        end = first + mix.shape[1]
        for piece in self._pieces(*mix.shape):
            self.rows[first:end, piece] = mix.T @ self.rows[first:last, piece]
        self.rows[end : end + width] = self.rows[last : self.size]
        self.size = end + width
