"""The error estimate behind every solve, and the warning that it drives."""

from __future__ import annotations

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import place
from ..eigen.pairs import Eigenpairs
from ..equations.equation import Indicators
from ..equations.functions import as_modes
from ..equations.problem import Problem
from ..geometry.slivers import slivers
from ..spaces.modes import Modes

# An estimated relative error beyond which a mode draws a warning.
UNRESOLVED = 0.04
# A wall of potential errs at first order, which no degree mends, so it draws one sooner.
LEAKING = 0.01
# `Indicators.hiding` beyond which a cell draws one.
HIDING = 4
# A relative change by round-off beyond which an eigenvalue is too ill-conditioned to trust.
UNSTABLE = 1e-6
# That of a selfadjoint problem is a generous bound, and draws a warning beyond this.
DRIFTING = 0.01
# An estimate that stands for one that is not finite, which files could not hold.
_HOPELESS = 1e30
_REFINE = "refine the mesh or raise the degree"


def _indicators(problem: Problem, pencil: Pencil, pairs: Eigenpairs, modes: Modes) -> Indicators:
    values, indicators = pairs.values, problem.equation.indicators
    unknowns = pencil.solution(pairs.cells, pairs.faces)
    right = indicators(problem, values, unknowns, modes.reconstruction)
    if not pairs.duals:
        return right
    # Without symmetry, an eigenvalue's error is that of its right mode times that of its left one.
    unknowns = [(batch.adjoint(), local) for batch, local in pencil.solution(*pairs.duals)]
    duals = as_modes(problem, len(values), pairs.duals[0].dtype, unknowns)
    left = indicators(problem, values, unknowns, duals.reconstruction)
    shares, oscillation = (np.sqrt(one) * np.sqrt(other) for one, other in zip(right[:2], left))
    return right._replace(shares=shares, oscillation=oscillation)


class Estimate:
    """Building one is collective."""

    def __init__(self, problem: Problem, pencil: Pencil, pairs: Eigenpairs, modes: Modes) -> None:
        self.problem, self.pencil, self.pairs = problem, pencil, pairs
        values, mesh = pairs.values, problem.mesh
        #: The estimated relative error of each eigenvalue.
        self.errors = np.zeros(0)
        # Near Γ the lowest band is small but no zero, and is wanted to its own digits.
        turn = abs(np.angle(problem.periodicity.phases)).max() if problem.periodicity else 0
        self._least = pencil.spectral_scale * min(turn or 1, 1) ** 2
        #: What each of them is relative to.
        self.scales = np.maximum(abs(values), self._least)
        if not len(values):
            return
        self._own = _indicators(problem, pencil, pairs, modes)
        #: (cells, modes): the parts of `errors` that refinement can lower.
        self.indicators = self._own.shares / self.scales
        self.resolution_ratio = self._own.hiding
        self.geometry = float(
            pencil.team.max(10 * mesh.geometry_map.error if mesh.geometry_map else 0.0)
        )
        # On strongly graded meshes, round-off in the factorization shows in the residuals.
        self.rounding = 1e-14 + 1e4 * pairs.residuals**2 + 2 * pairs.slack**2
        if pairs.round_off is not None:
            self.rounding = self.rounding + pairs.round_off
        if pencil.null_space and self._least < pencil.spectral_scale:
            self.rounding = self.rounding + pencil.null_space.level / self.scales * (
                abs(values) < pencil.spectral_scale
            )
        total = pencil.team.sum(self.indicators.sum(axis=0)) + self.geometry + self.rounding
        self.errors = np.nan_to_num(total, nan=_HOPELESS, posinf=_HOPELESS)

    def warning(self, reach: float | None = None) -> str:
        """A warning, if any. `reach` is the end of an interval that was searched. Collective."""
        pencil = self.pencil
        if pencil.null_space and self._least < min(
            pencil.spectral_scale, pencil.null_space.level / UNRESOLVED
        ):
            return (
                "the wavevector is so near to zero that round-off hides the lowest band among the "
                "fields with no curl: it may be wrong or missing. Take a longer one, or zero"
            )
        if not len(self.errors):
            return self._about_range(reach)
        return (
            self._about_conditioning() or self._about_modes() or self.missing_mode_warning(HIDING)
        )

    def _about_conditioning(self) -> str:
        values, round_off = self.pairs.values, self.pairs.round_off
        if round_off is None or round_off.max() <= (
            DRIFTING if self.pencil.hermitian else UNSTABLE
        ):
            return ""
        if self.pencil.hermitian:
            return (
                f"round-off may have moved eigenvalues by {round_off.max():.1%}: some cells are "
                "too small or too thin for double precision. Use larger ones"
            )
        poor = values[~(round_off <= UNSTABLE)]
        return (
            f"{len(poor)} of {len(values)} eigenvalues, the first at λ = {poor[0]:.6g}, are "
            "too ill-conditioned to trust: their left and right modes are nearly orthogonal, so "
            "that round-off and the error of the mesh are greatly magnified. If a change of "
            "unknown makes the problem more nearly selfadjoint, use it"
        )

    def _worst(self, scores: Array, *facts: Array) -> tuple[str, Array]:
        """The place and the facts of the cell with the largest score on any rank."""
        mesh, cell = self.problem.mesh, np.argsort(scores)[-1:]
        centre = mesh.physical(cell, mesh.centres[cell, None])[:, 0]
        rows = mesh.team.gather(
            np.column_stack([each[cell] for each in (scores, *facts)] + [centre])
        )
        row = rows[np.argmax(rows[:, 0])]
        centre = row[-mesh.space :]
        centre = np.where(abs(centre) < 1e-12 * abs(mesh.bounds).max(), 0, centre)
        return place(centre), row[1 : -mesh.space]

    def _about_modes(self) -> str:
        values, mesh, own = self.pairs.values, self.problem.mesh, self._own
        leaking = mesh.team.sum(self.indicators[own.walls].sum(axis=0)) > LEAKING
        poor = (self.errors > UNRESOLVED) | leaking
        if not poor.any():
            return ""
        mode = int(np.argmax(self.errors * poor))
        rough = own.oscillation[:, mode] >= own.shares[:, mode] / 2
        thin = slivers(mesh)
        where, causes = self._worst(
            self.indicators[:, mode], own.walls, thin, rough, mesh.measures > 0
        )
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
        """Collective."""
        if not self.pencil.hermitian or not self.pencil.team.any(
            (self.resolution_ratio > limit).any()
        ):
            return ""
        return (
            f"a mode may be missing: near {self._worst(self.resolution_ratio)[0]} the coefficients leave "
            "room for one that is not resolved by this mesh and degree. Refine there, or use adapt"
        )

    def _about_range(self, reach: float | None) -> str:
        """Whether waves at `reach` have under three unknowns per wavelength somewhere."""
        sizes, k, limit = self.pencil.mesh.diameters, self.problem.degrees.face, np.inf
        power = 2 * self.pencil.layout.derivatives
        for batch in self.pencil.batches:
            cutoff, _, speed, _ = batch.dispersion
            limit = min(limit, (cutoff + speed * (2 * (k + 1) / sizes[batch.cells]) ** power).min())
            if batch.face_mass:
                waves = (2 * (k + 1) / sizes[batch.cells]) ** (power - 1)
                limit = min(limit, (batch.face_mass.speed * waves).min())
        if reach is None or reach <= self.pencil.team.min(limit):
            return ""
        return f"eigenvalues near {reach:.6g} are not resolved by this mesh and degree: {_REFINE}"
