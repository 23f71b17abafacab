"""Warnings that computed eigenvalues may be far from the exact ones."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.errors import warn
from ..discretization.system import System
from ..solvers.finish import Pairs

# A mode draws a warning with more than these shares outside the resolved polynomials, and of its
# energy in barriers that it should not enter.
UNRESOLVED, LEAKING = 0.1, 2e-3
_ADVICE = "refine the mesh or raise the degree"


def _shares(system: System, pairs: Pairs) -> tuple[Array, Array]:
    """Per mode, the unresolved share and the leaking one.

    The first is the share of the energy in the stabilization, plus that of the mass in degree
    k + 1. Both fall as h^(2k+2), as the eigenvalue's error does.
    """
    degrees, sums = system.degrees, np.zeros((4, len(pairs.values)))
    top = min(degrees.gradient_size, degrees.cell_size)
    for batch, unknowns in system.unknowns(pairs.cells, pairs.faces):
        # In these cells a mode decays within a layer that no polynomial of the degree can follow.
        decay = (batch.ratio - pairs.values.max()) / batch.speed
        steep = decay * system.mesh.diameters[batch.cells] ** 2 > (degrees.face + 2) ** 4
        parts = (
            batch.stabilizing @ unknowns,
            batch.reconstruction.beyond(top) @ unknowns,
            unknowns[:, :top],
            batch.rows[steep] @ unknowns[steep],
        )
        sums += [np.einsum("crn,crn->n", part, part) for part in parts]
    stabilized, rough, smooth, leaking = system.team.sum(sums)
    energy = np.maximum(abs(pairs.values - system.floor), system.unit)
    return stabilized / energy + rough / (rough + smooth), leaking / energy


def _too_short_waves(system: System, value: float) -> bool:
    """Whether waves of this eigenvalue have under three unknowns per wavelength somewhere."""
    sizes, k = system.mesh.diameters, system.degrees.face
    limits = [
        (batch.speed * (2 * (k + 1) / sizes[batch.cells]) ** 2 + batch.ratio).min()
        for batch in system.batches
    ]
    return bool(value > system.team.min(min(limits, default=np.inf)))


def warn_if_unresolved(system: System, pairs: Pairs, reach: float | None) -> None:
    """`reach` is the end of the interval that was searched. Collective."""
    message = ""
    if len(pairs.values):
        unresolved, leaking = _shares(system, pairs)
        poor = pairs.values[unresolved > UNRESOLVED]
        if len(poor):
            message = (
                f"{len(poor)} of {len(pairs.values)} modes, the first at λ = {poor[0]:.6g}, are "
                f"not resolved by this mesh and degree, and may be off by 10% or more: {_ADVICE}"
            )
        elif leaking.max() > LEAKING:
            message = (
                "the modes' decay into a high potential is not resolved, and eigenvalues may be "
                f"{leaking.max():.1%} too low: use adapt, or Dirichlet() for a hard wall"
            )
    elif reach is not None and _too_short_waves(system, reach):
        message = (
            f"eigenvalues near {reach:.6g} are not resolved by this mesh and degree: {_ADVICE}"
        )
    if message and system.team.rank == 0:
        warn(message)
