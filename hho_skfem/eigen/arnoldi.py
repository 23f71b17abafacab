"""The eigenvalues nearest to a target, of a pencil that is not Hermitian.

No inertia counts them. So the invariant subspace that was found is deflated, and the search ends
only when a fresh start finds nothing nearer. A second search, on the adjoint with a factorization
of its own, gives the left eigenvectors, and shows how far round-off moves the eigenvalues.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array, adjoint, squared
from ..base.errors import ConvergenceError
from ..base.machine import require_memory
from ..base.progress import stage
from ..linalg.shift_invert import NEAR_NULL, Backend, ShiftInvert
from .inverse_iteration import RefinedPairs, inverse_iteration
from .lanczos import fills_space
from .pairs import Eigenpairs, checked, clusters, standardized

_LIMIT = 1e-12
# Distances, and real parts, that agree this well are put in order by the other part of the value.
_TIE = 1e-8
_MOST_TIES = 32


def nearest_pairs(pencil: Pencil, backend: Backend, count: int, target: complex) -> Eigenpairs:
    """Collective."""
    right = _nearest(pencil, backend, count, target)
    left = _nearest(pencil.adjoint(), backend, len(right.values), np.conj(target))
    products = pencil.team.sum(adjoint(left.cells) @ pencil.times_mass(right.cells))
    chosen = np.sort(_by_distance(pencil, right.values, target)[:count])
    mix = pencil.team.broadcast(adjoint(np.linalg.pinv(products, 1e-30))[:, chosen])
    duals, right = (left.cells @ mix, left.faces @ mix), right.take(chosen)
    conditions = np.sqrt(pencil.team.sum(squared("ij->j", duals[0])))
    gaps = abs(right.values[:, None] - left.values.conj()).min(axis=1) / pencil.scale(right.values)
    pairs = checked(pencil, right.values, right.cells, right.faces)
    return replace(pairs, duals=duals, round_off=np.maximum(gaps, 1e-14 * conditions))


def _ranks(keys: Array, tolerances: Array) -> Array:
    """Numbers in the order of the keys, which are equal where these are nearly so."""
    order, ranks = np.argsort(keys, kind="stable"), np.zeros(len(keys), dtype=int)
    ranks[order[1:]] = np.cumsum(np.diff(keys[order]) > tolerances[order[1:]])
    return ranks


def _by_distance(pencil: Pencil, values: Array, target: complex) -> Array:
    return np.lexsort((values.imag, _ranks(abs(values - target), _TIE * pencil.scale(values))))


def _nearest(pencil: Pencil, backend: Backend, count: int, target: complex) -> RefinedPairs:
    """The nearest `count` pairs and those that tie with the last, by ascending real part."""
    # Targets are often eigenvalues, and inverting exactly there would drown the others.
    offset = 1.3e-4 * abs(target) + 0.013 * pencil.spectral_scale
    # A null space would do the same to a shift near zero.
    shift = (
        -pencil.spectral_scale
        if pencil.null_space and abs(target) < pencil.spectral_scale
        else target - offset
    )
    with (
        ShiftInvert(pencil, backend, shift, -offset / 400) as inverse,
        _without_null_space(inverse) as operator,
        stage("iteration"),
    ):
        basis, values, mix = _invariant_subspace(inverse, operator, count, target)
        if pencil.dtype == float:
            values.imag[abs(values.imag) < 1e-10 * pencil.scale(values)] = 0
        order, distances = _by_distance(pencil, values, target), abs(values - target)
        reach = distances[order[count - 1]] + 100 * _TIE * pencil.scale(values[order[count - 1]])
        order = order[: max(count, np.sum(distances <= reach))][: count + _MOST_TIES]
        ranks = _ranks(values[order].real, _TIE * pencil.scale(values[order]))
        order = order[np.lexsort((values[order].imag, ranks))]
        values, mix = values[order], mix[:, order]
        for cluster in clusters(pencil, values):
            mix[:, cluster] = np.linalg.qr(mix[:, cluster])[0]
        mix = pencil.team.broadcast(standardized(pencil, values, basis, mix))
        found = inverse_iteration(inverse, values, basis @ mix, 16)
    lengths = np.sqrt(pencil.team.sum(squared("ij->j", found.cells)))
    return replace(found, cells=found.cells / lengths, faces=found.faces / lengths)


def _small_shift(pencil: Pencil) -> float:
    return max(1e-4 * pencil.spectral_scale, 100 * pencil.null_space.level)


@contextmanager
def _without_null_space(inverse: ShiftInvert) -> Iterator[Callable[[Array], Array]]:
    """T times λ/(λ + s), which for a small s is 0 on the null space, and nearly 1 elsewhere."""
    pencil = inverse.pencil
    if not pencil.null_space:
        yield inverse
        return
    if (small := _small_shift(pencil)) > 0.1 * pencil.spectral_scale:
        raise ConvergenceError(NEAR_NULL)
    with ShiftInvert(pencil, inverse.backend, -small, 0) as near:

        def operator(vectors: Array) -> Array:
            images = inverse(vectors)
            return images - small * near(images)

        yield operator


def _invariant_subspace(
    inverse: ShiftInvert, operator: Callable[[Array], Array], count: int, target: complex
) -> tuple[Array, Array, Array]:
    """An orthonormal basis that holds the wanted modes; and the eigenpairs of T in it."""
    pencil, team, dtype = inverse.pencil, inverse.pencil.team, inverse.condensed.dtype
    basis = images = np.zeros((pencil.size, 0), dtype)

    def deflated(vectors: Array) -> Array:
        return vectors - basis @ team.sum(adjoint(basis) @ vectors)

    def eigenpairs(vectors: Array, images: Array) -> tuple[Array, Array]:
        theta, mix = np.linalg.eig(team.sum(adjoint(vectors) @ images))
        values = inverse.shift + 1 / np.where(theta == 0, 1e-300, theta)
        return team.broadcast(values.astype(complex)), team.broadcast(mix.astype(complex))

    wanted, values, attempt = count + 2, np.zeros(0), 0
    while not fills_space(pencil, len(values) + wanted):
        _require_room(pencil, count, 4 * len(values) + 6 * wanted + 30)
        start = np.random.default_rng([team.rank, attempt]).random(pencil.size) - 0.5
        start = deflated(start.astype(basis.dtype))
        more = inverse.backend.arnoldi(
            lambda x: deflated(operator(deflated(x))), start, wanted, _LIMIT
        )
        if not more.shape[1] or attempt == 24:
            raise ConvergenceError(
                f"the eigensolver did not converge around {target:.6g}: give a target nearer to "
                "the eigenvalues, which may also be too ill-conditioned to find"
            )
        more = deflated(more)
        squares, axes = map(team.broadcast, np.linalg.eigh(team.sum(adjoint(more) @ more)))
        more = more @ (axes[:, squares > 0.01] / np.sqrt(squares[squares > 0.01]))
        new_images = inverse(more)
        unseen = abs(eigenpairs(more, new_images)[0] - inverse.shift).min(initial=np.inf)
        if pencil.null_space:
            # The factor that takes it out may have put the order off by this much.
            unseen *= 1 - 2 * _small_shift(pencil) / pencil.spectral_scale
        unseen -= abs(inverse.shift - target)
        complete = len(values) >= count and _is_complete(pencil, values, count, target, unseen)
        basis, images = np.hstack([basis, more]), np.hstack([images, new_images])
        values, mix = eigenpairs(basis, images)
        if pencil.null_space and abs(values).min() < pencil.null_space.level:
            raise ConvergenceError(NEAR_NULL)
        if complete:
            return basis, values, mix
        wanted, attempt = max(count + 2 - len(values), min(2**attempt, 32)), attempt + 1
    _require_room(pencil, count, 6 * pencil.total)
    basis = np.eye(pencil.size, pencil.total, team.counts(pencil.size)[: team.rank].sum())
    values, mix = eigenpairs(basis, inverse(basis))
    kept = np.sort(np.argsort(abs(values))[pencil.null_space.dimension :])
    return basis, values[kept], mix[:, kept]


def _is_complete(pencil: Pencil, values: Array, count: int, target: complex, unseen: float) -> bool:
    """Given that all other eigenvalues are at least `unseen` away from the target."""
    last = values[np.argsort(abs(values - target))[count - 1]]
    margin = 100 * _TIE * pencil.scale(last) * (1 if len(values) < count + _MOST_TIES else -1)
    return bool(unseen > abs(last - target) + margin)


def _require_room(pencil: Pencil, count: int, vectors: int) -> None:
    with pencil.team.together():
        require_memory(16.0 * vectors * pencil.size, f"the search for {count} modes")
