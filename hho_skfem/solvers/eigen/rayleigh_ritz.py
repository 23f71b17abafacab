"""From approximate eigenvectors to final pairs: sharpened, put in a fixed form, and checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from ...base.arrays import Array
from ...base.errors import ILL_CONDITIONED, ConvergenceError
from ...discretization.pencil import Pencil
from .inverse_iteration import Found

RESIDUAL_LIMIT = 1e-5
_SAME = 1e-10


@dataclass(frozen=True, eq=False)
class Pairs:
    """Ascending eigenvalues with orthonormal cell vectors and their face vectors."""

    values: Array
    cells: Array
    faces: Array
    residuals: Array


def rayleigh_ritz(pencil: Pencil, found: Found, select: Callable[[Array], Array]) -> Pairs:
    """`select` picks ascending positions among the ascending eigenvalues."""
    if not len(found.values):
        return Pairs(found.values, found.cells, found.faces, found.residuals)
    if not found.residuals.max() < RESIDUAL_LIMIT:
        raise _failure(found.values, found.residuals)
    values, mix = _projected(pencil, found)
    scales = np.maximum(abs(values), pencil.unit)
    breaks = np.flatnonzero(np.diff(values) > _SAME * scales[1:]) + 1
    clusters = np.split(np.arange(len(values)), breaks)
    moments = _moments(pencil, found.cells, max(map(len, clusters))) @ mix
    for cluster in clusters:
        turn, triangle = np.linalg.qr(moments[: len(cluster), cluster].T)
        mix[:, cluster] = mix[:, cluster] @ (turn * np.where(np.diag(triangle) < 0, -1, 1))
    chosen = select(values)
    values, mix = values[chosen], pencil.team.agree(mix[:, chosen])
    flat = found.faces.reshape(-1, len(mix)) @ mix
    cells, faces = found.cells @ mix, flat.reshape(*found.faces.shape[:2], len(values))
    residuals = _residuals(pencil, values, cells, faces) if len(values) else values
    if not residuals.max(initial=0) < RESIDUAL_LIMIT:
        raise _failure(values, residuals)
    return Pairs(values, cells, faces, residuals)


def _failure(values: Array, residuals: Array) -> ConvergenceError:
    worst = np.argmax(residuals)
    return ConvergenceError(
        f"the pair near {values[worst]:.6g} has a relative residual of {residuals[worst]:.1e}, "
        f"above {RESIDUAL_LIMIT:g}: {ILL_CONDITIONED}"
    )


def _projected(pencil: Pencil, found: Found) -> tuple[Array, Array]:
    count, team = len(found.values), pencil.team
    energy = np.zeros((count, count))
    for batch, unknowns in pencil.unknowns(found.cells, found.faces):
        rows = (batch.rows @ unknowns).reshape(-1, count)
        energy += rows.T @ rows
        if batch.extra is not None:
            leading = unknowns[:, : batch.extra.shape[1]]
            energy += leading.reshape(-1, count).T @ (batch.extra @ leading).reshape(-1, count)
    energy, mass = team.sum(energy), team.sum(found.cells.T @ found.cells)
    if not abs(mass - np.eye(count)).max() < 0.1:
        raise ConvergenceError("the eigenvectors found are not independent")
    mix = team.agree(eigh(energy, mass)[1])
    # Quotients keep the relative accuracy of small eigenvalues, which `eigh` does not.
    values = team.agree(np.sum(mix * (energy @ mix), axis=0) / np.sum(mix * (mass @ mix), axis=0))
    order = np.argsort(values, kind="stable")
    return values[order], mix[:, order]


def _moments(pencil: Pencil, vectors: Array, count: int) -> Array:
    """Products with fixed functions of position that share no symmetry with any mesh.

    They fix each mode's sign, and the basis of a multiple eigenvalue, whatever the back end.
    The first is positive, so that the ground state is. A faint rough part makes sure that no
    mode is orthogonal to them.
    """
    mesh, size = pencil.mesh, pencil.degrees.cell_size
    low, high = mesh.bounds
    numbers = np.arange(1, count + 1)
    waves = np.sqrt(numbers) * (1.3 + np.sin(np.outer([1.1, 2.9, 4.7][: mesh.dim], numbers**2)))
    fine = 1e-4 * np.cos(np.outer(numbers + 0.5, np.arange(size) ** 2))
    moments = np.zeros((count, vectors.shape[1]))
    for batch, own in zip(pencil.batches, pencil.cell_views(vectors)):
        x = (mesh.centres[batch.cells] - low) / (high - low)
        phases, roots = x @ waves, np.sqrt(mesh.measures[batch.cells, None])
        smooth = np.exp(np.cos(phases + numbers - 1)) + 1e-3 * np.cos(997 * phases)
        moments += (roots * smooth).T @ own[:, 0]
        moments += fine @ np.tensordot(roots[:, 0] * np.cos(31 * phases[:, 0]), own, axes=1)
    return pencil.team.sum(moments)


def _residuals(pencil: Pencil, values: Array, cells: Array, faces: Array) -> Array:
    """‖Au − λBu‖ in the norm of the inverse diagonal, relative to the mode's energy.

    This owes nothing to the factorization or to the iteration, and so checks them both.
    """
    size, count = pencil.degrees.cell_size, len(values)
    room, sides = pencil.side_views(count + 1)
    squares, magnitudes = np.zeros(count), np.zeros(count)
    scales = np.maximum(abs(values), pencil.unit)
    parts = zip(pencil.unknowns(cells, faces), pencil.cell_views(cells), sides)
    for (batch, unknowns), weighted, on_sides in parts:
        misses, diagonal = batch.apply(unknowns), np.einsum("cri,cri->ci", batch.rows, batch.rows)
        if batch.extra is not None:
            diagonal[:, : batch.extra.shape[1]] += abs(np.einsum("cii->ci", batch.extra))
        root = batch.mass_root
        misses[:, :size] -= values * (weighted if root is None else root @ weighted)
        on_sides[..., :count], on_sides[..., count] = misses[:, size:], diagonal[:, size:]
        squares += (1 / diagonal[:, :size]).ravel() @ (misses[:, :size] ** 2).reshape(-1, count)
        magnitudes += diagonal.ravel() @ (unknowns**2).reshape(-1, count)
    on_faces = pencil.add_sides(room)
    on_faces[:, :count] **= 2
    squares += (1 / on_faces[:, count]) @ on_faces[:, :count]
    squares, magnitudes = pencil.team.sum(np.array([squares, magnitudes]))
    # The second term is what round-off alone leaves, when coefficients differ hugely.
    return np.sqrt(squares / (scales + (1e-13 / RESIDUAL_LIMIT) ** 2 * magnitudes))
