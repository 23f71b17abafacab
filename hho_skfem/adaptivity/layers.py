"""Geometric layers at a singularity r^α: how many, how steep, and at which degree they cost least.

On cells that shrink geometrically toward a singularity, polynomials of high degree converge
exponentially (W. Gui and I. Babuška, "The h, p and h-p versions of the finite element method in 1
dimension", 1986; C. Schwab, "p- and hp-Finite Element Methods", 1998). The rates below are that
theory's. The constants, and the way in which the layers are chosen, are our own.

A *site* is a singular corner or edge, and its *tip* is the cells that touch it. Radii r are
relative to the tip before it is cut, and a *depth* is −log r. At degree k an eigenvalue errs by:

    from a tip of radius r:            E (r/(k + 1)²)^2α,
    from a layer between r and q r:    C ρ^−2(k+1) times that of a tip of radius r.

Here ρ = (1 + √q)/(1 − √q) is the size of the layer's Bernstein ellipse through the singularity.

1. The first formula gives the depth at which the tip's error is small enough (`Tips.depths`).
2. The second gives each layer the least q at which it has no more than its share of the error, from
   the outside in. Inner layers can be the steeper (`Tips.steps`).
3. A higher degree needs fewer layers and fewer cells elsewhere, but each costs more.
   `cheapest_degree` predicts the work at each degree, and takes the least.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.arrays import Array, Ragged
from ..mesh.core import Mesh
from ..spaces.degrees import Degrees
from . import constants


class Tips(NamedTuple):
    """The tips that are to be cut into layers. Each array has an entry for each site."""

    #: α
    exponents: Array
    #: E, the tip's error at degree 0 with no layers, as a multiple of the error that it may have.
    excess: Array
    #: The least radius that round-off allows.
    least_radii: Array

    def depths(self, degree: int) -> Array:
        """−log r of the r that solves E (r/(k + 1)²)^2α = 1, within the limits of r."""
        wanted = np.log(np.maximum(self.excess, 1)) / (2 * self.exponents) - 2 * np.log(degree + 1)
        return np.maximum(np.minimum(wanted, -np.log(self.least_radii)), 0)

    def steps(self, degree: int) -> tuple[Array, Array]:
        """−log q of each layer, outermost first, as (sites, layers) with zeros for padding.

        The second result is the −log q that each outermost layer would need if q had no limits.
        """
        depths, order = self.depths(degree), 2 * degree + 2
        # The error that one layer may have, as a multiple of that of the final tip.
        share = constants.LAYERS_PER_TIP / np.maximum(depths / constants.USUAL_STEP, 1)
        limits = -np.log([constants.FLATTEST, constants.STEEPEST])

        def needed(height: Array) -> Array:
            """For a layer that starts at exp(height) times the radius of the final tip.

            It solves C ρ^−2(k+1) exp(2α height) = share for log ρ; then √q = tanh(log ρ/2).
            """
            logs = np.log(constants.LAYER_ERROR / share) + 2 * self.exponents * height
            return -2 * np.log(np.tanh(np.clip(logs / order, 0.1, 10) / 2))

        # `left` is the depth that each site has still to go, from the outside in.
        left, steps = depths * (depths > constants.LEAST_DEPTH), []
        while (left > 0).any():
            steps.append(np.clip(needed(left), *limits) * (left > 0))
            left = left - steps[-1]
        # The last layer overshoots, so all are flattened alike until they end at the right depth.
        table = np.column_stack(steps or [0 * depths])
        return table * (depths / np.maximum(table.sum(axis=1), 1e-300))[:, None], needed(depths)

    def radii(self, degree: int) -> Ragged:
        """For each site, the descending radii at which to cut."""
        steps = self.steps(degree)[0]
        return Ragged.from_table(np.exp(-steps.cumsum(axis=1))).keep(steps.ravel() > 0)


def cheapest_degree(
    mesh: Mesh,
    choices: range,
    tips: Tips,
    tip_cells: sparse.csr_matrix,
    wavenumbers: Array,
    tol: float,
) -> int:
    """The degree with the least predicted work: solves × cells × a power of a cell's unknowns.

    `tip_cells` (sites, cells) marks the cells of each tip, and `wavenumbers` has the highest mode's
    κ in each cell. Away from the tips, that mode errs by the mean of (c κh/(k + 1))^2(k+1).
    """
    dim, waves = mesh.dim, wavenumbers * mesh.diameters
    waves[tip_cells.indices] *= constants.OUTER_LAYER
    shares = mesh.measures / mesh.measures.sum()
    per_layer = constants.CELLS_PER_LAYER[dim] * tip_cells.getnnz(axis=1)

    def work(degree: int) -> float:
        order, degrees = 2 * degree + 2, Degrees(dim, degree, degree)
        error = shares @ (constants.WAVE_ERROR[dim] * waves / (degree + 1)) ** order
        steps, needed = tips.steps(degree)
        # All cells must be `finer` for the wave to err by tol/2, and the layers' cells `narrower`
        # if even the flattest q is too steep. Either takes a second solve to find out.
        finer = max(2 * error / tol, 1) ** (1 / order)
        narrower = np.maximum(-np.log(constants.FLATTEST) / needed, 1)
        cells = len(waves) * finer**dim + (per_layer * narrower**2) @ (steps > 0).sum(axis=1)
        solves = 1 + (finer > 1 or narrower.max() > 1)
        unknowns = degrees.cell_size + (dim + 1) * degrees.face_size
        return solves * cells * unknowns ** constants.WORK_EXPONENT[dim]

    return min(choices, key=work)
