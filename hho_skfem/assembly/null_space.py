"""`NullSpace`: modes of eigenvalue zero that are no part of the spectrum.

A null space can be as large as a fixed part of all unknowns, so no basis of it is ever formed. The
shifted inverse T = (A − σB)⁻¹B removes it instead. T is −1/σ on the null space, and so

    I + σT = (A − σB)⁻¹A

is zero there, while it multiplies any other mode by λ/(λ − σ). Its range is spanned by
those modes, and T maps that range to itself.

Any space may declare a null space, by `Space.nullity`. The other eigenvalues of a Hermitian pencil
must then be positive.

Source: Arbenz and Geus, "A comparison of solvers for large eigenvalue problems occurring in the
design of resonant cavities", 1999, discuss this and other ways to avoid the null space of curl
curl.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from . import constants


@dataclass(frozen=True)
class NullSpace:
    """An empty null space, the default, is false. Its methods then change and find nothing."""

    dimension: int = 0
    #: Round-off scatters the eigenvalues of the null space up to about here.
    level: float = -np.inf
    #: At a shift nearer to zero than this, the null space dominates T and drowns the modes.
    radius: float = -np.inf

    def __bool__(self) -> bool:
        return self.dimension > 0

    @property
    def least_shift(self) -> float:
        """The lowest shift at which the inertia is sure to count all of the null space."""
        return constants.NULL_CLEARANCE * self.level

    @property
    def filter_shift(self) -> float:
        """A small s ≥ 0 such that `project` at σ = −s leaves all other modes nearly as they are."""
        return max(constants.FILTER_SHIFT * self.radius, constants.FILTER_CLEARANCE * self.level, 0)

    @property
    def needs_factorization(self) -> str:
        """As in `LocalForms`. Multigrid would find the null space itself as the lowest modes."""
        return "a problem with a null space needs a factorization" if self else ""

    def project(self, vectors: Array, inverse: Callable[[Array], Array], shift: complex) -> Array:
        """(I + σT) vectors, given T at the shift σ. They have no part in the null space."""
        return vectors + shift * inverse(vectors) if self else vectors

    def contains(self, values: Array) -> Array:
        """Whether each real Ritz value belongs to the null space, or is on its way there."""
        return values < self.level

    def others(self, values: Array) -> Array:
        """Given all eigenvalues of the pencil: the ascending positions of those outside it."""
        return np.sort(np.argsort(abs(values))[self.dimension :])

    def count_below(self, shift: complex) -> int:
        """How many of its eigenvalues the inertia at this shift counts."""
        return self.dimension * (shift.real > 0)
