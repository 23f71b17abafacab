"""`NullSpace`: modes of eigenvalue zero that are no part of the spectrum.

A null space can be as large as a fixed part of all unknowns, so no basis of it is ever formed. The
shifted inverse T = (K − σB)⁻¹B removes it instead. T is −1/σ on the null space, and so

    I + σT = (K − σB)⁻¹K

is zero there, while it multiplies any other mode by λ/(λ − σ). Its range is exactly the
B-orthogonal complement of the null space, and T maps that range to itself.

Source: Arbenz and Geus, "A comparison of solvers for large eigenvalue problems occurring in the
design of resonant cavities", 1999, discuss this and other ways to avoid the null space of curl
curl.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array


@dataclass(frozen=True)
class NullSpace:
    """An empty null space, the default, is false. Its methods then change and find nothing."""

    dimension: int = 0
    #: Round-off scatters the eigenvalues of the null space up to about here.
    level: float = -np.inf

    def __bool__(self) -> bool:
        return self.dimension > 0

    def project(self, vectors: Array, inverse: Callable[[Array], Array], shift: complex) -> Array:
        """(I + σT) vectors, given T at the shift σ. They have no part in the null space."""
        return vectors + shift * inverse(vectors) if self else vectors

    def contains(self, values: Array) -> Array:
        """Whether each real Ritz value belongs to the null space, or is on its way there."""
        return values < self.level

    def count_below(self, shift: complex) -> int:
        """How many of its eigenvalues the inertia at this shift counts."""
        return self.dimension * (shift.real > 0)
