"""The traces of the reference simplex's polynomials on its faces."""

from __future__ import annotations

from functools import cache
from itertools import combinations

import numpy as np

from ..base.arrays import Array
from .orthonormal import reference_polynomials
from .quadrature import simplex_rule, simplex_values


@cache
def reference_traces(dim: int, degree: int) -> Array:
    """(ψ_m, φ_a)_F as (faces, m, a), for ψ of this degree on faces and φ of one more inside.

    The measures of the simplex and of its faces count as 1. Faces are in lexicographic order.
    """
    order = 2 * degree + 1
    barycentric, weights = simplex_rule(dim - 1, order)
    tested = simplex_values(dim - 1, degree, order).T * weights
    faces = np.eye(dim + 1)[:, 1:][np.array(list(combinations(range(dim + 1), dim)))]
    return tested @ reference_polynomials(barycentric @ faces, degree + 1, simplex=True)
