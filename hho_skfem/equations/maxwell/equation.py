"""`Maxwell`: the resonances of an electromagnetic cavity."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...assembly.batch import Batch, Layout
from ...base.arrays import Array, hermitian_part, transposed
from ...geometry.periodic import PeriodicPairs
from ...polynomials.orthonormal import dimension
from ...polynomials.piecewise import Piecewise
from ...spaces.cohomology import curl_free_fields
from ...spaces.gradient import Degrees
from ..coefficients import CoefficientLike, Datum
from ..conditions import Dirichlet, Neumann, Periodic
from ..equation import Equation, Indicators
from ..problem import Problem
from . import estimator, scheme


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

    vibrates = simplicial = has_curl = True

    def components(self, dim: int) -> int:
        return dim

    def degrees(self, asked: Degrees) -> Degrees:
        if asked.cell < asked.face:
            raise ValueError("Maxwell has the cell degree k + 1: leave out cell_degree")
        return replace(asked, cell=asked.face + 1)

    def layout(self, degrees: Degrees, components: int) -> Layout:
        dim, k = degrees.dim, degrees.face
        if dim == 1:
            raise ValueError("Maxwell needs a 2D or 3D mesh: in 1D, give diffusion=1/μ, density=ε")
        face_size = (dim - 1) * dimension(dim - 1, k + 1)
        return Layout(components, components * degrees.cell_size, face_size, 2 * k + 2)

    def data(self, dim: int) -> dict[str, Datum]:
        turning = 3 if dim == 3 else 1
        return {
            "permittivity": Datum(self.permittivity, 1.0, (dim, dim), _positive),
            "permeability": Datum(self.permeability, 1.0, (turning, turning), _positive),
        }

    def check(self, problem: Problem) -> None:
        if problem.mesh.surface:
            raise ValueError("Maxwell is not for a surface: it needs a mesh of the cavity")
        for condition, _ in problem.conditions:
            if not isinstance(condition, (Dirichlet, Neumann, Periodic)):
                raise ValueError(
                    f"Maxwell takes no {type(condition).__name__} condition: a perfect conductor "
                    "is Dirichlet(), and a magnetic wall is Neumann()"
                )

    def nullity(self, problem: Problem) -> int:
        phases = problem.periodicity.phases if problem.periodicity else None
        degree = problem.degrees.cell
        return curl_free_fields(problem.mesh, degree, problem.fixed, problem.links, phases)

    def transfers(self, links: PeriodicPairs, degrees: Degrees, components: int) -> Array:
        """A face and its image have different tangents."""
        here, there = (scheme.tangents(links.sides.mesh, f) for f in (links.faces, links.images))
        maps = np.einsum("pst,pab->psatb", there @ transposed(here), links.transfers(degrees.cell))
        return maps.reshape(len(maps), maps.shape[1] * maps.shape[2], -1)

    def local_matrices(self, problem: Problem, cells: Array) -> list[Batch]:
        return [scheme.batch(problem, cells)]

    def mass(self, problem: Problem, cells: Array, points: Array) -> Array:
        return problem.coefficients["permittivity"](cells, points)

    def reconstruct(self, problem: Problem, batch: Batch, unknowns: Array) -> Array:
        """The cell's own unknown; on a curved cell, the projection of the field J⁻ᵀ v_K."""
        (count, _, modes), dim, size = unknowns.shape, problem.mesh.dim, problem.degrees.cell_size
        own = unknowns[:, : dim * size].reshape(count, dim, size, modes).transpose(0, 2, 3, 1)
        fields, elements = own.reshape(count, size, -1), problem.elements(batch.cells)
        if elements.curvature is None:
            return fields
        values = (elements.rule.values @ fields).reshape(count, -1, modes, dim)
        return elements.rule.project(
            (values @ elements.curvature[1]).reshape(count, -1, modes * dim)
        )

    def indicators(
        self,
        problem: Problem,
        eigenvalues: Array,
        unknowns: Sequence[tuple[Batch, Array]],
        reconstruction: Piecewise,
    ) -> Indicators:
        return estimator.indicators(problem, eigenvalues, unknowns)
