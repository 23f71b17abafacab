"""The plate's terms in the error estimate, and their weights.

With p = k + 2 the degree of the cells' polynomials u_K, a cell K has a weighted sum of

1. the stabilization s_K(u, u), which measures the residual of the equation and the jumps of the
   moments and shear forces;
2. D p⁵/h³ ‖[u_K]‖²_F and D p²/h ‖[∂ₙu_K]‖²_F on its faces, which say how far the polynomials are
   from having a continuous slope;
3. if a coefficient varies inside it, what polynomials miss of the moments and of the load.

The weights are our own, and are measured rather than proved.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ...assembly.batch import Batch
from ...base.arrays import Array
from ...spaces.h2_elements import H2Elements
from ...spaces.projections import integral, rough_part
from ...spaces.space import Trace
from ..error_terms import CellTerms, ComputedModes, stabilization_energy
from . import constants
from .scheme import materials


def cell_terms(computed: ComputedModes) -> CellTerms:
    """Terms 1 and 3. Collective."""
    problem = computed.problem
    # The stronger the stabilization is beyond the default η, the less of a residual it shows.
    weight = constants.RESIDUAL_WEIGHT * max(problem.eta / (2 * problem.degrees.face + 3), 1)
    oscillation = computed.per_mode(partial(_oscillation, computed), only=problem.varies)
    return CellTerms(weight * computed.per_mode(stabilization_energy), oscillation)


def jump_terms(computed: ComputedModes) -> list[tuple[Trace, Array]]:
    """Term 2: the deflection and the normal slope, each with the stiffness of every side."""
    problem, mesh, degree = computed.problem, computed.problem.mesh, computed.problem.degrees.cell
    sides, depths = mesh.cell_faces, np.empty(len(mesh.signs))
    for cells in (batch.cells for batch in computed.batches):
        depths[sides.positions(cells)] = mesh.thicknesses(cells, *mesh.outward(cells)).ravel()
    if mesh.dim > 1:
        # Along a thin cell, the jumps that the stabilization leaves free cost next to no energy.
        depths = np.maximum(depths, mesh.face_measures[sides.values] / 2)
    rates, rigidities = degree**2 / depths[:, None], computed.weakest[sides.owners]
    deflection, slope = problem.space.jump_traces(computed.modes, problem.supports)
    return [
        (deflection, constants.VALUE_WEIGHT * rigidities * rates**3 / degree),
        (slope, constants.SLOPE_WEIGHT * rigidities * rates),
    ]


def _oscillation(computed: ComputedModes, batch: Batch, unknowns: Array) -> Array:
    """(cells, modes): ∫ Σ |M − Π_k M|²/modulus + |λ| |ρu − Π_p ρu|²/ρ, over the three moments M."""
    problem, degrees = computed.problem, computed.problem.degrees
    elements = H2Elements(problem.mesh, degrees, batch.cells, varies=True)
    rule, own = elements.rule, unknowns[:, : degrees.cell_size]

    def missed(coefficient: Array, function: Array) -> Array:
        size = function.shape[1]
        products = coefficient[..., None] * (rule.values[..., :size] @ function)
        return integral(abs(rule.weights) / coefficient, abs(rough_part(rule, products, size)) ** 2)

    _, density, moduli = materials(problem, elements)
    bending = sum(map(missed, moduli, elements.curvatures.swapaxes(0, 1) @ own))
    # A density that polynomials miss is integrated wrongly, which errs at first order.
    inertia = abs(computed.eigenvalues) * missed(density, own)
    return constants.OSCILLATION_WEIGHT * (bending + inertia)
