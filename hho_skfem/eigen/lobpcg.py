"""LOBPCG for the lowest pairs of A x = θ B x, with check vectors for any pair that it has missed.

A is positive definite, and T is a preconditioner for it. The search space has three blocks: the
current vectors X, their last changes P, and the corrections W. Each step is:

1. Rayleigh–Ritz in the span of [X, P, W] gives the new X, and P as its part from P and W.
2. The residuals R = A X − B X Θ give the corrections W = T R.
3. The small matrices of A and B in the search space are extended by the products with W. Those
   among X and P follow from the old ones, without touching the long vectors.

Besides the wanted Ritz vectors, X has two kinds of columns. *Guard vectors* are the next Ritz
vectors, which keep the last wanted ones from converging slowly. A *check vector* solves
(A − μB) x = B ξ, for noise ξ and the last wanted value μ, by Galerkin's method in the same search
space, orthogonally to the Ritz vectors. Like conjugate gradients, that cannot reduce the load on an
eigenvector below μ without making it a Ritz vector. And the noise loads them all, so a check vector
with a small residual shows that none is left.

Source: Knyazev, "Toward the optimal preconditioned eigensolver: locally optimal block
preconditioned conjugate gradient method", 2001. The check vectors are our own.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple, Protocol

import numpy as np

from ..assembly.decoupled import NotDefinite
from ..base.arrays import Array, adjoint, batches, hermitian_part
from ..base.machine import in_threads
from ..base.team import Team
from ..linalg.constants import SINGLE_NOISE
from .constants import GUARD_REACH, SOUND_STEPS


class System(Protocol):
    """A, B, T and ξ, on blocks (rows, n) of a form that the system chooses. All is collective."""

    team: Team
    #: How many check vectors there are. They are the last columns of X.
    checks: int

    def correct(self, block: Array, mix: Array, out: Array) -> Array:
        """Puts T R in `out`, and returns Rᴴ T R.

        Here R = A X − B (X mix + ξ) for the block X, with the noise ξ in the last columns only.
        """

    def products(self, block: Array, others: Sequence[Array]) -> tuple[Array, Array, Array]:
        """[others[1:], W]ᴴ A W, then [others, W]ᴴ B W, and then Wᴴ B ξ, for the block W.

        The brackets stand for blocks side by side. The caller has another way to others[0]ᴴ A W.
        """


class Step(NamedTuple):
    """The ascending Ritz `values`, with their vectors and then the check vectors in `block`.

    A Ritz vector has xᴴA x = 1. `residuals` has √(rᴴ T r) of each column, from one step earlier.
    """

    values: Array
    block: Array
    residuals: Array


def lobpcg(system: System, start: Array, count: int, followed: int) -> Iterator[Step]:
    """Steps without end, for `count` wanted pairs. Each overwrites the last one's block.

    At least `followed` Ritz vectors are kept, and more as guard vectors join. There are no steps if
    `start`, which is overwritten too, spans fewer than `count` dimensions. Raises `NotDefinite` if
    A proves not to be. Collective.
    """
    team, checks, blocks = system.team, system.checks, [start]
    # For the blocks V side by side, these are VᴴAV, VᴴBV and VᴴBξ. `age` counts their updates.
    stiffness, mass, loads = system.products(start, [])
    residuals, age, most = None, 0, max(2 * count + 24, followed)
    noise = 1e-10 if np.finfo(start.dtype).bits == 64 else SINGLE_NOISE
    del start
    while True:
        try:  # Step 1.
            pairs = _ritz_pairs(stiffness, mass, noise, followed if age else 0)
        except NotDefinite:
            # The products are updated from step to step, and in time round-off can spoil them.
            if age < SOUND_STEPS:
                raise
            del blocks[1:]
            (stiffness, mass, loads), residuals, age = system.products(blocks[0], []), None, 0
            continue
        values, vectors = map(team.broadcast, pairs)
        if len(values) < count:
            return
        last = values[count - 1]
        within_reach = int(np.searchsorted(values, GUARD_REACH * last))
        followed = min(max(followed, within_reach), most, len(values))
        # In the other Ritz vectors xⱼ, Galerkin's check vector is Σ xⱼ (xⱼᴴBξ) / (1 − μ/θⱼ).
        moments = adjoint(vectors) @ loads
        gaps = np.maximum(1 - last / values[followed:, None], 1e-9)
        solved = vectors[:, followed:] @ (moments[followed:] / gaps)
        new = np.hstack([vectors[:, :followed], solved])
        change = team.broadcast(_with_directions(new, blocks))
        blocks, spare = _combined(blocks, change, followed + checks)
        stiffness, mass = (adjoint(change) @ each @ change for each in (stiffness, mass))
        loads = adjoint(change) @ loads
        if residuals is not None:
            # A guard vector that has just joined has no residual yet.
            known = len(residuals) - checks
            padded = np.insert(residuals, [known] * max(followed - known, 0), 1.0)
            yield Step(values[:followed], blocks[0], np.delete(padded, slice(followed, known)))
        # Step 2. A check vector's load is ξ less its parts along the followed Ritz vectors.
        mix = np.diag(np.append(values[:followed], [last] * checks)).astype(mass.dtype)
        mix[:followed, followed:] = -values[:followed, None] * moments[:followed]
        products = system.correct(blocks[0], mix, spare)
        residuals = np.sqrt(abs(np.diag(products)))
        energies, masses, loaded = system.products(spare, blocks)
        # Step 3. XᴴAW follows from A X = R + B (X mix + ξ). That saves a pass over the vectors,
        # and keeps the products true to the residuals.
        products += adjoint(mix) @ masses[: len(mix)]
        products[followed:] += adjoint(loaded)
        stiffness = _bordered(stiffness, np.vstack([products, energies]))
        mass = _bordered(mass, masses)
        blocks, loads, age = [*blocks, spare], np.vstack([loads, loaded]), age + 1


def _ritz_pairs(stiffness: Array, mass: Array, noise: float, first: int) -> tuple[Array, Array]:
    """The ascending eigenvalues of two small matrices, and vectors that are orthonormal in A.

    B may be singular, so this finds a basis that is orthonormal in A, and in it the eigenvalues 1/θ
    of B. The `first` vectors are orthonormal already, and are kept as they are. The others are
    projected off them, and lose the directions in which they are dependent up to this `noise`.
    """
    sizes = abs(np.diag(stiffness))
    scales = np.where(sizes > 1e-280, sizes, np.inf)[:, None] ** -0.5
    scaled = hermitian_part(scales * stiffness * scales.T)
    overlaps = scaled[:first, first:]
    squares, axes = np.linalg.eigh(scaled[first:, first:] - adjoint(overlaps) @ overlaps)
    if squares[0] < -1e-3:
        raise NotDefinite
    kept = squares > max(noise, -10 * squares[0])
    others = np.vstack([-overlaps, np.eye(len(axes))]) @ (axes[:, kept] / np.sqrt(squares[kept]))
    basis = scales * np.hstack([np.eye(len(scaled), first), others])
    inverses, turn = np.linalg.eigh(hermitian_part(adjoint(basis) @ mass @ basis))
    least = max(1e-30 * inverses.max(initial=0), 1e-300)
    return 1 / np.maximum(inverses[::-1], least), basis @ turn[:, ::-1]


def _with_directions(new: Array, blocks: list[Array]) -> Array:
    """The coefficients of the new X, and beside them those of P, which leave out the old X."""
    if len(blocks) == 1:
        return new
    directions = new.copy()
    directions[: blocks[0].shape[1]] = 0
    return np.hstack([new, directions])


def _combined(blocks: list[Array], change: Array, width: int) -> tuple[list[Array], Array]:
    """The new [X, P], each `width` wide, and a spare block for W. At first there is no P.

    `change` is from `_with_directions`. Memory is what limits LOBPCG, so the old blocks are
    overwritten, a few rows at a time, unless their width has changed.
    """
    first, *others = blocks
    ends = np.cumsum([each.shape[1] for each in blocks[:-1]])
    parts = np.split(change[:, :width].astype(first.dtype), ends)
    fitting = [each for each in blocks if each.shape[1] == width]
    fresh = (np.zeros((len(first), width), first.dtype) for _ in range(3))
    vectors, directions, spare = islice(chain(fitting, fresh), 3)

    def combine(rows: slice) -> None:
        result = first[rows] @ parts[0]
        if others:
            step = others[0][rows] @ parts[1]
            for block, part in zip(others[1:], parts[2:]):
                step += block[rows] @ part
            directions[rows] = step
            result += step
        vectors[rows] = result

    in_threads(combine, list(batches(len(first), 2 * width)))
    return [vectors, directions] if others else [vectors], spare


def _bordered(matrix: Array, columns: Array) -> Array:
    """A Hermitian matrix with these new columns, and the rows that mirror them."""
    return np.hstack([np.vstack([matrix, adjoint(columns[: len(matrix)])]), columns])
