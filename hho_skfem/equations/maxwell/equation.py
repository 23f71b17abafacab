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
from ..coefficients import CoefficientLike, Datum
from ..conditions import Robin, Sliding, Steklov, Supported
from ..equation import Equation
from ..problem import Problem
from . import error_terms, scheme


def _positive(tensors: Array) -> Iterator[tuple[Array, str]]:
    scales = abs(tensors).max(axis=(1, 2))
    lowest = np.linalg.eigvalsh(hermitian_part(tensors))[:, 0]
    yield lowest <= 1e-13 * scales, "positive definite in its Hermitian part"


@dataclass(frozen=True, eq=False)
class Maxwell(Equation):
    """The resonances of an electromagnetic cavity, in 2D or 3D.

    The equation is curl μ⁻¹ curl E = λεE, so that λ = ω². The fields that have no curl, and so
    λ = 0, are left out. In 2D, E lies in the plane.

    Parameters
    ----------
    permittivity : coefficient, default 1
        ε. A coefficient is a constant, a function of x, a value for each cell, or a dict by
        subdomain. It may be a tensor, and complex for a lossy material. Its Hermitian part must be
        positive definite.
    permeability : coefficient, default 1
        μ, in the same forms. In 2D it cannot be a tensor.

    Notes
    -----
    `Dirichlet()` is a perfect conductor, `Neumann()` a magnetic wall, and `Periodic()` makes the
    mesh the cell of a crystal.

    Examples
    --------
    >>> import numpy as np
    >>> from hho_skfem import Maxwell, eigensolve, meshes
    >>> cavity = eigensolve(meshes.square(2), 4, degree=4, equation=Maxwell())
    >>> print((cavity.eigenvalues / np.pi**2).round(4))
    [1. 1. 2. 4.]
    """

    permittivity: CoefficientLike = 1.0
    permeability: CoefficientLike = 1.0

    space, vibrates = HCurl, True
    cell_terms = staticmethod(error_terms.cell_terms)
    jump_terms = staticmethod(error_terms.jump_terms)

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
