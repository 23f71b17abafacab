"""`solve_source`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ..assembly.batch import Batch
from ..assembly.condensation import SingularShift
from ..assembly.pencil import Pencil
from ..base.arrays import Array, dot, squared
from ..base.errors import ILL_CONDITIONED, ConvergenceError
from ..base.team import Communicator
from ..eigen.backends import BackendName, SolverName, choose_backend
from ..equations.coefficients import Coefficient, CoefficientLike, Datum, sample
from ..equations.conditions import Boundary, Dirichlet, Steklov
from ..equations.equation import Equation
from ..equations.problem import Eta, Problem, Scaling, checked_degrees
from ..equations.projections import cell_moments, face_moments
from ..equations.slips import warn_of_slips
from ..linalg.shift_invert import ShiftInvert
from ..results.field import Field
from ..spaces.modes import Modes
from .inputs import MeshLike, as_equation, own_part

_SINGULAR = (
    "the source problem is singular: 0 is an eigenvalue, as when part of the domain has only "
    "Neumann conditions and no potential, or a solid is free to move"
)


def solve_source(
    mesh: MeshLike,
    f: CoefficientLike,
    *,
    degree: int = 1,
    cell_degree: int | None = None,
    eta: Eta = "auto",
    scaling: Scaling = "cell",
    equation: Equation | None = None,
    diffusion: CoefficientLike | None = None,
    potential: CoefficientLike | None = None,
    density: CoefficientLike | None = None,
    boundary: Boundary = Dirichlet(),  # noqa: B008
    backend: BackendName = "auto",
    solver: SolverName = "auto",
    comm: Communicator | None = None,
) -> Field:
    """The solution of −div(A∇u) + Vu = ρf; for an `equation`, of a(u, v) = b(f, v).

    `f` takes any form that a coefficient does, and has the shape of u. The keywords are those of
    `eigensolve`. Conditions carry their data: `Dirichlet(value)`, `Neumann(value)`,
    `Robin(alpha, value)`.

    >>> from hho_skfem import meshes
    >>> u = solve_source(meshes.interval(4), 2.0)  # u = x (1 − x)
    >>> print(u([0.5]).round(12))
    [0.25]
    """
    core = own_part(mesh, backend, comm)
    equation = as_equation(equation, diffusion=diffusion, potential=potential, density=density)
    degrees = checked_degrees(core.dim, degree, cell_degree)
    problem = Problem(core, degrees, equation, eta=eta, scaling=scaling, boundary=boundary)
    problem.require_plain_faces("solve_source")
    if problem.has(Steklov):
        raise ValueError("Steklov() holds the eigenvalue: for a source problem, give Robin(alpha)")
    warn_of_slips(problem)
    pencil = Pencil(problem)
    engine = choose_backend(
        backend, "direct" if solver == "auto" and pencil.lower_bound < 0 else solver, core.team
    )
    source = _Source(problem, pencil, f)
    try:
        with ShiftInvert(pencil, engine, 0.0, nudge=0.0) as inverse:
            _check_regular(inverse)
            cells, faces = source.solve(inverse)
    except SingularShift:
        raise ValueError(_SINGULAR) from None
    unknowns = list(source.lifted(pencil.solution(cells, faces)))
    return Field(Modes.from_unknowns(problem, 1, source.dtype, unknowns))


class _Source:
    """The data of a source problem: moments of f and of the fluxes, and Dirichlet values."""

    def __init__(self, problem: Problem, pencil: Pencil, f: CoefficientLike) -> None:
        self.pencil = pencil
        mesh, degrees, components = problem.mesh, problem.degrees, problem.components
        boundary = np.zeros((2, mesh.nfaces, pencil.layout.face_size), complex)
        with pencil.team.together():
            source = Coefficient("f", Datum(f, 0.0, problem.shape), mesh, problem.total_cells)

            def load(cells: Array, x: Array) -> Array:
                values = source(cells, x).reshape(len(cells), -1, 1, components)
                return dot(problem.equation.mass(problem, cells, x), values)

            self.loads = cell_moments(mesh, degrees, load, components, load=True)
            for condition, faces in problem.conditions:
                natural = not isinstance(condition, Dirichlet)
                name = f"the {type(condition).__name__} value"
                value = partial(sample, name, condition.value, shape=problem.shape)
                boundary[int(natural), faces] = face_moments(
                    mesh, degrees, faces, value, components, natural
                )
        imaginary = pencil.team.any(boundary.imag.any() or np.iscomplexobj(self.loads))
        self.dtype = np.dtype(complex) if imaginary else pencil.dtype
        self.lift, self.fluxes = boundary if imaginary else boundary.real.copy()

    def lifted(self, unknowns: Sequence[tuple[Batch, Array]]) -> Iterator[tuple[Batch, Array]]:
        """With the Dirichlet values put in."""
        for batch, local in unknowns:
            local[:, self.pencil.layout.cell_size :, 0] += self.lift[batch.faces].reshape(
                len(local), -1
            )
            yield batch, local

    def residual(self, cells: Array, faces: Array) -> tuple[Array, Array]:
        pencil, size = self.pencil, self.pencil.layout.cell_size
        on_cells, (room, sides) = np.empty_like(cells), pencil.skeleton.side_views(1, self.dtype)
        parts = zip(self.lifted(pencil.unknowns(cells, faces)), pencil.cell_views(on_cells), sides)
        for (batch, local), own, on_sides in parts:
            forces = batch.apply(local)
            own[...] = batch.weighted_load(self.loads[batch.cells, :, None] - forces[:, :size])
            on_sides[...] = self.fluxes[batch.faces].reshape(on_sides.shape) - forces[:, size:]
        return on_cells, pencil.skeleton.add_sides(room)

    def solve(self, inverse: ShiftInvert) -> tuple[Array, Array]:
        """Iterative refinement: at high contrast the residual keeps digits that S has lost."""
        pencil, last = self.pencil, np.inf
        cells, faces = np.zeros((pencil.size, 1), self.dtype), pencil.skeleton.zeros(1, self.dtype)
        for _ in range(60):
            steps = inverse.solve(*self.residual(cells, faces))
            cells, faces = cells + steps[0], faces + steps[1]
            step, size = np.sqrt(pencil.team.sum(squared("ij->j", np.hstack([steps[0], cells]))))
            if step <= 1e-9 * size or (step > last / 2 and step < 1e-6 * size):
                return cells, faces
            if not step < last:
                break
            last = step
        raise ConvergenceError(
            f"the source problem could not be solved accurately: {ILL_CONDITIONED}"
        )


def _check_regular(inverse: ShiftInvert) -> None:
    """Round-off can hide a zero pivot, but not the growth of a solution that follows from it."""
    pencil = inverse.pencil
    mesh, components, vector = pencil.mesh, pencil.layout.components, np.zeros((pencil.size, 1))
    for batch, own in zip(pencil.batches, pencil.cell_views(vector)):
        noise = np.cos(np.outer(mesh.cell_numbers[batch.cells], 1 + np.arange(components)))
        own[:, :: own.shape[1] // components, 0] = np.sqrt(mesh.measures[batch.cells, None]) * (
            2 + noise
        )
    image = inverse(vector.astype(pencil.dtype))
    before, after = pencil.team.sum(squared("ij->j", np.hstack([vector, image])))
    if not after * (1e-7 * pencil.spectral_scale) ** 2 < before:
        raise SingularShift
