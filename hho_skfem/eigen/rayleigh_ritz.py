"""The Rayleigh–Ritz step that turns refined pairs of a Hermitian pencil into its eigenpairs.

An iteration's values are those of a factorized matrix, whose round-off grows as the mesh is
refined. The stiffness as a sum of squares, |F u|² + uᴴ N u (see `Batch`), does not lose those
digits. So:

1. Project A and B, in that form, on the vectors that were found.
2. Diagonalize the two small matrices, which also makes the vectors orthonormal.
3. Take each value as the Rayleigh quotient of its vector.
4. Fix the phases, select the wanted pairs, and check their residuals; see `pairs.py`.

Source: Parlett, "The Symmetric Eigenvalue Problem", 1998, chapter 11.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh

from ..assembly.pencil import Pencil
from ..base.arrays import Array, inner
from ..base.errors import ConvergenceError
from ..base.machine import in_threads
from ..linalg.constants import MOST_DRIFT
from ..linalg.iterative_refinement import DRIFTED
from .inverse_iteration import RefinedPairs
from .pairs import Eigenpairs, checked, require_small, standardized


def rayleigh_ritz(
    pencil: Pencil, found: RefinedPairs, select: Callable[[Array], Array]
) -> Eigenpairs:
    """Given all ascending values, `select` returns the ascending positions to keep. Collective."""
    if not len(found.values):
        return Eigenpairs(found.values, found.cells, found.faces, found.residuals)
    require_small(found.values, found.residuals)
    values, mix = _projected(pencil, found)
    mix, chosen = standardized(pencil, values, found.cells, mix), select(values)
    round_off = _round_off(pencil, found, values, chosen)
    values, mix = values[chosen], pencil.team.broadcast(mix[:, chosen])
    flat = found.faces.reshape(-1, len(mix)) @ mix
    faces = flat.reshape(*found.faces.shape[:2], len(values))
    pairs = checked(pencil, values, found.cells @ mix, faces, found.slack)
    return replace(pairs, round_off=round_off)


def _round_off(pencil: Pencil, found: RefinedPairs, values: Array, chosen: Array) -> Array | None:
    """The relative error that round-off leaves in the chosen values; None if it cannot matter.

    The *drift* is how far the factorization's values are from the quotients. The vectors err by
    about the drift over the gap to other modes, and the quotients by the square of the drift over
    that gap.
    """
    if not pencil.ill_conditioned:
        return None
    # The projection has undone any mixing among these modes, but not that with the others.
    drift, gap = abs(np.sort(found.values) - values).max(), pencil.scale(values).max()
    if not drift < MOST_DRIFT * gap:
        raise ConvergenceError(DRIFTED)
    return 10 * drift**2 / gap / pencil.scale(values[chosen])


def _projected(pencil: Pencil, found: RefinedPairs) -> tuple[Array, Array]:
    """Steps 1 to 3: the ascending values, and the combinations (n, n) of the vectors found."""
    count, team = len(found.values), pencil.team

    unknowns = pencil.unknowns(found.cells, found.faces)
    parts = in_threads(lambda part: part[0].energy(part[1], part[1]), unknowns)
    energy = team.sum(sum(parts, np.zeros((count, count), found.cells.dtype)))
    mass = team.sum(inner(found.cells, found.cells))
    if not abs(mass - np.eye(count)).max() < 0.1:
        raise ConvergenceError("the eigenvectors found are not independent")
    mix = team.broadcast(eigh(energy, mass)[1])
    # Quotients keep the relative accuracy of small eigenvalues, which `eigh` does not.
    above, below = (np.sum(mix.conj() * (each @ mix), axis=0).real for each in (energy, mass))
    values = team.broadcast(above / below)
    # A zero eigenvalue must not come out negative by round-off, as its root is a frequency.
    if pencil.has_lower_bound and pencil.lower_bound == 0:
        values[(values < 0) & (values > -1e-9 * pencil.spectral_scale)] = 0
    order = np.argsort(values, kind="stable")
    return values[order], mix[:, order]
