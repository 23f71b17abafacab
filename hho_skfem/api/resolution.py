"""Warnings that computed eigenvalues may be far from the exact ones."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, squared
from ..base.errors import warn
from ..discretization.batch import Batch
from ..discretization.pencil import Pencil
from ..equations.problem import Problem
from ..solvers.eigen.pairs import Pairs

# A mode draws a warning with more than these shares outside the resolved polynomials, and of its
# energy in barriers that it should not enter.
UNRESOLVED, LEAKING = 0.1, 2e-3
# A relative change by round-off beyond which an eigenvalue is too ill-conditioned to trust.
UNSTABLE = 1e-6
_ADVICE = "refine the mesh or raise the degree"


class Resolution:
    """Sums over the cells, taken while the modes are reconstructed, and the warning they give."""

    def __init__(self, problem: Problem, pencil: Pencil, pairs: Pairs) -> None:
        self.pencil, self.degrees = pencil, problem.degrees
        self.values, self.round_off = pairs.values, pairs.round_off
        self._sums = np.zeros((3, len(self.values)))
        self._duals = pairs.duals and pencil.unknowns(*pairs.duals)

    def _squares(self, batch: Batch, unknowns: Array, reconstructed: Array) -> Array:
        """(3, cells, modes): the stabilization, the mass in degree k + 1, and leaking energy."""
        degrees, layout = self.degrees, self.pencil.layout
        cutoff, speed, _ = batch.dispersion
        sizes, squares = (
            self.pencil.mesh.diameters[batch.cells],
            np.zeros((3, len(unknowns), len(self.values))),
        )
        squares[0] = squared("crn->cn", batch.stabilizing @ unknowns)
        rough = squared(
            "crn->cn", reconstructed[:, min(degrees.gradient_size, degrees.cell_size) :]
        )
        rough = rough.reshape(len(rough), -1, layout.components)
        squares[1] = (rough @ batch.mean_mass(layout)[..., None])[..., 0]
        # In these cells a mode decays within a layer that no polynomial of the degree can follow.
        steep = (cutoff - self.values.real.max()) / speed * sizes**2 > (degrees.face + 2) ** 4
        squares[2, steep] = squared("crn->cn", batch.rows[steep] @ unknowns[steep])
        return squares

    def note(self, batch: Batch, unknowns: Array, reconstructed: Array) -> None:
        squares = self._squares(batch, unknowns, reconstructed)
        if self._duals:
            # An eigenvalue's error is then that of its right mode times that of its left one.
            dual = next(self._duals)[1]
            reconstructed = batch.reconstruction @ self.pencil.layout.by_component(dual)
            squares = np.sqrt(squares) * np.sqrt(self._squares(batch, dual, reconstructed))
        self._sums += squares.sum(axis=1)

    def _shares(self) -> tuple[Array, Array]:
        """Per mode, the unresolved share and the leaking one.

        The first is the share of the energy in the stabilization, plus that of the mass in degree
        k + 1. Both fall as h^(2k+2), as the eigenvalue's error does.
        """
        stabilized, rough, leaking = self.pencil.team.sum(self._sums)
        energy = self.pencil.scale(self.values - self.pencil.floor)
        return stabilized / energy + rough / (1 + rough), leaking / energy

    def warn_if_doubtful(self, reach: float | None) -> None:
        """`reach` is the end of the interval that was searched. Collective."""
        if len(self.values):
            message = self._about_conditioning() or self._about_modes()
        else:
            message = self._about_range(reach)
        if message and self.pencil.team.rank == 0:
            warn(message)

    def _about_conditioning(self) -> str:
        if self.round_off is None or self.round_off.max() <= UNSTABLE:
            return ""
        poor = self.values[~(self.round_off <= UNSTABLE)]
        return (
            f"{len(poor)} of {len(self.values)} eigenvalues, the first at λ = {poor[0]:.6g}, are "
            "too ill-conditioned to trust: their left and right modes are nearly orthogonal, so "
            "that round-off and the error of the mesh are greatly magnified. If a change of "
            "unknown makes the problem more nearly selfadjoint, use it"
        )

    def _about_modes(self) -> str:
        unresolved, leaking = self._shares()
        poor = self.values[unresolved > UNRESOLVED]
        if len(poor):
            return (
                f"{len(poor)} of {len(self.values)} modes, the first at λ = {poor[0]:.6g}, are "
                f"not resolved by this mesh and degree, and may be off by 10% or more: {_ADVICE}"
            )
        if leaking.max() > LEAKING:
            return (
                "the modes' decay into a high potential is not resolved, and eigenvalues may be "
                f"{leaking.max():.1%} too low: use adapt, or Dirichlet() for a hard wall"
            )
        return ""

    def _about_range(self, reach: float | None) -> str:
        """Whether waves at `reach` have under three unknowns per wavelength somewhere."""
        sizes, k, limit = self.pencil.mesh.diameters, self.degrees.face, np.inf
        for batch in self.pencil.batches:
            cutoff, speed, _ = batch.dispersion
            limit = min(limit, (cutoff + speed * (2 * (k + 1) / sizes[batch.cells]) ** 2).min())
        if reach is None or reach <= self.pencil.team.min(limit):
            return ""
        return f"eigenvalues near {reach:.6g} are not resolved by this mesh and degree: {_ADVICE}"
