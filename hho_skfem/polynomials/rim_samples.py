"""Telling from samples whether a function is smooth, and what hides near the rim of a simplex."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, length
from .orthonormal import dimension, reference_polynomials
from .quadrature import simplex_rule, simplex_values

# Each probe is this many times nearer to the rim than the last, and stands for the layer between.
_STEP, _LAYERS = 8.0, 4


class Probes(NamedTuple):
    """Points between a rule's outermost ones and the rim. The first are the nearest to the corners.

    Samples are (cells, points, ...), simplex after simplex; or (cells, 1, ...) for a constant.
    """

    barycentric: Array
    #: The part of the simplex that each stands for.
    shares: Array
    #: The rule's nearest point to each.
    nearest: Array
    #: From samples at the rule's points to a polynomial, and from that to both kinds of points.
    fit: Array
    at_rule: Array
    at_probes: Array
    #: So many of the polynomials are too few to pass through a jump at all of the rule's points.
    few: int

    def corners(self) -> Probes:
        own = slice(self.barycentric.shape[1])
        rest = self.fit, self.at_rule, self.at_probes[own], self.few
        return Probes(self.barycentric[own], self.shares[own], self.nearest[own], *rest)

    def _by_simplex(self, inside: Array) -> Array:
        return inside.reshape(
            len(inside), -1, len(self.at_rule), np.prod(inside.shape[2:], dtype=int)
        )

    def misfit(self, inside: Array) -> Array:
        """The samples less their fit by those few."""
        if inside.shape[1] == 1:
            return 0 * inside
        fitted = self.at_rule[:, : self.few] @ (self.fit[: self.few] @ self._by_simplex(inside))
        return inside - fitted.reshape(inside.shape)

    def unforeseen(self, inside: Array, outside: Array) -> Array:
        """The samples at the probes less the fit of those inside."""
        if inside.shape[1] == 1:
            return outside - inside
        fitted = self.at_probes @ (self.fit @ self._by_simplex(inside))
        return outside - fitted.reshape(len(inside), -1, *inside.shape[2:])

    def surprise(self, inside: Array, outside: Array) -> Array:
        """As `unforeseen`, or the step from the nearest sample if that is smaller."""
        smooth = self.unforeseen(inside, outside)
        if inside.shape[1] == 1:
            return smooth
        near = outside - self._by_simplex(inside)[:, :, self.nearest].reshape(smooth.shape)
        return np.where(abs(smooth) < abs(near), smooth, near)


@cache
def rim_probes(dim: int, order: int, degree: int) -> Probes:
    """Toward each corner and each face, for the rule of this order and a fit up to this degree."""
    (points, weights), degree = simplex_rule(dim, order), min(degree, order // 2)
    layers = min((5 / order) ** 2, 0.2) / _STEP ** np.arange(_LAYERS)[::-1]
    insets, corners = layers[:, None, None] / _STEP, np.eye(dim + 1)
    probes, shares = [insets + (1 - (dim + 1) * insets) * corners], [layers**dim]
    if dim > 1:
        probes.append(insets * corners + (1 - insets) * (1 - corners) / dim)
        shares.append(layers)
    barycentric, values = (
        np.concatenate(probes).reshape(-1, dim + 1),
        simplex_values(dim, degree, order),
    )
    return Probes(
        barycentric,
        np.repeat(np.concatenate(shares), dim + 1),
        length(barycentric[:, None] - points).argmin(axis=1),
        values.T * weights,
        values,
        reference_polynomials(barycentric[:, 1:], degree, simplex=True),
        dimension(dim, min(degree, max(order // 2 - 3, 2))),
    )
