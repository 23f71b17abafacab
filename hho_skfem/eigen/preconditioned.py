"""The lowest modes in linear time and memory: LOBPCG under multigrid, from the coarse modes.

1. Choose a shift σ that is likely to be below the spectrum, and eliminate the cells' unknowns from
   A − σB (`Decoupled`). Whenever that matrix proves not to be definite, take a lower shift.
2. Project the pencil on the `CoarseSpace`, and find its lowest modes there, roughly.
3. If single precision is enough for the limit on the residuals, round the operator to it. That
   halves the memory. Should it then fail, start again in double precision.
4. Run LOBPCG from the coarse modes, with one multigrid cycle as its preconditioner.

Source: Knyazev and Neymeyr, "Efficient solution of symmetric eigenvalue problems using multigrid
preconditioners in the locally optimal block conjugate gradient method", 2003.
"""

from __future__ import annotations

from contextlib import closing, suppress

import numpy as np

from ..assembly.decoupled import Decoupled, NotDefinite
from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.progress import log, stage
from ..linalg.multigrid.coarse import CoarseSpace
from ..linalg.multigrid.conditioning import ConditionEstimate
from ..linalg.multigrid.cycle import Cycle
from ..linalg.shift_invert import Backend
from .constants import ROUGH
from .convergence import Convergence, Stalled
from .inverse_iteration import RefinedPairs
from .lanczos import require_room
from .lobpcg import Step, lobpcg
from .systems import Coarse, Fine
from .weyl import shifts_without_inertia


def lowest(
    pencil: Pencil, backend: Backend, count: int, estimate: ConditionEstimate, most_steps: int
) -> RefinedPairs:
    """At least `count` pairs; `Stalled` if that would take over `most_steps` steps. Collective."""
    # In single precision: two matrices for each cell, and some seven arrays as wide as the block.
    rows = 6 * pencil.size + 7 * pencil.skeleton.numbering.local * pencil.skeleton.width
    numbers = 2 * local_numbers(pencil) + rows * (1.25 * count + 3)
    require_room(pencil, count, pencil.dtype.itemsize / 2 * numbers)
    try:
        for shift in shifts_without_inertia(pencil, count):
            with suppress(NotDefinite):
                for may_halve in (not backend.improve, False):
                    test = Convergence(pencil, count, shift, estimate.condition, most_steps)
                    if found := _attempt(pencil, backend, estimate, test, may_halve):
                        return found
                    most_steps //= 2
    finally:
        pencil.skeleton.free_workspace()
    raise Stalled("round-off has left the problem indefinite")


def local_numbers(pencil: Pencil) -> int:
    """How many numbers the local matrices of this rank's cells have."""
    shapes = (batch.stiffness_factor.shape for batch in pencil.batches)
    return sum(cells * unknowns**2 for cells, _, unknowns in shapes)


def _attempt(
    pencil: Pencil,
    backend: Backend,
    estimate: ConditionEstimate,
    test: Convergence,
    may_halve: bool,
) -> RefinedPairs | None:
    """Steps 1 to 4 at the shift `test.shift`; None if they have failed in single precision."""
    count, rng = test.count, np.random.default_rng(pencil.team.rank)
    with stage("assembly"):
        operator = Decoupled(pencil, test.shift)
    with stage("multigrid"):
        space = CoarseSpace(pencil)
        stiffness, mass = space.galerkin(operator.schur, operator.couplings)
        solver = backend.coarse_solver(space, stiffness)
    with closing(solver):
        with stage("multigrid"):
            coarse = Coarse(pencil.team, stiffness, mass, solver, count, rng)
            if may_halve and estimate.suits_single(coarse.values[: coarse.near], test.limit):
                operator.halve_precision()
            # A second sweep repays its cost only in a long iteration.
            cycle = Cycle(operator.schur, space, operator.dtype, 1 if test.limit > ROUGH else 2)
        try:
            with stage("iteration"):
                step, chosen = _iterate(Fine(operator, cycle, coarse, rng), backend, test)
        except (Stalled, NotDefinite):
            if operator.dtype == pencil.dtype:
                raise
            return None
    del cycle  # The results need its memory.
    return _found(operator, step, chosen, test.limit)


def _iterate(system: Fine, backend: Backend, test: Convergence) -> tuple[Step, Array]:
    """The step at which LOBPCG has converged, and the positions of the wanted pairs in it.

    If the user has asked for one of SLEPc's solvers, that runs first, and ours only checks its
    modes.
    """
    count, start = test.count, system.start(test.count)
    if backend.improve:
        backend.improve(system, start, count, test.limit)
    steps = lobpcg(system, start, count, max(system.coarse.near, count))
    del start
    for step in steps:
        if (chosen := test.converged(step)) is not None:
            log.debug("LOBPCG took %d steps", test.steps, extra={"iterations": test.steps})
            return step, chosen
    raise Stalled("its vectors have become dependent")


def _found(operator: Decoupled, step: Step, chosen: Array, limit: float) -> RefinedPairs:
    """The chosen pairs in double precision, rescaled to cell vectors of unit length."""
    values, (v, _, faces) = step.values[chosen], operator.parts(step.block)
    scaling = np.eye(v.shape[1])[:, chosen] * np.sqrt(values)
    faces = (faces.reshape(-1, v.shape[1]) @ scaling).reshape(*faces.shape[:2], -1)
    return RefinedPairs(values + operator.shift, v @ scaling, faces, np.zeros(len(values)), limit)
