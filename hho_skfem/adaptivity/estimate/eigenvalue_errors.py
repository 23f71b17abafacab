"""`Estimate`: the relative errors of computed eigenvalues, and the warning that they call for.

An eigenvalue's estimated error is the sum of

1. the indicators of all cells (`indicators.py`), which refinement can lower;
2. the error of the map onto curved cells;
3. round-off, and what an iteration has left.

Every solve builds an estimate, and gives the first of these warnings that applies: round-off hides
a band or spoils the eigenvalues; a mode is not resolved; a mode may be missing.
"""

from __future__ import annotations

import numpy as np

from ...assembly.pencil import Pencil
from ...base.arrays import Array
from ...base.errors import place
from ...eigen.pairs import Eigenpairs
from ...equations.problem import Problem
from ...geometry.slivers import slivers
from ...spaces.modes import Modes
from . import constants
from .indicators import indicators

_REFINE = "refine the mesh or raise the degree"


class Estimate:
    """For the eigenpairs of a problem, reconstructed as `modes`. Building one is collective."""

    def __init__(self, problem: Problem, pencil: Pencil, pairs: Eigenpairs, modes: Modes) -> None:
        self.problem, self.pencil, self.pairs = problem, pencil, pairs
        mesh, team, moduli = problem.mesh, problem.team, abs(pairs.values)
        # For a short wavevector the lowest band is small but no zero, and is wanted to its own
        # digits. It goes as the largest Bloch angle to the power of the equation's order.
        angle = abs(np.angle(problem.periodicity.phases)).max() if problem.periodicity else 0
        order = 2 * problem.layout.derivatives
        self._least_scale = pencil.spectral_scale * min(angle or 1, 1) ** order
        #: (modes,): what each error is relative to. It is |λ|, unless that is nearly zero.
        self.scales = np.maximum(moduli, self._least_scale)
        self._cells = indicators(problem, pencil, pairs, modes)
        #: (cells, modes): part 1 of the relative errors, on this rank.
        self.indicators = self._cells.errors / self.scales
        #: (cells,): up to 1, the cell resolves every mode that is no higher than these.
        self.resolution_ratio = self._cells.resolution_ratio
        #: Part 2, which is the same for all modes.
        misfit = mesh.geometry_map.error if mesh.geometry_map else 0.0
        self.geometry = constants.GEOMETRY_WEIGHT * float(team.max(misfit))
        # On strongly graded meshes, round-off shows in the residuals. These are relative to
        # `pencil.scale`, which for the lowest band may be far more than |λ|.
        measured = constants.RESIDUAL_WEIGHT * pairs.residuals**2 + 2 * pairs.slack**2
        measured += 0 if pairs.round_off is None else pairs.round_off
        self.rounding = constants.LEAST_ERROR + measured * pencil.scale(moduli) / self.scales
        if self._has_band_near_null_space:
            low = moduli < pencil.spectral_scale
            self.rounding += low * pencil.null_space.level / self.scales
        total = team.sum(self.indicators.sum(axis=0)) + self.geometry + self.rounding
        #: (modes,): the estimated relative error of each eigenvalue.
        self.errors = np.where(np.isfinite(total), total, constants.INFINITE_ERROR)

    @property
    def _has_band_near_null_space(self) -> bool:
        """If so, that band has the round-off by which the null space's zeros scatter."""
        return bool(self.pencil.null_space) and self._least_scale < self.pencil.spectral_scale

    def warning(self, reach: float | None = None) -> str:
        """A warning, or "". `reach` is the end of an interval that was searched. Collective."""
        tolerated = constants.UNRESOLVED * self._least_scale
        if self._has_band_near_null_space and self.pencil.null_space.level > tolerated:
            return (
                "the wavevector is so near to zero that round-off hides the lowest band among the "
                "fields with no curl: it may be wrong or missing. Take a longer one, or zero"
            )
        if not len(self.errors):
            return self._empty_interval_warning(reach)
        found = self._round_off_warning() or self._resolution_warning()
        return found or self.missing_mode_warning(constants.MOST_RESOLUTION_RATIO)

    def _round_off_warning(self) -> str:
        """If the solver has measured how far round-off moves the eigenvalues, and that is far."""
        values, round_off = self.pairs.values, self.pairs.round_off
        limit = constants.MOST_ROUND_OFF[self.pencil.hermitian]
        if round_off is None or round_off.max() <= limit:
            return ""
        if self.pencil.hermitian:
            return (
                f"round-off may have moved eigenvalues by {round_off.max():.1%}: some cells are "
                "too small or too thin for double precision. Use larger ones"
            )
        poor = values[~(round_off <= limit)]
        return (
            f"{len(poor)} of {len(values)} eigenvalues, the first at λ = {poor[0]:.6g}, are "
            "too ill-conditioned to trust: their left and right modes are nearly orthogonal, so "
            "that round-off and the error of the mesh are greatly magnified. If a change of "
            "unknown makes the problem more nearly selfadjoint, use it"
        )

    def _worst(self, scores: Array, *facts: Array) -> tuple[str, Array]:
        """The place of the cell with the largest score on any rank, and its entry of each fact."""
        mesh, cell = self.problem.mesh, np.argsort(scores)[-1:]
        centre = mesh.physical(cell, mesh.centres[cell, None])[:, 0]
        columns = [each[cell] for each in (scores, *facts)]
        rows = mesh.team.gather(np.column_stack([*columns, centre]))
        row, centre = np.split(rows[np.argmax(rows[:, 0])], [len(columns)])
        return place(np.where(abs(centre) < 1e-12 * abs(mesh.bounds).max(), 0, centre)), row[1:]

    def _resolution_warning(self) -> str:
        """If some errors are large: the worst cell of the worst mode, and the likely cause."""
        values, mesh, cells = self.pairs.values, self.problem.mesh, self._cells
        in_walls = mesh.team.sum(self.indicators[cells.walls].sum(axis=0))
        poor = (self.errors > constants.UNRESOLVED) | (in_walls > constants.UNRESOLVED_IN_WALLS)
        if not poor.any():
            return ""
        mode = int(np.argmax(self.errors * poor))
        rough = cells.oscillation[:, mode] >= cells.errors[:, mode] / 2
        # The first of these that holds in the worst cell gives the advice. The last always holds.
        tests = cells.walls, slivers(mesh), rough, np.ones(mesh.ncells)
        where, causes = self._worst(self.indicators[:, mode], *tests)
        advice = [
            "where the decay into a high potential is too fast: use adapt, or Dirichlet() for a "
            "hard wall",
            "where cells are long and thin: split their long sides, or use adapt",
            "where a coefficient is singular or varies too fast inside a cell: put a vertex on a "
            "singularity and faces on a jump, or use adapt",
            f"where cells are too large: {_REFINE}",
        ][int(np.argmax(causes))]
        size = f"up to {self.errors[mode]:.0%}" if self.errors[mode] < 1 else "over 100%"
        return (
            f"{poor.sum()} of {len(values)} modes, the first at λ = {values[poor][0]:.6g}, are not "
            f"resolved by this mesh and degree, and may be off by {size}. The error is largest "
            f"near {where}, {advice}"
        )

    def missing_mode_warning(self, limit: float) -> str:
        """A warning if any cell's resolution ratio is above `limit`, or else "". Collective.

        Without symmetry the real part of an eigenvalue does not bound its wavenumbers.
        """
        ratios = self.resolution_ratio
        if not self.pencil.hermitian or not self.pencil.team.any((ratios > limit).any()):
            return ""
        return (
            f"a mode may be missing: near {self._worst(ratios)[0]} the coefficients leave room "
            "for one that is not resolved by this mesh and degree. Refine there, or use adapt"
        )

    def _empty_interval_warning(self, reach: float | None) -> str:
        """With no mode to judge by: if waves at λ = `reach` are too short for some cell.

        A cell of diameter h follows waves up to κ = 2(k + 1)/h, which have about three unknowns per
        wavelength. `Dispersion` gives their eigenvalue, and `FaceMass` that of waves along a face.
        """
        limit, order = np.inf, 2 * self.problem.layout.derivatives
        for batch in self.pencil.batches:
            shortest = 2 * (self.problem.degrees.face + 1) / self.pencil.mesh.diameters[batch.cells]
            cutoff, _, speed, _ = batch.dispersion
            limit = min(limit, (cutoff + speed * shortest**order).min())
            if batch.face_mass:
                limit = min(limit, (batch.face_mass.speed * shortest ** (order - 1)).min())
        if reach is None or reach <= self.pencil.team.min(limit):
            return ""
        return f"eigenvalues near {reach:.6g} are not resolved by this mesh and degree: {_REFINE}"
