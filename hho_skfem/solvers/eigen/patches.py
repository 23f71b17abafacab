"""The lowest modes of a fine mesh, from a problem with a few unknowns for each patch of cells.

On a small patch a low mode is very nearly a combination of a few smooth functions. With P an
orthonormal basis of those on all patches, and Q = I − P Pᵀ, the shifted inverse T compresses to

    Pᵀ T P = L + Gᵀ S⁻¹ G.

L has a block for each patch. G puts loads only on the faces between patches, so that S⁻¹ needs
only the upper levels of the multifrontal factors. A mode with ‖Q x‖ = ε is then off by ε², apart
from a rough error of size ε, which one solve on the whole mesh removes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...base.arrays import Array, in_block_columns, summation, transposed
from ...base.team import ALONE
from ..factorization.multifrontal import Multifrontal
from ..interface import Ritz, ShiftInvert
from .inverse_iteration import Found, inverse_iteration
from .lanczos import Goal, as_ritz, block_lanczos
from .patch_basis import coarsest_level, long_waves, orthonormal_by_patch, patch_products
from .tolerance import tolerance

# Random vectors test whether T is small on all that P leaves out. The test errs only if each has
# under 1/30 of the usual part along the worst vector: once in two million times.
_PROBES, _BAD_LUCK = 4, 30
# If ‖T Q‖ is this small beside the last wanted eigenvalue of T, compression moves none near that
# by over 1.2 %. Only a mode within the tie of the last could then be out of order.
_MOST_DAMPING, _TIE = 0.1, 0.02


def compress(inverse: ShiftInvert, count: int) -> Compressed | None:
    """For the lowest `count` modes; nothing if the mesh is too coarse for them."""
    pencil, factor = inverse.pencil, inverse.faces.multifrontal
    # The patches have too few functions to span the modes of several components.
    if factor is None or pencil.layout.components > 1 or pencil.has_face_mass:
        return None
    # Their solves cannot be refined.
    if pencil.layout.derivatives > 1:
        return None
    if (level := coarsest_level(pencil, factor.plan, count)) is None:
        return None
    return Compressed(inverse, factor, level, count)


class Compressed:
    """Pᵀ T P on the patches of one level. It serves one call of `lowest`, and one of `expanded`."""

    def __init__(self, inverse: ShiftInvert, factor: Multifrontal, level: int, count: int) -> None:
        self.inverse, self.factor, self.level, self.count = inverse, factor, level, count
        self.tolerance, self.rng = tolerance(inverse.pencil, count), np.random.default_rng(0)
        self.basis, self._smooth, self._probes = self._responses()
        self.local, self.loads = self._condensed()

    def _responses(self) -> tuple[sparse.csr_matrix, Array, Array]:
        """P, a smooth start in its coordinates, and T applied to noise.

        P comes from T applied to waves, which gives it the modes' kinks and singularities.
        """
        pencil, plan = self.inverse.pencil, self.factor.plan
        responses = self.inverse(
            np.hstack(
                [
                    self.rng.standard_normal((pencil.size, _PROBES)),
                    long_waves(pencil, self.count, self.rng),
                ]
            )
        )
        patches = np.repeat(plan.labels >> self.level, pencil.layout.cell_size)
        count = len(plan.levels[self.level].labels)
        basis, smooth = orthonormal_by_patch(responses[:, _PROBES:], patches, count)
        return basis, smooth, responses[:, :_PROBES].copy()

    def _condensed(self) -> tuple[Array, sparse.csr_matrix]:
        """L and G. Patches with zero on their rims are independent, so one solve serves all."""
        factor, level, condensed = self.factor, self.level, self.inverse.condensed
        seated, width = factor.plan.levels[level], factor.width
        functions = self.basis.data.reshape(self.basis.shape[0], -1)
        passed = np.empty((width * seated.rooms.sum(), functions.shape[1]))
        inside, _ = condensed.solve(functions, lambda b: factor.solve_within(b, level, passed))
        local = patch_products(self.basis, inside)
        # The rims get loads from the cells beside them, and from the faces inside the patches.
        rims, seats = (
            (width * faces[:, None] + np.arange(width)).ravel()
            for faces in (factor.faces_between(level), factor.places_of_seats(level))
        )
        by_seat = in_block_columns(
            passed, np.repeat(seated.labels, width * seated.rooms), len(local)
        )
        loads = condensed.coupling()[:, rims].T.tocsr() @ self.basis
        loads += summation(seats, len(rims)).tocsr() @ by_seat
        return (local + transposed(local)) / 2, loads

    def __call__(self, vectors: Array) -> Array:
        result = self.loads.T @ self.factor.solve_between(self.loads @ vectors, self.level)
        own = self.local @ vectors.reshape(*self.local.shape[:2], -1)
        return result + own.reshape(result.shape)

    def lowest(self, restarts: int) -> Ritz:
        """The pairs below the shift and the nearest above it, with vectors on the patches."""
        count, inverse = self.count, self.inverse
        block = self.rng.standard_normal((self.basis.shape[1], 8 if count < 16 else 16))
        # The smooth part saves a step or two, and the noise makes sure that no mode is overlooked.
        smooth = self._smooth[:, : block.shape[1]]
        block[:, : smooth.shape[1]] += 3 * np.sqrt(len(block)) * smooth
        half = replace(self.tolerance, usual=self.tolerance.usual / 2)
        goal = Goal(count, inverse.below, inverse.shift, half, 3 * count + 128, restarts, _TIE)
        pairs = block_lanczos(self, ALONE, block, block[:, :0], goal, self.rng)
        del self.local, self.loads
        return as_ritz(inverse, *pairs, block.shape[1])

    def expanded(self, ritz: Ritz, width: int) -> Found | None:
        """The pairs on the whole mesh; nothing if they fall short, or if others could be missed."""
        damping = self._rough_damping(abs(ritz.values - self.inverse.shift).max())
        if damping is None:
            return None
        found = inverse_iteration(self.inverse, ritz.values, self.basis @ ritz.vectors, width)
        # Of the residual before that solve, the part in P may remain, and the rest is damped.
        smooth = np.linalg.norm(self.basis.T @ found.cells - ritz.vectors, axis=0)
        found = replace(found, residuals=smooth + damping * found.residuals)
        limits = self.tolerance.at(self.inverse.shift, ritz.values)
        if (smooth < limits).all() and not (found.residuals < limits).all():
            found = inverse_iteration(self.inverse, ritz.values, found.cells, width)
        return found if (found.residuals < limits).all() else None

    def _rough_damping(self, gap: float) -> float | None:
        """A bound on gap·‖T Q‖, by power steps with T Q T; nothing if it is too large."""
        probes = self._probes
        del self._probes
        for power in (2, 4):
            probes = probes if power == 2 else self.inverse(probes)
            probes -= self.basis @ (self.basis.T @ probes)
            probes = self.inverse(probes)
            largest = np.sqrt(np.einsum("ij,ij->j", probes, probes).max())
            if (bound := gap * (_BAD_LUCK * largest) ** (1 / power)) < _MOST_DAMPING:
                return float(bound)
        return None
