"""The cavity's terms in the error estimate, and their weights.

Let h_F be the height of the cell K above its face F, and D the projection of εE on the cell's
polynomials. With the penalty τ, and v_F − v_K the tangential gap on a face, K has a weighted sum of

1. Σ_F (τ + μ h_F τ²/(k + 1)) ‖v_F − v_K‖²_F. The penalty's force τ (v_F − v_K) is the jump of the
   magnetic field, and so measures the error in the curl;
2. |λ|/ε (h² ‖div D‖²_K + Σ_F h_F ‖[D·n]‖²_F)/(k + 2)^2.5. A true mode has no such charges. They
   measure the error in E itself, which is the larger one at a singularity;
3. if the cell is curved or a material varies inside it, what polynomials miss of εE and of H.

The weights are our own, and are measured rather than proved.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...assembly.batch import Batch
from ...base.arrays import Array, squared
from ...spaces import curl
from ...spaces.projections import integral, rough_part
from ...spaces.space import Trace
from ..error_terms import CellTerms, ComputedModes
from .constants import CHARGE_WEIGHT, CURL_WEIGHT, OSCILLATION_WEIGHT
from .scheme import curl_rows, materials, penalty


def cell_terms(computed: ComputedModes) -> CellTerms:
    """Terms 1 and 3, and the charges inside the cells. Collective."""
    sampled = computed.problem.mesh.is_curved | computed.problem.varies
    oscillation = computed.per_mode(partial(_oscillation, computed), only=sampled)
    return CellTerms(computed.per_mode(partial(_residuals, computed)), oscillation)


def jump_terms(computed: ComputedModes) -> list[tuple[Trace, Array]]:
    """The charges on faces: the normal part of D, with the stiffness h_F/ε of every side."""
    problem, mesh, sides = computed.problem, computed.problem.mesh, computed.problem.mesh.cell_faces
    fluxes = np.empty_like(computed.modes.cell_values)
    for batch, unknowns in computed.unknowns:
        fluxes[batch.cells] = _scaled_flux(computed, batch, unknowns)
    of_fluxes = replace(computed.modes, cell_values=fluxes)
    (normal,) = problem.space.jump_traces(of_fluxes, problem.supports)
    epsilons = computed.per_cell(lambda batch: batch.mean_mass(problem.layout).mean(axis=1))
    heights = mesh.dim * mesh.measures[sides.owners] / mesh.face_measures[sides.values]
    return [(normal, (heights / epsilons[sides.owners])[:, None])]


def _scaled_flux(computed: ComputedModes, batch: Batch, unknowns: Array) -> Array:
    """D as (cells, dim · polynomials, modes), times the root of each mode's factor in term 2."""
    k, size = computed.problem.degrees.face, computed.problem.layout.cell_size
    own = unknowns[:, :size] * np.sqrt(CHARGE_WEIGHT * abs(computed.eigenvalues) / (k + 2) ** 2.5)
    return own if batch.mass_root is None else batch.mass(size) @ own


def _residuals(computed: ComputedModes, batch: Batch, unknowns: Array) -> Array:
    """(cells, modes): term 1, and the first half of term 2."""
    problem, cells, count = computed.problem, batch.cells, len(computed.eigenvalues)
    mesh, k, elements = problem.mesh, problem.degrees.face, problem.elements(cells)
    heights = mesh.thicknesses(cells, batch.faces, elements.normals)
    gaps = (batch.stabilizing @ unknowns).reshape(*batch.faces.shape, -1, count)
    gains = 1 + CURL_WEIGHT * penalty(problem, elements) * heights / (k + 1)
    flux = _scaled_flux(computed, batch, unknowns).reshape(len(cells), mesh.dim, -1, count)
    divergence = (curl.derivatives(k + 1, mesh.frames.axes[cells]) @ flux).sum(axis=1)
    weights = mesh.widths[cells] ** 2 / batch.mean_mass(problem.layout).mean(axis=1)
    charges = weights[:, None] * squared("crn->cn", divergence)
    return np.einsum("cf,cfn->cn", gains, squared("cfrn->cfn", gaps)) + charges


def _oscillation(computed: ComputedModes, batch: Batch, unknowns: Array) -> Array:
    """(cells, modes): ∫ |λ| |εE − Π εE|²/ε + μ |H − Π H|², where H = μ⁻¹ curl E."""
    problem, (count, _, modes) = computed.problem, unknowns.shape
    elements = problem.elements(batch.cells)

    def missed(tensors: Array, field: Array) -> Array:
        rule, field = elements.rule, field.reshape(count, tensors.shape[-1], -1, modes)
        size = field.shape[2]
        products = tensors @ (rule.values[:, None, :, :size] @ field).swapaxes(1, 2)
        weights = rule.weights * tensors.shape[-1] / abs(np.einsum("cqii->cq", tensors))
        return integral(weights, squared("cqin->cqn", rough_part(rule, products, size)))

    epsilon, nu = materials(problem, elements)
    electric = abs(computed.eigenvalues) * missed(epsilon, unknowns[:, : problem.layout.cell_size])
    return OSCILLATION_WEIGHT * (electric + missed(nu, curl_rows(elements) @ unknowns))
