"""Knyazev's LOBPCG for the lowest pairs of A x = θ B x, with probes for any that it has missed.

A *probe* is one more column. It solves (A − μB) x = B ξ, for noise ξ and the last wanted value μ,
by Galerkin's method in the same search space, orthogonally to the Ritz vectors. Like conjugate
gradients, that cannot reduce the load on an eigenvector below μ without making it a Ritz vector.
And the noise loads them all, so a probe with a small residual shows that none is left.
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

# Ritz values up to this many times the last wanted one are followed too, as *guards*.
REACH = 1.15
_SOUND_STEPS = 6


class System(Protocol):
    """A is positive definite. Methods are collective."""

    team: Team
    probes: int

    def correct(self, block: Array, mix: Array, out: Array) -> Array:
        """Puts T r in `out`, for r = A x − B (x mix + ξ) with ξ in the last columns, and a
        preconditioner T. Returns the products rᴴ T r of all columns.
        """

    def products(self, block: Array, others: Sequence[Array]) -> tuple[Array, Array, Array]:
        """Of the others and the block, with the block: in A, but for the first of the others; and
        in B. Then the block's with Bξ.
        """


class Step(NamedTuple):
    """Ritz vectors with xᴴA x = 1, then the probes; and √(rᴴ T r) of each, one step earlier."""

    values: Array
    block: Array
    residuals: Array


def lobpcg(system: System, start: Array, count: int, least: int) -> Iterator[Step]:
    """Steps without end, with at least `least` Ritz vectors. Each overwrites the last one's block.

    There are none if `start`, which is overwritten too, spans fewer than `count` dimensions.
    """
    team, probes, blocks = system.team, system.probes, [start]
    stiffness, mass, loads = system.products(start, [])
    residuals, age, most = None, 0, max(2 * count + 24, least)
    noise = 1e-10 if np.finfo(start.dtype).bits == 64 else 2e-5
    del start
    while True:
        try:
            values, vectors = map(
                team.broadcast, _ritz_pairs(stiffness, mass, noise, least if age else 0)
            )
        except NotDefinite:
            # The products are updated from step to step, and in time round-off can spoil them.
            if age < _SOUND_STEPS:
                raise
            del blocks[1:]
            (stiffness, mass, loads), residuals, age = system.products(blocks[0], []), None, 0
            continue
        if len(values) < count:
            return
        last = values[count - 1]
        least = min(max(least, np.searchsorted(values, REACH * last)), most, len(values))
        moments = adjoint(vectors) @ loads
        gaps = np.maximum(1 - last / values[least:, None], 1e-9)
        new = np.hstack([vectors[:, :least], vectors[:, least:] @ (moments[least:] / gaps)])
        change = team.broadcast(_with_directions(new, blocks))
        blocks, spare = _combined(blocks, change, least + probes)
        stiffness, mass = (adjoint(change) @ each @ change for each in (stiffness, mass))
        loads = adjoint(change) @ loads
        if residuals is not None:
            # A guard that has just joined has no residual yet.
            known = len(residuals) - probes
            padded = np.insert(residuals, [known] * max(least - known, 0), 1.0)
            yield Step(values[:least], blocks[0], np.delete(padded, slice(least, known)))
        mix = np.diag(np.append(values[:least], [last] * probes)).astype(mass.dtype)
        mix[:least, least:] = -values[:least, None] * moments[:least]
        products = system.correct(blocks[0], mix, spare)
        residuals = np.sqrt(abs(np.diag(products)))
        energies, masses, loaded = system.products(spare, blocks)
        # A x = r + B (x mix + ξ) saves a pass, and keeps the products true to the residuals.
        products += adjoint(mix) @ masses[: len(mix)]
        products[least:] += adjoint(loaded)
        stiffness = _bordered(stiffness, np.vstack([products, energies]))
        mass = _bordered(mass, masses)
        blocks, loads, age = [*blocks, spare], np.vstack([loads, loaded]), age + 1


def _ritz_pairs(stiffness: Array, mass: Array, noise: float, first: int) -> tuple[Array, Array]:
    """Ascending values, with vectors that are orthonormal in A, since B may be singular.

    Directions in which the search space is dependent up to this `noise` are left out, but not
    at the cost of its `first` vectors, which are orthonormal.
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
    """The combinations for the new vectors, and for their parts outside the old ones."""
    if len(blocks) == 1:
        return new
    directions = new.copy()
    directions[: blocks[0].shape[1]] = 0
    return np.hstack([new, directions])


def _combined(blocks: list[Array], change: Array, width: int) -> tuple[list[Array], Array]:
    """The new blocks, in the old ones' memory where it fits, and a spare one."""
    first, *others = blocks
    parts = np.split(
        change[:, :width].astype(first.dtype), np.cumsum([each.shape[1] for each in blocks[:-1]])
    )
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
    return [vectors, directions][: 1 + bool(others)], spare


def _bordered(matrix: Array, columns: Array) -> Array:
    return np.hstack([np.vstack([matrix, adjoint(columns[: len(matrix)])]), columns])
