"""Iterative refinement of shifted solves.

Forming a stiffness of fourth order moves its lowest eigenvalues by about ε/h⁴, and no residual in
a local norm shows it. The sums of squares that it was formed from still have those digits.
"""

from __future__ import annotations

from collections.abc import Callable
from math import ceil, log

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError

#: From loads on cells and any on faces, to cell and face vectors.
Solve = Callable[[Array, "Array | None"], tuple[Array, Array]]

#: Round-off may move an eigenvalue of the factorization by this part of itself, and no more.
MOST_DRIFT = 0.02
DRIFTED = (
    "round-off moves the eigenvalues: some cells are too small or too thin for double "
    "precision, or the coefficients differ too much. Use larger cells"
)
# An eigenvalue errs by about the square of a solve's relative error.
_ACCURATE = 1e-6


def correction(
    pencil: Pencil, shift: float, solve: Solve, loads: Array, cells: Array, faces: Array
) -> tuple[Array, Array]:
    """To a solution of (A − σB) u = loads. Collective."""
    forces = (-batch.at(shift).apply(local) for batch, local in pencil.solution(cells, faces))
    on_cells, on_faces = pencil.loads(forces, cells)
    return solve(on_cells + loads + shift * pencil.times_mass(cells), on_faces)


def steps_needed(pencil: Pencil, shift: float, solve: Solve) -> int:
    """Zero also if they would converge slowly, as a shift next to an eigenvalue makes them."""
    if not pencil.ill_conditioned:
        return 0
    loads = np.random.default_rng(pencil.team.rank).standard_normal((pencil.size, 2))
    loads = loads.astype(np.result_type(pencil.dtype, shift))
    cells, faces = solve(loads, None)
    step = correction(pencil, shift, solve, loads, cells, faces)[0]
    change, size, work = pencil.team.sum(
        np.array([np.vdot(step, step), np.vdot(cells, cells), np.vdot(loads, step)])
    )
    # The quotient is how far the eigenvalues next to the shift have drifted.
    if not abs(work / size) < pencil.scale(shift):
        raise ConvergenceError(DRIFTED)
    error = np.sqrt(abs(change / size))
    return ceil(log(_ACCURATE) / log(error)) - 1 if _ACCURATE < error < MOST_DRIFT else 0
