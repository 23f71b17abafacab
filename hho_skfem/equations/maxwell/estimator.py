"""An a posteriori estimate of each cell's share in the errors of a cavity's eigenvalues.

With h_F the height of K above F, and D the projection of εE on the cell's polynomials, it is

    c μ Σ_F h_F ‖τ (v_F − v_K)‖²_F  +  c' |λ|/ε (Σ_F h_F ‖[D·n]‖²_F + h² ‖div D‖²_K).

The penalty's force is the jump of the magnetic field, and measures the error in the curl. The
charges that are left measure the error in E itself, which is the larger one at a singularity.
Materials that vary inside a cell, and curvature, add what the projections of εE and of H leave out.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...assembly.batch import Batch
from ...base.arrays import Array, squared, summation, transposed
from ...spaces import curl
from ..conditions import Periodic
from ..equation import Indicators
from ..problem import Problem
from .scheme import curl_rows, materials, penalty, traces

# c (k + 1), c' (k + 2)^2.5, and the weight of oscillation. They are not proved: they put the
# estimate at a few times the true error, for smooth and for singular modes, at all degrees tried.
_CURL, _CHARGE, _ROUGH = 0.25, 1.6, 2.0
# No mode hides in a cell with a smaller κ width/(k + 1).
_MOST_WAVES = 0.7


def indicators(
    problem: Problem, eigenvalues: Array, unknowns: Sequence[tuple[Batch, Array]]
) -> Indicators:
    mesh, k, count = problem.mesh, problem.degrees.face, len(eigenvalues)
    dim, size, sides = mesh.dim, problem.degrees.cell_size, (mesh.ncells, mesh.dim + 1)
    forces, charges = np.empty((2, mesh.ncells, count))
    speeds, weights, heights = np.empty(mesh.ncells), np.empty(mesh.ncells), np.empty(sides)
    fluxes = np.zeros((*sides, problem.layout.face_size // (dim - 1), count))
    for batch, local in unknowns:
        cells, elements = batch.cells, problem.elements(batch.cells)
        heights[cells] = mesh.thicknesses(cells, batch.faces, elements.normals)
        speeds[cells] = batch.dispersion.speed
        weights[cells] = batch.mean_mass(problem.layout).mean(axis=1)
        jumps = (batch.stabilizing @ local).reshape(*batch.faces.shape, -1, count)
        gains = 1 + _CURL * penalty(problem, elements) * heights[cells] / (k + 1)
        forces[cells] = np.einsum("cf,cfn->cn", gains, squared("cfrn->cfn", jumps))
        own = local[:, : dim * size]
        own = own if batch.mass_root is None else batch.mass(dim * size) @ own
        own = own.reshape(len(cells), dim, size, count)
        divergence = (curl.derivatives(k + 1, mesh.frames.axes[cells]) @ own).sum(axis=1)
        charges[cells] = mesh.widths[cells, None] ** 2 * squared("crn->cn", divergence)
        normal = (elements.normals @ own.reshape(len(cells), dim, -1)).reshape(
            *jumps.shape[:2], size, count
        )
        fluxes = fluxes.astype(np.result_type(fluxes, own), copy=False)
        fluxes[cells] = traces(elements) @ normal
    charges = charges / weights[:, None] + _on_faces(problem, fluxes, heights, weights)
    rough, sampled = np.zeros(forces.shape), mesh.is_curved | problem.varies
    with mesh.team.together():
        for batch, local in unknowns if sampled.any() else ():
            if sampled[batch.cells[0]]:
                rough[batch.cells] = _ROUGH * _oscillation(problem, batch, local, eigenvalues)
    shares = forces + _CHARGE * abs(eigenvalues) * charges / (k + 2) ** 2.5 + rough
    waves = np.sqrt(abs(eigenvalues).max() / speeds) * mesh.widths / (k + 1)
    return Indicators(shares, rough, np.zeros(mesh.ncells, dtype=bool), waves / _MOST_WAVES)


def _oscillation(problem: Problem, batch: Batch, local: Array, eigenvalues: Array) -> Array:
    elements, (count, _, modes) = problem.elements(batch.cells), local.shape
    rule, own = elements.rule, local[:, : problem.layout.cell_size]

    def missed(tensors: Array, moments: Array) -> Array:
        moments = moments.reshape(count, tensors.shape[-1], -1, modes)
        values = rule.values[:, None, :, : moments.shape[2]]
        fluxes = (tensors @ (values @ moments).swapaxes(1, 2)).swapaxes(1, 2)
        fluxes -= values @ (transposed(values) @ (rule.weights[:, None, :, None] * fluxes))
        weights = rule.weights * tensors.shape[-1] / abs(np.einsum("cqii->cq", tensors))
        return np.einsum("cq,cqn->cn", weights, squared("ciqn->cqn", fluxes))

    epsilon, nu = materials(problem, elements)
    return abs(eigenvalues) * missed(epsilon, own) + missed(nu, curl_rows(elements) @ local)


def _on_faces(problem: Problem, fluxes: Array, heights: Array, epsilons: Array) -> Array:
    """The charges on faces, from outward fluxes (cells, faces, polynomials, modes). Collective."""
    mesh, periodicity = problem.mesh, problem.periodicity
    faces, (_, _, width, count) = mesh.cell_faces.values, fluxes.shape
    if mesh.team.any(np.iscomplexobj(fluxes)):
        fluxes = fluxes.astype(complex)
    adder, linked = summation(faces, mesh.nfaces), problem.faces_with(Periodic)
    jumps = mesh.across_ranks(adder @ fluxes.reshape(len(faces), width * count))
    jumps = jumps.reshape(mesh.nfaces, width, count)
    if periodicity:
        # The two sides have opposite normals, so that their sum is the jump.
        jumps[periodicity.pairs.local(periodicity.pairs.images)[1]] *= -1
        jumps = periodicity.jumps(jumps, problem.degrees.cell)
    # The smaller cell, and the one of larger ε, takes up a charge at less cost.
    capacities = (epsilons[:, None] / heights).ravel()
    together = (mesh.across_ranks(adder @ capacities) * (1 + linked))[faces]
    shares = (capacities / together**2 * ~problem.fixed[faces])[:, None]
    return (shares * squared("frn->fn", jumps)[faces]).reshape(*heights.shape, count).sum(axis=1)
