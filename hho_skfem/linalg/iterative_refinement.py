"""Iterative refinement: x ← x + M̃⁻¹(b − M x), where M̃⁻¹ is a solver that has lost digits.

Each step multiplies the error by I − M̃⁻¹M, until the error of the residual itself remains. There
are three uses, which differ in the residual and in when they stop:

1. A factorization of an indefinite face matrix without free pivoting may be unstable. Residuals
   with the matrix itself mend that in a step or two: `refined_solve`.
2. Forming a stiffness of fourth order moves its lowest eigenvalues by about ε/h⁴, which we call
   their *drift*. The sums of squares FᴴF that it was formed from still have those digits, so they
   give the residual: `pencil_residual`. All solves take the number of `steps_needed`.
3. A source problem has one solve, which is refined with such residuals until it has `converged`.

Source: Higham, "Accuracy and Stability of Numerical Algorithms", 2002, chapter 12.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from math import ceil, log

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array, squared
from ..base.errors import ILL_CONDITIONED, ConvergenceError
from .constants import MOST_DRIFT, MOST_SOURCE_STEPS, SOLVE_ERROR, SOURCE_ERROR

#: A vector in parts, such as its cell and face vectors; and a function of those parts.
Parts = tuple[Array, ...]
Map = Callable[..., Parts]

DRIFTED = (
    "round-off moves the eigenvalues: some cells are too small or too thin for double "
    "precision, or the coefficients differ too much. Use larger cells"
)


def _iterates(solve: Map, residual: Map, solution: Parts) -> Iterator[Parts]:
    """The given solution, and then the result of each step, without end."""
    while True:
        yield solution
        solution = tuple(map(np.add, solution, solve(*residual(*solution))))


def refined(solve: Map, residual: Map, solution: Parts, steps: int) -> Parts:
    """The solution after so many steps. `residual` maps its parts to the arguments of `solve`."""
    return next(islice(_iterates(solve, residual, solution), steps, None))


def refined_solve(solve: Callable, product: Callable, steps: int, right: Array) -> Array:
    """M⁻¹ right after so many steps, for vectors in one part. `product` multiplies by M."""
    return refined(lambda b: (solve(b),), lambda x: (right - product(x),), (solve(right),), steps)[
        0
    ]


def converged(pencil: Pencil, solve: Map, residual: Map, solution: Parts) -> Parts:
    """A cell vector (size, 1) and a face vector, refined until the first stays put. Collective."""
    last_step, iterates = np.inf, _iterates(solve, residual, solution)
    for (before, _), (cells, faces) in islice(pairwise(iterates), MOST_SOURCE_STEPS):
        step, size = np.sqrt(pencil.team.sum(squared("ij->j", np.hstack([cells - before, cells]))))
        if step <= SOURCE_ERROR * size or last_step / 2 < step < SOLVE_ERROR * size:
            return cells, faces
        if not step < last_step:
            break
        last_step = step
    raise ConvergenceError(f"the source problem could not be solved accurately: {ILL_CONDITIONED}")


def pencil_residual(
    pencil: Pencil, shift: float, loads: Array, cells: Array, faces: Array
) -> Parts:
    """loads − (A − σB) u, on cells and faces, with A u computed as Fᴴ(F u) + N u. Collective."""
    forces = (-batch.at(shift).apply(local) for batch, local in pencil.solution(cells, faces))
    on_cells, on_faces = pencil.loads(forces, cells)
    return on_cells + loads + shift * pencil.times_mass(cells), on_faces


def steps_needed(pencil: Pencil, shift: float, solve: Map) -> int:
    """How many steps bring a solve with A − σB to `SOLVE_ERROR`, by a trial on random loads.

    If the first correction is the part e of the solution, n steps leave about eⁿ⁺¹. The answer is
    also zero if e is large, as a shift next to an eigenvalue makes it: that error lies along the
    mode, and does an eigensolver no harm. Collective.
    """
    if not pencil.ill_conditioned:
        return 0
    loads = np.random.default_rng(pencil.team.rank).standard_normal((pencil.size, 2))
    loads = loads.astype(np.result_type(pencil.dtype, shift))
    cells, faces = solve(loads, None)
    step = solve(*pencil_residual(pencil, shift, loads, cells, faces))[0]
    products = [np.vdot(step, step), np.vdot(cells, cells), np.vdot(loads, step)]
    change, size, work = pencil.team.sum(np.array(products))
    # The quotient is how far the eigenvalues next to the shift have drifted.
    if not abs(work / size) < pencil.scale(shift):
        raise ConvergenceError(DRIFTED)
    error = np.sqrt(abs(change / size))
    return ceil(log(SOLVE_ERROR) / log(error)) - 1 if SOLVE_ERROR < error < MOST_DRIFT else 0
