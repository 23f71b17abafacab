"""An a posteriori estimate of each cell's share in the eigenvalues' errors.

With p = R u the reconstruction of a mode, the share of a cell K is a multiple of

    s_K(u, u) + |λ| ‖(I − Π_K) p‖²_K + Σ_F a_F (k + 1)²/h_F ‖[p]‖²_F.

The stabilization measures the residual of the equation and the jumps of the flux, the second
term what the cell mass leaves out, and the jumps how far p is from being continuous. The
stiffness a is that of the slowest wave. Coefficients that vary inside a cell add their oscillation.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...base.arrays import Array, batches, squared, summation
from ...discretization.batch import Batch
from ...element.piecewise import Piecewise
from ...mesh.integration import face_rules
from ..problem import Problem

# The constants are not proved: they put the estimate at a few times the true error for smooth,
# corner and edge modes at all degrees tried.
SAFETY = 2.5


def residual_shares(
    problem: Problem, eigenvalues: Array, unknowns: Iterable[tuple[Batch, Array]]
) -> tuple[Array, Array]:
    """The first two terms (cells, modes), and the stiffness a (cells, components)."""
    degrees, layout, count = problem.degrees, problem.layout, problem.mesh.ncells
    shares, weakest = np.empty((count, len(eigenvalues))), np.empty((count, layout.components))
    for batch, local in unknowns:
        rough = batch.reconstruction.beyond(min(degrees.cell_size, degrees.gradient_size))
        missed = squared("crn->cn", rough @ layout.by_component(local))
        density = batch.mean_mass(layout)
        missed = (missed.reshape(len(local), -1, layout.components) * density[:, None]).sum(axis=2)
        shares[batch.cells] = (
            squared("crn->cn", batch.stabilizing @ local) + abs(eigenvalues) * missed
        )
        weakest[batch.cells] = batch.dispersion.speed[:, None] * density
    return shares, weakest


def jump_shares(problem: Problem, reconstruction: Piecewise, weakest: Array) -> Array:
    mesh, k, columns = problem.mesh, problem.degrees.face, reconstruction.coefficients.shape[2]
    fixed, (left, right) = problem.fixed, mesh.face_cells.T
    faces = np.flatnonzero(fixed | (right >= 0))
    right = np.where(right < 0, left, right)
    jumps: Array = np.empty((len(faces), columns))
    for batch in batches(len(faces), (k + 2) ** (mesh.dim - 1) * columns):
        for members, rule in face_rules(mesh, faces[batch], 0, 2 * k + 2):
            own, points = faces[batch][members], rule.points
            inner, outer = (reconstruction(side[own], points) for side in (left, right))
            squares = abs(inner - outer) ** 2
            squares[fixed[own]] = abs(inner[fixed[own]]) ** 2 + abs(outer[fixed[own]]) ** 2
            jumps[batch.start + members] = np.einsum("fq,fqn->fn", rule.weights, squares)
    left, right = left[faces], right[faces]
    weights = (k + 1) ** 2 * np.minimum(weakest[left], weakest[right])
    weights /= (mesh.diameters[left] + mesh.diameters[right])[:, None]
    jumps = jumps.reshape(len(faces), columns // problem.components, problem.components)
    jumps = np.einsum("fnc,fc->fn", jumps, weights)
    return (summation(left, mesh.ncells) + summation(right, mesh.ncells)) @ jumps
