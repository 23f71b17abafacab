"""A Hermitian pencil in the variables that decouple cells from faces, at a shift σ below it.

Let D = L Lᴴ be the cells' block of A − σB, and let W and the face matrix S be as in
`condensation.py`. Take z = Lᴴ(v_K + W v_F) in place of a cell's own unknowns v_K. Then

    A − σB = diag(I, S)    and    B = GᴴG,

where G (z, v_F) = Zᴴ(L⁻ᴴ z − W v_F) is the cell vector v, with the root Z of the cell's mass. So a
preconditioner for S alone is one for the whole pencil, which is what LOBPCG needs. This is the
block Cholesky factorization of A − σB, stopped after the cells. Each cell keeps the one matrix

    E = [Zᴴ L⁻ᴴ   −Zᴴ W]
        [  0        S_K ]

E maps (z, v_F) to v and to the cell's part of S v_F, and Eᴴ maps (w, v_F) to Gᴴw + (0, S v_F). So
each of the two products that a step of LOBPCG needs is a single pass over the cells.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base.arrays import Array, adjoint, end_to_end, inner
from ..base.dense import gram, inverse_cholesky
from ..base.machine import in_threads
from .pencil import Pencil


class NotDefinite(ArithmeticError):
    """The shift is not below the spectrum."""


class Decoupled:
    """The matrices E of all cells. Building one is collective, as are its products.

    A *block* (rows, n) holds n vectors x = (z, v_F). Its rows are those of v = G x, then of z, then
    of a face vector. With v kept beside them, a product in B is a plain inner product.
    """

    def __init__(self, pencil: Pencil, shift: float) -> None:
        self.pencil, self.shift, self.skeleton = pencil, shift, pencil.skeleton
        self.size = pencil.layout.cell_size
        self.rows = 2 * pencil.size + (self.skeleton.numbering.local + 1) * self.skeleton.width
        factors = [batch.stiffness_factor.shape for batch in pencil.batches]
        shapes = [(cells, unknowns, unknowns) for cells, _, unknowns in factors]
        self.dtype: np.dtype = pencil.dtype
        self._shapes, self._numbers = shapes, range(len(shapes))
        self._maps = end_to_end(shapes, dtype=self.dtype)[1]
        if pencil.team.any(not all(in_threads(self._eliminate, self._numbers))):
            raise NotDefinite

    @property
    def schur(self) -> list[Array]:
        """Batch by batch, the cells' parts of S."""
        return [each[:, self.size :, self.size :] for each in self._maps]

    @property
    def couplings(self) -> list[Array]:
        """Batch by batch, −Zᴴ W: the cell vector that face unknowns give where z = 0."""
        return [each[:, : self.size, self.size :] for each in self._maps]

    def halve_precision(self) -> None:
        """Rounds E to single precision, and frees the original. Do so before making any block."""
        self.dtype = np.dtype(np.float32 if self.dtype == float else np.complex64)
        maps = end_to_end(self._shapes, dtype=self.dtype)[1]
        in_threads(lambda n: np.copyto(maps[n], self._maps[n]), self._numbers)
        self._maps = maps

    def _eliminate(self, number: int) -> bool:
        """Fills in a batch's E. Returns whether its blocks D are positive definite."""
        batch, size, result = self.pencil.batches[number], self.size, self._maps[number]
        local = batch.stiffness()
        try:
            root = inverse_cholesky(local[:, :size, :size] - self.shift * batch.mass(size))
        except np.linalg.LinAlgError:
            return False
        half = root @ local[:, :size, size:]
        result[:, :size, :size] = weighted = batch.weighted(adjoint(root))
        np.matmul(-weighted, half, out=result[:, :size, size:])
        np.subtract(local[:, size:, size:], gram(half), out=result[:, size:, size:])
        return True

    def parts(self, block: Array) -> tuple[Array, Array, Array]:
        """Views of v and z, which are cell vectors, and of the face vectors."""
        v, z, faces = np.split(block, [self.pencil.size, 2 * self.pencil.size])
        return v, z, faces.reshape(-1, self.skeleton.width, block.shape[1])

    def _views(self, block: Array) -> tuple[list[Array], list[Array], Array]:
        """Each batch's part of v and of z, and the face vectors."""
        v, z, faces = self.parts(block)
        return self.pencil.cell_views(v), self.pencil.cell_views(z), faces

    def residuals(
        self, block: Array, mix: Array, loads: Array, on_cells: Array, on_faces: Array
    ) -> Array:
        """Puts r = (A − σB) x − Gᴴ(v mix + loads) in `on_cells` and `on_faces`, for a block x.

        `mix` is (n, n). `loads` are m ≤ n cell vectors, which go to the last m columns. Returns
        r_zᴴ r_z, of shape (n, n), where r_z is the part on the cells.
        """
        skeleton, size, width = self.skeleton, self.size, block.shape[1]
        (v, z, faces), negated = self._views(block), -mix.astype(self.dtype)
        given, found = map(self.pencil.cell_views, (loads, on_cells))
        buffer, sides = skeleton.workspace(width, self.dtype)

        def multiply(n: int) -> Array:
            weighted = (v[n].reshape(-1, width) @ negated).reshape(v[n].shape)
            weighted[..., width - loads.shape[1] :] -= given[n]
            local = np.concatenate([weighted, skeleton.on_sides(n, faces)], axis=1)
            image = adjoint(self._maps[n]) @ local
            sides[n][...], own = image[:, size:], z[n] + image[:, :size]
            found[n][...] = own
            return inner(own, found[n])

        products = self._total(in_threads(multiply, self._numbers), width, width)
        skeleton.sum_sides(buffer, on_faces)
        return products

    def products(
        self, block: Array, others: Sequence[Array], loads: Array
    ) -> tuple[Array, Array, Array]:
        """Fills in the block's v from its z and v_F, and returns three arrays of inner products.

        With x for the block, and [...] for blocks side by side, they are
        [others[1:], x]ᴴ (A − σB) x, then [others, x]ᴴ B x, and then vᴴ loads.
        """
        skeleton, size, width = self.skeleton, self.size, block.shape[1]
        (v, z, faces), given = self._views(block), self.pencil.cell_views(loads)
        views, widths = [self._views(each) for each in others], [b.shape[1] for b in others]

        def multiply(n: int) -> Array:
            local = np.concatenate([z[n], skeleton.on_sides(n, faces)], axis=1)
            image = self._maps[n] @ local
            v[n][...] = weighted = image[:, :size].copy()
            image[:, :size] = z[n]
            # Now `image` is (z, S_K v_F), the cell's part of (A − σB) x.
            stiffness = [
                inner(np.concatenate([own[n], skeleton.on_sides(n, sides)], axis=1), image)
                for _, own, sides in views[1:]
            ]
            mass = [inner(own[n], weighted) for own in (*(each[0] for each in views), v, given)]
            return np.vstack([*stiffness, inner(local, image), *mass])

        ends = np.cumsum([sum(widths[1:]) + width, sum(widths) + width, loads.shape[1]])
        total = self._total(in_threads(multiply, self._numbers), ends[-1], width)
        stiffness, mass, loaded = np.split(total, ends[:-1])
        return stiffness, mass, adjoint(loaded)

    def _total(self, parts: list[Array], *shape: int) -> Array:
        """The sum over all batches and ranks, of which some may have no batch."""
        return self.pencil.team.sum(sum(parts, np.zeros(shape, self.pencil.dtype)))
