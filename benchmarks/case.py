"""What every library is asked to solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import skfem
from scipy.sparse.linalg import LinearOperator, eigsh

#: The timed part. Building the library's own mesh and compiling forms come before it.
Work = Callable[[], np.ndarray]
# The peers stop at this residual, not at round-off. At 1e-6 ARPACK misses an eigenvalue of A.
TOLERANCE = 1e-7
POISSON = 0.3
SHEAR, LAME = 1 / (2 + 2 * POISSON), POISSON / (1 + POISSON) / (1 - 2 * POISSON)


@dataclass(frozen=True)
class Case:
    """The Laplacian with fixed walls; or a `solid` of unit modulus, clamped at x = 0."""

    mesh: skfem.Mesh
    modes: int
    degree: int
    threads: int
    solid: bool = False
    #: The library's own settings for this workload.
    options: dict = field(default_factory=dict)

    def cells(self, box_order: list[int]) -> np.ndarray:
        """A row of vertices for each. Corner i + 2j + 4k of a box goes where `box_order` has it."""
        rows = self.mesh.t.T
        if rows.shape[1] < 8:
            return rows
        return np.take_along_axis(rows, np.lexsort(self.mesh.p[:, rows])[:, box_order], axis=1)


def by_arpack(size: int, case: Case, mass: Callable, solve: Callable) -> np.ndarray:
    mass, inverse = (LinearOperator((size, size), each, dtype=float) for each in (mass, solve))
    start, limit = np.random.default_rng(0).random(size), case.options.get("tolerance", TOLERANCE)
    found = eigsh(mass, case.modes, mass, sigma=0, OPinv=inverse, tol=limit, v0=start)[0]
    return np.sort(found)
