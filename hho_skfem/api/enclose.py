"""`enclose`: guaranteed lower and upper bounds. docs/bounds.md has the proof."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import eigh

from ..adaptivity.solution import as_spectrum
from ..assembly.pencil import Pencil
from ..base.arrays import Array, dot, length, summation, unique_rows
from ..base.errors import ConvergenceError, whole_number
from ..eigen.backends import BackendName, choose_backend
from ..eigen.inertia import Inertia
from ..eigen.lowest import lowest_pairs
from ..eigen.pairs import Eigenpairs
from ..equations.coefficients import CoefficientLike
from ..equations.conditions import Boundary, Dirichlet, Periodic, Robin, Steklov
from ..equations.input_warnings import warn_of_input
from ..equations.problem import Problem, pose
from ..equations.scalar import Scalar
from ..linalg.shift_invert import Backend
from ..mesh.core import Mesh
from ..polynomials.orthonormal import reference_polynomials
from ..refinement.refine import into_simplices, refine_marked
from ..results.spectrum import modes_of
from ..results.tables import Table
from ..spaces.degrees import checked_degrees
from ..spaces.elements import Elements
from ..spaces.gradient import Reconstruction, face_differences
from ..spaces.modes import Modes
from .eigenproblem import homogeneous
from .inputs import MeshLike, whole_mesh

ALPHA = 0.5
# Round-off is not enclosed, but the bounds are widened by its usual size.
PADDING, _ROUND_OFF = 1e-12, 1e-14
_MOST_REFINEMENTS, _TRIAL_DEGREE = 12, 2


@dataclass(frozen=True, eq=False, repr=False)
class Enclosure:
    """lower[j] ≤ λ_j ≤ upper[j]. An upper bound is infinite if the mesh is too coarse for one."""

    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.lower)

    def __repr__(self) -> str:
        return bounds_table(self).text(most=40)

    def _repr_html_(self) -> str:
        return bounds_table(self).html(most=40)


def bounds_table(bounds: Enclosure) -> Table:
    columns = {
        "mode": range(1, len(bounds) + 1),
        "lower bound": bounds.lower,
        "upper bound": bounds.upper,
        "width": bounds.upper - bounds.lower,
    }
    return Table("", columns, {"lower bound": "#.14g", "upper bound": "#.14g", "width": ".1e"})


def enclose(
    mesh: MeshLike,
    n: int = 6,
    *,
    degree: int = 1,
    diffusion: CoefficientLike = 1.0,
    potential: CoefficientLike = 0.0,
    density: CoefficientLike = 1.0,
    boundary: Boundary = Dirichlet(),
    backend: BackendName = "auto",
) -> Enclosure:
    """Bounds on the lowest n exact eigenvalues, whose distance falls as h^(2 degree + 2).

    The theorem covers straight cells, coefficients that are constant in each cell, and Dirichlet
    and Neumann conditions; anything else is refused.

    >>> from hho_skfem import meshes
    >>> bounds = enclose(meshes.square(4), 1, degree=3)
    >>> print(bounds.lower < 2 * np.pi**2, 2 * np.pi**2 < bounds.upper)
    [ True] [ True]
    """
    n, core = whole_number("n", n, 1), whole_mesh(mesh, backend, "enclose")
    if core.surface:
        raise ValueError("enclose has no bounds on a surface: use adapt for an estimate")
    engine = choose_backend(backend, "direct", core.team)
    degrees = checked_degrees(core.dim, degree, whole_number("degree", degree, 0) + 1)
    problem = pose(core, degrees, _Bounding(diffusion, potential, density), boundary=boundary)
    _refuse_what_is_not_proved(problem)
    problem = homogeneous(problem).refined(*into_simplices(core))
    warn_of_input(problem)
    if degrees.face > _TRIAL_DEGREE:
        # Cells too large for λ_n have a crowd of false modes, as many as they have unknowns.
        problem = problem.at(checked_degrees(core.dim, _TRIAL_DEGREE, _TRIAL_DEGREE + 1))
        problem = _solved_where_sharp(problem, engine, n)[0].at(degrees)
    problem, pencil, pairs, upper = _solved_where_sharp(problem, engine, n)
    discrete = _below_discrete(Inertia(pencil, engine), pairs.values) - pencil.lower_bound
    beta = _poincare_constants(problem).max()
    lower = pencil.lower_bound + np.maximum(discrete, 0) / np.maximum(1, ALPHA + beta * discrete)
    # The projected eigenproblem leaves each value with the round-off of the largest.
    noise = _ROUND_OFF * abs(upper[np.isfinite(upper)]).max(initial=0)
    # At a high degree the interpolation leaves the averaged modes not quite continuous.
    noise += 1e-15 * np.linalg.cond(_nodes(core.dim, degrees.face + 1)[2]) * pencil.scale(upper)
    return Enclosure(
        lower - PADDING * pencil.scale(lower), upper + PADDING * pencil.scale(upper) + noise
    )


def _poincare_constants(problem: Problem) -> Array:
    weakest = np.linalg.eigvalsh(problem.coefficients["diffusion"].constants)[:, 0]
    return (
        problem.coefficients["density"].constants * problem.mesh.diameters**2 / (np.pi**2 * weakest)
    )


def _solved_where_sharp(
    problem: Problem, engine: Backend, n: int
) -> tuple[Problem, Pencil, Eigenpairs, Array]:
    """The discrete pairs and the upper bounds, after refining cells too large for λ_n."""
    while problem.cell_unknowns < 2 * n:
        problem = problem.refined(*refine_marked(problem.mesh, np.arange(problem.mesh.ncells)))
    for left in reversed(range(_MOST_REFINEMENTS + 1)):
        pencil = problem.pencil()
        pairs = lowest_pairs(pencil, engine, n)
        upper = _rayleigh_ritz(
            problem, _averaged(problem, modes_of(as_spectrum(problem, pencil, pairs)))
        )
        excess = (
            _poincare_constants(problem) * (pairs.values[-1] - pencil.lower_bound) / (1 - ALPHA)
        )
        sharp = excess.max() <= 0.75 and np.isfinite(upper).all()
        if sharp or not left or problem.cell_unknowns > 200_000:
            break
        marked = np.flatnonzero(excess >= min(0.4, excess.max() / 2))
        problem = problem.refined(*refine_marked(problem.mesh, marked))
    return problem, pencil, pairs, upper


def _refuse_what_is_not_proved(problem: Problem) -> None:
    if problem.mesh.geometry_map:
        raise ValueError("enclose does not cover curved cells")
    for coefficient in problem.coefficients.values():
        if coefficient.constants.imag.any():
            raise ValueError(f"enclose does not cover a complex {coefficient.name}")
        if coefficient.functions:
            raise ValueError(
                f"enclose does not cover a {coefficient.name} that is a function: give a constant, "
                "or one for each cell or subdomain"
            )


class _Bounding(Scalar):
    """The scalar equation with the stabilization that the proof needs."""

    def refusals(self, mesh: Mesh) -> dict[type, str]:
        unproved = dict.fromkeys(
            (Robin, Periodic, Steklov), "is refused: enclose does not cover it"
        )
        return super().refusals(mesh) | unproved

    def safeguards(self, *_: object) -> Iterator[Array]:
        return iter(())

    def diffusion_stabilization(
        self, problem: Problem, elements: Elements, reconstruction: Reconstruction, mean: Array
    ) -> Array:
        """Rows of a h⁻² ((1 − α) π² ‖v_K − Rv‖²_K + σ Σ_F d_F ‖Π_F(v_F − Rv)‖²_F)."""
        mesh, cells = problem.mesh, elements.cells
        centres, diameters = mesh.centres[cells, None], mesh.diameters[cells]
        distances = abs(dot(mesh.face_centres[elements.faces] - centres, elements.normals))
        radii = length(mesh.points[mesh.corners.table(cells)] - centres).max(axis=1)
        sigma = ALPHA / (mesh.dim / np.pi**2 + 2 * radii / (np.pi * diameters))
        varying = reconstruction.beyond(1)  # v_K and Rv have the same mean
        in_cell = (
            np.pi * np.sqrt(1 - ALPHA) * (np.eye(varying.shape[1], varying.shape[2], 1) - varying)
        )
        on_faces = face_differences(elements.traces, reconstruction, 1)
        on_faces *= np.sqrt(sigma[:, None] * distances)[..., None, None]
        rows = np.concatenate([in_cell, on_faces.reshape(len(cells), -1, in_cell.shape[2])], axis=1)
        return rows * (np.sqrt(np.linalg.eigvalsh(mean)[:, 0]) / diameters)[:, None, None]


def _below_discrete(inertia: Inertia, values: Array) -> Array:
    """For each j a number with at most j discrete eigenvalues below it, counted by inertia.

    This fixes the index, and makes the bound hold whatever residual the iteration has left.
    """
    proved, last = np.empty(len(values)), -np.inf
    for index, value in enumerate(values):
        scale = inertia.pencil.scale(value)
        for gap in 10.0 ** np.arange(-12, 1):
            if value - last <= 2 * gap * scale:
                break
            count, point = inertia.sturm_count(value - gap * scale, -1)
            if count <= index:
                last = point
                break
        else:
            raise ConvergenceError(f"inertia does not confirm the index of eigenvalue {value:.6g}")
        proved[index] = last
    return proved


@cache
def _nodes(dim: int, degree: int) -> tuple[Array, Array, Array]:
    """Each as a multiset of `degree` corners and as their counts; and the polynomials there."""
    picks = np.array(list(combinations_with_replacement(range(dim + 1), degree)))
    weights = (picks[:, :, None] == np.arange(dim + 1)).sum(axis=1)
    barycentric = 1 - np.cos(np.pi * weights / degree)
    barycentric /= barycentric.sum(axis=1, keepdims=True)
    return picks, weights, reference_polynomials(barycentric[:, 1:], degree, simplex=True)


def _averaged(problem: Problem, modes: Modes) -> Modes:
    """The continuous functions whose nodal values are the means of the reconstructions'."""
    mesh, degree = problem.mesh, modes.reconstruction.degree
    picks, weights, vandermonde = _nodes(mesh.dim, degree)
    simplices = mesh.corners.values.reshape(mesh.ncells, -1)
    first, nodes = unique_rows(simplices[:, picks].reshape(-1, degree))
    values = (vandermonde @ modes.reconstruction.coefficients).reshape(len(nodes), -1)
    # The cells in which a change would cost the most energy have the most say.
    excess = (
        problem.coefficients["potential"].constants
        - problem.coefficients["potential"].constants.min()
    )
    stiffness = (
        np.einsum("cii->c", problem.coefficients["diffusion"].constants)
        + excess * mesh.diameters**2
    )
    say = np.repeat(stiffness, len(picks))
    means = (
        summation(nodes, len(first)) @ (say[:, None] * values) / np.bincount(nodes, say)[:, None]
    )
    # Side s of a simplex is opposite its corner dim − s.
    fixed_sides = problem.fixed[mesh.cell_faces.values].reshape(mesh.ncells, -1)
    means[nodes[(fixed_sides @ (weights[:, ::-1] == 0).T).ravel()]] = 0
    coefficients = np.linalg.inv(vandermonde) @ means[nodes].reshape(mesh.ncells, len(picks), -1)
    continuous = modes.reconstruction.with_coefficients(coefficients)
    return replace(modes, reconstruction=continuous)


def _rayleigh_ritz(problem: Problem, modes: Modes) -> Array:
    """Exact integrals, since the reference polynomials are orthogonal."""
    mesh, values = problem.mesh, modes.reconstruction.coefficients
    slopes = modes.reconstruction.gradient.coefficients.reshape(
        mesh.ncells, -1, modes.count, mesh.dim
    )
    fluxes = (
        slopes
        @ (mesh.measures[:, None, None] * problem.coefficients["diffusion"].constants)[:, None]
    )

    def mass(coefficient: Array) -> Array:
        weighted = (mesh.measures * coefficient)[:, None, None] * values
        return np.tensordot(weighted, values, axes=([0, 1], [0, 1]))

    energy = np.tensordot(fluxes, slopes, axes=([0, 1, 3], [0, 1, 3])) + mass(
        problem.coefficients["potential"].constants
    )
    squares, directions = eigh(mass(problem.coefficients["density"].constants))
    independent = directions[:, squares > 1e-3] / np.sqrt(squares[squares > 1e-3])
    upper = np.full(modes.count, np.inf)
    upper[: independent.shape[1]] = np.linalg.eigvalsh(independent.T @ energy @ independent)
    return upper
