"""What the refiner needs to know of a solve: a few numbers for each cell, collected on rank 0."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..parallel.partition import collect
from .constants import CLEARANCE
from .estimate import Estimate


class Evidence(NamedTuple):
    """Arrays have a row for each cell of the whole mesh on rank 0, and no rows elsewhere."""

    #: The relative error that is to fall below `tol`.
    error: float
    #: The least width that round-off allows any cell.
    narrowest: float
    #: (cells, modes): each cell's part of each mode's error, times the weight of that mode.
    indicators: Array
    #: Above 1, the cell is too large for some mode that may be wanted, whether found or not.
    resolution_ratio: Array
    #: Those of the highest mode.
    wavenumbers: Array
    #: The size of the principal coefficient, such as the diffusion. Where it jumps, materials meet.
    stiffness: Array


def collected(estimate: Estimate, error: float, weights: Array) -> Evidence:
    """`weights` has a factor for each mode. Collective."""
    pencil, stiffness = estimate.pencil, np.empty(estimate.pencil.mesh.ncells)
    for batch in pencil.batches:
        stiffness[batch.cells] = batch.dispersion.speed * batch.mean_mass(pencil.layout)[:, 0]
    indicators = np.nan_to_num(estimate.indicators, posinf=1e30) * weights
    waves = wavenumbers(pencil, estimate.pairs.values.real.max())
    by_cell = indicators, estimate.resolution_ratio, waves, stiffness
    return Evidence(error, _narrowest(estimate), *(collect(pencil.mesh, each) for each in by_cell))


def wavenumbers(pencil: Pencil, value: float) -> Array:
    """In each of this rank's cells, the κ of the shortest wave with λ = `value`; 0 if it decays.

    It solves the dispersion relation λ = cutoff + speed κ^2m of an equation of order 2m.
    """
    powers = np.empty(pencil.mesh.ncells)
    for batch in pencil.batches:
        powers[batch.cells] = (value - batch.dispersion.mean_cutoff) / batch.dispersion.speed
    return np.maximum(powers, 0) ** (0.5 / pencil.layout.derivatives)


def _narrowest(estimate: Estimate) -> float:
    """The width of a cell in which round-off would lift a null space near to the modes.

    The zero eigenvalues scatter up to a level that grows as the least width to the power −2.
    """
    pencil, lowest = estimate.pencil, abs(estimate.pairs.values).min()
    if not pencil.null_space:
        return 1e-30
    if not pencil.hermitian:  # Arnoldi's method filters the null space out at this scale.
        lowest = min(lowest, pencil.spectral_scale)
    width = pencil.team.min(pencil.mesh.widths.min(initial=np.inf))
    return float(width * np.sqrt(CLEARANCE * pencil.null_space.level / lowest))
