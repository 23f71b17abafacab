"""`Plate`: the bending vibrations of a thin plate or a beam."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...assembly.batch import Batch, Dispersion, Layout
from ...base.arrays import Array, transposed
from ...polynomials.orthonormal import dimension
from ...polynomials.piecewise import Piecewise
from ...spaces import hessian
from ...spaces.gradient import Degrees, Reconstruction
from ...spaces.vertex_ties import Loans, loans
from ..coefficients import CoefficientLike, Datum
from ..conditions import Dirichlet, Neumann, Sliding, Supported
from ..equation import Equation, Indicators
from ..problem import Problem
from ..second_order.slips import beside, slight_corner
from . import estimator, seams, supports
from .cells import Cells


def _positive(values: Array) -> Iterator[tuple[Array, str]]:
    yield values.imag != 0, "real"
    yield values.real <= 0, "positive"


def _stable(ratios: Array) -> Iterator[tuple[Array, str]]:
    yield ratios.imag != 0, "real"
    yield (ratios.real <= -1) | (ratios.real > 0.5), "between -1 and 0.5"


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

    vibrates = True
    conditions = (Dirichlet, Supported, Neumann, Sliding)

    def degrees(self, asked: Degrees) -> Degrees:
        own = Degrees(asked.dim, asked.face, asked.face + 2, gain=2)
        if asked.cell != asked.face and asked != own:
            raise ValueError("Plate takes no cell_degree: its cells have the degree k + 2")
        return own

    def layout(self, degrees: Degrees, components: int) -> Layout:
        on_faces = dimension(degrees.dim - 1, degrees.face + 1) + degrees.face_size
        return Layout(1, degrees.cell_size, on_faces, 2 * degrees.face + 2, derivatives=2)

    def data(self, dim: int) -> dict[str, Datum]:
        return {
            "rigidity": Datum(self.rigidity, 1.0, check=_positive),
            "poisson": Datum(self.poisson, 0.3, check=_stable),
            "density": Datum(self.density, 1.0, check=_positive),
        }

    def check(self, problem: Problem) -> None:
        if problem.mesh.surface:
            raise ValueError("Plate is not for a surface, as it has no model of a shell")
        if problem.mesh.dim == 3:
            raise ValueError("Plate needs a 2D mesh, or a 1D one for a beam: a solid is Elasticity")

    def loans(self, problem: Problem) -> Loans | None:
        """The twisting moment would do work on any jump in the deflection along a free edge."""
        mesh, held = problem.mesh, problem.fixed | problem.faces_with(Supported)
        if mesh.dim != 2 or mesh.surface:
            return None
        return loans(mesh, mesh.on_boundary & ~held, held)

    def at_vertices(self, problem: Problem) -> Array | None:
        return seams.twists(problem) if problem.mesh.dim == 2 else None

    def mass(self, problem: Problem, cells: Array, points: Array) -> Array:
        return problem.coefficients["density"](cells, points)[..., None, None]

    def local_matrices(self, problem: Problem, cells: Array) -> list[Batch]:
        return [_batch(problem, Cells(problem, each)) for each in supports.alike(problem, cells)]

    def reconstruct(self, problem: Problem, batch: Batch, unknowns: Array) -> Array:
        """v_K, which on a curved cell is projected on the polynomials of the straight one."""
        own = unknowns[:, : problem.layout.cell_size]
        if not problem.mesh.is_curved[batch.cells[0]]:
            return own
        cells = Cells(problem, batch.cells)
        return cells.rule.project(cells.values @ own)

    def indicators(
        self,
        problem: Problem,
        eigenvalues: Array,
        unknowns: Sequence[tuple[Batch, Array]],
        reconstruction: Piecewise,
    ) -> Indicators:
        return estimator.indicators(problem, eigenvalues, unknowns)

    def differs(self, problem: Problem, faces: Array) -> Array:
        jumps = np.zeros(len(faces), dtype=bool)
        one, other = (beside(problem, faces, side, [1e-8]) for side in (0, 1))
        for coefficient in problem.coefficients.values():
            jumps |= ~np.isclose(coefficient(*one), coefficient(*other), atol=0)[:, 0]
        return jumps

    def slips(self, problem: Problem) -> list[str]:
        """Babuška's paradox."""
        return [
            f"{kind.__name__}() edges meet at a slight angle at {corner}. A polygon with such "
            "corners does not bend as the curve that it is close to: if a curve is meant, use "
            "second-order cells or with_curved_boundary"
            for kind in (Supported, Sliding)
            if (corner := slight_corner(problem, kind))
        ]


def _batch(problem: Problem, cells: Cells) -> Batch:
    degrees, sides, count = problem.degrees, cells.sides, len(cells.cells)
    moduli, density = cells.moduli, cells.density
    interpolation = sides.interpolation()
    curvatures = hessian.hessian(sides, interpolation, cells.curvatures)
    bending = [
        transposed(cells.mass_root(modulus, degrees.gradient_size)) @ curvatures[:, part]
        for part, modulus in enumerate(moduli)
    ]
    rigidity = cells.mean(cells.rigidity)
    penalty = problem.penalty(cells.cells, cells.faces, cells.normals)
    weights = rigidity[:, None] * penalty
    stabilizing = hessian.stabilize(sides, interpolation, weights * penalty**2, 2 * weights)
    rows = np.concatenate([*bending, stabilizing], axis=1)
    faces, rows = supports.imposed(problem, cells.faces, rows)
    size, speed, none = degrees.cell_size, rigidity / cells.mean(density), np.zeros(count)
    slow = cells.weights.sum(axis=1) * speed ** (-degrees.dim / 4)
    return Batch(
        cells.cells,
        faces,
        rows,
        None,
        None if (density == 1).all() else cells.mass_root(density, size),
        None,
        stabilizing.shape[1],
        Reconstruction(np.eye(size - 1)[None], np.eye(size, rows.shape[2])[None, 1:]),
        cells.rule.change,
        Dispersion(none, none, speed, slow),
    )
