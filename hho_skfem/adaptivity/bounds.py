"""Guaranteed lower and upper bounds on the lowest eigenvalues of −div(A∇u) + Vu = λρu.

The idea of an HHO method whose eigenvalues give lower bounds is N. T. Tran's (arXiv 2406.06244).
docs/bounds.md proves the form that is used here. With cell degree k + 1, the stabilization of
`Bounding`, and min(V/ρ) subtracted from all eigenvalues,

    λ_j ≥ λ_h,j / max(1, α + β λ_h,j),    β = max over the cells of ρh²/(π²a),

where λ_j and λ_h,j are the j-th true and discrete eigenvalues, counted from 1; h is a cell's
diameter, and a the least eigenvalue of A there. The constant α = `ALPHA`, between 0 and 1, divides
the stabilization between a cell and its faces. The upper bounds are those of the min-max principle.

1. Cut the cells into simplices, and refine them until α + β λ_h,n ≤ 1 for the last wanted mode, so
   that the formula loses nothing. A limit on steps or unknowns may end this sooner. The bounds then
   still hold, but are wider.
2. Solve. In place of each λ_h,j take a number just below it, at which the inertia of a
   factorization shows fewer than j discrete eigenvalues. The formula makes it a lower bound.
3. Average the reconstructed modes at Lagrange nodes, which makes them continuous. The Rayleigh–Ritz
   values of their span are the upper bounds.
4. Widen both by the usual size of round-off, which is not itself enclosed.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import eigh

from ..assembly.pencil import Pencil
from ..base.arrays import Array, dot, length, summation, unique_rows
from ..base.errors import ConvergenceError
from ..eigen.inertia import Inertia
from ..eigen.lowest import lowest_pairs
from ..equations.conditions import Periodic, Robin, Steklov
from ..equations.problem import Problem
from ..equations.scalar import Scalar
from ..linalg.shift_invert import Backend
from ..mesh.core import Mesh
from ..polynomials.orthonormal import reference_polynomials
from ..polynomials.piecewise import Piecewise
from ..refinement.refine import refine_marked
from ..results.spectrum import modes_of
from ..spaces.degrees import Degrees
from ..spaces.elements import Elements
from ..spaces.gradient import Reconstruction, face_differences
from . import constants
from .constants import ALPHA, PADDING, TRIAL_DEGREE
from .solution import as_spectrum


class Bounding(Scalar):
    """The scalar equation with the stabilization that the theorem needs, on what it covers."""

    def check(self, mesh: Mesh, asked: Degrees) -> None:
        if mesh.surface:
            raise ValueError("enclose has no bounds on a surface: use adapt for an estimate")
        if mesh.geometry_map:
            raise ValueError("enclose does not cover curved cells")

    def refusals(self, mesh: Mesh) -> dict[type, str]:
        message = "is refused: enclose does not cover it"
        return super().refusals(mesh) | dict.fromkeys((Robin, Periodic, Steklov), message)

    def safeguards(self, *_: object) -> Iterator[Array]:
        """None: the theorem allows no further stabilization."""
        return iter(())

    def diffusion_stabilization(
        self, problem: Problem, elements: Elements, reconstruction: Reconstruction, mean: Array
    ) -> Array:
        """Rows of a h⁻² ((1 − α) π² ‖v_K − Rv‖²_K + σ Σ_F d_F ‖Π_F(v_F − Rv)‖²_F).

        Here d_F is the distance from the cell's centre to F, r its largest distance to a vertex,
        and σ = α/(dim/π² + 2r/(πh)). `mean` is A in each cell.
        """
        mesh, cells = problem.mesh, elements.cells
        centres, diameters = mesh.centres[cells, None], mesh.diameters[cells]
        distances = abs(dot(mesh.face_centres[elements.faces] - centres, elements.normals))
        radii = length(mesh.points[mesh.corners.table(cells)] - centres).max(axis=1)
        sigma = ALPHA / (mesh.dim / np.pi**2 + 2 * radii / (np.pi * diameters))
        varying = reconstruction.beyond(1)  # v_K and Rv have the same mean.
        own = np.eye(varying.shape[1], varying.shape[2], 1)
        in_cell = np.pi * np.sqrt(1 - ALPHA) * (own - varying)
        on_faces = face_differences(elements.traces, reconstruction, 1)
        on_faces *= np.sqrt(sigma[:, None] * distances)[..., None, None]
        rows = np.concatenate([in_cell, on_faces.reshape(len(cells), -1, in_cell.shape[2])], axis=1)
        return rows * (np.sqrt(np.linalg.eigvalsh(mean)[:, 0]) / diameters)[:, None, None]


def bounds(problem: Problem, backend: Backend, n: int) -> tuple[Array, Array]:
    """The lower and the upper bounds on the lowest n eigenvalues of a `Bounding` problem."""
    for each in problem.coefficients.values():
        if each.constants.imag.any():
            raise ValueError(f"enclose does not cover a complex {each.name}")
        if each.functions:
            raise ValueError(
                f"enclose does not cover a {each.name} that is a function: give a constant, or one "
                "for each cell or subdomain"
            )
    problem, degrees = problem.refined(*problem.simplices()), problem.degrees
    if degrees.face > TRIAL_DEGREE:
        # Cells too large for λ_n have a cluster of false modes, as many as they have unknowns, and
        # a large cluster is slow to solve for. But β does not depend on the degree. So the mesh is
        # first refined at a low degree, and the high one then meets few such cells, or none.
        trial = problem.at(Degrees(degrees.dim, TRIAL_DEGREE, TRIAL_DEGREE + 1))
        problem = _solved_where_sharp(trial, backend, n)[0].at(degrees)
    problem, pencil, values, upper = _solved_where_sharp(problem, backend, n)
    # `pencil.lower_bound` is min(V/ρ).
    discrete = _below_discrete(Inertia(pencil, backend), values) - pencil.lower_bound
    beta = _betas(problem).max()
    lower = pencil.lower_bound + np.maximum(discrete, 0) / np.maximum(1, ALPHA + beta * discrete)
    # The projected eigenproblem leaves each value with the round-off of the largest.
    noise = constants.RITZ_ROUND_OFF * abs(upper[np.isfinite(upper)]).max(initial=0)
    # At a high degree the interpolation leaves the averaged modes not quite continuous.
    jumps = constants.NODAL_ROUND_OFF * np.linalg.cond(_nodes(degrees.dim, degrees.cell)[2])
    upper = upper + (PADDING + jumps) * pencil.scale(upper) + noise
    return lower - PADDING * pencil.scale(lower), upper


def _data(problem: Problem) -> list[Array]:
    """A, V and ρ in each cell."""
    return [problem.coefficients[name].constants for name in ("diffusion", "potential", "density")]


def _betas(problem: Problem) -> Array:
    """ρh²/(π²a) in each cell, from Poincaré's inequality."""
    diffusion, _, density = _data(problem)
    return density * problem.mesh.diameters**2 / (np.pi**2 * np.linalg.eigvalsh(diffusion)[:, 0])


def _solved_where_sharp(
    problem: Problem, backend: Backend, n: int
) -> tuple[Problem, Pencil, Array, Array]:
    """Step 1: the refined problem, its pencil, its eigenvalues, and the upper bounds."""
    while problem.cell_unknowns < 2 * n:
        problem = problem.refined(*refine_marked(problem.mesh, np.arange(problem.mesh.ncells)))
    for left in reversed(range(constants.MOST_REFINEMENTS + 1)):
        pencil = problem.pencil()
        pairs = lowest_pairs(pencil, backend, n)
        modes = modes_of(as_spectrum(problem, pencil, pairs)).reconstruction
        upper = _rayleigh_ritz(problem, _averaged(problem, modes))
        # The formula loses nothing if this is at most 1 in every cell.
        excess = _betas(problem) * (pairs.values[-1] - pencil.lower_bound) / (1 - ALPHA)
        sharp = excess.max() <= constants.SHARP and np.isfinite(upper).all()
        if sharp or not left or problem.cell_unknowns > constants.MOST_CELL_UNKNOWNS:
            break
        marked = np.flatnonzero(excess >= min(constants.NEARLY_BLUNT, excess.max() / 2))
        problem = problem.refined(*refine_marked(problem.mesh, marked))
    return problem, pencil, pairs.values, upper


def _below_discrete(inertia: Inertia, values: Array) -> Array:
    """Step 2: for each λ_h,j, a number with fewer than j discrete eigenvalues below it, by inertia.

    This fixes the index, and makes the bound hold whatever residual the iteration has left. The
    number is tried ever further below the computed value. `last` is the latest one to be proved.
    """
    proved, last = np.empty(len(values)), -np.inf
    for j, value in enumerate(values, start=1):
        scale = inertia.pencil.scale(value)
        for gap in 10.0 ** np.arange(-12, 1):
            # A number proved for an earlier j holds for this one too. If it is about as near as
            # the next trial, as for the copies of a multiple eigenvalue, it saves a factorization.
            if value - last <= 2 * gap * scale:
                break
            count, point = inertia.sturm_count(value - gap * scale, -1)
            if count < j:
                last = point
                break
        else:
            raise ConvergenceError(f"inertia does not confirm the index of eigenvalue {value:.6g}")
        proved[j - 1] = last
    return proved


@cache
def _nodes(dim: int, degree: int) -> tuple[Array, Array, Array]:
    """The Lagrange nodes of a simplex, spaced as Chebyshev's points along its edges.

    Returns each node as a multiset of `degree` corners, which names it alike in all cells; as the
    count of each corner in that set; and the Vandermonde matrix of the reference polynomials.
    """
    picks = np.array(list(combinations_with_replacement(range(dim + 1), degree)))
    counts = (picks[:, :, None] == np.arange(dim + 1)).sum(axis=1)
    barycentric = 1 - np.cos(np.pi * counts / degree)
    barycentric /= barycentric.sum(axis=1, keepdims=True)
    return picks, counts, reference_polynomials(barycentric[:, 1:], degree, simplex=True)


def _averaged(problem: Problem, modes: Piecewise) -> Piecewise:
    """The continuous functions whose nodal values are means of these, and 0 on Dirichlet faces."""
    mesh, (diffusion, potential, _) = problem.mesh, _data(problem)
    picks, counts, vandermonde = _nodes(mesh.dim, modes.degree)
    simplices = mesh.corners.values.reshape(mesh.ncells, -1)
    first, nodes = unique_rows(simplices[:, picks].reshape(-1, modes.degree))
    values = (vandermonde @ modes.coefficients).reshape(len(nodes), -1)
    # The cells in which a change would cost the most energy have the most weight.
    stiffness = np.einsum("cii->c", diffusion) + (potential - potential.min()) * mesh.diameters**2
    weights, total = np.repeat(stiffness, len(picks))[:, None], summation(nodes, len(first))
    means = total @ (weights * values) / (total @ weights)
    # Side s of a simplex is opposite its corner dim − s.
    fixed_sides = problem.fixed[mesh.cell_faces.values].reshape(mesh.ncells, -1)
    means[nodes[(fixed_sides @ (counts[:, ::-1] == 0).T).ravel()]] = 0
    nodal = means[nodes].reshape(mesh.ncells, len(picks), -1)
    return modes.with_coefficients(np.linalg.inv(vandermonde) @ nodal)


def _rayleigh_ritz(problem: Problem, modes: Piecewise) -> Array:
    """The Ritz values of the span of continuous functions; infinity for each dimension it lacks.

    The integrals are exact, since the reference polynomials are orthogonal.
    """
    mesh, values, (diffusion, potential, density) = problem.mesh, modes.coefficients, _data(problem)
    slopes = modes.gradient.coefficients.reshape(mesh.ncells, -1, values.shape[2], mesh.dim)
    fluxes = slopes @ (mesh.measures[:, None, None] * diffusion)[:, None]

    def mass(coefficient: Array) -> Array:
        weighted = (mesh.measures * coefficient)[:, None, None] * values
        return np.tensordot(weighted, values, axes=([0, 1], [0, 1]))

    energy = np.tensordot(fluxes, slopes, axes=([0, 1, 3], [0, 1, 3])) + mass(potential)
    # The modes had unit mass, so a direction with far less has been averaged away.
    squares, directions = eigh(mass(density))
    independent = directions[:, squares > 1e-3] / np.sqrt(squares[squares > 1e-3])
    upper = np.full(values.shape[2], np.inf)
    upper[: independent.shape[1]] = np.linalg.eigvalsh(independent.T @ energy @ independent)
    return upper
