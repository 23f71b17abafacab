"""How fast the error at each singular site falls as its tip shrinks, and when it needs layers.

A *site* is a corner or an edge at which modes behave as r^α, and its *tip* is the cells that touch
it. At degree k a tip has the *size* s = √(its measure)/(k + 1)²; the root serves in 3D too, since a
tip shrinks only across its edge. The tip's part of an eigenvalue's error goes as s^2α, so one
measured pair of error and size predicts the error at any other size. The method is our own.

After each solve:

1. Sum the indicators over each tip, and take the worst mode.
2. If a tip has shrunk to under half its size since it was last measured, the two errors show its
   α. That replaces the guess from the geometry, if it is lower.
3. A site is *due* for layers if its tip must shrink by a worthwhile factor to meet its share of
   the tolerance, and round-off allows that. For its first layers, its tip must also err more than
   the cells around it: a mode need not be singular where it could be.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.arrays import Array, length, summation
from ..equations.problem import Problem
from ..mesh.core import Mesh
from . import constants
from .layers import Tips
from .singularities import Sites


class Decay(NamedTuple):
    """For each site: α, and its tip's error and size when it was last due, or else zeros."""

    exponents: Array
    errors: Array
    sizes: Array

    @property
    def layered(self) -> Array:
        """Whether each site has ever been due for layers."""
        return self.errors > 0

    def measured(
        self, sites: Sites, problem: Problem, base: Mesh, owners: Array, parts: Array, aim: float
    ) -> tuple[Decay, Array]:
        """The decay after a solve of `problem`, and whether each site is due.

        `parts` are the indicators (cells, modes), and `aim` is the error to be reached. Cell i of
        the problem lies in cell `owners[i]` of `base`: the same mesh, or that without its layers.
        """
        mesh, layered, worst = problem.mesh, self.layered, parts.sum(axis=0).max()
        if not len(layered) or worst <= aim / 2:
            return self, np.zeros(len(layered), dtype=bool)
        # Step 1. A site with no layers is measured on the base, since those of another edge may
        # have cut its own.
        tips, uncut = sites.tips(mesh), sites.tips(base)
        on_base = summation(owners, base.ncells) @ parts
        errors = np.where(layered, (tips @ parts).max(axis=1), (uncut @ on_base).max(axis=1))
        sizes = np.sqrt(np.where(layered, tips @ mesh.measures, uncut @ base.measures))
        sizes /= (problem.degrees.face + 1) ** 2
        # Step 2. It solves fall = shrinking^2α for α.
        exponents, shrunk = self.exponents.copy(), (errors > 0) & (2 * sizes < self.sizes)
        fall, shrinking = errors[shrunk] / self.errors[shrunk], sizes[shrunk] / self.sizes[shrunk]
        seen = np.log(fall) / np.log(shrinking) / 2
        exponents[shrunk] = seen.clip(constants.LEAST_MEASURED_EXPONENT, sites.exponents[shrunk])
        # Step 3. The tips that matter have equal shares of the tolerance. A tip is due if shrinking
        # by its factor would still leave more error than that, and if round-off has room for it.
        anew = layered & (mesh is not base)
        factors = np.where(anew, constants.LEAST_SHRINKING_ANEW, constants.LEAST_SHRINKING)
        allowed = constants.TIPS_SHARE * aim
        allowed /= max(np.sum(layered | (errors > allowed)), 1)
        due = errors > allowed * factors ** (2 * exponents)
        due &= factors * _least_radii(mesh, tips, sites.least_widths) < 1
        due &= layered | sites.standing_out(base, on_base.sum(axis=1))
        # The very first layers wait until their tips have a fair part of the whole error.
        due &= layered.any() or errors[due].sum() >= constants.FIRST_LAYERS_SHARE * worst
        return Decay(*np.where(due, (exponents, errors, sizes), self)), due

    def predicted(self, mesh: Mesh, sites: Sites, chosen: Array, aim: float) -> Tips:
        """The tips that the sites in the mask `chosen` have on this mesh, before it is cut."""
        tips, (exponents, errors, sizes) = sites.tips(mesh)[chosen], np.array(self)[:, chosen]
        # The error goes as s^2α, and at degree 0 the size s is the root of the tip's measure.
        at_degree_0 = errors * (np.sqrt(tips @ mesh.measures) / sizes) ** (2 * exponents)
        excess = at_degree_0 * self.layered.sum() / (constants.TIPS_SHARE * aim)
        return Tips(exponents, excess, _least_radii(mesh, tips, sites.least_widths[chosen]))


def _least_radii(mesh: Mesh, tips: sparse.csr_matrix, least_widths: Array) -> Array:
    """The least part of its present radius that round-off lets each tip shrink to.

    `tips` (sites, cells) marks their cells, and `least_widths` has each site's own limit.
    """
    least = constants.SMALLEST_TIP * length(mesh.centres)
    if mesh.dim == 3:
        least = np.maximum(least, constants.THINNEST_TIP * mesh.diameters)
    widths = tips.multiply(least).maximum(tips.multiply(least_widths[:, None]))
    return widths.multiply(1 / mesh.widths).max(axis=1).toarray()[:, 0]
