"""Block Lanczos with thick restarts on the shifted inverse, and its dense counterpart.

Blocks suit both aims: eight right-hand sides cost about three single solves, and a random block
of b vectors cannot miss a copy of an eigenvalue that has fewer than b.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

from ..base.arrays import Array
from ..base.progress import log
from ..base.team import Team
from .interface import Inverse, Ritz

BLOCK = 8


def tolerance(unknowns: int) -> float:
    """The relative residual to reach. An eigenvalue's error is about its square."""
    return 1e-10 if unknowns < 20_000 else 1e-7


def basis_size(count: int) -> int:
    return 3 * count + 16 * BLOCK


def _as_ritz(inverse: Inverse, theta: Array, vectors: Array, converged: bool, sure: float) -> Ritz:
    return Ritz(inverse.shift + 1 / np.where(theta == 0, 1e-300, theta), vectors, converged, sure)


def dense(inverse: Inverse) -> Ritz:
    """All eigenpairs, from the inverse applied to the identity."""
    system, team = inverse.system, inverse.system.team
    first = team.counts(system.size)[: team.rank].sum()
    matrix = team.gather(inverse(np.eye(system.size, system.total, first)))
    theta, vectors = map(team.agree, eigh((matrix + matrix.T) / 2, driver="evd"))
    order = np.argsort(-abs(theta))
    return _as_ritz(inverse, theta[order], vectors[first : first + system.size, order], True, np.inf)


def _remove(team: Team, basis: Array, block: Array) -> Array:
    """Take the basis's rows out of the block's rows, in place; return the coefficients."""
    coefficients = team.sum(block @ basis.T)
    block -= coefficients @ basis
    return coefficients


def _orthonormal(
    team: Team, block: Array, products: Array, basis: Array, noise: float, rng: np.random.Generator
) -> Array:
    """Orthonormal rows that span a block, given its Gram matrix, and are orthogonal to the basis.

    Directions below `noise` are replaced by random ones: the Krylov space has closed on them.
    """
    for _ in range(10):
        squares, axes = map(team.agree, np.linalg.eigh(products))
        floor = max(noise**2, 1e-15 * squares[-1])
        block = (axes / np.sqrt(np.maximum(squares, floor))).T @ block
        if squares[0] > max(1e-4 * squares[-1], 1e18 * noise**2):
            break
        lost = np.flatnonzero(squares < noise**2) if squares[-1] < 1e14 * noise**2 else []
        block[lost] += rng.standard_normal((len(lost), block.shape[1]))
        _remove(team, basis, block)
        products, noise = team.sum(block @ block.T), 1e-10
    return block


def lanczos(inverse: Inverse, count: int, locked: Array, start: Array | None, restarts: int) -> Ritz:
    """See `Backend.iterate`. The columns of `start` join two random ones in the first block."""
    system, team = inverse.system, inverse.system.team
    rng, known = np.random.default_rng([team.rank, locked.shape[1]]), locked.shape[1]
    randoms = 2 if start is not None else min(BLOCK, 2 * count + 2)
    block = rng.random((randoms, system.size)) - 0.5
    if start is not None:
        block = np.vstack([start.T, block / np.sqrt(system.total / 12)])
    width, wanted = len(block), tolerance(system.total)
    capacity = min(max(basis_size(count), 8 * width), system.total - known - width)
    rows = np.empty((known + capacity + width, system.size))
    rows[:known] = locked.T
    basis, projected = rows[known:], np.zeros((capacity + width, capacity + width))
    _remove(team, rows[:known], block)
    basis[:width] = _orthonormal(team, block, team.sum(block @ block.T), rows[:known], 1e-10, rng)
    size = recent = 0
    next_check = count + width
    while True:
        block = np.ascontiguousarray(inverse(basis[size : size + width].T).T)
        size += width
        # The recurrence removes nearly all, so one pass over the whole basis is then enough.
        column = np.zeros((width, known + size))
        column[:, known + recent :] = _remove(team, basis[recent:size], block)
        column += _remove(team, rows[: known + size], block)
        projected[size - width : size, :size] = column[:, known:]
        products, recent = team.sum(block @ block.T), size - width
        full = size + width > capacity
        if size >= next_check or full:
            theta, mix = map(team.agree, eigh(projected[:size, :size], lower=True, driver="evd"))
            order = np.argsort(-abs(theta))
            theta, mix = theta[order], mix[:, order]
            tail = mix[-width:, :count]
            errors = np.sqrt(abs(np.sum(tail * (products @ tail), axis=0))) / abs(theta[:count])
            done = int(team.min(int(np.sum(errors <= wanted))))
            log.info("iteration: %d of %d modes", done, count)
            if done == count or (full and restarts == 0):
                vectors = basis[:size].T @ mix[:, :count]
                return _as_ritz(inverse, theta[:count], vectors, done == count, randoms)
            # On small problems the projected eigenproblem costs more than a step.
            next_check = size + (count - done) * (size**2 > 2 * system.total) // 2
        noise = 1e-15 * abs(column).max()
        block = _orthonormal(team, block, products, rows[: known + size], noise, rng)
        if full:
            kept = min(count + max(width, (size - count) // 3), size - width)
            basis[:kept] = mix[:, :kept].T @ basis[:size]
            projected[:] = 0
            projected[:kept, :kept] = np.diag(theta[:kept])
            size, recent, restarts, next_check = kept, 0, restarts - 1, 0
        basis[size : size + width] = block
