"""An a posteriori estimate of each cell's share in the eigenvalues' errors.

With p = R u the reconstruction of a mode, the share of a cell K is a multiple of

    s_K(u, u) + |λ| ‖(I − Π_K) p‖²_K + Σ_F a_F (k + 1)²/h_F ‖[p]‖²_F.

The stabilization measures the residual of the equation and the jumps of the flux, the second
term what the cell mass leaves out, and the jumps how far p is from being continuous.
Coefficients that vary inside a cell add their oscillation.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, batches, summation
from ..discretization.pencil import Pencil
from ..mesh.integration import face_rules
from ..results.modes import Modes
from ..solvers.eigen.rayleigh_ritz import Pairs
from .oscillation import oscillation_shares

# The constants are not proved: they put the estimate at a few times the true error for smooth,
# corner and edge modes at all degrees tried.
SAFETY = 2.5


def error_shares(pencil: Pencil, pairs: Pairs, modes: Modes) -> Array:
    """(cells, modes): each column sums to that eigenvalue's estimated relative error."""
    mesh, degrees = pencil.mesh, pencil.degrees
    shares, diffusion = np.empty((mesh.ncells, modes.count)), np.empty(mesh.ncells)
    for batch, unknowns in pencil.unknowns(pairs.cells, pairs.faces):
        stabilized = batch.stabilizing @ unknowns
        missed = (
            batch.reconstruction.beyond(min(degrees.cell_size, degrees.gradient_size)) @ unknowns
        )
        density = batch.mass(degrees.cell_size)[:, 0, :1]
        shares[batch.cells] = _squares(stabilized) + abs(pairs.values) * density * _squares(missed)
        diffusion[batch.cells] = batch.speed * density[:, 0]
    shares += _jump_shares(pencil, modes, diffusion)
    shares += oscillation_shares(pencil.problem, pairs.values, modes)
    return SAFETY * shares / np.maximum(abs(pairs.values), pencil.unit)


def _squares(values: Array) -> Array:
    return np.einsum("crn,crn->cn", values, values)


def _jump_shares(pencil: Pencil, modes: Modes, diffusion: Array) -> Array:
    mesh, k = pencil.mesh, pencil.degrees.face
    fixed, (left, right) = pencil.problem.fixed, mesh.face_cells.T
    faces = np.flatnonzero(fixed | (right >= 0))
    right = np.where(right < 0, left, right)
    jumps = np.empty((len(faces), modes.count))
    for batch in batches(len(faces), (k + 2) ** (mesh.dim - 1) * modes.count):
        for members, rule in face_rules(mesh, faces[batch], 0, 2 * k + 2):
            own, points = faces[batch][members], rule.points
            inner, outer = (modes.reconstruction(side[own], points) for side in (left, right))
            squares = (inner - outer) ** 2
            squares[fixed[own]] = inner[fixed[own]] ** 2 + outer[fixed[own]] ** 2
            jumps[batch.start + members] = np.einsum("fq,fqn->fn", rule.weights, squares)
    left, right = left[faces], right[faces]
    weights = (k + 1) ** 2 * np.minimum(diffusion[left], diffusion[right])
    jumps *= (weights / (mesh.diameters[left] + mesh.diameters[right]))[:, None]
    return (summation(left, mesh.ncells) + summation(right, mesh.ncells)) @ jumps
