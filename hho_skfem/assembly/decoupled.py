"""A Hermitian pencil in the variables that decouple cells from faces, at a shift σ below it.

With D = L Lᴴ, W and S as in `condensation`, take z = Lᴴ(v_K + W v_F) in place of v_K. Then

    A − σB = diag(I, S)    and    B = GᴴG,

where G gives the cell vector v. Each cell keeps the one matrix E that maps (z, v_F) to v and to
its part of S v_F, so that a product costs a single pass over the cells.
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
    """A *block* of vectors has the rows of v, then of z, then of a face vector. Collective."""

    def __init__(self, pencil: Pencil, shift: float) -> None:
        self.pencil, self.shift, self.skeleton = pencil, shift, pencil.skeleton
        self.size = pencil.layout.cell_size
        self.rows = 2 * pencil.size + (self.skeleton.numbering.local + 1) * self.skeleton.width
        shapes = [
            (len(each.stiffness_factor), *[each.stiffness_factor.shape[2]] * 2)
            for each in pencil.batches
        ]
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
        """Likewise of −W, onto cell vectors."""
        return [each[:, : self.size, self.size :] for each in self._maps]

    def halve_precision(self) -> None:
        self.dtype = np.dtype(np.float32 if self.dtype == float else np.complex64)
        maps = end_to_end(self._shapes, dtype=self.dtype)[1]
        in_threads(lambda n: np.copyto(maps[n], self._maps[n]), self._numbers)
        self._maps = maps

    def _eliminate(self, number: int) -> bool:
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
        v, z, faces = self.parts(block)
        return self.pencil.cell_views(v), self.pencil.cell_views(z), faces

    def residuals(
        self, block: Array, mix: Array, loads: Array, on_cells: Array, on_faces: Array
    ) -> Array:
        """Fills in (A − σB) x − Gᴴ(v mix + loads), where the loads are those of the last columns.

        Returns the products of its part on the cells with itself.
        """
        skeleton, size, width = self.skeleton, self.size, block.shape[1]
        (v, z, faces), negated = self._views(block), -mix.astype(self.dtype)
        given, found = map(self.pencil.cell_views, (loads, on_cells))
        room, sides = skeleton.scratch(width, self.dtype)

        def multiply(n: int) -> Array:
            weighted = (v[n].reshape(-1, width) @ negated).reshape(v[n].shape)
            weighted[..., width - loads.shape[1] :] -= given[n]
            local = np.concatenate([weighted, skeleton.on_sides(n, faces)], axis=1)
            image = adjoint(self._maps[n]) @ local
            sides[n][...], own = image[:, size:], z[n] + image[:, :size]
            found[n][...] = own
            return inner(own, found[n])

        products = self._total(in_threads(multiply, self._numbers), width, width)
        skeleton.sum_sides(room, on_faces)
        return products

    def products(
        self, block: Array, others: Sequence[Array], loads: Array
    ) -> tuple[Array, Array, Array]:
        """Fills in the block's v, and returns what `System.products` does."""
        skeleton, size, width = self.skeleton, self.size, block.shape[1]
        (v, z, faces), given = self._views(block), self.pencil.cell_views(loads)
        views, widths = [self._views(each) for each in others], [b.shape[1] for b in others]

        def multiply(n: int) -> Array:
            local = np.concatenate([z[n], skeleton.on_sides(n, faces)], axis=1)
            image = self._maps[n] @ local
            v[n][...] = weighted = image[:, :size].copy()
            image[:, :size] = z[n]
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
        return self.pencil.team.sum(sum(parts, np.zeros(shape, self.pencil.dtype)))
