"""The eigenvalues nearest to a target, of a pencil that is not Hermitian.

The method is Arnoldi's iteration on the shifted inverse T = (K − σB)⁻¹B, with explicit deflation.
No inertia counts these eigenvalues, so the only proof that none is missing is to look again.

1. Put the shift σ just beside the target.
2. From a random start, let the back end find an invariant subspace of the largest eigenvalues of T,
   with all that was found before projected out. Add it to the orthonormal basis Q.
3. The eigenpairs (θ, y) of QᴴTQ give the values λ = σ + 1/θ and the modes Q y.
4. Repeat from step 2, until a run finds nothing nearer to the target than the last wanted value.
5. Do all this again for the adjoint pencil, with a factorization of its own. That gives the left
   eigenvectors, and the two sets of values differ by as much as round-off has moved them.

A null space is filtered out of the operator in step 2; see `assembly/null_space.py`.

Source: Saad, "Numerical Methods for Large Eigenvalue Problems", 2011, for Arnoldi's method and for
deflation by Schur vectors.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array, adjoint, squared
from ..base.errors import ConvergenceError
from ..base.progress import stage
from ..linalg.shift_invert import NEAR_NULL, Backend, ShiftInvert
from . import constants
from .constants import LARGE_CLUSTER, SAME_DISTANCE, TARGET_OFFSET
from .inverse_iteration import RefinedPairs, inverse_iteration
from .lanczos import eigenvalues, fills_space, identity, require_room
from .pairs import Eigenpairs, checked, clusters, standardized


def nearest_pairs(pencil: Pencil, backend: Backend, count: int, target: complex) -> Eigenpairs:
    """The `count` pairs nearest to the target, with their left eigenvectors. Collective.

    For the right modes X and the left ones Y, the duals are Y (YᴴBX)⁻ᴴ. The length of a dual is the
    condition number of its eigenvalue.
    """
    right = _nearest(pencil, backend, count, target)
    left = _nearest(pencil.adjoint(), backend, len(right.values), np.conj(target))
    products = pencil.team.sum(adjoint(left.cells) @ pencil.times_mass(right.cells))
    chosen = np.sort(_order(pencil, right.values, abs(right.values - target))[:count])
    mix = pencil.team.broadcast(adjoint(np.linalg.pinv(products, 1e-30))[:, chosen])
    duals, right = (left.cells @ mix, left.faces @ mix), right.take(chosen)
    conditions = np.sqrt(pencil.team.sum(squared("ij->j", duals[0])))
    gaps = abs(right.values[:, None] - left.values.conj()).min(axis=1) / pencil.scale(right.values)
    pairs = checked(pencil, right.values, right.cells, right.faces)
    if pencil.ill_conditioned:
        # Both searches feel the same round-off in FᴴF, but the quotient yᴴAx by the factors does
        # not.
        parts = zip(pencil.unknowns(*duals), pencil.unknowns(right.cells, right.faces))
        quotients = sum(
            (np.diag(batch.energy(y, x)) for (batch, y), (_, x) in parts), 0 * right.values
        )
        gaps = np.maximum(
            gaps, abs(pencil.team.sum(quotients) - right.values) / pencil.scale(right.values)
        )
    return replace(pairs, duals=duals, round_off=np.maximum(gaps, 1e-14 * conditions))


def _order(pencil: Pencil, values: Array, keys: Array) -> Array:
    """Positions by ascending key. Keys that agree up to round-off go by the imaginary part."""
    order, ranks = np.argsort(keys, kind="stable"), np.zeros(len(keys), dtype=int)
    tolerances = SAME_DISTANCE * pencil.scale(values[order[1:]])
    ranks[order[1:]] = np.cumsum(np.diff(keys[order]) > tolerances)
    return np.lexsort((values.imag, ranks))


def _tie_margin(pencil: Pencil, value: complex) -> float:
    """A value ties with this one if it is no farther from the target than by this much."""
    return 100 * SAME_DISTANCE * pencil.scale(value)


def _nearest(pencil: Pencil, backend: Backend, count: int, target: complex) -> RefinedPairs:
    """Steps 1 to 4: the nearest `count` pairs and the last one's ties, by ascending real part."""
    null_space, scale = pencil.null_space, pencil.spectral_scale
    offset, small = TARGET_OFFSET * (abs(target) + 100 * scale), -null_space.filter_shift
    shift = -null_space.radius if abs(target) < null_space.radius else target - offset
    if null_space.filter_shift > 0.1 * scale:
        raise ConvergenceError(NEAR_NULL)
    with ShiftInvert(pencil, backend, shift, -offset / 400) as inverse, ExitStack() as stack:
        # This second factorization is made only if there is a null space to ask for it.
        near_zero = cache(lambda: stack.enter_context(ShiftInvert(pencil, backend, small, 0)))

        def operator(vectors: Array) -> Array:
            """T times λ/(λ + s), which is 0 on the null space, and nearly 1 elsewhere."""
            return null_space.project(inverse(vectors), lambda x: near_zero()(x), small)

        with stage("iteration"):
            basis, values, mix = _invariant_subspace(inverse, operator, count, target)
            values, mix = _wanted(pencil, values, mix, count, target)
            mix = pencil.team.broadcast(standardized(pencil, values, basis, mix))
            found = inverse_iteration(inverse, values, basis @ mix, 16)
    lengths = np.sqrt(pencil.team.sum(squared("ij->j", found.cells)))
    return replace(found, cells=found.cells / lengths, faces=found.faces / lengths)


def _wanted(
    pencil: Pencil, values: Array, mix: Array, count: int, target: complex
) -> tuple[Array, Array]:
    """Those of the Ritz pairs that `_nearest` returns. Copies of a value are made orthonormal."""
    if pencil.dtype == float:
        values.imag[abs(values.imag) < constants.SAME_VALUE * pencil.scale(values)] = 0
    distances = abs(values - target)
    order = _order(pencil, values, distances)
    reach = distances[order[count - 1]] + _tie_margin(pencil, values[order[count - 1]])
    order = order[: np.clip(np.sum(distances <= reach), count, count + LARGE_CLUSTER)]
    order = order[_order(pencil, values[order], values[order].real)]
    values, mix = values[order], mix[:, order]
    for cluster in clusters(pencil, values):
        mix[:, cluster] = np.linalg.qr(mix[:, cluster])[0]
    return values, mix


def _invariant_subspace(
    inverse: ShiftInvert, operator: Callable[[Array], Array], count: int, target: complex
) -> tuple[Array, Array, Array]:
    """Steps 2 to 4: a basis Q (size, m) that holds the wanted modes, the values λ, and the y."""
    pencil, team, null_space = inverse.pencil, inverse.pencil.team, inverse.pencil.null_space
    basis = images = np.zeros((pencil.size, 0), inverse.condensed.dtype)

    def deflated(vectors: Array) -> Array:
        return vectors - basis @ team.sum(adjoint(basis) @ vectors)

    def ritz_pairs(vectors: Array, images: Array) -> tuple[Array, Array]:
        theta, mix = np.linalg.eig(team.sum(adjoint(vectors) @ images))
        values = eigenvalues(inverse.shift, theta).astype(complex)
        return team.broadcast(values), team.broadcast(mix.astype(complex))

    wanted, values, run = count + 2, np.zeros(0), 0
    while not fills_space(pencil, len(values) + wanted):
        require_room(pencil, count, 16.0 * (4 * len(values) + 6 * wanted + 30) * pencil.size)
        start = np.random.default_rng([team.rank, run]).random(pencil.size) - 0.5
        start = deflated(start.astype(basis.dtype))
        more = inverse.backend.arnoldi(lambda x: deflated(operator(deflated(x))), start, wanted)
        if not more.shape[1] or run == constants.MOST_ARNOLDI_RUNS:
            raise ConvergenceError(
                f"the eigensolver did not converge around {target:.6g}: give a target nearer to "
                "the eigenvalues, which may also be too ill-conditioned to find"
            )
        # Directions that lie mostly in the old basis are dropped, and the rest made orthonormal.
        more = deflated(more)
        squares, axes = map(team.broadcast, np.linalg.eigh(team.sum(adjoint(more) @ more)))
        more = more @ (axes[:, squares > 0.01] / np.sqrt(squares[squares > 0.01]))
        new_images = inverse(more)
        # No eigenvalue outside the old basis is nearer to the shift than the nearest new one,
        # except that the filter of a null space may have put their order off a little.
        unseen = abs(ritz_pairs(more, new_images)[0] - inverse.shift).min(initial=np.inf)
        unseen *= 1 - 2 * null_space.filter_shift / pencil.spectral_scale
        unseen -= abs(inverse.shift - target)
        complete = len(values) >= count and _is_complete(pencil, values, count, target, unseen)
        basis, images = np.hstack([basis, more]), np.hstack([images, new_images])
        values, mix = ritz_pairs(basis, images)
        if null_space.contains(abs(values)).any():
            raise ConvergenceError(NEAR_NULL)
        if complete:
            return basis, values, mix
        # Many runs are the sign of a large cluster, so each looks for twice as many.
        wanted, run = max(count + 2 - len(values), min(2**run, LARGE_CLUSTER)), run + 1
    # The problem is too small for a Krylov method, so the basis is the whole space.
    require_room(pencil, count, 16.0 * 6 * pencil.total * pencil.size)
    basis = identity(pencil)
    values, mix = ritz_pairs(basis, inverse(basis))
    kept = null_space.others(values)
    return basis, values[kept], mix[:, kept]


def _is_complete(pencil: Pencil, values: Array, count: int, target: complex, unseen: float) -> bool:
    """Whether these hold the nearest, given that all others are at least `unseen` from the target.

    The last one's ties must be among them too, unless there are very many.
    """
    last = values[np.argsort(abs(values - target))[count - 1]]
    margin = _tie_margin(pencil, last) * (1 if len(values) < count + LARGE_CLUSTER else -1)
    return bool(unseen > abs(last - target) + margin)
