"""Block Lanczos with thick restarts on the shifted inverse, and its dense counterpart.

Blocks suit both aims: eight right-hand sides cost about three single solves, and a random block
of b vectors cannot miss a copy of an eigenvalue that has fewer than b.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array, adjoint, hermitian_part, scramble, squared
from ..base.progress import log
from ..base.team import Team
from ..linalg.shift_invert import PATIENCE, TIE, RitzPairs, ShiftInvert
from .inertia import known
from .krylov_basis import KrylovBasis
from .tolerance import Tolerance, tolerance

# Beyond this many cell unknowns, memory counts for more than a few steps.
_LONG_VECTORS = 2_000_000
# In 2D the factors are small. Beyond this many, a step's cost is mostly that of its vectors, and
# narrow blocks need a third fewer of those.
_LONG_BESIDE_FACTORS = 100_000


def dimensions(pencil: Pencil, count: int) -> tuple[int, int]:
    """The width of a block, and the size of the basis at which the iteration restarts."""
    if pencil.total > _LONG_VECTORS:
        return 4, 2 * count + 28
    if pencil.total > _LONG_BESIDE_FACTORS and pencil.mesh.dim < 3 and count < 16:
        return 4, 3 * count + 128
    return min(8, 2 * count + 2) if count < 16 else 16, 3 * count + 128


def fills_space(pencil: Pencil, count: int) -> bool:
    """Whether a Krylov basis for so many pairs would have no room, so that `dense` must do."""
    return pencil.eigenvalue_count <= 4 * count + 60


def _eigenvalues(shift: float, theta: Array) -> Array:
    return shift + 1 / np.where(theta == 0, 1e-300, theta)


def as_ritz(
    inverse: ShiftInvert, theta: Array, vectors: Array, converged: bool, sure: float
) -> RitzPairs:
    return RitzPairs(_eigenvalues(inverse.shift, theta), vectors, converged, sure)


def dense(inverse: ShiftInvert) -> RitzPairs:
    """All eigenpairs, from the inverse applied to the identity."""
    pencil, team = inverse.pencil, inverse.pencil.team
    first = team.counts(pencil.size)[: team.rank].sum()
    matrix = team.gather(inverse(np.eye(pencil.size, pencil.total, first)))
    theta, vectors = map(team.broadcast, np.linalg.eigh(hermitian_part(matrix)))
    order = np.argsort(-abs(theta))
    if pencil.null_space:
        # θ ascends from the eigenvalues below the shift to the null space, and on to those above.
        below = known(inverse.below)
        order = order[(order < below) | (order >= below + pencil.null_space.dimension)]
    return as_ritz(inverse, theta[order], vectors[first : first + pencil.size, order], True, np.inf)


def _random_block(pencil: Pencil, width: int, count: int, rng: np.random.Generator) -> Array:
    """Noise in every unknown, and as much again on the scale of the lowest `count` modes.

    The second part saves a step or two, and the first makes sure that no mode is overlooked.
    """
    mesh = pencil.mesh
    block = rng.random((pencil.size, width))
    block -= 0.5
    measure = pencil.team.sum(mesh.measures.sum())
    boxes = ((mesh.centres - mesh.bounds[0]) * (6 * count / measure) ** (1 / mesh.dim)).astype(int)
    table = rng.random((64 * count, width)) - 0.5
    rows = (scramble(boxes @ [1, 1 << 20, 1 << 40][: mesh.space]) % np.uint64(len(table))).astype(
        int
    )
    weights = np.sqrt(mesh.measures * (pencil.total / measure))
    for batch, own in zip(pencil.batches, pencil.cell_views(block)):
        own[:, 0] += weights[batch.cells, None] * table[rows[batch.cells]]
    return block.astype(pencil.dtype, copy=False)


@dataclass(frozen=True)
class Goal:
    """What an iteration is to find, and what it may spend."""

    count: int
    #: If given, the pairs are this many below the shift, and then the nearest above it.
    below: int | None
    shift: float
    tolerance: Tolerance
    capacity: int
    restarts: int
    tie: float = TIE
    #: Whether to stop early if the nearest eigenvalues look alike, for a closer shift.
    impatient: bool = False
    #: If given, values below it belong to a null space, or are on their way there.
    least: float | None = None

    def ranking(self, theta: Array) -> tuple[Array, int]:
        """Ritz values θ in order of merit, and how many are wanted, with the last one's ties."""
        order, count, below = np.argsort(-abs(theta)), self.count, self.below
        if below is None and self.least is not None:
            order = order[
                np.argsort(_eigenvalues(self.shift, theta[order]) < self.least, kind="stable")
            ]
        if below is not None:
            # Ritz values ascend, and those of eigenvalues below the shift are the negative ones.
            order = np.concatenate([np.arange(below), np.arange(below, len(theta))[::-1]])
            if count == below:
                return order, count
        sizes = abs(theta[order[count - 1 :]])
        ties = np.cumprod(sizes[: count + 32] >= (1 - self.tie) * sizes[0]).sum()
        return order, count - 1 + int(ties)


def lanczos(
    inverse: ShiftInvert,
    count: int,
    locked: Array,
    start: Array | None,
    restarts: int,
    lowest: bool = False,
) -> RitzPairs:
    """See `Backend.iterate`. The columns of `start` join two random ones in the first block.

    With `lowest`, the pairs are all those below the shift, and then the nearest above it.
    """
    pencil = inverse.pencil
    rng = np.random.default_rng([pencil.team.rank, locked.shape[1]])
    randoms, capacity = dimensions(pencil, count)
    randoms = randoms if start is None else 2
    block = _random_block(pencil, randoms, count, rng)
    if start is not None:
        block = np.hstack([start, block / np.sqrt(pencil.total / 6)])
    below = inverse.below if lowest else None
    goal = Goal(count, below, inverse.shift, tolerance(pencil, count), capacity, restarts)
    goal = replace(goal, impatient=inverse.below == 0 and restarts <= PATIENCE)
    if pencil.null_space:
        # T + 1/σ maps the null space to zero. What round-off brings back is one more Ritz value.
        block = pencil.null_space.project(block, inverse, inverse.shift)
        block /= np.sqrt(pencil.team.sum(squared("ij->j", block)))
        goal = replace(goal, least=pencil.null_space.level)
    return as_ritz(inverse, *block_lanczos(inverse, pencil.team, block, locked, goal, rng), randoms)


def block_lanczos(
    operator: Callable[[Array], Array],
    team: Team,
    block: Array,
    locked: Array,
    goal: Goal,
    rng: np.random.Generator,
) -> tuple[Array, Array, bool]:
    """Eigenvalues θ and vectors of a Hermitian operator, and whether all have converged."""
    count, shift, restarts = goal.count, goal.shift, goal.restarts
    overlap = 1e-3 * float(goal.tolerance.at(shift, np.zeros(1))[0])
    total, width, known = int(team.sum(len(block))), block.shape[1], locked.shape[1]
    capacity = min(max(goal.capacity, 8 * width), total - known - width)
    basis, projected = (
        KrylovBasis(team, locked, capacity + width, rng),
        np.zeros((capacity, capacity), block.dtype),
    )
    block = basis.append(block, basis.remove_from(block, 0)[1], 1e-10)
    recent, next_check = known, max(2 * count, count + width)
    while True:
        block, size = operator(block), basis.size - known
        overlaps, products = basis.remove_from(block, recent, overlap)
        projected[size - width : size, :size] = adjoint(overlaps[known:])
        recent, full = basis.size - width, size + width > capacity
        if size >= next_check or full:
            theta, mix = map(team.broadcast, np.linalg.eigh(projected[:size, :size]))
            order, wanted = goal.ranking(theta)
            theta, mix = theta[order], mix[:, order]
            tail = mix[-width:, :wanted]
            errors = np.sqrt(abs(np.sum(tail.conj() * (products @ tail), axis=0)))
            limits = goal.tolerance.at(shift, _eigenvalues(shift, theta[:wanted]))
            if goal.least is not None:
                errors[_eigenvalues(shift, theta[:wanted]) < goal.least] = np.inf
            left = int(team.max(int(np.sum(errors > limits * abs(theta[:wanted])))))
            log.info("iteration: %d of %d modes", max(count - left, 0), count)
            alike = size >= 2 * count + 4 * width and theta[count + width] > 0.8 * theta[0] > 0
            if not left or (full and restarts == 0) or (goal.impatient and alike):
                wanted = max(wanted, 4) if left else wanted
                vectors = basis.combine(mix[:, :wanted])
                return theta[:wanted], vectors, not left
            # On small problems the projected eigenproblem costs more than a step.
            next_check = size + (left + width) * (size**2 > total)
        block = basis.append(block, products, 1e-15 * abs(overlaps).max())
        if full:
            kept = min(wanted + max(width, (size - wanted) // 3), size - width)
            basis.restart(mix[:, :kept], width)
            projected[:] = 0
            projected[:kept, :kept] = np.diag(theta[:kept])
            recent, restarts, next_check = known, restarts - 1, 0
