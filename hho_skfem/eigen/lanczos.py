"""Block Lanczos with thick restarts on the shifted inverse T, and its dense counterpart.

T is Hermitian on cell vectors, and has the eigenvalues θ = 1/(λ − σ). From a random block:

1. Apply T to the newest block, and orthogonalize the result W against the whole basis Q. The
   coefficients are a new block row of H = QᴴTQ.
2. Now and then, find the eigenpairs (θ, y) of H. The Ritz pair (θ, Q y) has the residual ‖W y'‖,
   where y' are the last rows of y. Stop if all wanted pairs have converged.
3. Make W orthonormal, and add it to the basis.
4. If the basis is full, keep only the best Ritz vectors and the newest block. H becomes diagonal.

Blocks serve two aims: eight right sides cost about three single solves, and a random block of b
vectors cannot miss a copy of an eigenvalue that has fewer than b.

Source: Wu and Simon, "Thick-restart Lanczos method for large symmetric eigenvalue problems", 2000.
"""

from __future__ import annotations

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array, adjoint, hermitian_part, scramble
from ..base.machine import require_memory
from ..base.progress import log
from ..linalg.shift_invert import RitzPairs, ShiftInvert
from . import constants
from .krylov_basis import KrylovBasis
from .tolerance import tolerance


def dimensions(pencil: Pencil, count: int) -> tuple[int, int]:
    """The width of a block, and the size of the basis at which the iteration restarts."""
    if pencil.total > constants.LONG_VECTORS:
        return 4, 2 * count + 28
    if pencil.total > constants.LONG_BESIDE_FACTORS and pencil.mesh.dim < 3 and count < 16:
        return 4, 3 * count + 128
    return min(8, 2 * count + 2) if count < 16 else 16, 3 * count + 128


def fills_space(pencil: Pencil, count: int) -> bool:
    """Whether a Krylov basis for so many pairs would have no room, so that `dense` must do."""
    return pencil.eigenvalue_count <= 4 * count + 60


def require_room(pencil: Pencil, count: int, needed: float) -> None:
    """Refuses a search for so many modes on all ranks, if any lacks the bytes that it needs."""
    with pencil.team.together():
        require_memory(needed, f"the search for {count} modes")


def eigenvalues(shift: complex, theta: Array) -> Array:
    """λ = σ + 1/θ."""
    return shift + 1 / np.where(theta == 0, 1e-300, theta)


def identity(pencil: Pencil) -> Array:
    """This rank's rows of the identity on cell vectors."""
    return np.eye(pencil.size, pencil.total, _first_row(pencil))


def _first_row(pencil: Pencil) -> int:
    """Where this rank's part of a cell vector begins in the whole."""
    return pencil.team.counts(pencil.size)[: pencil.team.rank].sum()


def dense(inverse: ShiftInvert) -> RitzPairs:
    """All eigenpairs outside the null space, from T applied to the identity. Collective."""
    pencil, team, first = inverse.pencil, inverse.pencil.team, _first_row(inverse.pencil)
    matrix = team.gather(inverse(identity(pencil)))
    theta, vectors = map(team.broadcast, np.linalg.eigh(hermitian_part(matrix)))
    values = eigenvalues(inverse.shift, theta)
    kept = pencil.null_space.others(values)
    order = kept[np.argsort(-abs(theta[kept]))]
    return RitzPairs(values[order], vectors[first : first + pencil.size, order], True, np.inf)


def _random_block(pencil: Pencil, width: int, count: int, rng: np.random.Generator) -> Array:
    """Cell vectors of noise in every unknown, and as much again on the scale of `count` modes.

    The second part is constant on the boxes of a grid. It saves a step or two, while the first
    makes sure that no mode is overlooked.
    """
    mesh = pencil.mesh
    block = rng.random((pencil.size, width))
    block -= 0.5
    measure = pencil.team.sum(mesh.measures.sum())
    boxes = ((mesh.centres - mesh.bounds[0]) * (6 * count / measure) ** (1 / mesh.dim)).astype(int)
    table = rng.random((64 * count, width)) - 0.5
    # A hash of each cell's box picks a row of the table, so that no grid need be stored.
    keys = scramble(boxes @ [1, 1 << 20, 1 << 40][: mesh.space])
    rows = (keys % np.uint64(len(table))).astype(int)
    weights = np.sqrt(mesh.measures * (pencil.total / measure))
    for batch, own in zip(pencil.batches, pencil.cell_views(block)):
        own[:, 0] += weights[batch.cells, None] * table[rows[batch.cells]]
    return block.astype(pencil.dtype, copy=False)


def _ranking(
    inverse: ShiftInvert, theta: Array, count: int, below: int | None
) -> tuple[Array, int]:
    """The ascending Ritz values θ in order of merit; and how many are wanted, with ties.

    The best are those nearest to the shift, apart from any that round-off has brought back from a
    null space. Given the Sturm count `below`, they are those below the shift, whose θ are the
    negative ones, and then the nearest above it.
    """
    if below is None:
        order = np.argsort(-abs(theta))
        null = inverse.pencil.null_space.contains(eigenvalues(inverse.shift, theta[order]))
        order = order[np.argsort(null, kind="stable")]
    else:
        order = np.concatenate([np.arange(below), np.arange(below, len(theta))[::-1]])
        if count == below:
            return order, count
    # From the last wanted value on, those of the same size are wanted too.
    sizes = abs(theta[order[count - 1 :]])[: count + constants.LARGE_CLUSTER]
    return order, count - 1 + int(np.cumprod(sizes >= (1 - constants.TIE) * sizes[0]).sum())


def lanczos(
    inverse: ShiftInvert,
    count: int,
    locked: Array,
    start: Array | None,
    restarts: int,
    lowest: bool = False,
) -> RitzPairs:
    """The `count` pairs nearest to the shift that are orthogonal to `locked`. Collective.

    The columns of `start` join two random ones in the first block. With `lowest`, the pairs are all
    those below the shift, and then the nearest above it. It gives up after so many `restarts`. If
    those are only a trial, it gives up as soon as the shift proves to be far below the spectrum.
    """
    pencil, team, shift = inverse.pencil, inverse.pencil.team, inverse.shift
    rng, limits = np.random.default_rng([team.rank, locked.shape[1]]), tolerance(pencil, count)
    randoms, capacity = dimensions(pencil, count)
    randoms = randoms if start is None else 2
    block = _random_block(pencil, randoms, count, rng)
    if start is not None:
        block = np.hstack([start, block / np.sqrt(pencil.total / 6)])
    block = pencil.null_space.project(block, inverse, shift)
    on_trial = inverse.below == 0 and restarts <= constants.TRIAL_RESTARTS
    # The basis need be no more orthogonal than a thousandth of the tightest limit on a residual.
    slack = 1e-3 * float(limits.at(shift, np.zeros(1))[0])
    width, first = block.shape[1], locked.shape[1]
    capacity = min(max(capacity, 8 * width), pencil.total - first - width)
    basis = KrylovBasis(team, locked, capacity + width, rng)
    projected = np.zeros((capacity, capacity), block.dtype)  # the lower triangle of H
    block = basis.append(block, basis.orthogonalize(block, 0)[1], 1e-10)
    recent, next_check = first, max(2 * count, count + width)
    while True:
        # Step 1. In exact arithmetic, W would lie along the vectors from `recent` on.
        block, size = inverse(block), basis.size - first
        overlaps, products = basis.orthogonalize(block, recent, slack)
        projected[size - width : size, :size] = adjoint(overlaps[first:])
        recent, full = basis.size - width, size + width > capacity
        if size >= next_check or full:  # Step 2.
            theta, mix = map(team.broadcast, np.linalg.eigh(projected[:size, :size]))
            order, wanted = _ranking(inverse, theta, count, inverse.below if lowest else None)
            theta, mix = theta[order], mix[:, order]
            values, tail = eigenvalues(shift, theta), mix[-width:, :wanted]
            errors = np.sqrt(abs(np.sum(tail.conj() * (products @ tail), axis=0)))
            errors[pencil.null_space.contains(values[:wanted])] = np.inf
            allowed = limits.at(shift, values[:wanted]) * abs(theta[:wanted])
            left = int(team.max(int(np.sum(errors > allowed))))
            log.info("iteration: %d of %d modes", max(count - left, 0), count)
            telling = on_trial and size >= 2 * count + 4 * width
            alike = telling and theta[count + width] > constants.ALIKE * theta[0] > 0
            if not left or alike or (full and restarts == 0):
                # A few rough values let the caller choose a better shift.
                wanted = max(wanted, 4) if left else wanted
                return RitzPairs(values[:wanted], basis.combine(mix[:, :wanted]), not left, randoms)
            # On small problems the projected eigenproblem costs more than a step.
            next_check = size + (left + width) * (size**2 > pencil.total)
        block = basis.append(block, products, 1e-15 * abs(overlaps).max())  # Step 3.
        if full:  # Step 4.
            kept = min(wanted + max(width, (size - wanted) // 3), size - width)
            basis.restart(mix[:, :kept], width)
            projected[:] = 0
            projected[:kept, :kept] = np.diag(theta[:kept])
            recent, restarts, next_check = first, restarts - 1, 0
