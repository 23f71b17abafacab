"""`adapt`: solve, estimate, mark and refine until the tolerance is met."""

from __future__ import annotations

from math import ceil, log10

import numpy as np

from ..api.eigen import as_spectrum, lowest_pairs
from ..api.inputs import MeshLike, as_equation, whole_mesh
from ..base.arrays import Array, length
from ..base.errors import ConvergenceError, real_number, warn, whole_number
from ..base.progress import log
from ..discretization.pencil import Pencil
from ..equations.coefficients import CoefficientLike
from ..equations.conditions import Boundary, Dirichlet
from ..equations.equation import Equation
from ..equations.problem import Eta, Problem, checked_degrees
from ..mesh.core import Mesh
from ..mesh.integration import cell_batches, cell_rule
from ..mesh.refine import into_simplices, refine_marked
from ..results.modes import Modes
from ..results.spectrum import Spectrum, modes_of
from ..solvers.backends import BackendName, choose_backend

# Marked cells hold this part of the estimate (Dörfler's rule).
BULK = 0.7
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
    boundary: Boundary = Dirichlet(),  # noqa: B008
    max_unknowns: int | None = None,
    max_steps: int = 100,
    backend: BackendName = "auto",
) -> Spectrum:
    """The lowest n eigenvalues, each with an estimated relative error below `tol`.

    The result has `.error_estimates`, and its `.mesh` is the adapted one, of simplices. The degree
    follows from `tol` unless given. If `max_unknowns` or `max_steps` is reached first, a warning
    says so and the best result is returned. Other keywords are those of `eigensolve`.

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
    problem = Problem(core, degrees, equation, eta=eta, boundary=boundary)
    if problem.automatic:
        # With this weak a stabilization all cells err to the same side, so that errors cannot
        # cancel by luck and the estimate stays close to the truth.
        problem.eta = degrees.face + 1.5
    problem.require_zero_boundary_values()
    problem.warn_of_slips()
    problem = problem.refined(*into_simplices(core))
    while problem.cell_unknowns < 4 * n:
        problem = problem.refined(*refine_marked(problem.mesh, np.arange(problem.mesh.ncells)))
    while len(coarse := equation.too_coarse(problem)) and problem.cell_unknowns < budget / 4:
        problem = problem.refined(*refine_marked(problem.mesh, coarse))

    best, least, previous, reason = None, np.inf, None, f"max_steps = {steps} was reached"
    geometry = 10 * core.warp.error if core.warp else 0.0
    for step in range(steps):
        pencil = Pencil(problem)
        if not pencil.hermitian:
            raise ValueError(
                "adapt needs a selfadjoint problem, and this one is not: use eigensolve on finer "
                "meshes or at higher degrees"
            )
        try:
            pairs = lowest_pairs(pencil, engine, n, previous and _transferred(pencil, *previous))
        except ConvergenceError as error:
            if best is None:
                raise
            reason = str(error)
            break
        spectrum = as_spectrum(problem, pencil, pairs)
        modes, unknowns = modes_of(spectrum), pencil.unknowns(pairs.cells, pairs.faces)
        shares = equation.error_shares(problem, pairs.values, unknowns, modes.reconstruction)
        shares /= pencil.scale(pairs.values)
        # On strongly graded meshes, round-off in the factorization shows in the residuals.
        rounding = 1e-14 + 3e3 * pairs.residuals**2
        spectrum.error_estimates = estimates = shares.sum(axis=0) + geometry + rounding
        log.info(
            "%d unknowns, error %.1e", spectrum.unknowns, estimates.max(), extra={"step": step}
        )
        if best is None or estimates.max() < least:
            best, least = spectrum, estimates.max()
        if least <= tol:
            return best
        if geometry > 0.5 * tol and least < 2 * geometry:
            reason = "the curved geometry is not more accurate: start from a finer mesh"
            break
        indicators = shares[:, estimates > 0.5 * tol].sum(axis=1)
        marked = _bulk(indicators, min(BULK, 1.1 - 0.8 * tol / least))
        mesh_now = problem.mesh
        tiny = mesh_now.diameters[marked] < 1e-11 * length(mesh_now.centres[marked])
        if tiny.any() or (rounding > 0.9 * estimates).all():
            reason = "the cells have become too small for double precision"
            break
        finer, parents = _refined(mesh_now, marked, indicators if least > 40 * tol else None)
        if spectrum.unknowns * finer.ncells / mesh_now.ncells > budget:
            reason = f"the next mesh would exceed max_unknowns = {budget}"
            break
        problem, previous = problem.refined(finer, parents), (modes, parents)
        del pencil, pairs, unknowns
    assert best is not None
    warn(f"adapt stopped at an estimated error of {least:.1e}, above tol = {tol:g}: {reason}")
    return best


def _degree_for(tol: float, dim: int) -> int:
    digits = max(-log10(tol), 1)
    return min(ceil(digits / 2 - 1e-9) + (dim < 3), 8 if dim < 3 else 5)


def _bulk(indicators: Array, part: float) -> Array:
    order = np.argsort(-indicators, kind="stable")
    return np.sort(
        order[: np.searchsorted(np.cumsum(indicators[order]), part * indicators.sum()) + 1]
    )


def _refined(mesh: Mesh, marked: Array, indicators: Array | None) -> tuple[Mesh, Array]:
    """Refine the marked cells; and given indicators, twice more around singular vertices."""
    finer, parents = refine_marked(mesh, marked)
    singular = _singular_vertices(mesh, indicators) if indicators is not None else marked[:0]
    for _ in range(2 if len(singular) else 0):
        around = finer.corners.owners[np.isin(finer.corners.values, singular)]
        finer, between = refine_marked(finer, np.unique(around))
        parents = parents[between]
    return finer, parents


def _singular_vertices(mesh: Mesh, indicators: Array) -> Array:
    """Those whose patch has much of the error for its size, and more than its neighbours'."""
    corners = mesh.corners
    scores = np.bincount(corners.values, indicators[corners.owners])
    sizes = np.bincount(corners.values) / mesh.ncells
    beaten = (
        scores[corners.values] < corners.reduce(np.maximum, scores[corners.values])[corners.owners]
    )
    strong = scores > np.maximum(0.15, 4 * sizes) * indicators.sum()
    return np.setdiff1d(np.flatnonzero(strong), corners.values[beaten])


def _transferred(pencil: Pencil, modes: Modes, parents: Array) -> Array:
    """The last modes as cell vectors on the finer mesh."""
    mesh, degrees, dtype = pencil.mesh, modes.degrees, modes.cell_values.dtype
    moments = np.empty((mesh.ncells, degrees.cell_size, modes.count * modes.components), dtype)
    order = 2 * degrees.face + 1
    for cells in cell_batches(mesh, np.arange(mesh.ncells), degrees.reconstruction_size, order):
        rule = cell_rule(mesh, cells, degrees.cell, order)
        moments[cells] = rule.project(modes.reconstruction(parents[cells], rule.points))
    moments = np.moveaxis(moments.reshape(*moments.shape[:2], modes.count, -1), 3, 1)
    start = np.empty((pencil.size, modes.count), np.result_type(dtype, pencil.dtype))
    for batch, own in zip(pencil.batches, pencil.cell_views(start)):
        own[...] = batch.weighted(moments[batch.cells].reshape(own.shape))
    return start
