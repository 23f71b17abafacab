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

from ..base.arrays import Array, summation, transposed
from ..base.team import ALONE
from ..discretization.system import System
from .fronts import Plan
from .interface import Inverse, Ritz
from .lanczos import Goal, as_ritz, block_lanczos, tolerance
from .multifrontal import Multifrontal
from .purify import Found, purified

# With fewer cell unknowns than this for each one that is kept, compression does not pay.
LEAST_COMPRESSION = 6
# Random vectors that test whether T is small on all that P leaves out.
_PROBES = 4
# If it is this small, compression moves no eigenvalue of T by over 1.2 %, and so cannot put a mode
# out of order unless it is within `_TIE` of the last one.
_MOST_DAMPING, _TIE = 0.1, 0.02


def compress(inverse: Inverse, count: int) -> Compressed | None:
    """For the lowest `count` modes; nothing if the mesh is too coarse for them."""
    factor: Multifrontal | None = getattr(inverse.faces, "multifrontal", None)
    if factor is None or (level := _coarsest_level(inverse.system, factor.plan, count)) is None:
        return None
    return Compressed(inverse, factor, level, count)


def _coarsest_level(system: System, plan: Plan, count: int) -> int | None:
    """Whose patches are small enough for the modes of a Laplacian, with a margin for others."""
    mesh, chosen = system.mesh, None
    needed = count * (4 * tolerance(system, count) ** -0.1) ** mesh.dim
    slow = [mesh.measures[each.cells] * each.speed ** (-mesh.dim / 2) for each in system.batches]
    shares = np.bincount(plan.labels, np.concatenate(slow), len(plan.levels[0].labels))
    for level in range(len(plan.levels) - 1):
        shares = shares / shares.sum()
        # The error comes from the largest patches, so a graded mesh counts as having fewer.
        if np.sum(shares**4) ** (-1 / 3) < needed:
            break
        if LEAST_COMPRESSION * len(shares) * _functions_per_patch(system) <= system.total:
            chosen = level
        shares = shares[::2] + shares[1::2]
    return chosen


def _functions_per_patch(system: System) -> int:
    """Two more than the quadratics (one in 1D), as random ones can be locally dependent."""
    return 4 * system.mesh.dim


def _smooth_functions(inverse: Inverse, count: int, rng: np.random.Generator) -> Array:
    """Responses to long waves. They have the modes' kinks, layers and corner singularities."""
    system, mesh, number = inverse.system, inverse.system.mesh, _functions_per_patch(inverse.system)
    numbers = np.arange(1, number + 1)
    directions = np.cos(
        np.outer([2.4, 2.4, 1.3][: mesh.dim], numbers) - np.c_[: mesh.dim] * np.pi / 2
    )
    waves = (
        directions * np.sqrt(numbers / number) * 2 * (count / mesh.measures.sum()) ** (1 / mesh.dim)
    )
    loads, phases = np.zeros((system.size, number)), rng.uniform(0, 2 * np.pi, number)
    for batch, own in zip(system.batches, system.cell_views(loads)):
        weights = np.sqrt(mesh.measures[batch.cells, None] * batch.mass(1)[:, 0, :1])
        own[:, 0] = weights * np.cos(mesh.centres.take(batch.cells, 0) @ waves + phases)
    responses = inverse(loads)
    return np.matmul(responses, _whitening(responses.T @ responses, 1e-15), out=loads)


def _whitening(products: Array, noise: float) -> Array:
    """Combinations that are orthonormal, or zero where the functions are dependent."""
    squares, axes = np.linalg.eigh(products)
    kept = squares > noise * squares[..., -1:]
    return axes * (kept / np.sqrt(np.where(kept, squares, 1)))[..., None, :]


def _by_patch(functions: Array, patches: Array, count: int) -> sparse.csr_matrix:
    """A column for each function on each of `count` patches, given the patch of each row."""
    width = functions.shape[1]
    columns = np.arange(count * width, dtype=np.int32).reshape(-1, width).take(patches, axis=0)
    starts = np.arange(0, functions.size + 1, width)
    return sparse.csr_matrix(
        (functions.ravel(), columns.ravel(), starts), (len(patches), count * width)
    )


class Compressed:
    """Pᵀ T P on the patches of one level."""

    def __init__(self, inverse: Inverse, factor: Multifrontal, level: int, count: int) -> None:
        self.inverse, self.factor, self.level, self.count = inverse, factor, level, count
        self.rng = np.random.default_rng(0)
        functions = _smooth_functions(inverse, count, self.rng)
        patches = np.repeat(factor.plan.labels >> level, inverse.system.degrees.cell_size)
        self.basis = _by_patch(functions, patches, len(factor.plan.levels[level].labels))
        change = _whitening(self._blocks(functions), 1e-12)
        functions = self.basis @ change.reshape(-1, functions.shape[1])
        self.basis.data = functions.ravel()
        self._condense(functions)
        # The response to noise serves twice: as a random start, and as the probes' first step.
        self._probes = inverse(self.rng.standard_normal((len(functions), _PROBES)))

    def _blocks(self, functions: Array) -> Array:
        """On each patch, the products of the basis with these functions."""
        return (self.basis.T @ functions).reshape(-1, *[functions.shape[1]] * 2)

    def _condense(self, functions: Array) -> None:
        """Patches with zero on their rims are independent, so one solve serves them all."""
        factor, condensed, width = self.factor, self.inverse.condensed, self.factor.width
        seated = factor.plan.levels[self.level]
        passed = np.empty((seated.rooms.sum(), width * functions.shape[1]))
        inside = condensed.solve(functions, lambda b: factor.solve_within(b, self.level, passed))[0]
        blocks = self._blocks(inside)
        self.local = (blocks + transposed(blocks)) / 2
        # The rims get loads from the cells beside them, and from the faces inside the patches.
        rims = _unknowns(factor.faces_between(self.level), width)
        faces = _unknowns(np.concatenate([stack.outer.ravel() for stack in seated.stacks]), width)
        owners = np.repeat(seated.labels, width * seated.rooms)
        by_seat = _by_patch(passed.reshape(len(faces), -1), owners, len(seated.labels))
        coupling = condensed.coupling()
        adder = summation(faces % coupling.shape[1], coupling.shape[1])
        self.loads = coupling[:, rims].T.tocsr() @ self.basis + adder.tocsr()[rims] @ by_seat

    def __call__(self, vectors: Array) -> Array:
        result = self.loads.T @ self.factor.solve_between(self.loads @ vectors, self.level)
        own = self.local @ vectors.reshape(*self.local.shape[:2], -1)
        return result + own.reshape(result.shape)

    def lowest(self, restarts: int) -> Ritz:
        """The pairs below the shift and the nearest above it, with vectors on the patches."""
        count, inverse = self.count, self.inverse
        block = self.basis.T @ self._probes
        if count >= 16:
            block = self.rng.standard_normal((len(block), 16))
        residual = tolerance(inverse.system, count) / 2
        goal = Goal(count, inverse.below, residual, 3 * count + 128, restarts, _TIE)
        pairs = block_lanczos(self, ALONE, block, block[:, :0], goal, self.rng)
        return as_ritz(inverse, *pairs, block.shape[1])

    def expanded(self, ritz: Ritz) -> Found | None:
        """The pairs on the whole mesh; nothing if they fall short, or if others could be missed."""
        inverse, limit = self.inverse, tolerance(self.inverse.system, self.count)
        damping = self._rough_damping(abs(ritz.values - inverse.shift).max())
        if damping is None:
            return None
        found = purified(inverse, ritz.values, self.basis @ ritz.vectors)
        smooth = np.linalg.norm(self.basis.T @ found.cells - ritz.vectors, axis=0)
        found = replace(found, residuals=smooth + damping * found.residuals)
        if not found.residuals.max() < limit and smooth.max() < limit:
            found = purified(inverse, ritz.values, found.cells)
        return found if found.residuals.max() < limit else None

    def _rough_damping(self, gap: float) -> float | None:
        """A bound on gap·‖T Q‖, by power steps with T Q T; nothing if it is too large.

        It is wrong only if every probe's part along the worst vector is under 1/30 of the usual:
        once in two million times.
        """
        probes = vars(self).pop("_probes")
        for power in (2, 4):
            probes -= self.basis @ (self.basis.T @ probes)
            probes = self.inverse(probes)
            bound = gap * (30 * np.sqrt(np.einsum("ij,ij->j", probes, probes).max())) ** (1 / power)
            if bound < _MOST_DAMPING:
                return float(bound)
            probes = self.inverse(probes)
        return None


def _unknowns(faces: Array, width: int) -> Array:
    return (width * faces[:, None] + np.arange(width)).ravel()
