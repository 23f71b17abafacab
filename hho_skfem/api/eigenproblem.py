"""`eigensolve`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..adaptivity.estimate import Estimate
from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import complex_number, real_number, warn, whole_number
from ..base.progress import stage
from ..base.team import Communicator
from ..eigen.arnoldi import nearest_pairs
from ..eigen.backends import BackendName, SolverName, choose_backend
from ..eigen.choice import lowest_pairs
from ..eigen.pairs import Eigenpairs
from ..eigen.rayleigh_ritz import rayleigh_ritz
from ..eigen.spectrum_slicing import Slicing
from ..equations.coefficients import CoefficientLike
from ..equations.conditions import Boundary, Dirichlet, Steklov
from ..equations.equation import Equation
from ..equations.problem import Eta, Problem, Scaling, checked_degrees
from ..equations.second_order.steepness import MASSLESS
from ..equations.slips import warn_of_slips
from ..linalg.iterative_refinement import MOST_DRIFT
from ..linalg.shift_invert import Backend
from ..results.spectrum import Spectrum, modes_of
from ..spaces.modes import Modes
from .inputs import MeshLike, as_equation, own_part


def eigensolve(
    mesh: MeshLike,
    n: int = 6,
    *,
    degree: int = 1,
    cell_degree: int | None = None,
    eta: Eta = "auto",
    scaling: Scaling = "cell",
    target: complex | None = None,
    interval: tuple[float, float] | None = None,
    equation: Equation | None = None,
    diffusion: CoefficientLike | None = None,
    potential: CoefficientLike | None = None,
    density: CoefficientLike | None = None,
    boundary: Boundary = Dirichlet(),  # noqa: B008
    estimate: bool = False,
    backend: BackendName = "auto",
    solver: SolverName = "auto",
    comm: Communicator | None = None,
) -> Spectrum:
    """Eigenvalues and modes of an `equation`, which by default is −div(A∇u) + Vu = λρu.

    >>> from hho_skfem import meshes
    >>> print((eigensolve(meshes.square(8), n=3, degree=3).eigenvalues / np.pi**2).round(6))
    [2. 5. 5.]

    Parameters
    ----------
    mesh
        A scikit-fem mesh, a `PolytopalMesh`, or the path of a mesh file.
    n, target, interval
        The lowest n eigenvalues; the n nearest to `target`; or all from a to b, whatever n is.
        If the problem is not selfadjoint, the target may be complex, and by default is the lowest
        eigenvalue of the Hermitian part.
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
    estimate
        Whether to keep each eigenvalue's estimated relative error in `.error_estimates`. One of
        over 4 % draws a warning in any case.
    backend, solver, comm
        "scipy" or "slepc"; "direct" for shift-invert or "iterative" for LOBPCG with multigrid, by
        default the one likely to be faster; and the mpi4py communicator, by default all ranks that
        mpirun started.
    """
    n = whole_number("n", n, 1)
    if target is not None and interval is not None:
        raise ValueError("give a target or an interval, not both")
    target = None if target is None else complex_number("target", target)
    interval = None if interval is None else _checked_interval(interval)
    if target is not None or interval is not None:
        if solver == "iterative":
            raise ValueError('target and interval need a factorization: use solver="direct"')
        solver = "direct" if solver == "auto" else solver
    core = own_part(mesh, backend, comm)
    engine = choose_backend(backend, solver, core.team)
    equation = as_equation(equation, diffusion=diffusion, potential=potential, density=density)
    degrees = checked_degrees(core.dim, degree, cell_degree)
    problem = Problem(core, degrees, equation, eta=eta, scaling=scaling, boundary=boundary)
    check_eigenproblem(problem, n if interval is None else 1)
    pencil = Pencil(problem)
    require_mass(pencil, n if interval is None else 1)
    if not pencil.hermitian:
        pairs = _not_selfadjoint(pencil, engine, n, target, interval)
    elif interval is not None:
        pairs = _within(pencil, engine, *interval)
    elif target is not None:
        pairs = _nearest(pencil, engine, n, target.real)
    else:
        pairs = lowest_pairs(pencil, engine, n)
    with stage("modes"):
        spectrum = as_spectrum(problem, pencil, pairs)
    with stage("estimate"):
        errors = Estimate(problem, pencil, pairs, modes_of(spectrum))
    if (doubt := errors.doubt(interval and interval[1])) and core.team.rank == 0:
        warn(doubt)
    spectrum.error_estimates = errors.errors if estimate else None
    return spectrum


def _checked_interval(interval: Any) -> tuple[float, float]:
    if np.shape(interval) != (2,):
        raise ValueError(f"interval must be a pair (a, b), not {interval!r}")
    low = -np.inf if interval[0] == -np.inf else real_number("the interval's start", interval[0])
    high = real_number("the interval's end", interval[1])
    if low >= high:
        raise ValueError(f"interval (a, b) must have a < b, not {interval!r}")
    return low, high


def check_eigenproblem(problem: Problem, n: int) -> None:
    problem.require_zero_boundary_values()
    if n > problem.cell_unknowns and not problem.has(Steklov):
        raise ValueError(
            f"n = {n} modes were asked for, but there are only {problem.cell_unknowns} cell "
            "unknowns: refine the mesh or raise the degree"
        )
    warn_of_slips(problem)


def require_mass(pencil: Pencil, n: int) -> None:
    if pencil.nullity and pencil.eigenvalue_count < n:
        raise ValueError(
            f"n = {n} modes were asked for, but there are only {pencil.eigenvalue_count} outside "
            "the null space: refine the mesh or raise the degree"
        )
    if (count := massive_unknowns(pencil)) < n:
        raise ValueError(
            f"n = {n} modes were asked for, but only {count} unknowns have a mass: the density is "
            + (
                "zero in the other cells. Refine the mesh or raise the degree"
                if count
                else "zero, and must be positive somewhere"
            )
        )


def massive_unknowns(pencil: Pencil) -> int:
    cells = sum(np.sum(each.dispersion.speed < 1e-10 / MASSLESS) for each in pencil.batches)
    on_faces = pencil.total - int(pencil.team.sum(pencil.mesh.ncells)) * pencil.layout.cell_size
    return int(pencil.team.sum(cells)) * pencil.layout.cell_size + on_faces - pencil.nullity


def _nearest(pencil: Pencil, backend: Backend, n: int, target: float) -> Eigenpairs:
    def select(values: Array) -> Array:
        distances = abs(values - np.clip(target, values[0], values[-1]))
        return np.sort(np.argsort(distances, kind="stable")[:n])

    return rayleigh_ritz(pencil, Slicing(pencil, backend).nearest(n, target), select)


def _within(pencil: Pencil, backend: Backend, low: float, high: float) -> Eigenpairs:
    def select(values: Array) -> Array:
        slack = 1e-10 * np.maximum(abs(values), pencil.spectral_scale)
        return np.flatnonzero((values >= low - slack) & (values <= high + slack))

    # At fourth order, inertia counts eigenvalues that round-off has moved. A pair shows how far.
    more = MOST_DRIFT * float(pencil.scale(high)) * (pencil.layout.derivatives > 1)
    found = Slicing(pencil, backend).within(low - more, high + more)
    if more and not len(found.values):
        found = Slicing(pencil, backend).nearest(1, high)
    return rayleigh_ritz(pencil, found, select)


def _not_selfadjoint(
    pencil: Pencil, backend: Backend, n: int, target: complex | None, interval: object
) -> Eigenpairs:
    if interval is not None:
        raise ValueError(
            "an interval needs a selfadjoint problem, whose form is Hermitian at each point, and "
            "this one is not: give n and a target"
        )
    if target is None and not pencil.coercive:
        raise ValueError(
            "this problem is not selfadjoint, and its Hermitian part has no lowest eigenvalue: "
            "give a target"
        )
    if target is None:
        target = float(lowest_pairs(pencil.hermitian_part(), backend, 1).values[0])
    return nearest_pairs(pencil, backend, n, target)


def as_spectrum(problem: Problem, pencil: Pencil, pairs: Eigenpairs) -> Spectrum:
    unknowns = pencil.solution(pairs.cells, pairs.faces)
    modes = Modes.from_unknowns(problem, len(pairs.values), pairs.cells.dtype, unknowns)
    total = pencil.total + pencil.skeleton.total
    return Spectrum(pairs.values, modes, total, vibrates=problem.equation.vibrates)
