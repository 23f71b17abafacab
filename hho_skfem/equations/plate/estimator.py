"""An a posteriori estimate of each cell's share in the errors of a plate's eigenvalues.

The share of a cell K is made of

    s_K(u, u) + Σ_F D_F ((k + 2)⁵/h³ ‖[u_K]‖²_F + (k + 2)²/h ‖[∂ₙu_K]‖²_F).

The stabilization measures the residual of the equation and the jumps of the moments and shear
forces. The jumps say how far the cells' polynomials are from having a continuous slope.
Coefficients that vary inside a cell add their oscillation.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...assembly.batch import Batch
from ...base.arrays import Array, squared, summation, transposed
from ...spaces.h2_elements import H2Elements
from ..conditions import Periodic, Sliding, Supported
from ..equation import Indicators
from ..problem import Problem
from .scheme import materials

# The constants are not proved: they put the estimate at a few times the true error for smooth and
# corner modes at all degrees tried.
_RESIDUAL, _VALUES, _SLOPES, _OSCILLATION = 2.5, 0.8, 3.0, 4.0
# No mode hides in a cell with a smaller κ width/(k + 2).
_MOST_WAVES = 0.7


def indicators(
    problem: Problem, eigenvalues: Array, unknowns: Sequence[tuple[Batch, Array]]
) -> Indicators:
    """Collective."""
    mesh, degree, count = problem.mesh, problem.degrees.cell, len(eigenvalues)
    shares, rough = np.zeros((2, mesh.ncells, count))
    rigidities, speeds = np.empty((2, mesh.ncells))
    # On each side of a face, the moments of the deflection and of the slope along its normal.
    dtype = (
        complex if problem.team.any(any(map(np.iscomplexobj, (u for _, u in unknowns)))) else float
    )
    traces = np.empty((2, len(mesh.signs), degree + 1 if mesh.dim > 1 else 1, count), dtype)
    depths = np.empty(len(mesh.signs))
    # The stronger the stabilization, the less of a residual it shows.
    weight = _RESIDUAL * max(problem.eta / (2 * problem.degrees.face + 3), 1)
    with problem.team.together():
        for batch, local in unknowns:
            cells, own = (
                H2Elements(mesh, problem.degrees, batch.cells, problem.varies[batch.cells[0]]),
                local[:, : problem.layout.cell_size],
            )
            shares[batch.cells] = weight * squared("crn->cn", batch.stabilizing @ local)
            rigidities[batch.cells] = batch.weakest(problem.layout)[:, 0]
            speeds[batch.cells] = batch.dispersion.speed
            if problem.varies[batch.cells[0]]:
                rough[batch.cells] = _OSCILLATION * _oscillation(problem, cells, eigenvalues, own)
            sides, places = cells.sides(), mesh.cell_faces.positions(batch.cells)
            tests = sides.edge.legendre.T * sides.edge.weights
            slopes = sides.normal_slopes
            for moments, basis in zip(traces, (sides.values, slopes)):
                moments[places] = (tests @ basis @ own[:, None]).reshape(len(places), -1, count)
            depths[places] = mesh.thicknesses(batch.cells, cells.faces, cells.normals).ravel()
    owners, adder = mesh.cell_faces.owners, summation(mesh.cell_faces.owners, mesh.ncells)
    if mesh.dim > 1:
        # Along a thin cell, the jumps that the stabilization leaves free cost next to no energy.
        depths = np.maximum(depths, mesh.face_measures[mesh.cell_faces.values] / 2)
    rates = degree**2 / depths
    for moments, kind, stiffness in (
        (traces[0], Supported, _VALUES * rates**3 / degree),
        (traces[1], Sliding, _SLOPES * rates),
    ):
        held = problem.fixed | problem.faces_with(kind)
        shares += adder @ _jumps(
            problem, moments, held, stiffness * rigidities[owners], kind is Sliding
        )
    waves = (max(eigenvalues.real.max(), 0) / speeds) ** 0.25 * mesh.widths / degree
    return Indicators(shares + rough, rough, np.zeros(mesh.ncells, bool), waves / _MOST_WAVES)


def _jumps(problem: Problem, moments: Array, held: Array, stiffness: Array, odd: bool) -> Array:
    """(sides of faces, modes): the energy that closes the jumps, to zero if held. Collective."""
    mesh, faces = problem.mesh, problem.mesh.cell_faces.values
    adder = summation(faces, mesh.nfaces)
    linked = problem.faces_with(Periodic)
    signs = np.where(odd | linked[faces], 1, mesh.signs)
    signed = signs[:, None] * moments.reshape(len(faces), np.prod(moments.shape[1:]))
    jumps = mesh.across_ranks(adder @ signed).reshape(mesh.nfaces, *moments.shape[1:])
    if periodicity := problem.periodicity:
        # The two sides have opposite normals, so that the sum of their slopes is the jump.
        jumps[periodicity.pairs.local(periodicity.pairs.images)[1]] *= -1 if odd else 1
        jumps = periodicity.jumps(jumps, problem.degrees.cell)
    jumps = jumps[faces]
    sizes = squared("frn->fn", np.where(held[faces, None, None], moments, jumps))
    # The softer and the larger cell must bend the most.
    in_series = np.where(
        held[faces],
        1 / stiffness,
        (mesh.across_ranks(adder @ (1 / stiffness)) * (1 + linked))[faces],
    )
    weights = (
        (mesh.face_measures * (held | linked | ~mesh.on_boundary))[faces] / stiffness / in_series**2
    )
    return weights[:, None] * sizes


def _oscillation(problem: Problem, cells: H2Elements, eigenvalues: Array, own: Array) -> Array:
    """The energy in the parts of the moments and of the load that the polynomials miss."""
    degrees, weights = cells.degrees, abs(cells.rule.weights)[..., None]

    def missed(samples: Array, size: int) -> Array:
        basis = cells.rule.values[..., :size]
        return (
            abs(samples - basis @ (transposed(basis) @ (cells.rule.weights[..., None] * samples)))
            ** 2
        )

    _, density, moduli = materials(problem, cells)
    size, total = degrees.gradient_size, 0
    for modulus, curvature in zip(moduli, cells.curvatures.swapaxes(0, 1)):
        moments = modulus[..., None] * (cells.rule.values[..., :size] @ (curvature @ own))
        total += (weights * missed(moments, size) / modulus[..., None]).sum(axis=1)
    # A density that polynomials miss is integrated wrongly, which errs at first order.
    deflections = cells.rule.values @ own
    loads = missed(density[..., None] * deflections, degrees.cell_size)
    return total + abs(eigenvalues) * (weights * loads / density[..., None]).sum(axis=1)
