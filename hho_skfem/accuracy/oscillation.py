"""The part of the eigenvalues' errors that comes from coefficients varying inside simplices."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, dot
from ..discretization.batch import sampled_coefficients
from ..element.polynomials import reference_polynomials
from ..element.quadrature import simplex_rule, simplex_values
from ..equations.problem import Problem
from ..equations.projections import data_order
from ..mesh.integration import cell_batches, cell_rule
from ..results.modes import Modes

# How far inside its cell a probe is from a corner, as a share of the cell.
_INSET = 1e-4


def oscillation_shares(problem: Problem, eigenvalues: Array, modes: Modes) -> Array:
    """(cells, modes), as absolute errors. Zero where no coefficient is a function."""
    mesh, order = problem.mesh, data_order(problem.degrees) + 6
    shares = np.zeros((mesh.ncells, modes.count))
    varying = np.flatnonzero(problem.has_functions)
    for cells in cell_batches(mesh, varying, modes.count * mesh.dim**2, order):
        shares[cells] = _in_cells(problem, eigenvalues, modes, cells, order)
    return shares


def _samples(
    problem: Problem, eigenvalues: Array, modes: Modes, cells: Array, points: Array
) -> tuple[Array, Array, Array, Array]:
    """A (cells, points, dim, dim), and for each mode V − λρ, p and ∇p."""
    diffusion, potential, density = sampled_coefficients(problem, cells, points)
    values = modes.reconstruction(cells, points)
    slopes = modes.reconstruction.gradient(cells, points).reshape(*values.shape, -1)
    reaction = np.broadcast_to(
        potential[..., None] - eigenvalues * density[..., None], values.shape
    )
    return np.broadcast_to(diffusion, (*points.shape, points.shape[2])), reaction, values, slopes


def _in_cells(
    problem: Problem, eigenvalues: Array, modes: Modes, cells: Array, order: int
) -> Array:
    mesh, k = problem.mesh, problem.degrees.face
    integrals = []
    for each in (data_order(problem.degrees), order):
        rule = cell_rule(mesh, cells, k, each)
        diffusion, reaction, values, slopes = _samples(
            problem, eigenvalues, modes, cells, rule.points
        )
        fluxes = slopes @ diffusion
        terms = np.array([dot(fluxes, slopes), reaction * values**2])
        integrals.append(np.einsum("cq,tcqn->tcn", rule.weights, terms))
    # What the kernels' quadrature gets wrong, as a finer one shows.
    shares = abs(integrals[0] - integrals[1]).sum(axis=0)

    def beyond_degree_k(samples: Array) -> Array:
        flat = samples.reshape(*rule.weights.shape, -1)
        return (flat - rule.values @ rule.project(flat)).reshape(samples.shape)

    # What polynomials cannot follow, of the flux and of the load.
    compliance = np.linalg.inv(diffusion)
    rough_flux, rough_load = beyond_degree_k(fluxes), beyond_degree_k(reaction * values)
    reach = (
        np.einsum("cqii->cq", compliance) * (mesh.diameters[cells, None] / (np.pi * (k + 1))) ** 2
    )
    misses = dot(rough_flux @ compliance, rough_flux) + reach[..., None] * rough_load**2
    misses += 2 * abs(rough_load * beyond_degree_k(values))
    shares += np.einsum("cq,cqn->cn", rule.weights, misses)

    # Both rules can agree by luck on a jump or a kink, or miss one that is close to the rim.
    hats = _INSET + (1 - (mesh.dim + 1) * _INSET) * np.eye(mesh.dim + 1)
    outer = _samples(problem, eigenvalues, modes, cells, hats @ rule.vertices[:, 0])
    hidden = _surprise(reaction, outer[1], hats, order) * (values**2).max(axis=1)
    for inside, at_corners, vectors in (
        (diffusion, outer[0], slopes),
        (compliance, np.linalg.inv(outer[0]), fluxes),
    ):
        jump = _surprise(inside, at_corners, hats, order).max(axis=1, keepdims=True)
        hidden += jump * dot(vectors, vectors).max(axis=1)
    return shares + hidden * mesh.measures[cells, None] * (5 / order) ** 2


def _surprise(inside: Array, at_corners: Array, hats: Array, order: int) -> Array:
    """How far the values at a cell's corners are from a polynomial fit of those inside."""
    dim, degree = len(hats) - 1, order // 2
    inside, at_corners = (each.reshape(*each.shape[:2], -1) for each in (inside, at_corners))
    fit = (simplex_values(dim, degree, order).T * simplex_rule(dim, order)[1]) @ inside
    misses = abs(at_corners - reference_polynomials(hats[:, 1:], degree, simplex=True) @ fit)
    return np.maximum(misses.max(axis=1) - 1e-12 * abs(inside).max(axis=1), 0)
