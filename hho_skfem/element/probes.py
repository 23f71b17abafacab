"""Points between a rule's outermost ones and the rim of its simplex, where a jump can hide."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from .polynomials import reference_polynomials
from .quadrature import simplex_rule, simplex_values

# Each probe is this many times nearer to the rim than the last, and stands for the layer between.
_STEP, _LAYERS = 8.0, 4


class Probes(NamedTuple):
    barycentric: Array
    #: The part of the simplex that each stands for.
    shares: Array
    #: (probes, the rule's points): from samples to the values of the polynomial that fits them.
    fit: Array


@cache
def rim_probes(dim: int, order: int, degree: int) -> Probes:
    """Toward each corner and each face, for the rule of this order and a fit of this degree."""
    gap = min((5 / order) ** 2, 0.2)
    layers = gap / _STEP ** np.arange(_LAYERS)
    insets, corners = layers[:, None, None] / _STEP, np.eye(dim + 1)
    points, shares = [insets + (1 - (dim + 1) * insets) * corners], [layers**dim]
    if dim > 1:
        points.append(insets * corners + (1 - insets) * (1 - corners) / dim)
        shares.append(layers)
    barycentric = np.concatenate(points).reshape(-1, dim + 1)
    fit = simplex_values(dim, degree, order).T * simplex_rule(dim, order)[1]
    values = reference_polynomials(barycentric[:, 1:], degree, simplex=True)
    return Probes(barycentric, np.repeat(np.concatenate(shares), dim + 1), values @ fit)
