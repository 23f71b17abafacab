"""`Plate`: the bending vibrations of a thin plate or a beam."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ...assembly.batch import Batch
from ...base.arrays import Array
from ...mesh.core import Mesh
from ...spaces.degrees import Degrees
from ...spaces.h2 import H2
from ...spaces.space import Trace
from ..coefficients import CoefficientLike, Datum, poissons_ratio
from ..equation import Equation
from ..error_terms import CellTerms, ComputedModes
from ..problem import Problem
from . import error_terms, scheme, seams


def _positive(values: Array) -> Iterator[tuple[Array, str]]:
    yield values.imag != 0, "real"
    yield values.real <= 0, "positive"


@dataclass(frozen=True, eq=False)
class Plate(Equation):
    """Kirchhoff's div div D((1 − ν)∇²u + ν Δu I) = λρu, so that λ = ω²; in 1D, (D u″)″ = λρu.

    The rigidity D is E t³/12(1 − ν²) for a thickness t, and the density is the mass per area. For
    a beam they are EI and the mass per length. All three take any form that a coefficient does.
    An edge is clamped by `Dirichlet()`, simply supported by `Supported()` and free by `Neumann()`.
    `Sliding()` is a line of symmetry.

    >>> from hho_skfem import Supported, eigensolve, meshes
    >>> modes = eigensolve(meshes.square(4), 3, degree=4, equation=Plate(), boundary=Supported())
    >>> print((modes.eigenvalues / np.pi**4).round(4))
    [ 4. 25. 25.]
    """

    rigidity: CoefficientLike = 1.0
    poisson: CoefficientLike = 0.3
    density: CoefficientLike = 1.0

    space, vibrates = H2, True

    def data(self, dim: int) -> dict[str, Datum]:
        return {
            "rigidity": Datum(self.rigidity, 1.0, check=_positive),
            "poisson": Datum(self.poisson, 0.3, check=poissons_ratio),
            "density": Datum(self.density, 1.0, check=_positive),
        }

    def check(self, mesh: Mesh, asked: Degrees) -> None:
        if mesh.surface:
            raise ValueError("Plate is not for a surface, as it has no model of a shell")
        if mesh.dim == 3:
            raise ValueError("Plate needs a 2D mesh, or a 1D one for a beam: a solid is Elasticity")
        if asked.cell != asked.face:
            raise ValueError("Plate takes no cell_degree: its cells have the degree k + 2")

    def refusals(self, mesh: Mesh) -> dict[type, str]:
        return {}

    def surroundings(self, problem: Problem) -> Array | None:
        return seams.twists(problem) if problem.mesh.dim == 2 else None

    def mass(self, problem: Problem, cells: Array, points: Array) -> Array:
        return problem.coefficients["density"](cells, points)[..., None, None]

    def local_matrices(self, problem: Problem, cells: Array) -> list[Batch]:
        return [scheme.batch(problem, cells)]

    def cell_terms(self, computed: ComputedModes) -> CellTerms:
        return error_terms.cell_terms(computed)

    def jump_terms(self, computed: ComputedModes) -> list[tuple[Trace, Array]]:
        return error_terms.jump_terms(computed)
