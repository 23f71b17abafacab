"""What the refiner needs to know of a solve: a few numbers for each cell, collected on rank 0."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..parallel.partition import collect
from .constants import CLEARANCE
from .estimate import Estimate
from .estimate.constants import INFINITE_ERROR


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
    #: The wavenumber κ that the highest computed mode has in each cell.
    wavenumbers: Array
    #: The size of the principal coefficient, such as the diffusion. Where it jumps, materials meet.
    stiffness: Array


def collected(estimate: Estimate, error: float, weights: Array) -> Evidence:
    """The evidence from one solve, whose relative error is `error`. Collective.

    `weights` (modes,) says how much each mode counts in the marking. It is `Verdict.weights` of
    guards.py, which is 0 for a mode that needs no finer mesh.
    """
    pencil, stiffness = estimate.pencil, np.empty(estimate.pencil.mesh.ncells)
    for batch in pencil.batches:
        stiffness[batch.cells] = batch.weakest(pencil.layout)[:, 0]
    # An indicator that is not finite counts as huge, so that its cell is marked.
    finite = np.nan_to_num(estimate.indicators, nan=INFINITE_ERROR, posinf=INFINITE_ERROR)
    waves = wavenumbers(pencil, estimate.pairs.values.real.max())
    by_cell = finite * weights, estimate.resolution_ratio, waves, stiffness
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
    """The least width of a cell at which round-off keeps a null space well below the modes.

    On this mesh, whose narrowest cell has the width w, the zero eigenvalues scatter up to `level`.
    That grows as w⁻². So the result is the least w′ with

        CLEARANCE · level · (w/w′)² ≤ the least |λ|.

    With no null space there is no such limit, and the result is next to zero.
    """
    pencil, lowest = estimate.pencil, abs(estimate.pairs.values).min()
    if not pencil.null_space:
        return 1e-30
    if not pencil.hermitian:  # Arnoldi's method filters the null space out at this scale.
        lowest = min(lowest, pencil.spectral_scale)
    width = pencil.team.min(pencil.mesh.widths.min(initial=np.inf))
    return float(width * np.sqrt(CLEARANCE * pencil.null_space.level / lowest))
