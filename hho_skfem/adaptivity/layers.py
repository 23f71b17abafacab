"""How many layers a singularity r^α needs, and at which degree they cost the least.

The *tip* is the cells that touch it. At degree k and radius r their error goes as (r/(k + 1)²)^2α.
A layer from r down to q r adds a multiple of that times ρ^−2(k+1), where ρ = (1 + √q)/(1 − √q) is
the size of the Bernstein ellipse through the singularity. So inner layers can be the steeper.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.arrays import Array, Ragged
from ..mesh.core import Mesh
from ..spaces.degrees import Degrees

# The multiple above, as measured at the L-shape's corner.
_LAYER = 50
# The layers together may have this many times the error of the tip.
_LAYERS_PER_TIP = 1.4
# The limits of q. Steeper layers would be slivers, and flatter ones are too wide for it to help.
_STEEPEST, _FLATTEST = 0.1, 0.45
# A wave κ errs by about (c κ h/(k + 1))^2(k+1), with this c, by dimension.
_WAVE = {2: 0.45, 3: 0.37}
# The cells of the outermost layer have about this part of the diameter that they are cut from.
_OUTER_LAYER = 0.75
# A layer has about this many cells for each one at a ridge, by dimension.
_CELLS_PER_WEDGE = {2: 2, 3: 12}
# The time for a cell goes as this power of its unknowns, by dimension.
_WORK = {2: 1.4, 3: 2.0}


class Tips(NamedTuple):
    """For each site."""

    exponents: Array
    #: The tip's error at degree 0 with no layers, as a multiple of what is allowed.
    excess: Array
    #: The least radius that double precision allows.
    floors: Array

    def depths(self, degree: int) -> Array:
        """−log of the radius of the tips."""
        wanted = np.log(np.maximum(self.excess, 1)) / (2 * self.exponents) - 2 * np.log(degree + 1)
        return np.maximum(np.minimum(wanted, -np.log(self.floors)), 0)

    def steps(self, degree: int) -> tuple[Array, Array]:
        """−log q (sites, layers), padded with zeros; and what the outermost layer asks for."""
        depths, order = self.depths(degree), 2 * degree + 2
        share = _LAYERS_PER_TIP / np.maximum(depths / 1.6, 1)
        left, steps = depths * (depths > 0.5), []

        def asked(depth: Array) -> Array:
            logs = np.log(_LAYER / share) + 2 * self.exponents * depth
            return -2 * np.log(np.tanh(np.clip(logs / order, 0.1, 10) / 2))

        while (left > 0).any():
            steps.append(np.clip(asked(left), -np.log(_FLATTEST), -np.log(_STEEPEST)) * (left > 0))
            left = left - steps[-1]
        table = np.column_stack(steps or [0 * depths])
        return table * (depths / np.maximum(table.sum(axis=1), 1e-300))[:, None], asked(depths)

    def radii(self, degree: int) -> Ragged:
        steps = self.steps(degree)[0]
        return Ragged.from_table(np.exp(-steps.cumsum(axis=1))).keep(steps.ravel() > 0)


def cheapest_degree(
    mesh: Mesh,
    choices: range,
    tips: Tips,
    wedges: sparse.csr_matrix,
    wavenumbers: Array,
    tol: float,
) -> int:
    """`wedges` marks the cells of each tip, and `wavenumbers` has the highest mode's by cell."""
    dim, waves = mesh.dim, wavenumbers * mesh.diameters
    waves[wedges.indices] *= _OUTER_LAYER
    shares, cells = (
        mesh.measures / mesh.measures.sum(),
        _CELLS_PER_WEDGE[dim] * wedges.getnnz(axis=1),
    )

    def work(degree: int) -> float:
        order, degrees = 2 * degree + 2, Degrees(dim, degree, degree)
        error = shares @ (_WAVE[dim] * waves / (degree + 1)) ** order
        steps, asked = tips.steps(degree)
        # What the degree leaves unresolved takes smaller cells, and more solves to find them.
        finer = max(2 * error / tol, 1) ** (1 / order)
        narrower = np.maximum(-np.log(_FLATTEST) / asked, 1)
        count = len(waves) * finer**dim + (cells * narrower**2) @ (steps > 0).sum(axis=1)
        solves = 1 + (finer > 1 or narrower.max() > 1)
        return solves * count * (degrees.cell_size + (dim + 1) * degrees.face_size) ** _WORK[dim]

    return min(choices, key=work)
