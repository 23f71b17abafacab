"""`adapt`: eigenvalues to a tolerance."""

from __future__ import annotations

from dataclasses import replace
from math import ceil, log10

from ..adaptivity.loop import Loop
from ..adaptivity.refiner import Freedom, automatic_eta
from ..base.errors import real_number, whole_number
from ..eigen.backends import BackendName, choose_backend
from ..equations.coefficients import CoefficientLike
from ..equations.conditions import Boundary, Dirichlet
from ..equations.equation import Equation
from ..equations.input_warnings import warn_of_input
from ..equations.problem import Eta, pose
from ..results.spectrum import Spectrum
from ..spaces.degrees import checked_degrees
from .eigenproblem import homogeneous
from .inputs import MeshLike, as_equation, whole_mesh

SMALLEST_TOLERANCE = 1e-13
_MOST_UNKNOWNS = {1: 1_000_000, 2: 2_000_000, 3: 1_500_000}


def adapt(
    mesh: MeshLike,
    n: int = 6,
    *,
    tol: float = 1e-6,
    degree: int | None = None,
    eta: Eta = "auto",
    equation: Equation | None = None,
    diffusion: CoefficientLike | None = None,
    potential: CoefficientLike | None = None,
    density: CoefficientLike | None = None,
    boundary: Boundary = Dirichlet(),
    max_unknowns: int | None = None,
    max_steps: int = 100,
    backend: BackendName = "auto",
) -> Spectrum:
    """The lowest n eigenvalues, each with an estimated relative error below `tol`.

    The result has `.error_estimates`, and its `.mesh` is the adapted one, of simplices that are
    graded toward singular corners and edges. Unless given, the degree follows from `tol` and from
    the grading. If `max_unknowns` or `max_steps` is reached first, a warning says so and the best
    result is returned. Other keywords are those of `eigensolve`.

    >>> from hho_skfem import meshes
    >>> print(adapt(meshes.lshape(1), 1, tol=1e-7).eigenvalues.round(5))
    [9.63972]
    """
    n, tol = whole_number("n", n, 1), real_number("tol", tol, positive=True)
    if tol < SMALLEST_TOLERANCE:
        raise ValueError(f"tol must be at least {SMALLEST_TOLERANCE:g}: round-off sets that limit")
    core = whole_mesh(mesh, backend, "adapt")
    engine, steps = (
        choose_backend(backend, "direct", core.team),
        whole_number("max_steps", max_steps, 1),
    )
    budget = whole_number(
        "max_unknowns", _MOST_UNKNOWNS[core.dim] if max_unknowns is None else max_unknowns, 1
    )
    degrees = checked_degrees(
        core.dim, _degree_for(tol, core.dim) if degree is None else degree, None
    )
    equation = as_equation(equation, diffusion=diffusion, potential=potential, density=density)
    problem = homogeneous(pose(core, degrees, equation, eta, boundary=boundary))
    if problem.automatic:
        problem = replace(problem, eta=automatic_eta(degrees.face))
    warn_of_input(problem)
    problem = problem.refined(*problem.simplices())
    freedom = Freedom(degree is None, problem.automatic)
    return Loop(engine, n, tol, budget, freedom).run(problem, steps)


def _degree_for(tol: float, dim: int) -> int:
    digits = max(-log10(tol), 1)
    return min(ceil(digits / 2 - 1e-9) + (dim < 3), 8 if dim < 3 else 5)
