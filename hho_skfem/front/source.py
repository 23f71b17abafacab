"""`solve_source`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..discretization.coefficients import Coefficient
from ..discretization.condensation import SingularShift
from ..discretization.conditions import Dirichlet
from ..discretization.data import cell_moments, face_moments
from ..discretization.problem import Problem, checked_degrees
from ..discretization.system import System
from ..results.field import Field
from ..results.modes import Modes
from ..solvers.choice import choose_backend
from ..solvers.interface import Inverse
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
    problem.warn_of_hidden_walls()
    system = System(problem)
    engine = choose_backend(
        backend, "direct" if solver == "auto" and system.floor < 0 else solver, core.team
    )
    lift, cell_loads, face_loads = _loads(system, f)
    try:
        with Inverse(system, engine, 0.0, nudge=0.0) as inverse:
            _check_regular(inverse)
            cells, faces = inverse.solve(cell_loads, face_loads)
    except SingularShift:
        raise ValueError(_SINGULAR) from None
    if system.team.any(not np.isfinite(cells).all()):
        raise ConvergenceError("the solution is not finite")
    unknowns = (
        (batch, local + _lifted(system, batch.faces, lift))
        for batch, local in system.unknowns(cells, faces)
    )
    return Field(Modes.from_unknowns(core, system.degrees, 1, unknowns))


def _lifted(system: System, faces: Array, lift: Array) -> Array:
    """Local unknowns that are zero but for the Dirichlet data."""
    return np.pad(
        lift[faces].reshape(len(faces), -1, 1), [(0, 0), (system.degrees.cell_size, 0), (0, 0)]
    )


def _loads(system: System, f: Any) -> tuple[Array, Array, Array]:
    """The Dirichlet data on each face, and the right sides with that data moved over."""
    problem, mesh, degrees = system.problem, system.mesh, system.degrees
    lift, fluxes = np.zeros((2, mesh.nfaces, degrees.face_size))
    cell_loads, (room, sides) = np.empty((system.size, 1)), system.side_views(1)
    with system.team.together():
        source = Coefficient("f", f, mesh, system.total // degrees.cell_size, 0.0)
        for condition, faces in problem.conditions:
            natural, name = (
                not isinstance(condition, Dirichlet),
                f"the {type(condition).__name__} value",
            )
            moments = face_moments(mesh, degrees, faces, name, condition.value, load=natural)
            (fluxes if natural else lift)[faces] = moments
        for batch, own, on_sides in zip(system.batches, system.cell_views(cell_loads), sides):
            moved = batch.apply(_lifted(system, batch.faces, lift))
            moments = cell_moments(
                mesh,
                degrees,
                batch.cells,
                lambda cells, x: source(cells, x) * problem.density(cells, x),
                load=True,
            )
            own[...] = batch.weighted_load(moments[..., None] - moved[:, : degrees.cell_size])
            on_sides[...] = (
                fluxes[batch.faces].reshape(on_sides.shape) - moved[:, degrees.cell_size :]
            )
    return lift, cell_loads, system.add_sides(room)


def _check_regular(inverse: Inverse) -> None:
    """Round-off can hide a zero pivot, but not the growth of a solution that follows from it."""
    system = inverse.system
    vector = np.zeros((system.size, 1))
    for batch, own in zip(system.batches, system.cell_views(vector)):
        own[:, 0, 0] = np.sqrt(system.mesh.measures[batch.cells]) * (
            2 + np.cos(system.mesh.cell_numbers[batch.cells])
        )
    image = inverse(vector)
    before, after = system.team.sum(np.array([np.sum(vector**2), np.sum(image**2)]))
    if not after * (1e-7 * system.unit) ** 2 < before:
        raise SingularShift
