"""`Elasticity`: the vibrations of an isotropic solid.

The scheme is that of any system of second order, with the discrete gradient G u for ∇u, but for one
change that keeps a nearly incompressible solid from locking. The part of λ_Lamé that exceeds μ is
kept out of the `Terms`, so that it does not weigh the stabilization. It multiplies only the
divergence of G u, projected on degree k.

Source: Di Pietro and Ern, "A hybrid high-order locking-free method for linear elasticity on general
meshes", 2015, has the projected divergence.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from ..assembly.batch import Batch
from ..base.arrays import Array, transposed
from ..base.errors import one_of
from ..mesh.core import Mesh
from ..spaces.degrees import Degrees
from ..spaces.elements import Elements
from .coefficients import CoefficientLike, Datum, collapsed, not_negative, poissons_ratio
from .equation import Solid
from .problem import Problem
from .second_order import stiffness
from .second_order.equation import SecondOrder
from .second_order.stiffness import Part
from .second_order.terms import Terms

# The rows and columns of xx, yy, zz, xy, yz and xz.
_VOIGT = [0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]


def _positive_real_part(values: Array) -> Iterator[tuple[Array, str]]:
    yield values.real <= 0, "positive"


@dataclass(frozen=True, eq=False)
class Elasticity(SecondOrder, Solid):
    """The vibrations of an isotropic solid, in 2D or 3D.

    The equation is −div σ(u) = λρu with σ = 2μ ε(u) + λ_Lamé div u I, so that λ = ω². It needs
    degree 1 or higher.

    Parameters
    ----------
    young : coefficient
        Young's modulus. A complex one damps. A coefficient is a number, a function of x, a value
        for each cell, or a dict by subdomain.
    poisson : coefficient
        Poisson's ratio, above −1 and below 0.5. In plane stress it may be 0.5.
    density : coefficient, default 1
        The mass ρ per volume. It may be zero in a part of the solid.
    plane : {"strain", "stress"}, default "strain"
        In 2D, "strain" is for the section of a long body, and "stress" for a thin sheet.

    Examples
    --------
    >>> from hho_skfem import Elasticity, Neumann, eigensolve, meshes
    >>> steel = Elasticity(young=200e9, poisson=0.3, density=7850, plane="stress")
    >>> free = eigensolve(meshes.square(4), 4, degree=3, equation=steel, boundary=Neumann())
    >>> print(free.frequencies.round())
    [   0.    0.    0. 1954.]
    """

    young: CoefficientLike
    poisson: CoefficientLike
    density: CoefficientLike = 1.0
    _: KW_ONLY
    plane: Literal["strain", "stress"] = "strain"

    def __post_init__(self) -> None:
        one_of("plane", self.plane, ("strain", "stress"))

    def components(self, dim: int) -> int:
        return dim

    def data(self, dim: int) -> dict[str, Datum]:
        return {
            "young": Datum(self.young, check=_positive_real_part),
            "poisson": Datum(self.poisson, check=self._stable),
            "density": Datum(self.density, 1.0, check=not_negative),
        }

    def _stable(self, ratios: Array) -> Iterator[tuple[Array, str]]:
        yield from poissons_ratio(ratios)
        if self.plane == "strain":
            yield ratios.real == 0.5, "below 0.5 (for an incompressible solid give 0.4999999)"

    def check(self, mesh: Mesh, asked: Degrees) -> None:
        if mesh.surface:
            raise ValueError("Elasticity is not for a surface, as it has no model of a shell")
        if mesh.dim == 1:
            raise ValueError(
                "Elasticity needs a 2D or 3D mesh: for a rod, give Young's modulus as diffusion="
            )
        if mesh.dim == 3 and self.plane == "stress":
            raise ValueError('plane="stress" needs a 2D mesh')
        if asked.face == 0:
            raise ValueError("Elasticity needs degree 1 or higher: degree 0 has false modes")

    def _moduli(self, problem: Problem, cells: Array, points: Array | None) -> tuple[Array, ...]:
        """μ, and λ_Lamé as a part up to μ and the rest, which could lock."""
        young = problem.coefficients["young"](cells, points)
        poisson = problem.coefficients["poisson"](cells, points)
        shear = young / (2 * (1 + poisson))
        ratio = 2 * poisson / (1 - poisson if self.plane == "stress" else 1 - 2 * poisson)
        return shear, shear * np.minimum(ratio, 1), shear * np.maximum(ratio - 1, 0)

    def terms(self, problem: Problem, cells: Array, points: Array | None) -> Terms:
        """Without the stiff part of λ_Lamé, which `principal_parts` adds."""
        dim = problem.mesh.dim
        shear, soft, _ = (each[..., None, None] for each in self._moduli(problem, cells, points))
        same = np.eye(dim * dim)
        swapped = same.reshape(dim, dim, -1).swapaxes(0, 1).reshape(same.shape)
        principal = shear * (same + swapped) + soft * np.outer(np.eye(dim), np.eye(dim))
        mass = problem.coefficients["density"](cells, points)[..., None, None] * np.eye(dim)
        return Terms(principal, np.zeros((len(cells), 1, dim, dim)), mass)

    def principal_parts(self, problem: Problem, elements: Elements, terms: Terms) -> list[Part]:
        """(C G v, G v)_K for the C of `terms`, and the stiff part of λ_Lamé on the divergence."""
        gradient = stiffness.gradient(problem.layout, elements)
        parts = [stiffness.weighted_square(elements, terms.principal, gradient)]
        stiff = self._moduli(problem, elements.cells, elements.physical)[2]
        if stiff.any():
            weights = stiff if elements.curvature is None else stiff * elements.curvature[0]
            weights = collapsed(weights)[..., None, None]
            parts.append(
                stiffness.weighted_square(elements, weights, _divergence(elements, gradient))
            )
        return parts

    def stress(self, problem: Problem, batch: Batch, unknowns: Array) -> Array:
        """From G u, whose trace alone is small enough to multiply by a huge λ_Lamé."""
        elements, dim = problem.elements(batch.cells), problem.mesh.dim
        rule, size = elements.rule, problem.degrees.gradient_size
        values, (count, points) = rule.values[..., :size], rule.weights.shape
        gradient = stiffness.gradient(problem.layout, elements) @ unknowns
        divergence = (values @ _divergence(elements, gradient))[..., None, None]
        entries = gradient.reshape(count, dim * dim, size, -1).transpose(0, 2, 3, 1)
        slopes = (values @ entries.reshape(count, size, -1)).reshape(count, points, -1, dim, dim)
        if elements.curvature is not None:
            slopes = slopes @ elements.curvature[1][:, :, None]
        moduli = self._moduli(problem, batch.cells, elements.physical)
        shear, soft, stiff = (each[..., None, None, None] for each in moduli)
        strains = np.pad(slopes + transposed(slopes), [(0, 0)] * 3 + [(0, 3 - dim)] * 2) / 2
        pressure = soft * np.einsum("...ii", strains)[..., None, None] + stiff * divergence
        stresses = 2 * shear * strains + pressure * np.diag([1, 1, self.plane == "strain"])
        moments = rule.project(stresses[..., _VOIGT[0], _VOIGT[1]].reshape(count, points, -1))
        return moments[:, :size]


def _divergence(elements: Elements, gradient: Array) -> Array:
    """The trace of G (cells, dim · dim · polynomials, n), projected on degree k.

    On a curved cell the trace has a higher degree, and to hold all of it near zero would lock.
    """
    dim, size = elements.mesh.dim, elements.degrees.gradient_size
    if elements.curvature is None:
        return np.einsum("ciipn->cpn", gradient.reshape(len(gradient), dim, dim, size, -1))
    stretch, inverse = elements.curvature
    cofactors = (stretch[..., None, None] * transposed(inverse)).reshape(*stretch.shape, 1, -1)
    mass = elements.mass(stretch[..., None, None], size, size)
    return np.linalg.solve(mass, elements.mass(cofactors, size, size) @ gradient)
