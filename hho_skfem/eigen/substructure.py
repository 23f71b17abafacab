"""A pencil with few linked faces, reduced once for all maps on its links.

Let T be the shifted inverse with the links cut, Z and F its responses in the cells and on the
linked faces to loads on these, and C u = 0 the links. By Lagrange's method, the pencil's own is

    T − Y Yᴴ,    Y = Z Cᴴ L⁻ᴴ,    L Lᴴ = C F Cᴴ.

So one block Krylov space of T that starts from Z holds the low modes for every C. In its Ritz
vectors T is diagonal, and a product with the whole takes microseconds.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ..assembly.pencil import Pencil
from ..base.arrays import Array, adjoint, squared
from ..linalg.shift_invert import Backend, ShiftInvert
from .inertia import Inertia
from .pairs import Eigenpairs
from .weyl import weyl_level

# Beyond so many unknowns on linked faces, or vectors in the space, a solve for each map is faster.
MOST_LINKED, _MOST_VECTORS = 300, 2500
_MOST_BLOCKS = 40
# An eigenvalue's error is about the square of this, beside its distance from the shift.
_RESIDUAL = 2e-5
# Chebyshev's steps between two Rayleigh–Ritz steps, and how many of those may be tried.
_STEPS, _ROUNDS = 4, 30


def linked_unknowns(pencil: Pencil) -> int:
    periodicity = pencil.forms.constraints.periodicity
    return len(periodicity.faces) * pencil.layout.face_size if periodicity else 0


class Substructure:
    @staticmethod
    def of(pencil: Pencil, backend: Backend, count: int) -> Substructure | None:
        small = linked_unknowns(pencil) <= MOST_LINKED and pencil.total > 2 * count + 8
        cut = pencil.forms.constraints.cut()
        if not (small and cut and pencil.has_lower_bound) or pencil.ill_conditioned:
            return None
        shift = (
            pencil.lower_bound
            - pencil.spectral_scale
            - 0.3 * (weyl_level(pencil, count) - pencil.lower_bound)
        )
        inverse = Inertia(pencil.constrained_by(cut), backend).inverse(shift)
        return Substructure(pencil, inverse, count) if inverse.below == 0 else None

    def __init__(self, pencil: Pencil, inverse: ShiftInvert, count: int) -> None:
        self.inverse, self.count, self.rng = inverse, count, np.random.default_rng(0)
        cut, periodicity, width = (
            inverse.pencil,
            pencil.forms.constraints.periodicity,
            pencil.layout.face_size,
        )
        assert periodicity is not None
        slots = cut.skeleton.numbering.slots[np.concatenate(periodicity.pairs.within_rank())]
        self._rows = (width * slots[:, None] + np.arange(width)).ravel()
        self._responses, faces = self._solve(
            np.zeros((cut.size, len(self._rows))), np.eye(len(self._rows))
        )
        self._flexibility = faces.reshape(-1, len(self._rows))[self._rows]
        self._whole_below = -np.inf
        self._span()

    def _solve(self, loads: Array, on_links: Array) -> tuple[Array, Array]:
        dtype = np.result_type(loads, on_links, self.inverse.pencil.dtype)
        face_loads = np.zeros((self.inverse.pencil.skeleton.total, loads.shape[1]), dtype)
        face_loads[self._rows] = on_links
        return self.inverse.solve(loads.astype(dtype), face_loads)

    def _span(self) -> None:
        """Add what T takes out of the space, as far as a wanted mode can hold of it."""
        cut, root = self.inverse.pencil, cholesky(self._flexibility, lower=True)
        gap = 2 * (weyl_level(cut, self.count + 2) - self.inverse.shift)
        loads = adjoint(solve_triangular(root, adjoint(self._responses), lower=True)) * gap**0.5
        # Noise brings in the modes that no linked face feels.
        noise = self.rng.standard_normal((cut.size, self.count + 2)) / cut.size**0.5
        basis = images = loads[:, :0]
        projected = loads[:0, :0]
        block = _orthonormal(np.hstack([loads, noise]), basis, 0.01 * _RESIDUAL)
        for _ in range(_MOST_BLOCKS):
            if not (block := _orthonormal(block, basis, 0.5)).shape[1]:
                break
            basis, images = np.hstack([basis, block]), np.hstack([images, self.inverse(block)])
            projected = np.pad(projected, (0, block.shape[1]))
            projected[-block.shape[1] :] = adjoint(images[:, -block.shape[1] :]) @ basis
            theta, axes = np.linalg.eigh(projected)
            # A wanted mode is any mix of the low vectors, and the others' response to the loads.
            low, felt = theta * gap > 1.3, adjoint(axes) @ (adjoint(basis) @ loads)
            factors = np.where(low, 0, 1 / (2 - gap * np.minimum(theta, 1.3 / gap)))
            mix = np.hstack([np.eye(len(theta))[:, low], felt * factors[:, None]]) * gap / 2
            rest = images @ (axes @ mix) - basis @ (axes @ (theta[:, None] * mix))
            block = _orthonormal(rest, basis[:, :0], _RESIDUAL)
            if basis.shape[1] > _MOST_VECTORS:
                break
        self._theta, self._basis = theta, basis @ axes
        rest = images @ axes - self._basis * theta
        self._leak = adjoint(rest) @ rest
        self._coupling = adjoint(self._responses) @ self._basis
        self._block = np.eye(len(axes), dtype=complex)[:, ::-1][:, : 2 * self.count + 4]

    def values(self, maps: Array) -> Array | None:
        """Nothing, if the space cannot be made to hold the modes."""
        pairs, width = maps.shape[:2]
        constraints = np.hstack([np.zeros((pairs * width,) * 2, complex), -np.eye(pairs * width)])
        places = np.arange(pairs * width).reshape(pairs, width)
        constraints[places[:, :, None], places[:, None]] = maps
        root = cholesky(constraints @ self._flexibility @ adjoint(constraints), lower=True)
        self._constraints = solve_triangular(root, constraints, lower=True)
        if (theta := self._largest(self._constraints @ self._coupling)) is None:
            return None
        modes, floor = self._block[:, : self.count], self.inverse.pencil.lower_bound
        leaks = np.einsum("in,in->n", modes.conj(), _times(self._leak, modes)).real
        self._values = self.inverse.shift + 1 / theta
        if (leaks > (2 * _RESIDUAL * theta) ** 2).any() or not self._is_whole(self._values[-1]):
            return None
        return np.where(self._values < floor + 1e-10 / theta, floor, self._values)

    def _largest(self, links: Array) -> Array | None:
        """Of Θ − linksᴴ links, by Chebyshev's filter on the last block, and counted by inertia."""
        diagonal, back, count, block = self._theta[:, None], adjoint(links), self.count, self._block

        def product(vectors: Array) -> Array:
            return diagonal * vectors - back @ (links @ vectors)

        for _ in range(_ROUNDS):
            images = product(block)
            theta, mix = (each[..., ::-1] for each in np.linalg.eigh(adjoint(block) @ images))
            block, images = block @ mix, images @ mix
            misses = squared("in->n", (images - block * theta)[:, :count])
            if len(theta) >= count and (misses < (_RESIDUAL * theta[:count]) ** 2).all():
                cut = theta[count - 1] * (1 + 1e-7)
                schur = np.eye(len(links)) - links @ (back / (diagonal - cut))
                above = np.sum(diagonal > cut) - np.sum(np.linalg.eigvalsh(schur) < 0)
                if above <= np.sum(theta > cut):
                    self._block = block
                    return theta[:count]
                block[:, -1] = self.rng.standard_normal(len(block))
                images = product(block)
            half = max(theta[-1], 0.03 * theta[0]) / 2
            last, block = block, images / half - block
            for _ in range(_STEPS - 1):
                last, block = block, 2 * (product(block) / half - block) - last
            block = np.linalg.qr(block)[0]
        return None

    def _is_whole(self, top: float) -> bool:
        """Whether the space has as many of the cut pencil's modes, up to beyond `top`, as exist."""
        if top > self._whole_below:
            ritz, shift = (
                np.sort(self.inverse.shift + 1 / self._theta[self._theta > 0]),
                self.inverse.shift,
            )
            # In the next wide gap, and so high that few later maps need another count.
            near = np.append(ritz[ritz > top + 0.1 * (top - shift)][:4], 2 * top - shift)
            widest = int(np.argmax(np.diff(near, prepend=top) * (np.arange(len(near)) < 4)))
            point = near[widest] - 0.3 * np.diff(near, prepend=top)[widest]
            cut = Inertia(self.inverse.pencil, self.inverse.backend).cut(point, -1)
            if cut.below == np.sum(ritz < cut.point):
                self._whole_below = cut.point
        return top <= self._whole_below

    def last(self) -> tuple[Pencil, Eigenpairs]:
        """The modes of the last call, in the unknowns of the cut pencil."""
        modes, links = self._block[:, : self.count], self._constraints
        multipliers = adjoint(links) @ (links @ (self._coupling @ modes))
        cells, faces = self._solve(_times(self._basis, modes), -multipliers)
        gaps = self._values - self.inverse.shift
        return self.inverse.pencil, Eigenpairs(self._values, cells * gaps, faces * gaps, 0 * gaps)


def _times(matrix: Array, vectors: Array) -> Array:
    """NumPy would first make a real matrix complex."""
    if np.iscomplexobj(matrix):
        return matrix @ vectors
    return (matrix @ np.ascontiguousarray(vectors).view(float)).view(complex)


def _orthonormal(block: Array, basis: Array, least: float) -> Array:
    """The directions in which the block reaches more than `least` beyond the basis."""
    block = block - basis @ (adjoint(basis) @ block)
    squares, axes = np.linalg.eigh(adjoint(block) @ block)
    kept = squares > max(least**2, 1e-14 * squares.max(initial=0))
    return block @ (axes[:, kept] / np.sqrt(squares[kept]))
