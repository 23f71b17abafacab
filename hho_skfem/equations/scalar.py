"""The scalar equation −div(A∇u) + Vu = λρu, which the keywords of `eigensolve` describe."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, transposed
from ..base.dense import determinant
from .coefficients import CoefficientLike, Datum, not_negative
from .problem import Problem
from .second_order.ellipticity import require_elliptic
from .second_order.equation import SecondOrder
from .second_order.terms import Terms


def _positive_tensor(values: Array) -> Iterator[tuple[Array, str]]:
    """Complex ones pass, and are checked for ellipticity later."""
    dim = values.shape[1]
    if not values[:, ~np.eye(dim, dtype=bool)].any():
        diagonals = np.einsum("cii->ci", values)
        yield ~diagonals.imag.any(axis=1) & (diagonals.real <= 0).any(axis=1), "positive definite"
        return
    real, values = ~values.imag.any(axis=(1, 2)), values.real
    sizes = abs(values).max(axis=(1, 2), keepdims=True)
    scaled = values / np.where(sizes > 0, sizes, 1)
    yield real & (abs(scaled - transposed(scaled)).max(axis=(1, 2)) > 1e-12), "symmetric"
    minors = [determinant(scaled[:, :n, :n]) for n in range(1, dim + 1)]
    yield real & (np.min(minors, axis=0) <= 0), "positive definite"


@dataclass(frozen=True, eq=False)
class Scalar(SecondOrder):
    """The diffusion is A, the potential V and the density ρ."""

    diffusion: CoefficientLike = 1.0
    potential: CoefficientLike = 0.0
    density: CoefficientLike = 1.0

    def data(self, dim: int) -> dict[str, Datum]:
        return {
            "diffusion": Datum(self.diffusion, 1.0, (dim, dim), _positive_tensor),
            "potential": Datum(self.potential, 0.0),
            "density": Datum(self.density, 1.0, check=not_negative),
        }

    def terms(self, problem: Problem, cells: Array, points: Array | None) -> Terms:
        data = problem.coefficients.values()
        diffusion, potential, density = (each(cells, points) for each in data)
        if np.iscomplexobj(diffusion):
            require_elliptic("diffusion", diffusion, problem.places(cells, points), 0)
        else:
            diffusion = (diffusion + transposed(diffusion)) / 2  # round-off must not make it skew
        return Terms(diffusion, potential[..., None, None], density[..., None, None])
