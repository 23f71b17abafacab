"""A periodic pencil with few unknowns on its periodic faces, reduced once for all wavevectors.

The *cut pencil* has those faces free, and so does not depend on the wavevector. Let T be its
shifted inverse, at a shift below the spectrum. Let Z and F be its responses, in the cells and on
the periodic faces, to unit loads on these faces. Bloch's condition on them is C u = 0, where only C
depends on the wavevector. By Lagrange's method, the periodic pencil's shifted inverse is

    T − Y Yᴴ,    Y = Z Cᴴ L⁻ᴴ,    L Lᴴ = C F Cᴴ.

So one block Krylov space of T that starts from Z holds the low modes for every C.

1. Build that space once. In its Ritz vectors V, T is a diagonal matrix Θ.
2. For each wavevector, find the largest eigenvalues of Θ − WᴴW, with W = YᴴV, by subspace iteration
   with a Chebyshev filter. It starts from the last wavevector's, and a product takes microseconds.
3. Check them in three ways: the inertia of the small matrix, the part of each residual that lies
   outside the space, and a Sturm count of the cut pencil. If one fails, the caller solves in full.

This is a form of free-interface component mode synthesis; the construction is our own. Source for
step 2: Zhou, Saad, Tiago and Chelikowsky, "Self-consistent-field calculations using
Chebyshev-filtered subspace iteration", 2006.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ..assembly.pencil import Pencil
from ..base.arrays import Array, adjoint, squared
from ..linalg.shift_invert import Backend, ShiftInvert
from . import constants
from .constants import REDUCED_RESIDUAL
from .inertia import Inertia
from .pairs import Eigenpairs
from .weyl import weyl_level


def is_reducible(pencil: Pencil) -> bool:
    """Whether it has few enough unknowns on periodic faces for the reduction to pay."""
    periodicity = pencil.forms.constraints.periodicity
    unknowns = len(periodicity.faces) * pencil.layout.face_size if periodicity else 0
    return unknowns <= constants.MOST_PERIODIC_UNKNOWNS


class Substructure:
    """The reduced pencil, for the lowest `count` modes, on one process."""

    @staticmethod
    def of(pencil: Pencil, backend: Backend, count: int) -> Substructure | None:
        """The reduction, or None if it would not pay or cannot be trusted."""
        cut, bound = pencil.forms.constraints.cut(), pencil.lower_bound
        sound = pencil.has_lower_bound and not pencil.ill_conditioned
        if not (cut and sound and is_reducible(pencil) and pencil.total > 2 * count + 8):
            return None
        shift = bound - pencil.spectral_scale - 0.3 * (weyl_level(pencil, count) - bound)
        inverse = Inertia(pencil.constrained_by(cut), backend).inverse(shift)
        return Substructure(pencil, inverse, count) if inverse.below == 0 else None

    def __init__(self, pencil: Pencil, inverse: ShiftInvert, count: int) -> None:
        """`inverse` is T, of the cut pencil."""
        self.inverse, self.count, self.rng = inverse, count, np.random.default_rng(0)
        cut, width = inverse.pencil, pencil.layout.face_size
        periodicity = pencil.forms.constraints.periodicity
        assert periodicity is not None
        slots = cut.skeleton.numbering.slots[np.concatenate(periodicity.pairs.within_rank())]
        # The rows of the face system that C acts on: the originals' first, and then the images'.
        self._rows = rows = (width * slots[:, None] + np.arange(width)).ravel()
        # These are Z and F.
        self._responses, faces = self._solve(np.zeros((cut.size, len(rows))), np.eye(len(rows)))
        self._flexibility = faces.reshape(-1, len(rows))[rows]
        # Up to here, the space is known to have all modes of the cut pencil.
        self._whole_below = -np.inf
        self._span()

    def _solve(self, loads: Array, on_periodic: Array) -> tuple[Array, ...]:
        """The cut pencil's cell and face vectors, for loads on its cells and its periodic faces."""
        dtype = np.result_type(loads, on_periodic, self.inverse.pencil.dtype)
        face_loads = np.zeros((self.inverse.pencil.skeleton.total, loads.shape[1]), dtype)
        face_loads[self._rows] = on_periodic
        return self.inverse.solve(loads.astype(dtype), face_loads)

    def _span(self) -> None:
        """Step 1. Each new block is the part of T V outside the space that a wanted mode feels.

        The wanted modes have θ above about 2/gap. One of them may hold any amount of the Ritz
        vectors with θⱼ near or above that. Of any other it holds only the response 1/(θ − θⱼ) to
        the loads Z.
        """
        cut, root = self.inverse.pencil, cholesky(self._flexibility, lower=True)
        gap = 2 * (weyl_level(cut, self.count + 2) - self.inverse.shift)
        loads = adjoint(solve_triangular(root, adjoint(self._responses), lower=True)) * gap**0.5
        # Noise brings in the modes that no periodic face feels.
        noise = self.rng.standard_normal((cut.size, self.count + 2)) / cut.size**0.5
        basis = images = loads[:, :0]
        projected = loads[:0, :0]
        block = _orthonormal(np.hstack([loads, noise]), basis, 0.01 * REDUCED_RESIDUAL)
        for _ in range(constants.MOST_BLOCKS):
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
            block = _orthonormal(rest, basis[:, :0], REDUCED_RESIDUAL)
            if basis.shape[1] > constants.MOST_VECTORS:
                break
        self._theta, self._basis = theta, basis @ axes
        rest = images @ axes - self._basis * theta
        # With R = T V − V Θ, these are RᴴR, ZᴴV, and the first block of the subspace iteration.
        self._outside = adjoint(rest) @ rest
        self._coupling = adjoint(self._responses) @ self._basis
        self._block = np.eye(len(axes), dtype=complex)[:, ::-1][:, : 2 * self.count + 4]

    def values(self, maps: Array) -> Array | None:
        """Steps 2 and 3: the lowest eigenvalues, or None if they fail a check.

        `maps` (pairs, width, width) give each image's unknowns from its original's, so C = [maps,
        −I].
        """
        pairs, width = maps.shape[:2]
        constraints = np.hstack([np.zeros((pairs * width,) * 2, complex), -np.eye(pairs * width)])
        places = np.arange(pairs * width).reshape(pairs, width)
        constraints[places[:, :, None], places[:, None]] = maps
        root = cholesky(constraints @ self._flexibility @ adjoint(constraints), lower=True)
        # This is L⁻¹C, whose product with ZᴴV is W.
        self._constraints = solve_triangular(root, constraints, lower=True)
        if (theta := self._largest(self._constraints @ self._coupling)) is None:
            return None
        modes, bound = self._block[:, : self.count], self.inverse.pencil.lower_bound
        outside = np.einsum("in,in->n", modes.conj(), _times(self._outside, modes)).real
        self._values = values = self.inverse.shift + 1 / theta
        if (outside > (2 * REDUCED_RESIDUAL * theta) ** 2).any() or not self._is_whole(values[-1]):
            return None
        return np.where(values < bound + 1e-10 / theta, bound, values)

    def _largest(self, update: Array) -> Array | None:
        """The largest eigenvalues of Θ − WᴴW, for W = `update`; None if they do not converge.

        By Haynsworth's formula, as many lie above a point c as there are θⱼ > c, less the negative
        eigenvalues of I − W (Θ − c)⁻¹ Wᴴ. If that shows one to be missing, a random vector joins
        the block.
        """
        diagonal, back, count, block = (
            self._theta[:, None],
            adjoint(update),
            self.count,
            self._block,
        )

        def product(vectors: Array) -> Array:
            return diagonal * vectors - back @ (update @ vectors)

        for _ in range(constants.MOST_FILTERS):
            images = product(block)
            theta, mix = (each[..., ::-1] for each in np.linalg.eigh(adjoint(block) @ images))
            block, images = block @ mix, images @ mix
            misses = squared("in->n", (images - block * theta)[:, :count])
            if len(theta) >= count and (misses < (REDUCED_RESIDUAL * theta[:count]) ** 2).all():
                cut = theta[count - 1] * (1 + 1e-7)
                schur = np.eye(len(update)) - update @ (back / (diagonal - cut))
                above = np.sum(diagonal > cut) - np.sum(np.linalg.eigvalsh(schur) < 0)
                if above <= np.sum(theta > cut):
                    self._block = block
                    return theta[:count]
                block[:, -1] = self.rng.standard_normal(len(block))
                images = product(block)
            # The filter is Chebyshev's polynomial on [0, 2 half], where the unwanted values lie.
            half = max(theta[-1], 0.03 * theta[0]) / 2
            last, block = block, images / half - block
            for _ in range(constants.FILTER_DEGREE - 1):
                last, block = block, 2 * (product(block) / half - block) - last
            block = np.linalg.qr(block)[0]
        return None

    def _is_whole(self, top: float) -> bool:
        """Whether the space has as many of the cut pencil's modes, up to beyond `top`, as exist."""
        if top > self._whole_below:
            shift, inertia = self.inverse.shift, Inertia(self.inverse.pencil, self.inverse.backend)
            ritz = np.sort(shift + 1 / self._theta[self._theta > 0])
            # The count is taken in the widest of the next four gaps between Ritz values, and so
            # high that few later wavevectors need another.
            ends = np.append(ritz[ritz > top + 0.1 * (top - shift)], 2 * top - shift)[:4]
            gaps = np.diff(ends, prepend=top)
            below, point = inertia.sturm_count(ends[gaps.argmax()] - 0.3 * gaps.max(), -1)
            if below == np.sum(ritz < point):
                self._whole_below = point
        return top <= self._whole_below

    def last(self) -> tuple[Pencil, Eigenpairs]:
        """The modes of the last call, in the unknowns of the cut pencil.

        One solve gives them, with Lagrange's multipliers as the loads on the periodic faces.
        """
        modes, constraints = self._block[:, : self.count], self._constraints
        multipliers = adjoint(constraints) @ (constraints @ (self._coupling @ modes))
        cells, faces = self._solve(_times(self._basis, modes), -multipliers)
        gaps = self._values - self.inverse.shift
        return self.inverse.pencil, Eigenpairs(self._values, cells * gaps, faces * gaps, 0 * gaps)


def _times(matrix: Array, vectors: Array) -> Array:
    """matrix @ vectors, for complex vectors. NumPy would first make a real matrix complex."""
    if np.iscomplexobj(matrix):
        return matrix @ vectors
    return (matrix @ np.ascontiguousarray(vectors).view(float)).view(complex)


def _orthonormal(block: Array, basis: Array, least: float) -> Array:
    """Orthonormal directions in which the block reaches more than `least` beyond the basis."""
    block = block - basis @ (adjoint(basis) @ block)
    squares, axes = np.linalg.eigh(adjoint(block) @ block)
    kept = squares > max(least**2, 1e-14 * squares.max(initial=0))
    return block @ (axes[:, kept] / np.sqrt(squares[kept]))
