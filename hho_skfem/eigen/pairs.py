"""`Eigenpairs`: the final result, in a form that no solver has a say in, and checked.

1. A mode's phase is arbitrary, and so is the basis of a multiple eigenvalue. `standardized` fixes
   both by the modes' products with fixed functions of position. So the result does not depend on
   the back end, the number of ranks, or a random start.
2. `checked` computes each residual A u − λ B u afresh, from the local matrices, and refuses the
   result if one is large.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array, adjoint, squared
from ..base.errors import ILL_CONDITIONED, ConvergenceError
from ..base.machine import in_threads
from .constants import RESIDUAL_LIMIT, SAME_VALUE


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """n eigenvalues by ascending real part, with their modes and relative residuals.

    `cells` (size, n) are cell vectors of unit length, and `faces` are face vectors.
    """

    values: Array
    cells: Array
    faces: Array
    residuals: Array
    #: Unless the pencil is Hermitian: the left eigenvectors y, with yᴴBx = 1 for their own x
    #: and 0 for the others.
    duals: tuple[Array, Array] | None = None
    #: How far round-off may have moved each eigenvalue, relatively, if residuals do not tell.
    round_off: Array | None = None
    #: The relative error in energy that an iteration has left on purpose. The residuals are those
    #: beyond it.
    slack: float = 0


def clusters(pencil: Pencil, values: Array) -> list[Array]:
    """The positions of each multiple eigenvalue among sorted ones."""
    breaks = np.flatnonzero(abs(np.diff(values)) > SAME_VALUE * pencil.scale(values[1:])) + 1
    return np.split(np.arange(len(values)), breaks)


def standardized(pencil: Pencil, values: Array, basis: Array, mix: Array) -> Array:
    """For the eigenvectors `basis @ mix`: the mix with fixed phases and fixed bases. Collective.

    The m modes of one eigenvalue are rotated so that their products with the first m fixed
    functions form a triangular matrix with a positive diagonal. The QR factorization is unique, and
    so is that.
    """
    mix, groups = mix.copy(), clusters(pencil, values)
    moments = _moments(pencil, basis, max(map(len, groups))) @ mix
    for cluster in groups:
        turn, triangle = np.linalg.qr(adjoint(moments[: len(cluster), cluster]))
        mix[:, cluster] = mix[:, cluster] @ (turn * np.where(np.diag(triangle).real < 0, -1, 1))
    return mix


def _moments(pencil: Pencil, vectors: Array, count: int) -> Array:
    """(count, n): the products of n cell vectors with `count` fixed functions of position.

    Each function is exp(cos(k·x + c)), with numbers that are arbitrary, so that it shares no
    symmetry with any mesh. It is positive, so that the ground state is. Faint rough parts, from
    cell to cell and within cells, make sure that no mode is orthogonal to it.
    """
    mesh, size, components = pencil.mesh, pencil.layout.cell_size, pencil.layout.components
    low, high = mesh.bounds
    # A flat surface has no extent across its plane.
    spans = np.maximum(high - low, 1e-3 * mesh.surface * (high - low).max())
    numbers = np.arange(1, count + 1)
    waves = np.sqrt(numbers) * (1.3 + np.sin(np.outer([1.1, 2.9, 4.7][: mesh.space], numbers**2)))
    fine = 1e-4 * np.cos(np.outer(numbers + 0.5, np.arange(size) ** 2))
    moments = np.zeros((count, vectors.shape[1]), vectors.dtype)
    for batch, own in zip(pencil.batches, pencil.cell_views(vectors)):
        x = (mesh.centres[batch.cells] - low) / spans
        phases, roots = x @ waves, np.sqrt(mesh.measures[batch.cells, None])
        for part in range(components):
            smooth = np.exp(np.cos(phases + (1 + part) * numbers - 1)) + 1e-3 * np.cos(997 * phases)
            moments += (roots * smooth).T @ own[:, part * size // components]
        rough = roots[:, 0] * np.cos(31 * phases[:, 0])
        moments += fine @ np.tensordot(rough, own[:, :size], axes=1)
    return pencil.team.sum(moments)


def require_small(values: Array, residuals: Array) -> None:
    """Raises `ConvergenceError` if any residual is above the limit, or is NaN."""
    if not residuals.max(initial=0) < RESIDUAL_LIMIT:
        worst = np.argmax(residuals)
        raise ConvergenceError(
            f"the pair near {values[worst]:.6g} has a relative residual of {residuals[worst]:.1e}, "
            f"above {RESIDUAL_LIMIT:g}: {ILL_CONDITIONED}"
        )


def checked(
    pencil: Pencil, values: Array, cells: Array, faces: Array, slack: float = 0
) -> Eigenpairs:
    """These pairs with their residuals, if those are small. Collective."""
    residuals = _residuals(pencil, values, cells, faces) if len(values) else np.zeros(0)
    # What an iteration has left on purpose is no sign of round-off.
    residuals = np.maximum(residuals - 2 * slack, 0)
    require_small(values, residuals)
    return Eigenpairs(values, cells, faces, residuals, slack=slack)


def _residuals(pencil: Pencil, values: Array, cells: Array, faces: Array) -> Array:
    """‖A u − λ B u‖ in the norm of the inverse diagonal of A, relative to the mode's energy.

    This owes nothing to the factorization or to the iteration, and so checks them both.
    """
    count = len(values)
    buffer, sides = pencil.skeleton.side_views(count + 1, cells.dtype)
    parts, masses = pencil.unknowns(cells, faces), pencil.cell_views(pencil.times_mass(cells))

    def measure(n: int) -> Array:
        """A batch's squared residuals on its cells, and its part of uᴴ diag(A) u.

        A face's residual is a sum over its cells. So that goes to the side buffer, with the
        diagonal as one more column.
        """
        (batch, unknowns), weighted, on_sides = parts[n], masses[n], sides[n]
        size = pencil.layout.cell_size
        misses, diagonal = batch.apply(unknowns), squared("cri->ci", batch.stiffness_factor).copy()
        if batch.remainder is not None:
            diagonal[:, : batch.remainder.shape[1]] += abs(np.einsum("cii->ci", batch.remainder))
        own = weighted[:, :size]
        misses[:, :size] -= values * (own if batch.mass_root is None else batch.mass_root @ own)
        if batch.face_mass:
            misses[:, size:] -= values * (adjoint(batch.face_mass.factor) @ weighted[:, size:])
        on_sides[..., :count], on_sides[..., count] = misses[:, size:], diagonal[:, size:]
        squares = (1 / diagonal[:, :size]).ravel() @ _squares(misses[:, :size]).reshape(-1, count)
        return np.array([squares, diagonal.ravel() @ _squares(unknowns).reshape(-1, count)])

    squares, magnitudes = sum(in_threads(measure, range(len(parts))), np.zeros((2, count)))
    on_faces = pencil.skeleton.add_sides(buffer)
    squares += (1 / on_faces[:, count].real) @ _squares(on_faces[:, :count])
    squares, magnitudes = pencil.team.sum(np.array([squares, magnitudes]))
    # The second term is what round-off alone leaves, when the matrix's entries differ hugely.
    return np.sqrt(squares / (pencil.scale(values) + (1e-13 / RESIDUAL_LIMIT) ** 2 * magnitudes))


def _squares(values: Array) -> Array:
    return (values * values.conj()).real
