"""`Maxwell`: the resonances of an electromagnetic cavity."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...assembly.batch import Batch
from ...base.arrays import Array, hermitian_part
from ...mesh.core import Mesh
from ...spaces.degrees import Degrees
from ...spaces.hcurl import HCurl
from ...spaces.space import Trace
from ..coefficients import CoefficientLike, Datum
from ..conditions import Robin, Sliding, Steklov, Supported
from ..equation import Equation
from ..error_terms import CellTerms, ComputedModes
from ..problem import Problem
from . import error_terms, scheme


def _positive(tensors: Array) -> Iterator[tuple[Array, str]]:
    scales = abs(tensors).max(axis=(1, 2))
    lowest = np.linalg.eigvalsh(hermitian_part(tensors))[:, 0]
    yield lowest <= 1e-13 * scales, "positive definite in its Hermitian part"


@dataclass(frozen=True, eq=False)
class Maxwell(Equation):
    """curl μ⁻¹ curl E = λεE, so that λ = ω², for the fields that have a curl.

    The permittivity ε and the permeability μ take any form that a coefficient does. They may be
    tensors, and complex for a lossy material. In 2D, E lies in the plane and μ is a number.
    `Dirichlet()` is a perfect conductor, and `Neumann()` a magnetic wall.

    >>> from hho_skfem import eigensolve, meshes
    >>> cavity = eigensolve(meshes.square(2), 4, degree=4, equation=Maxwell())
    >>> print((cavity.eigenvalues / np.pi**2).round(4))
    [1. 1. 2. 4.]
    """

    permittivity: CoefficientLike = 1.0
    permeability: CoefficientLike = 1.0

    space, vibrates = HCurl, True

    def components(self, dim: int) -> int:
        return dim

    def data(self, dim: int) -> dict[str, Datum]:
        turning = 3 if dim == 3 else 1
        return {
            "permittivity": Datum(self.permittivity, 1.0, (dim, dim), _positive),
            "permeability": Datum(self.permeability, 1.0, (turning, turning), _positive),
        }

    def check(self, mesh: Mesh, asked: Degrees) -> None:
        if mesh.dim == 1:
            raise ValueError("Maxwell needs a 2D or 3D mesh: in 1D, give diffusion=1/μ, density=ε")
        if mesh.surface:
            raise ValueError("Maxwell is not for a surface: it needs a mesh of the cavity")
        if asked.cell < asked.face:
            raise ValueError("Maxwell has the cell degree k + 1: leave out cell_degree")

    def refusals(self, mesh: Mesh) -> dict[type, str]:
        reason = "is not for Maxwell: a perfect conductor is Dirichlet(), a magnetic wall Neumann()"
        return dict.fromkeys((Robin, Sliding, Steklov, Supported), reason)

    def local_matrices(self, problem: Problem, cells: Array) -> list[Batch]:
        return [scheme.batch(problem, cells)]

    def mass(self, problem: Problem, cells: Array, points: Array) -> Array:
        return problem.coefficients["permittivity"](cells, points)

    def cell_terms(self, computed: ComputedModes) -> CellTerms:
        return error_terms.cell_terms(computed)

    def jump_terms(self, computed: ComputedModes) -> list[tuple[Trace, Array]]:
        return error_terms.jump_terms(computed)
