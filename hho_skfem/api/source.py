"""`solve_source`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import ILL_CONDITIONED, ConvergenceError
from ..discretization.batch import Batch
from ..discretization.condensation import SingularShift
from ..discretization.pencil import Pencil
from ..equations.coefficients import Coefficient
from ..equations.conditions import Dirichlet
from ..equations.problem import Problem, checked_degrees
from ..equations.projections import cell_moments, face_moments
from ..results.field import Field
from ..results.modes import Modes
from ..solvers.backends import choose_backend
from ..solvers.interface import ShiftInvert
from .inputs import own_part

_SINGULAR = (
    "the source problem is singular: 0 is an eigenvalue, as when part of the domain has only "
    "Neumann conditions and no potential"
)


def solve_source(
    mesh: Any,
    f: Any,
    *,
    degree: int = 1,
    cell_degree: int | None = None,
    eta: float | str = "auto",
    scaling: str = "cell",
    diffusion: Any = 1.0,
    potential: Any = 0.0,
    density: Any = 1.0,
    boundary: Any = Dirichlet(),  # noqa: B008
    backend: str = "auto",
    solver: str = "auto",
    comm: Any = None,
) -> Field:
    """The solution of −div(A∇u) + Vu = ρf, by static condensation.

    `f` takes any form that a coefficient does, and the keywords are those of `eigensolve`.
    Conditions carry their data: `Dirichlet(value)`, `Neumann(value)`, `Robin(alpha, value)`.

    >>> from hho_skfem import meshes
    >>> u = solve_source(meshes.interval(4), 2.0)  # u = x (1 − x)
    >>> print(u([0.5]).round(12))
    [0.25]
    """
    core = own_part(mesh, backend, comm)
    problem = Problem(
        core,
        checked_degrees(core.dim, degree, cell_degree),
        eta=eta,
        scaling=scaling,
        diffusion=diffusion,
        potential=potential,
        density=density,
        boundary=boundary,
    )
    problem.warn_of_slips()
    pencil = Pencil(problem)
    engine = choose_backend(
        backend, "direct" if solver == "auto" and pencil.floor < 0 else solver, core.team
    )
    source = _Source(pencil, f)
    try:
        with ShiftInvert(pencil, engine, 0.0, nudge=0.0) as inverse:
            _check_regular(inverse)
            cells, faces = source.solve(inverse)
    except SingularShift:
        raise ValueError(_SINGULAR) from None
    return Field(Modes.from_unknowns(core, pencil.degrees, 1, source.unknowns(cells, faces)))


class _Source:
    """The data of a source problem: moments of f and of the fluxes, and Dirichlet values."""

    def __init__(self, pencil: Pencil, f: Any) -> None:
        self.pencil = pencil
        problem, mesh, degrees = pencil.problem, pencil.mesh, pencil.degrees
        self.lift, self.fluxes = np.zeros((2, mesh.nfaces, degrees.face_size))
        with pencil.team.together():
            source = Coefficient("f", f, mesh, pencil.total // degrees.cell_size, 0.0)

            def load(cells: Array, x: Array) -> Array:
                return source(cells, x) * problem.density(cells, x)

            self.loads = cell_moments(mesh, degrees, np.arange(mesh.ncells), load, load=True)
            for condition, faces in problem.conditions:
                natural = not isinstance(condition, Dirichlet)
                name = f"the {type(condition).__name__} value"
                moments = face_moments(mesh, degrees, faces, name, condition.value, load=natural)
                (self.fluxes if natural else self.lift)[faces] = moments

    def unknowns(self, cells: Array, faces: Array) -> Iterator[tuple[Batch, Array]]:
        """As `Pencil.unknowns`, with the Dirichlet values put in."""
        for batch, local in self.pencil.unknowns(cells, faces):
            local[:, self.pencil.degrees.cell_size :, 0] += self.lift[batch.faces].reshape(
                len(local), -1
            )
            yield batch, local

    def residual(self, cells: Array, faces: Array) -> tuple[Array, Array]:
        pencil, size = self.pencil, self.pencil.degrees.cell_size
        on_cells, (room, sides) = np.empty(cells.shape), pencil.side_views(1)
        parts = zip(self.unknowns(cells, faces), pencil.cell_views(on_cells), sides)
        for (batch, local), own, on_sides in parts:
            forces = batch.apply(local)
            own[...] = batch.weighted_load(self.loads[batch.cells, :, None] - forces[:, :size])
            on_sides[...] = self.fluxes[batch.faces].reshape(on_sides.shape) - forces[:, size:]
        return on_cells, pencil.add_sides(room)

    def solve(self, inverse: ShiftInvert) -> tuple[Array, Array]:
        """Iterative refinement: at high contrast the residual keeps digits that S has lost."""
        pencil, last = self.pencil, np.inf
        cells = np.zeros((pencil.size, 1))
        faces = np.zeros((pencil.numbering.local + 1, pencil.degrees.face_size, 1))
        for _ in range(60):
            steps = inverse.solve(*self.residual(cells, faces))
            cells, faces = cells + steps[0], faces + steps[1]
            step, size = np.sqrt(
                pencil.team.sum(np.array([np.sum(steps[0] ** 2), np.sum(cells**2)]))
            )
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
    vector = np.zeros((pencil.size, 1))
    for batch, own in zip(pencil.batches, pencil.cell_views(vector)):
        own[:, 0, 0] = np.sqrt(pencil.mesh.measures[batch.cells]) * (
            2 + np.cos(pencil.mesh.cell_numbers[batch.cells])
        )
    image = inverse(vector)
    before, after = pencil.team.sum(np.array([np.sum(vector**2), np.sum(image**2)]))
    if not after * (1e-7 * pencil.unit) ** 2 < before:
        raise SingularShift
