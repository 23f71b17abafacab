"""The loop of `adapt`: solve, estimate, mark and refine."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError, warn
from ..base.progress import log
from ..eigen.lowest import lowest_pairs
from ..equations.problem import Problem
from ..geometry.integration import cell_batches, cell_rule
from ..linalg.shift_invert import Backend
from ..refinement.refine import refine_marked
from ..results.spectrum import Spectrum, modes_of
from ..spaces.modes import Modes
from .estimate import Estimate
from .history import History
from .marking import mended
from .refiner import TOO_SMALL, Freedom, Refiner, Stop
from .solution import as_spectrum, finite_eigenvalues, require_modes

# There are more guards while the last is relatively as near as this to the wanted modes.
_GUARDS, _MOST_GUARDS, _NEAR = 2, 8, 0.03


class _Step(NamedTuple):
    spectrum: Spectrum
    estimate: Estimate


class _Previous(NamedTuple):
    modes: Modes
    #: None if the modes are no use as a start.
    parents: Array | None
    shift: float


class Loop:
    """Beside the n wanted modes, it follows a few *guards* until they are surely higher."""

    def __init__(self, engine: Backend, n: int, tol: float, budget: int, freedom: Freedom) -> None:
        self.engine, self.n, self.tol, self.budget = engine, n, tol, budget
        self.guards, self.history = _GUARDS, History()
        self.freedom = freedom
        self._refiner: Refiner | None = None

    def run(self, problem: Problem, steps: int) -> Spectrum:
        n, tol, (spectrum, estimate) = self.n, self.tol, self._first(problem)
        best, least, doubt, reason = None, np.inf, "", f"max_steps = {steps} was reached"
        for number in range(steps):
            errors, weights = self._judged(estimate)
            log.info(
                "%d unknowns, error %.1e", spectrum.unknowns, errors.max(), extra={"step": number}
            )
            hidden = estimate.missing_mode_warning(1)
            if best is None or doubt or _supersedes(spectrum[:n], errors, best, estimate.pencil):
                best, least, doubt = spectrum[:n], errors.max(), hidden
                best.error_estimates = errors
            # A first estimate has not been checked, so it needs room to spare.
            if not hidden and errors.max() <= (tol if number or steps == 1 else tol / 4):
                return best
            if number == steps - 1:
                break
            try:
                problem, parents = self._refined(estimate, errors.max(), weights)
                kept = spectrum[: n + self.guards]
                previous = _Previous(modes_of(kept), parents, _just_below(estimate))
                del estimate  # or two pencils would be held at once
                spectrum, estimate = self._solved(problem, previous)
            except (Stop, ConvergenceError) as error:
                reason = str(error)
                break
        assert best is not None
        if least > tol:
            warn(
                f"adapt stopped at an estimated error of {least:.1e}, above tol = {tol:g}: {reason}"
            )
        elif doubt:
            warn(f"adapt stopped early, as {reason}, and {doubt.partition('. ')[0]}")
        return best

    def _first(self, problem: Problem) -> _Step:
        """On the given mesh or a mended one, whichever needs fewer cells for the same error."""

        def need(step: _Step) -> float:
            errors = step.estimate.errors[: self.n].max()
            return step.estimate.problem.mesh.ncells * errors ** (1 / (problem.degrees.face + 1))

        mesh = problem.mesh
        better = mended(problem, self.budget / (3 * problem.layout.cell_size))
        if better is None:
            return self._solved(problem)
        finer = better.mesh.diameters.max() < mesh.diameters.max()
        if finer and better.mesh.ncells < mesh.ncells:
            return self._solved(better)
        return min(self._solved(problem), self._solved(better), key=need)

    def _solved(self, problem: Problem, previous: _Previous | None = None) -> _Step:
        count = self.n + self.guards
        while previous is None and len(coarse := problem.equation.too_coarse(problem)):
            if problem.cell_unknowns > self.budget / 4:
                break
            problem = problem.refined(*refine_marked(problem.mesh, coarse))
        pencil = problem.pencil()
        if not pencil.hermitian:
            raise ValueError(
                "adapt needs a selfadjoint problem, whose form is Hermitian at each point, and "
                "this one is not: use eigensolve on finer meshes or at higher degrees"
            )
        require_modes(pencil, 1)
        if finite_eigenvalues(pencil) < max(4 * self.n, 2 * count):
            finer = refine_marked(problem.mesh, np.arange(problem.mesh.ncells))
            return self._solved(problem.refined(*finer))
        start = None
        if previous and previous.parents is not None and not pencil.has_face_mass:
            start = _transferred(pencil, previous.modes, previous.parents)
        pairs = lowest_pairs(pencil, self.engine, count, start, previous and previous.shift)
        spectrum = as_spectrum(problem, pencil, pairs)
        estimate = Estimate(problem, pencil, pairs, modes_of(spectrum))
        return _Step(spectrum, estimate)

    def _judged(self, estimate: Estimate) -> tuple[Array, Array]:
        """The wanted modes' relative errors, and each mode's weight in the marking."""
        n, tol, values = self.n, self.tol, estimate.pairs.values
        scales = estimate.scales
        gaps = values[n:] - values[n - 1]
        own = self.history.checked(values[:n], (estimate.errors * scales)[:n]) / scales[:n]
        errors, urgency = own, own
        if len(gaps):
            # A guard matters as far as its true value could be below a wanted one.
            reach = 2 * (estimate.errors * scales)[n:]
            errors = np.maximum(own, (values[:n] - (values[n:] - reach).min()) / scales[:n])
            urgency = np.append(own, tol * reach / (gaps + tol * scales[n - 1]))
            clear = (2 * (reach + own[-1] * scales[n - 1]) < gaps).all()
            if gaps[-1] < _NEAR * scales[n - 1] and self.guards < _MOST_GUARDS:
                self.guards *= 2
            elif clear and estimate.resolution_ratio.max() <= 1:
                self.guards = 0
        wanted = urgency > min(0.5 * tol, 0.5 * urgency.max())
        return errors, wanted * np.minimum(urgency, max(own.max(), tol)) / estimate.errors

    def _refined(
        self, estimate: Estimate, error: float, weights: Array
    ) -> tuple[Problem, Array | None]:
        if estimate.geometry > 0.5 * self.tol and error < 2 * estimate.geometry:
            raise Stop("the curved geometry is not more accurate: start from a finer mesh")
        if error > self.tol and (estimate.rounding > 0.9 * estimate.errors)[weights > 0].all():
            raise Stop(TOO_SMALL)
        if self._refiner is None or self._refiner.problem is not estimate.problem:
            self._refiner = Refiner(estimate, self.tol, self.budget, self.freedom)
        return self._refiner.next(estimate, error, weights)


def _supersedes(new: Spectrum, errors: Array, old: Spectrum, pencil: Pencil) -> bool:
    """Whether a result is more accurate than an older one, or shows that one to be wrong."""
    assert old.error_estimates is not None
    changes = abs(new.eigenvalues - old.eigenvalues) / pencil.scale(new.eigenvalues)
    return errors.max() < old.error_estimates.max() or any(changes > errors + old.error_estimates)


def _just_below(estimate: Estimate) -> float:
    """A shift for the next mesh."""
    values = estimate.pairs.values
    slack = np.clip(estimate.errors[0], 1e-4, 0.5) * estimate.pencil.scale(values[0])
    return float(values[0] - slack - 0.1 * np.ptp(values))


def _transferred(pencil: Pencil, modes: Modes, parents: Array) -> Array:
    """The last modes as cell vectors on the finer mesh."""
    mesh, degrees, dtype = pencil.mesh, modes.degrees, modes.cell_values.dtype
    moments = np.empty((mesh.ncells, degrees.cell_size, modes.count * modes.components), dtype)
    order = degrees.face + degrees.reconstruction + degrees.gain - 1
    for cells in cell_batches(mesh, np.arange(mesh.ncells), degrees.reconstruction_size, order):
        rule = cell_rule(mesh, cells, degrees.cell, order)
        moments[cells] = rule.project(modes.reconstruction(parents[cells], rule.points))
    moments = np.moveaxis(moments.reshape(*moments.shape[:2], modes.count, -1), 3, 1)
    start = np.empty((pencil.size, modes.count), np.result_type(dtype, pencil.dtype))
    for batch, own in zip(pencil.batches, pencil.cell_views(start)):
        own[...] = batch.weighted(moments[batch.cells].reshape(own.shape))
    return start
