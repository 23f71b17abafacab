"""`Plate`: the bending vibrations of a thin plate or a beam."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from ...assembly.batch import Batch
from ...base.arrays import Array
from ...mesh.core import Mesh
from ...spaces.degrees import Degrees
from ...spaces.h2 import H2
from ..coefficients import CoefficientLike, Datum, poissons_ratio
from ..equation import Equation
from ..problem import Problem
from . import error_terms, scheme, seams


def _positive(values: Array) -> Iterator[tuple[Array, str]]:
    yield values.imag != 0, "real"
    yield values.real <= 0, "positive"


@dataclass(frozen=True, eq=False)
class Plate(Equation):
    """The bending vibrations of a thin plate, or in 1D of a beam.

    This is Kirchhoff's equation div div D((1 − ν)∇²u + ν Δu I) = λρu for the deflection u, so that
    λ = ω². For a beam it is (D u″)″ = λρu.

    Parameters
    ----------
    rigidity : coefficient, default 1
        The flexural rigidity D, which is E t³/12(1 − ν²) for a thickness t, and EI for a beam. A
        coefficient is a number, a function of x, a value for each cell, or a dict by subdomain.
    poisson : coefficient, default 0.3
        Poisson's ratio ν, above −1 and up to 0.5. A beam does not use it.
    density : coefficient, default 1
        The mass ρ per area, or for a beam per length. It must be positive.

    Notes
    -----
    An edge is clamped by `Dirichlet()`, simply supported by `Supported()` and free by `Neumann()`.
    `Sliding()` is a line of symmetry, and `Periodic()` joins opposite edges. `Robin(alpha)` puts a
    line spring under a free edge, and `Steklov(weight)` a line mass on it. In a source problem,
    `Neumann(value)` is a line load, and `Dirichlet(value)` a deflection with zero normal slope.

    Examples
    --------
    >>> import numpy as np
    >>> from hho_skfem import Plate, Supported, eigensolve, meshes
    >>> modes = eigensolve(meshes.square(4), 3, degree=4, equation=Plate(), boundary=Supported())
    >>> print((modes.eigenvalues / np.pi**4).round(4))
    [ 4. 25. 25.]
    """

    rigidity: CoefficientLike = 1.0
    poisson: CoefficientLike = 0.3
    density: CoefficientLike = 1.0

    space, vibrates = H2, True
    cell_terms = staticmethod(error_terms.cell_terms)
    jump_terms = staticmethod(error_terms.jump_terms)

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
