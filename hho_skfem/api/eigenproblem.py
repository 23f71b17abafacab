"""`Eigenproblem`, around which the other calls are built, and `eigensolve`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from ..adaptivity.estimate import Estimate
from ..adaptivity.solution import as_spectrum, require_modes
from ..assembly.pencil import Pencil
from ..base.errors import warn
from ..base.progress import stage
from ..base.team import Communicator
from ..domains.polytopal import wrap
from ..eigen.backends import BackendName, SolverName, choose_backend, choose_team
from ..eigen.selection import checked_selection, selected_pairs
from ..equations.coefficients import CoefficientLike, snapshot
from ..equations.conditions import Boundary, Dirichlet
from ..equations.equation import Equation
from ..equations.input_warnings import warn_of_input
from ..equations.problem import Eta, Problem, Scaling, pose
from ..results.spectrum import Spectrum, modes_of
from ..spaces.degrees import checked_degrees
from .inputs import MeshLike, as_equation, own_part

if TYPE_CHECKING:
    from typing_extensions import Unpack


class ProblemKeywords(TypedDict, total=False):
    """For type checkers: the keywords of `Eigenproblem` that do not concern degrees or ranks."""

    eta: Eta
    scaling: Scaling
    equation: Equation | None
    diffusion: CoefficientLike | None
    potential: CoefficientLike | None
    density: CoefficientLike | None
    boundary: Boundary


class SchemeKeywords(ProblemKeywords, total=False):
    """Those with the degrees."""

    degree: int
    cell_degree: int | None


class Keywords(SchemeKeywords, total=False):
    """All keywords of `Eigenproblem`."""

    backend: BackendName
    comm: Communicator | None


class Eigenproblem:
    """The eigenproblem a(u, v) = λ b(u, v) on a mesh; by default −div(A∇u) + Vu = λρu.

    Building one checks the input. Its matrices are computed by the first `solve`, and kept for
    later ones. It never changes: for other data, call `replace`. Under mpirun, all ranks must build
    it and call its methods together.

    Parameters
    ----------
    mesh
        A scikit-fem mesh, a `PolytopalMesh`, or the path of a mesh file.
    degree, cell_degree
        The degree k on faces, and on cells k − 1, k (the default) or k + 1.
    eta, scaling
        The stabilization τ = η (n·An)/h, with h the diameter of the "cell" or of the "face".
    equation
        `Forms(...)`, `Elasticity(...)`, `Plate(...)` or `Maxwell(...)`.
    diffusion, potential, density
        With no equation, A, V and ρ (by default 1, 0 and 1): each a number, a function of x, one
        value per cell, or a dict of those by subdomain. A may be a symmetric tensor.
    boundary
        `Dirichlet()`, `Neumann()`, `Robin(alpha)`, `Sliding()`, `Periodic()`, `Steklov()`,
        `Supported()`, or a dict of them by boundary name or number. Unnamed faces are Dirichlet.
    backend, comm
        "scipy" or "slepc", by default the second under mpirun; and the mpi4py communicator, by
        default all ranks that mpirun started. They decide which ranks share the mesh.

    Examples
    --------
    >>> from hho_skfem import meshes
    >>> problem = Eigenproblem(meshes.square(8), degree=3)
    >>> print((problem.solve(3).eigenvalues / np.pi**2).round(6))
    [2. 5. 5.]
    >>> print((problem.replace(density=2).solve(1, target=40).eigenvalues / np.pi**2).round(4))
    [4.]
    """

    def __init__(
        self,
        mesh: MeshLike,
        *,
        degree: int = 1,
        cell_degree: int | None = None,
        eta: Eta = "auto",
        scaling: Scaling = "cell",
        equation: Equation | None = None,
        diffusion: CoefficientLike | None = None,
        potential: CoefficientLike | None = None,
        density: CoefficientLike | None = None,
        boundary: Boundary = Dirichlet(),
        backend: BackendName = "auto",
        comm: Communicator | None = None,
    ) -> None:
        #: The arguments by name, for `replace`.
        self._arguments: Any = {k: snapshot(v) for k, v in locals().items() if k != "self"}
        data = {name: self._arguments[name] for name in ("diffusion", "potential", "density")}
        self._part = own_part(mesh, backend, comm)
        equation, degrees = (
            as_equation(self._arguments["equation"], **data),
            checked_degrees(self._part.dim, degree, cell_degree),
        )
        self._problem = pose(
            self._part, degrees, equation, eta, scaling, self._arguments["boundary"]
        )
        warn_of_input(self._problem)

    def __repr__(self) -> str:
        name, degree = type(self._problem.equation).__name__, self._problem.degrees.face
        return f"<Eigenproblem: {name}, degree {degree}, {self._part.ncells} cells>"

    def replace(self, *, mesh: MeshLike | None = None, **changes: Unpack[Keywords]) -> Eigenproblem:
        """A new problem with some arguments changed. This one stays as it is.

        The mesh is not read, measured or distributed again, unless it or the ranks change.

        Parameters
        ----------
        mesh, **changes
            Any arguments of `Eigenproblem`. To change from the scalar equation to another, give
            None for those of `diffusion`, `potential` and `density` that were set.

        Examples
        --------
        >>> from hho_skfem import Neumann, meshes
        >>> free = Eigenproblem(meshes.interval(2), degree=8).replace(boundary=Neumann())
        >>> print((free.solve(3).eigenvalues / np.pi**2).round(6))
        [0. 1. 4.]
        """
        check_keywords("replace", changes, Keywords)
        arguments: Any = self._arguments | changes | ({} if mesh is None else {"mesh": mesh})
        if mesh is not None or not self._is_on(arguments["backend"], arguments["comm"]):
            return Eigenproblem(**arguments)
        other = Eigenproblem(**arguments | {"mesh": wrap(self._part)})
        other._arguments["mesh"] = arguments["mesh"]  # A later change of ranks needs it whole.
        return other

    def _is_on(self, backend: str, comm: Communicator | None) -> bool:
        """Whether these arguments would share the mesh among the ranks that have it now."""
        if (backend, comm) == (self._arguments["backend"], self._arguments["comm"]):
            return True
        theirs, ours = choose_team(backend, comm), self._part.team
        return theirs.size == ours.size == 1 or theirs.comm == ours.comm

    @cached_property
    def _pencil(self) -> Pencil:
        return homogeneous(self._problem).pencil()

    def solve(
        self,
        n: int = 6,
        *,
        target: complex | None = None,
        interval: tuple[float, float] | None = None,
        estimate: bool = False,
        solver: SolverName = "auto",
        backend: BackendName | None = None,
        comm: Communicator | None = None,
    ) -> Spectrum:
        """Eigenvalues with their modes.

        Parameters
        ----------
        n, target, interval
            The lowest n eigenvalues; the n nearest to `target`; or all from a to b, whatever n is.
            If the problem is not selfadjoint, the target may be complex, and by default is the
            lowest eigenvalue of the Hermitian part.
        estimate
            Whether to keep each eigenvalue's estimated relative error in `.error_estimates`. One of
            over 4 % draws a warning in any case.
        solver
            "direct" for shift-invert or "iterative" for LOBPCG with multigrid. By default it is the
            one that is likely to be faster.
        backend, comm
            If given, they take the place of the problem's own for this solve. If that changes the
            ranks, the mesh is distributed anew and nothing is kept.

        Examples
        --------
        >>> from hho_skfem import meshes
        >>> spectrum = Eigenproblem(meshes.interval(4), degree=8).solve(interval=(20, 100))
        >>> print((spectrum.eigenvalues / np.pi**2).round(6))
        [4. 9.]
        """
        backend = backend or self._arguments["backend"]
        comm = self._arguments["comm"] if comm is None else comm
        if not self._is_on(backend, comm):
            other = self.replace(backend=backend, comm=comm)
            return other.solve(
                n, target=target, interval=interval, estimate=estimate, solver=solver
            )
        wanted, problem = checked_selection(n, target, interval), self._problem
        engine = choose_backend(backend, wanted.solver(solver), problem.team)
        require_modes(self._pencil, wanted.count)
        pairs = selected_pairs(self._pencil, engine, wanted)
        with stage("modes"):
            spectrum = as_spectrum(problem, self._pencil, pairs)
        with stage("estimate"):
            errors = Estimate(problem, self._pencil, pairs, modes_of(spectrum))
        if (
            message := errors.warning(wanted.interval and wanted.interval[1])
        ) and problem.team.rank == 0:
            warn(message)
        spectrum.error_estimates = errors.errors if estimate else None
        return spectrum


def check_keywords(call: str, given: Mapping[str, object], known: type) -> None:
    """Raise as Python would, had the call spelt out the keywords that it hands on."""
    for name in sorted(set(given) - set(known.__annotations__)):
        raise TypeError(f"{call}() got an unexpected keyword argument {name!r}")


def problem_of(eigenproblem: Eigenproblem) -> Problem:
    """The discrete problem behind the public one."""
    return eigenproblem._problem


def homogeneous(problem: Problem) -> Problem:
    """The same problem, once it is clear that no condition has data, as only a source's may."""
    for condition, _ in problem.conditions:
        if callable(condition.value) or np.any(condition.value):
            raise ValueError(f"an eigenproblem has no boundary data, but got {condition!r}")
    return problem


def eigensolve(
    mesh: MeshLike,
    n: int = 6,
    *,
    target: complex | None = None,
    interval: tuple[float, float] | None = None,
    estimate: bool = False,
    solver: SolverName = "auto",
    **problem: Unpack[Keywords],
) -> Spectrum:
    """Eigenvalues and modes in one call: `Eigenproblem(mesh, **problem).solve(n, ...)`.

    Parameters
    ----------
    mesh
        A scikit-fem mesh, a `PolytopalMesh`, or the path of a mesh file.
    n, target, interval, estimate, solver
        As for `Eigenproblem.solve`. By default it finds the lowest six eigenvalues.
    **problem
        The keywords of `Eigenproblem`: `degree`, `cell_degree`, `eta`, `scaling`, `equation`,
        `diffusion`, `potential`, `density`, `boundary`, `backend` and `comm`. With none, the
        problem is the Dirichlet Laplacian at degree 1.

    Examples
    --------
    >>> from hho_skfem import meshes
    >>> print((eigensolve(meshes.square(8), n=3, degree=3).eigenvalues / np.pi**2).round(6))
    [2. 5. 5.]
    """
    check_keywords("eigensolve", problem, Keywords)
    posed = Eigenproblem(mesh, **problem)
    return posed.solve(n, target=target, interval=interval, estimate=estimate, solver=solver)
