"""Telling from samples whether a coefficient is smooth, and whether it jumps near a simplex's rim.

A quadrature rule has no points in a thin layer along the rim of its simplex, so a jump in that
layer goes unseen however the two rules of an error estimate are compared. The method is our own:

1. Put *rim points* in the layer, in rows that approach each corner, and the middle of each face,
   geometrically. Each point stands for the part of the layer between it and the next.
2. Fit a polynomial to the samples at the rule's points, by L² projection.
3. Compare the samples at the rim points with that polynomial. A smooth coefficient agrees with it,
   and one with a kink or a jump does not.

A polytope is treated simplex by simplex. Samples have the shape (cells, points, ...), with the
points of one simplex after those of another; a constant has only one point.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, length
from ..geometry.integration import Rule
from ..polynomials.orthonormal import dimension, reference_polynomials
from ..polynomials.quadrature import simplex_rule, simplex_values
from .constants import FIT_ABOVE_DEGREE, RIM_LAYERS, RIM_STEP


class RimPoints(NamedTuple):
    """The rim points that belong to one rule on the reference simplex."""

    #: (rim points, corners). The first rows are the points nearest to the corners.
    barycentric: Array
    #: The part of the simplex's measure that each stands for, and the rule's nearest point to it.
    fractions: Array
    nearest: Array
    #: (polynomials, the rule's points): from samples to the coefficients of their fit.
    fit: Array
    #: The values of those polynomials at the rule's points, and at the rim points.
    at_rule: Array
    at_rim: Array
    #: So many of the polynomials make up the *low fit*. They are too few to pass through the
    #: samples of a jump, as the whole fit might.
    low: int

    def corners(self) -> RimPoints:
        """Only the point nearest to each corner, for a cheap test."""
        own, tables = slice(self.barycentric.shape[1]), (self.fit, self.at_rule)
        places = self.barycentric[own], self.fractions[own], self.nearest[own]
        return RimPoints(*places, *tables, self.at_rim[own], self.low)

    def points(self, rule: Rule) -> Array:
        """(cells, rim points, dim), in the cells or faces of a rule."""
        by_simplex = self.barycentric @ rule.vertices
        return by_simplex.reshape(len(by_simplex), -1, by_simplex.shape[3])

    def weights(self, rule: Rule) -> Array:
        """(cells, rim points): the measure that each of those stands for."""
        measures = abs(rule.weights.reshape(*rule.vertices.shape[:2], -1).sum(axis=2))
        return (measures[..., None] * self.fractions).reshape(len(measures), -1)

    @property
    def coarseness(self) -> float:
        """The part of a `misfit` that the rule may get wrong: low polynomials per point."""
        return self.low / len(self.at_rule)

    def _by_simplex(self, inside: Array) -> Array:
        """Samples at the rule's points as (cells, simplices, points, entries)."""
        return inside.reshape(len(inside), -1, len(self.at_rule), inside[0, 0].size)

    def misfit(self, inside: Array) -> Array:
        """Samples at the rule's points less their low fit. It is small where they are smooth."""
        if inside.shape[1] == 1:
            return 0 * inside
        fitted = self.at_rule[:, : self.low] @ (self.fit[: self.low] @ self._by_simplex(inside))
        return inside - fitted.reshape(inside.shape)

    def extrapolation_error(self, inside: Array, on_rim: Array) -> Array:
        """Step 3: samples at the rim points, less the fit of those at the rule's points."""
        if inside.shape[1] == 1:
            return on_rim - inside
        fitted = self.at_rim @ (self.fit @ self._by_simplex(inside))
        return on_rim - fitted.reshape(len(inside), -1, *inside.shape[2:])

    def hidden_jump(self, inside: Array, on_rim: Array) -> Array:
        """By how much a coefficient has jumped between the rule's points and each rim point.

        This is the extrapolation error, or the step from the nearest of the rule's points if that
        is smaller. A jump that the rule does see spoils the fit, but leaves that step small.
        """
        error = self.extrapolation_error(inside, on_rim)
        if inside.shape[1] == 1:
            return error
        step = on_rim - self._by_simplex(inside)[:, :, self.nearest].reshape(error.shape)
        return np.where(abs(error) < abs(step), error, step)


@cache
def rim_points(dim: int, order: int, k: int) -> RimPoints:
    """For the simplex rule of this order, and a scheme of degree k."""
    (points, weights), degree = simplex_rule(dim, order), min(k + FIT_ABOVE_DEGREE, order // 2)
    # A Gauss rule's outermost points lie about (5/order)² from the rim, in barycentric terms.
    depths = min((5 / order) ** 2, 0.2) / RIM_STEP ** np.arange(RIM_LAYERS)[::-1]
    insets, corners = depths[:, None, None] / RIM_STEP, np.eye(dim + 1)
    rows, fractions = [insets + (1 - (dim + 1) * insets) * corners], [depths**dim]
    if dim > 1:
        rows.append(insets * corners + (1 - insets) * (1 - corners) / dim)
        fractions.append(depths)
    barycentric = np.concatenate(rows).reshape(-1, dim + 1)
    at_rule = simplex_values(dim, degree, order)
    return RimPoints(
        barycentric,
        np.repeat(np.concatenate(fractions), dim + 1),
        length(barycentric[:, None] - points).argmin(axis=1),
        at_rule.T * weights,
        at_rule,
        reference_polynomials(barycentric[:, 1:], degree, simplex=True),
        # The low fit stays three degrees below the one that would interpolate.
        dimension(dim, min(degree, max(order // 2 - 3, 2))),
    )
