"""The loop of `adapt`: solve, estimate, mark and refine.

This is the usual adaptive loop (W. Dörfler, "A convergent adaptive algorithm for Poisson's
equation", 1996), for several eigenvalues at once.

1. Cut the mesh into simplices, and make it fit for a first solve (initial.py).
2. Solve for the wanted modes and for a few *guards*, the modes that come next (guards.py).
3. Estimate their errors, and check the estimates against earlier steps (history.py).
4. End if every wanted eigenvalue meets `tol`, no guard could take the place of one, and no cell is
   so large that a mode could hide in it.
5. Refine the mesh, perhaps raise the degree (refiner.py), and go back to 2.

If a budget or round-off ends the loop first, the best result so far is returned with a warning.

Under MPI, all ranks run this loop and take the same decisions. Steps 2 to 4 are distributed, and
rank 0 does steps 1 and 5 on the whole mesh (distributed.py).
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError, warn
from ..base.progress import log
from ..eigen.selection import Selection
from ..equations.problem import Problem
from ..geometry.integration import cell_batches, cell_rule
from ..linalg.shift_invert import Backend
from ..parallel.partition import collect
from ..refinement.refine import refine_marked
from ..results.spectrum import Spectrum, modes_of
from ..spaces.modes import Modes
from . import constants
from .distributed import Distributed, with_whole
from .estimate import Estimate
from .evidence import Evidence, collected
from .guards import Verdict, distance, followed_pairs, is_lowest, judged, made_explicit
from .history import Record
from .initial import stabilized, too_large_for, without_slivers
from .refiner import TOO_SMALL, Goal, Refiner, Stop, at_degree
from .solution import as_spectrum, require_modes

#: The last step's modes, and a shift just below them. They speed up a search for the lowest modes.
_Last = tuple[Modes | None, float | None]


class _Step(NamedTuple):
    """A solved problem. The spectrum and the estimate include the guards."""

    problem: Distributed
    selection: Selection
    spectrum: Spectrum
    estimate: Estimate


class Loop:
    """One run of `adapt`. All methods but `_next_problem` are collective."""

    def __init__(self, backend: Backend, selection: Selection, goal: Goal) -> None:
        self._backend, self._selection, self._goal = backend, selection, goal
        #: Only rank 0 ever has one.
        self._refiner: Refiner | None = None

    def run(self, posed: Problem) -> Spectrum:
        """The wanted modes, with their error estimates. `posed` is on this rank's cells."""
        tol, steps, step = self._goal.tol, self._goal.max_steps, self._first(posed)
        history: list[Record] = []
        best, reason = None, f"max_steps = {steps} was reached"
        for number in range(steps):
            spectrum, verdict = step.spectrum, judged(step.estimate, step.selection, history, tol)
            history.append(verdict.record)
            progress = f"{spectrum.unknowns} unknowns, error {verdict.error:.1e}"
            log.info(progress, extra={"step": number})
            if best is None or _supersedes(verdict, best, step.estimate.pencil):
                best, result = verdict, spectrum[verdict.wanted]
            # A first estimate has not been checked, so it needs room to spare.
            limit = tol if number or steps == 1 else constants.UNCHECKED * tol
            if number == steps - 1 or (verdict.error <= limit and not verdict.warning):
                break
            try:
                _stop_if_futile(step.estimate, verdict, tol)
                evidence = collected(step.estimate, verdict.error, verdict.weights)
                problem = step.problem.changed(partial(self._next_problem, evidence))
                last = modes_of(spectrum[: verdict.followed]), _just_below(step.estimate)
                step = None  # type: ignore[assignment]  # Otherwise two pencils would be held.
                step = self._solved(problem, verdict.followed, last)
            except ConvergenceError as error:
                reason = str(error)
                break
        assert best is not None
        if (message := _warning(best, tol, reason)) and posed.team.rank == 0:
            warn(message)
        result.error_estimates = best.errors
        return result

    def _first(self, posed: Problem) -> _Step:
        """The solve on the user's mesh, or on one without its slivers if that promises more."""
        team, degree, budget = posed.team, posed.space.asked.face, self._goal.max_unknowns

        def solved(problem: Distributed) -> _Step:
            stable = problem.changed(lambda whole: stabilized(whole, budget))
            return self._solved(stable, self._selection.count + constants.GUARDS)

        def cost(step: _Step) -> float:
            """The unknowns for a given error, up to a factor: in 2D it falls as N^−(k+1)."""
            order = np.argsort(distance(step.spectrum.eigenvalues, step.selection), kind="stable")
            error = step.estimate.errors[order[: step.selection.count]].max()
            return step.problem.part.cell_unknowns * error ** (1 / (posed.degrees.face + 1))

        given = with_whole(at_degree(posed, degree)).changed(lambda p: p.refined(*p.simplices()))
        remeshed = given.changed(lambda whole: without_slivers(whole, budget))
        if remeshed is given:
            return solved(given)
        old, new = (team.max(each.part.mesh.diameters.max(initial=0)) for each in (given, remeshed))
        if new < old and remeshed.part.cell_unknowns < given.part.cell_unknowns:
            return solved(remeshed)  # Its cells are both smaller and fewer.
        return min(solved(given), solved(remeshed), key=cost)

    def _solved(self, problem: Distributed, count: int, last: _Last = (None, None)) -> _Step:
        """Steps 2 and 3 for at least `count` modes, on a finer mesh if this one is too coarse."""
        part, pencil, (modes, shift) = problem.part, problem.part.pencil(), last
        require_modes(pencil, 1)
        tol, budget = self._goal.tol, self._goal.max_unknowns
        marked = too_large_for(self._selection, pencil, budget)
        if not part.team.any(marked.any()):
            selection, start = made_explicit(self._selection, pencil, self._backend), None
            # Under MPI a cell's parent may be on another rank, so the last modes are not used.
            parents = self._refiner.parents if self._refiner and part.team.size == 1 else None
            if modes and parents is not None and is_lowest(selection) and not pencil.has_face_mass:
                start = _transferred(pencil, modes, parents)
            if pairs := followed_pairs(pencil, self._backend, selection, count, tol, start, shift):
                spectrum = as_spectrum(part, pencil, pairs)
                estimate = Estimate(part, pencil, pairs, modes_of(spectrum))
                return _Step(problem, selection, spectrum, estimate)
            marked[:] = True  # The mesh has too few eigenvalues, so all its cells are refined.
        if not is_lowest(self._selection) and part.cell_unknowns > budget:
            raise Stop(f"a mesh that holds these modes would exceed max_unknowns = {budget}")
        del pencil
        cells = np.flatnonzero(collect(part.mesh, marked))
        finer = problem.changed(lambda whole: whole.refined(*refine_marked(whole.mesh, cells)))
        return self._solved(finer, count)

    def _next_problem(self, evidence: Evidence, whole: Problem) -> Problem:
        """Step 5, on rank 0. The refiner starts afresh if `_solved` has changed its mesh."""
        if self._refiner is None or self._refiner.problem is not whole:
            self._refiner = Refiner.first(self._goal, whole, evidence)
        self._refiner = self._refiner.next(evidence)
        return self._refiner.problem


def _stop_if_futile(estimate: Estimate, verdict: Verdict, tol: float) -> None:
    """Raises `Stop` if most of the error is of a kind that no refinement lowers."""
    if estimate.geometry > tol / 2 and verdict.error < 2 * estimate.geometry:
        raise Stop("the curved geometry is not more accurate: start from a finer mesh")
    stuck = estimate.rounding > constants.MOSTLY_ROUND_OFF * estimate.errors
    if verdict.error > tol and stuck[verdict.weights > 0].all():
        if estimate.pairs.slack:
            raise Stop('the iterative solver is not more accurate: use solver="direct"')
        other_cause = ", or the eigenvalues are too ill-conditioned"
        raise Stop(TOO_SMALL if estimate.pencil.hermitian else TOO_SMALL + other_cause)


def _supersedes(new: Verdict, old: Verdict, pencil: Pencil) -> bool:
    """Whether a result is more accurate than an older one, or shows that one to be wrong."""
    values, before = new.record.values[new.wanted], old.record.values[old.wanted]
    if old.warning or new.error < old.error or len(values) != len(before):
        return True
    return any(abs(values - before) / pencil.scale(values) > new.errors + old.errors)


def _warning(verdict: Verdict, tol: float, reason: str) -> str:
    """What the user must know of the final result, if anything. `reason` is why the loop ended."""
    if (error := verdict.errors.max(initial=0)) > tol:
        return f"adapt stopped at an estimated error of {error:.1e}, above tol = {tol:g}: {reason}"
    if verdict.warning:
        return f"adapt stopped early, as {reason}, and {verdict.warning}"
    if not len(verdict.borderline):
        return ""
    return (
        f"λ = {verdict.borderline[0]:.12g} is within its error of an end of the interval. It is "
        "included, but may lie just outside: move that end, or lower tol"
    )


def _just_below(estimate: Estimate) -> float:
    """A shift for the next mesh: below the lowest value by its error and a tenth of the spread."""
    values = estimate.pairs.values.real
    error = np.clip(estimate.errors[0], 1e-4, 0.5) * estimate.pencil.scale(values[0])
    return float(values[0] - error - 0.1 * np.ptp(values))


def _transferred(pencil: Pencil, modes: Modes, parents: Array) -> Array:
    """The last modes as cell vectors of a pencil whose cell i lies in their cell `parents[i]`.

    Each new cell takes the L² projection of its parent's reconstruction.
    """
    mesh, degrees, dtype = pencil.mesh, modes.degrees, modes.cell_values.dtype
    moments = np.empty((mesh.ncells, degrees.cell_size, modes.count * modes.components), dtype)
    order = degrees.face + degrees.reconstruction + degrees.gain - 1
    for cells in cell_batches(mesh, np.arange(mesh.ncells), degrees.reconstruction_size, order):
        rule = cell_rule(mesh, cells, degrees.cell, order)
        moments[cells] = rule.project(modes.reconstruction(parents[cells], rule.points))
    # From (cells, polynomials, modes · components) to (cells, components, polynomials, modes).
    moments = np.moveaxis(moments.reshape(*moments.shape[:2], modes.count, -1), 3, 1)
    start = np.empty((pencil.size, modes.count), np.result_type(dtype, pencil.dtype))
    for batch, own in zip(pencil.batches, pencil.cell_views(start)):
        own[...] = batch.weighted(moments[batch.cells].reshape(own.shape))
    return start
