"""Warnings that computed eigenvalues may be far from the exact ones."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.errors import warn
from ..discretization.batch import Batch
from ..discretization.pencil import Pencil

# A mode draws a warning with more than these shares outside the resolved polynomials, and of its
# energy in barriers that it should not enter.
UNRESOLVED, LEAKING = 0.1, 2e-3
_ADVICE = "refine the mesh or raise the degree"


class Resolution:
    """Sums over the cells, taken while the modes are reconstructed, and the warning they give."""

    def __init__(self, pencil: Pencil, values: Array) -> None:
        self.pencil, self.values, self._sums = pencil, values, np.zeros((4, len(values)))

    def note(self, batch: Batch, unknowns: Array, reconstructed: Array) -> None:
        degrees, sizes = self.pencil.degrees, self.pencil.mesh.diameters[batch.cells]
        top = min(degrees.gradient_size, degrees.cell_size)
        # In these cells a mode decays within a layer that no polynomial of the degree can follow.
        decay = (batch.ratio - self.values.max()) / batch.speed
        steep = decay * sizes**2 > (degrees.face + 2) ** 4
        parts = (
            batch.stabilizing @ unknowns,
            reconstructed[:, top:],
            unknowns[:, :top],
            batch.rows[steep] @ unknowns[steep],
        )
        self._sums += [np.einsum("crn,crn->n", part, part) for part in parts]

    def _shares(self) -> tuple[Array, Array]:
        """Per mode, the unresolved share and the leaking one.

        The first is the share of the energy in the stabilization, plus that of the mass in degree
        k + 1. Both fall as h^(2k+2), as the eigenvalue's error does.
        """
        stabilized, rough, smooth, leaking = self.pencil.team.sum(self._sums)
        energy = np.maximum(abs(self.values - self.pencil.floor), self.pencil.unit)
        return stabilized / energy + rough / (rough + smooth), leaking / energy

    def warn_if_unresolved(self, reach: float | None) -> None:
        """`reach` is the end of the interval that was searched. Collective."""
        message = self._about_modes() if len(self.values) else _about_range(self.pencil, reach)
        if message and self.pencil.team.rank == 0:
            warn(message)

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


def _about_range(pencil: Pencil, reach: float | None) -> str:
    if reach is not None and _too_short_waves(pencil, reach):
        return f"eigenvalues near {reach:.6g} are not resolved by this mesh and degree: {_ADVICE}"
    return ""


def _too_short_waves(pencil: Pencil, value: float) -> bool:
    """Whether waves of this eigenvalue have under three unknowns per wavelength somewhere."""
    sizes, k = pencil.mesh.diameters, pencil.degrees.face
    limits = [
        (batch.speed * (2 * (k + 1) / sizes[batch.cells]) ** 2 + batch.ratio).min()
        for batch in pencil.batches
    ]
    return bool(value > pencil.team.min(min(limits, default=np.inf)))
