"""`adapt`: eigenvalues to a tolerance."""

from __future__ import annotations

from math import ceil, log10
from typing import TYPE_CHECKING

from ..adaptivity.constants import HIGHEST_FIRST_DEGREE, MOST_UNKNOWNS, SMALLEST_TOLERANCE
from ..adaptivity.loop import Loop
from ..adaptivity.refiner import Goal
from ..base.errors import real_number, whole_number
from ..base.machine import memory_limit
from ..base.team import Communicator
from ..domains.polytopal import wrap
from ..eigen.backends import BackendName, SolverName, choose_backend
from ..eigen.selection import checked_selection
from ..results.spectrum import Spectrum
from .eigenproblem import (
    Eigenproblem,
    ProblemKeywords,
    SchemeKeywords,
    check_keywords,
    homogeneous,
    problem_of,
)
from .inputs import MeshLike, own_part

if TYPE_CHECKING:
    from typing_extensions import Unpack


def adapt(
    mesh: MeshLike,
    n: int = 6,
    *,
    tol: float = 1e-6,
    target: complex | None = None,
    interval: tuple[float, float] | None = None,
    degree: int | None = None,
    max_unknowns: int | None = None,
    max_steps: int = 100,
    solver: SolverName = "auto",
    backend: BackendName = "auto",
    comm: Communicator | None = None,
    **problem: Unpack[ProblemKeywords],
) -> Spectrum:
    """Eigenvalues and modes on a mesh that is refined until each estimated error is below `tol`.

    The result has `.error_estimates`, and its `.mesh` is the adapted one, of simplices that are
    graded toward singular corners and edges. Under mpirun, all ranks must call it together, and
    each gets its part of the modes.

    Parameters
    ----------
    mesh
        A scikit-fem mesh, a `PolytopalMesh`, or the path of a mesh file. A coarse one is best.
    n, target, interval
        Which eigenvalues, as for `Eigenproblem.solve`. By default the lowest six.
    tol
        The relative error of each eigenvalue.
    degree
        The degree k. By default it follows from `tol` and from the grading.
    max_unknowns, max_steps
        The budget, by default 1 to 2 million unknowns. If it runs out, a warning says so and the
        best result is returned.
    solver
        "direct", which "auto" means here, or "iterative" for the lowest modes in less memory.
    backend, comm, **problem
        The other keywords of `Eigenproblem`: `eta`, `equation`, `diffusion`, `potential`, `density`
        and `boundary`. `cell_degree` and `scaling` must keep their defaults.

    Examples
    --------
    >>> from hho_skfem import meshes
    >>> print(adapt(meshes.lshape(1), 1, tol=1e-7).eigenvalues.round(5))
    [9.63972]
    >>> print(adapt(meshes.lshape(1), interval=(15, 30), tol=1e-7).eigenvalues.round(4))
    [15.1973 19.7392 29.5215]
    """
    check_keywords("adapt", problem, SchemeKeywords)
    selection, tol = checked_selection(n, target, interval), real_number("tol", tol, positive=True)
    if tol < SMALLEST_TOLERANCE:
        raise ValueError(f"tol must be at least {SMALLEST_TOLERANCE:g}: round-off sets that limit")
    for name, default in (("cell_degree", None), ("scaling", "cell")):
        if problem.get(name, default) != default:
            raise ValueError(f"adapt takes no {name}=: its refinement is made for the default")
    part = own_part(mesh, backend, comm)
    # Inertia, and the digits that a small `tol` needs, come only from a factorization.
    solver = "direct" if solver == "auto" else solver
    engine = choose_backend(backend, selection.solver(solver), part.team)
    most = MOST_UNKNOWNS[part.dim] if max_unknowns is None else max_unknowns
    budget = whole_number("max_unknowns", most, 1), whole_number("max_steps", max_steps, 1)
    goal = Goal(tol, *budget, part.team.sum(memory_limit()), free_degree=degree is None)
    degree = _degree_for(tol, part.dim) if degree is None else degree
    posed = Eigenproblem(wrap(part), degree=degree, backend=backend, comm=comm, **problem)
    return Loop(engine, selection, goal).run(homogeneous(problem_of(posed)))


def _degree_for(tol: float, dim: int) -> int:
    """Half the digits that are asked for, and one more below 3D, where a degree costs less."""
    digits = max(-log10(tol), 1)
    return min(ceil(digits / 2 - 1e-9) + (dim < 3), HIGHEST_FIRST_DEGREE[dim])
