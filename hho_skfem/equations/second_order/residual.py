"""The terms of a second-order equation's error estimate that constant coefficients give.

For a mode u with eigenvalue λ, let p = R u be its reconstruction, of degree k + 1.

1. A cell's *residual* is made of s_K(u, u) and 2 |λρ − V| ‖(I − Π_K) p‖²_K. The stabilization s_K
   measures the residual of the equation and the jumps of the flux. The second term is the mass and
   the potential of what the cell's own unknowns leave out of p.
2. Stiff cells that meet at a vertex only have no face that ties them, though in truth such a
   *contact* conducts. So the jump of p there is a term of its own.

The jumps on faces are left to the estimator. These two terms, and their weights, are our own.
"""

from __future__ import annotations

import numpy as np

from ...assembly.batch import Batch
from ...base.arrays import Array, squared, summation
from ..error_terms import ComputedModes, stabilization_energy
from ..problem import Problem
from .constants import CANCELLING, CONTACT_CONTRAST, RESIDUAL_WEIGHT


def wall_heights(problem: Problem, cells: Array | slice) -> Array:
    """The κ² beyond which exp(−κx) decays within a layer that no polynomial of the cell follows."""
    return (problem.degrees.face + 2) ** 4 / problem.mesh.diameters[cells] ** 2


def residuals(computed: ComputedModes, batch: Batch, unknowns: Array) -> Array:
    """Term 1 as (cells, modes), for one batch and its local unknowns."""
    problem, cells, change = computed.problem, batch.cells, batch.basis_transform
    # The part of p beyond the cell's degree, or beyond k, is the tail of its coefficients in the
    # orthonormal basis. A triangular matrix takes that basis to the one that `modes` has.
    size = min(problem.degrees.cell_size, problem.degrees.gradient_size)
    tail = computed.modes.reconstruction.coefficients[cells, size:]
    if change is None:
        norms = problem.mesh.measures[cells, None] * squared("crn->cn", tail)
    else:
        norms = squared("crn->cn", np.linalg.solve(change[:, size:, size:], tail))
    norms = norms.reshape(len(cells), -1, problem.components)
    # λρ − V is written as a κ², with the stiffness a of the slowest wave.
    _, cutoff, speed, _ = batch.dispersion
    squares = (computed.eigenvalues - cutoff[:, None]) / speed[:, None]
    missed = 2 * np.einsum("cni,ci->cn", norms, computed.weakest[cells])
    missed *= np.minimum(abs(squares), wall_heights(problem, cells)[:, None])
    stabilized = stabilization_energy(batch, unknowns)
    # In a wave the two terms move the eigenvalue to opposite sides, and so partly cancel.
    cancelled = CANCELLING * np.minimum(stabilized, missed) * (squares.real > abs(squares.imag))
    return RESIDUAL_WEIGHT * (stabilized + missed - cancelled)


def contacts(computed: ComputedModes) -> Array | float:
    """Term 2 as (cells, modes), or zero if the mesh has no large contrast. Collective.

    At a vertex where the stiffness ranges from a₋ to a₊, a cell of stiffness a and diameter h gets
    a √(a₋/a₊) h^(dim − 2) |p − p̄|². Here p̄ is the mean of p over the cells there, weighted by
    their stiffness, or zero on a fixed face. For the stiffest cells the factor is the geometric
    mean of a₋ and a₊, which is the conductance of such a contact.
    """
    problem, weakest = computed.problem, computed.weakest
    mesh, team, stiffness = problem.mesh, problem.team, weakest[:, 0]
    stiffest, softest = team.max(stiffness.max(initial=0)), team.min(stiffness.min(initial=np.inf))
    if mesh.dim == 1 or stiffest < CONTACT_CONTRAST * softest:
        return 0.0
    # Each row is one corner of one cell.
    vertices, cells = mesh.corners.values, mesh.corners.owners
    held = np.isin(vertices, mesh.faces.take(np.flatnonzero(problem.fixed)).values)
    around = np.column_stack([stiffness[cells], -stiffness[cells], held])
    most, least, held = abs(team.by_key(np.maximum, mesh.vertex_keys[vertices], around)).T
    chosen = np.flatnonzero(most >= CONTACT_CONTRAST * least)
    vertices, cells = vertices[chosen], cells[chosen]
    values = computed.modes.reconstruction(cells, mesh.points[vertices, None])[:, 0]
    weights = stiffness[cells, None] * np.column_stack([np.ones(len(cells)), values])
    sums = team.by_key(np.add, mesh.vertex_keys[vertices], weights)
    jumps = abs(values - (1 - held[chosen, None]) * sums[:, 1:] / sums[:, :1]) ** 2
    jumps = jumps.reshape(len(cells), len(computed.eigenvalues), problem.components)
    scales = np.sqrt(least / most)[chosen] * mesh.diameters[cells] ** (mesh.dim - 2)
    return summation(cells, mesh.ncells) @ np.einsum("vnc,vc,v->vn", jumps, weakest[cells], scales)
