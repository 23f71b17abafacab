"""An a posteriori estimate of each cell's share in the eigenvalues' errors.

With p = R u the reconstruction of a mode, the share of a cell K is made of

    s_K(u, u) + 2 |λρ − V| ‖(I − Π_K) p‖²_K + Σ_F a_F (k + 1)²/h_F ‖[p]‖²_F.

The stabilization measures the residual of the equation and the jumps of the flux, the second
term what the cell unknowns leave out, and the jumps how far p is from being continuous. The
stiffness a is that of the slowest wave. Coefficients that vary inside a cell add their oscillation.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...assembly.batch import Batch
from ...base.arrays import Array, dot, squared, summation
from ...base.machine import in_threads
from ...geometry.integration import side_moments
from ...mesh.core import Mesh
from ...polynomials.piecewise import Piecewise, differentiation
from ..conditions import Periodic
from ..problem import Problem

# The constants are not proved: they put the estimate at a few times the true error for smooth,
# corner and edge modes at all degrees tried.
SAFETY = 2.5
# In a wave the first two terms err to opposite sides, so they count as their difference and half
# the smaller one.
_RESIDUAL, _CANCELLING = 0.65, 1.5
# Where the stiffness around a vertex differs by less, the jumps on faces tell all.
_CONTRAST = 16
# The faces of ordinary tetrahedra have a smaller aspect, and are spared the work on narrow ones.
_NARROW = 1.5


def wall_heights(problem: Problem, cells: Array) -> Array:
    """The κ² beyond which a mode decays within a layer that no polynomial of the degree follows."""
    return (problem.degrees.face + 2) ** 4 / problem.mesh.diameters[cells] ** 2


def residual_shares(
    problem: Problem, eigenvalues: Array, unknowns: Sequence[tuple[Batch, Array]]
) -> tuple[Array, Array, Array]:
    """The first two terms (cells, modes); a (cells, components); and the highest mode's κ²."""
    degrees, layout, count = problem.degrees, problem.layout, problem.mesh.ncells
    shares, weakest = np.empty((count, len(eigenvalues))), np.empty((count, layout.components))
    wavenumbers = np.empty(count)

    def fill(part: tuple[Batch, Array]) -> None:
        batch, local = part
        cells, (least, cutoff, speed, _) = batch.cells, batch.dispersion
        weakest[cells] = speed[:, None] * batch.mean_mass(layout)
        wavenumbers[cells] = (eigenvalues.real.max() - least) / speed
        assert batch.reconstruction is not None
        rough = batch.reconstruction.beyond(min(degrees.cell_size, degrees.gradient_size))
        missed = squared("crn->cn", rough @ layout.by_component(local))
        missed = np.einsum(
            "cni,ci->cn", missed.reshape(len(cells), len(eigenvalues), -1), weakest[cells]
        )
        rates = (eigenvalues - cutoff[:, None]) / speed[:, None]
        missed *= 2 * np.minimum(abs(rates), wall_heights(problem, cells)[:, None])
        stabilized = squared("crn->cn", batch.stabilizing @ local)
        cancelled = _CANCELLING * np.minimum(stabilized, missed) * (rates.real > abs(rates.imag))
        shares[cells] = _RESIDUAL * (stabilized + missed - cancelled)

    in_threads(fill, unknowns)
    return shares, weakest, wavenumbers


def jump_shares(problem: Problem, reconstruction: Piecewise, weakest: Array) -> Array:
    """The third term. Collective."""
    mesh, components = problem.mesh, problem.components
    faces, cells = mesh.cell_faces.values, mesh.cell_faces.owners
    # Each side of a fixed face jumps to zero, in a row of its own.
    fixed = problem.fixed[faces]
    rows, total = (
        np.where(fixed, mesh.nfaces + np.cumsum(fixed) - 1, faces),
        mesh.nfaces + fixed.sum(),
    )
    moments = side_moments(mesh, reconstruction)
    adder = summation(rows, total)
    resistances = (mesh.diameters[:, None] / weakest)[cells]
    in_series = mesh.across_ranks(adder @ resistances)[rows]
    linked = problem.faces_with(Periodic)[faces]
    in_series[linked] *= 2
    adder.data = adder.data * mesh.signs
    jumps = mesh.across_ranks(adder @ moments.reshape(len(faces), np.prod(moments.shape[1:])))
    jumps = jumps.reshape(total, *moments.shape[1:])
    if problem.periodicity:
        jumps[faces[linked]] = moments[linked]
        jumps = problem.periodicity.jumps(jumps, reconstruction.degree)
    of_rows = np.append(np.arange(mesh.nfaces), faces[fixed])
    jumps = _sizes(mesh, of_rows, jumps, reconstruction.degree)
    # The softer and the larger cell must bend the most to close a gap.
    weights = 2 * (problem.degrees.face + 1) ** 2 * resistances / in_series / in_series
    weights *= (mesh.face_measures[faces] * (fixed | linked | ~mesh.on_boundary[faces]))[:, None]
    shares = 0
    for component in range(components):
        parts = weights[:, component], rows, mesh.cell_faces.offsets
        shares += sparse.csr_matrix(parts, (mesh.ncells, total)) @ jumps[:, component::components]
    return np.asarray(shares)


def _sizes(mesh: Mesh, faces: Array, jumps: Array, degree: int) -> Array:
    """The mean squares of jumps (faces, polynomials, n), weighted anew on narrow triangles.

    There a jump fades within about a width, which then stands for h. But a term of the top degree
    that varies only along the face is free of it, and costs next to no energy in a long cell.
    """
    sizes = squared("frn->fn", jumps)
    if mesh.dim < 3:
        return sizes
    # Length over width, less one, so that half a square has 1.
    aspects = (mesh.face_diameters**2 / (2 * mesh.face_measures))[faces] - 1
    narrow = np.flatnonzero((aspects > _NARROW) & (mesh.faces.sizes[faces] == 3))
    if len(narrow):
        heights = _heights(mesh.points[mesh.faces.table(faces[narrow])])
        slopes = differentiation(2, degree, True) @ jumps[narrow, None]
        across = squared("frn->fn", np.einsum("fi,firn->frn", heights[:, 1:], slopes))
        lower = squared("frn->fn", jumps[narrow, : slopes.shape[2]])
        whole, aspects = sizes[narrow], aspects[narrow, None]
        fading = np.minimum(lower + across / (2 * degree + 2) ** 2, whole)
        sizes[narrow] = fading * aspects + (whole - fading) / aspects
    return sizes


def _heights(corners: Array) -> Array:
    """The change of the barycentric coordinates along each triangle's shortest height."""
    sides = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    longest = sides[np.arange(len(sides)), dot(sides, sides).argmax(axis=1), None]
    return np.asarray(dot(sides, longest) / dot(longest, longest))


def contact_shares(problem: Problem, reconstruction: Piecewise, weakest: Array) -> Array | float:
    """The jumps between stiff cells that meet at a vertex only. Collective.

    No face ties them, but in truth such a contact has the geometric mean of the two stiffnesses.
    """
    mesh, team, stiffness = problem.mesh, problem.team, weakest[:, 0]
    stiffest, softest = team.max(stiffness.max(initial=0)), team.min(stiffness.min(initial=np.inf))
    if mesh.dim == 1 or stiffest < _CONTRAST * softest:
        return 0.0
    vertices, cells = mesh.corners.values, mesh.corners.owners
    held = np.isin(vertices, mesh.faces.take(np.flatnonzero(problem.fixed)).values)
    around = np.column_stack([stiffness[cells], -stiffness[cells], held])
    most, least, held = abs(team.by_key(np.maximum, mesh.vertex_keys[vertices], around)).T
    chosen = np.flatnonzero(most >= _CONTRAST * least)
    vertices, cells = vertices[chosen], cells[chosen]
    values = reconstruction(cells, mesh.points[vertices, None])[:, 0]
    weights = stiffness[cells, None] * np.column_stack([np.ones(len(cells)), values])
    sums = team.by_key(np.add, mesh.vertex_keys[vertices], weights)
    jumps = abs(values - (1 - held[chosen, None]) * sums[:, 1:] / sums[:, :1]) ** 2
    jumps = jumps.reshape(len(cells), values.shape[1] // problem.components, problem.components)
    scales = np.sqrt(least / most)[chosen] * mesh.diameters[cells] ** (mesh.dim - 2)
    return summation(cells, mesh.ncells) @ np.einsum("vnc,vc,v->vn", jumps, weakest[cells], scales)
