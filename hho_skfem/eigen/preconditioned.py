"""The lowest modes in linear time and memory: LOBPCG under multigrid, from the coarse modes."""

from __future__ import annotations

from contextlib import closing, suppress

import numpy as np

from ..assembly.decoupled import Decoupled, NotDefinite
from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.machine import require_memory
from ..base.progress import log, stage
from ..linalg.multigrid.coarse import CoarseSpace
from ..linalg.multigrid.conditioning import ConditionEstimate
from ..linalg.multigrid.cycle import Cycle
from ..linalg.shift_invert import Backend
from .convergence import ROUGH, Convergence, Stalled
from .inverse_iteration import RefinedPairs
from .lobpcg import Step, lobpcg
from .systems import Coarse, Fine
from .weyl import shifts_without_inertia


def lowest(
    pencil: Pencil, backend: Backend, count: int, difficulty: ConditionEstimate, patience: int
) -> RefinedPairs:
    """At least `count` pairs; `Stalled` if that would take over `patience` steps. Collective."""
    with pencil.team.together():
        require_memory(_memory_needed(pencil, count), f"the search for {count} modes")
    try:
        for shift in shifts_without_inertia(pencil, count):
            with suppress(NotDefinite):
                for may_halve in (not backend.improve, False):
                    test = Convergence(pencil, count, shift, difficulty.condition, patience)
                    if found := _above(pencil, backend, difficulty, test, may_halve):
                        return found
                    patience //= 2
    finally:
        pencil.skeleton.free_scratch()
    raise Stalled("round-off has left the problem indefinite")


def local_numbers(pencil: Pencil) -> int:
    """In this rank's cells' matrices."""
    return sum(
        len(each.stiffness_factor) * each.stiffness_factor.shape[2] ** 2 for each in pencil.batches
    )


def _memory_needed(pencil: Pencil, count: int) -> float:
    """Bytes on this rank, in single precision."""
    rows = 6 * pencil.size + 7 * pencil.skeleton.numbering.local * pencil.skeleton.width
    return pencil.dtype.itemsize / 2 * (2 * local_numbers(pencil) + rows * (1.25 * count + 3))


def _above(
    pencil: Pencil,
    backend: Backend,
    difficulty: ConditionEstimate,
    test: Convergence,
    may_halve: bool,
) -> RefinedPairs | None:
    """Nothing, if it has failed in single precision."""
    count, rng = test.count, np.random.default_rng(pencil.team.rank)
    with stage("assembly"):
        operator = Decoupled(pencil, test.shift)
    with stage("multigrid"):
        space = CoarseSpace(pencil)
        stiffness, mass = space.galerkin(operator.schur, operator.couplings)
        coarse = Coarse(pencil.team, stiffness, mass, backend.coarse_solver(space, stiffness))
    with closing(coarse.solver):
        with stage("multigrid"):
            coarse.find(count, rng)
            if may_halve and difficulty.suits_single(coarse.values[: coarse.near], test.limit):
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
    del cycle
    return _found(operator, step, chosen, test.limit)


def _iterate(system: Fine, backend: Backend, test: Convergence) -> tuple[Step, Array]:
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
    values, (v, _, faces) = step.values[chosen], operator.parts(step.block)
    scaling = np.eye(v.shape[1])[:, chosen] * np.sqrt(values)
    faces = (faces.reshape(-1, v.shape[1]) @ scaling).reshape(*faces.shape[:2], -1)
    return RefinedPairs(values + operator.shift, v @ scaling, faces, np.zeros(len(values)), limit)
