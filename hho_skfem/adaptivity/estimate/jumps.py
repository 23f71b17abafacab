"""The energy that it would take to close the jumps of a trace across the faces.

The computed modes are polynomials cell by cell, so a trace that should be continuous has a jump
[t] on each face F. A *side* is a face as one of its cells sees it. The equation gives each side a
stiffness w, such that moving the trace there by d costs about the energy w ‖d‖²_F. The two sides
close a jump as two springs in series do: the softer one moves the most, and side i takes

    (1/wᵢ) / (1/w₁ + 1/w₂)² ‖[t]‖²_F.

With these weights the estimate stays sharp across a large contrast. The steps are:

1. Give a row to each face. Where the trace should vanish, give each side a row of its own, so that
   it jumps to zero.
2. Sum the traces, with their signs, and the compliances 1/w in each row, over all ranks.
3. On a periodic pair, subtract the other side's trace, carried over with its Bloch phase.
4. Take the mean square of each jump, which on a narrow triangle is weighted anew.
5. Give each cell the energies of its sides. A side on a free boundary has none.

Source: such weights for discontinuous coefficients are those of Ern, Stephansen and Zunino, "A
discontinuous Galerkin method with weighted averages for advection–diffusion equations with locally
small and anisotropic diffusivity", 2009. The treatment of narrow triangles is our own.
"""

import numpy as np
from scipy import sparse

from ...base.arrays import Array, dot, squared, summation
from ...equations.conditions import Periodic
from ...equations.problem import Problem
from ...mesh.core import Mesh
from ...polynomials.piecewise import differentiation
from ...spaces.space import Trace
from .constants import NARROW


def jump_energies(problem: Problem, trace: Trace, stiffness: Array) -> Array:
    """(cells, modes), for the stiffness w as (sides, components of the trace). Collective."""
    mesh, degree, moments = problem.mesh, problem.degrees.reconstruction, trace.moments
    faces, periodic = mesh.cell_faces.values, problem.faces_with(Periodic)
    # Step 1. `faces` and `rows` have an entry for each side, and `row_faces` for each row.
    vanishing = np.flatnonzero((trace.vanishes & ~periodic)[faces])
    rows, row_faces = faces.copy(), np.append(np.arange(mesh.nfaces), faces[vanishing])
    rows[vanishing] = mesh.nfaces + np.arange(len(vanishing))

    # Step 2. `in_series` is 1/w₁ + 1/w₂, for each side.
    adder = summation(rows, len(row_faces))
    # The far side of a periodic pair is taken to be as stiff as the near one.
    in_series = mesh.across_ranks(adder @ (1 / stiffness))[rows] * (1 + periodic[faces, None])
    # An odd trace changes its sign with the normal, so its plain sum is already its jump.
    if not trace.odd:
        adder.data = np.where(periodic[faces], 1.0, mesh.signs)
    jumps = mesh.across_ranks(adder @ moments.reshape(len(faces), np.prod(moments.shape[1:])))
    jumps = jumps.reshape(len(row_faces), *moments.shape[1:])
    if periodicity := problem.periodicity:
        # Step 3. The sides of a pair have opposite normals, so an odd trace's jump is their sum.
        jumps[periodicity.pairs.local(periodicity.pairs.images)[1]] *= -1 if trace.odd else 1
        jumps = periodicity.jumps(jumps, degree)

    # Step 4.
    squares = squared("frn->fn", jumps)
    if mesh.dim == 3 and not trace.odd:
        squares = _with_narrow_faces(mesh, row_faces, jumps, squares, degree)
    # Step 5. Each component of the trace has its own weights, and so its own sum over the sides.
    measures = mesh.face_measures * (trace.vanishes | periodic | ~mesh.on_boundary)
    weights = measures[faces, None] / (stiffness * in_series) / in_series
    shape, components = (mesh.ncells, len(row_faces)), stiffness.shape[1]
    to_cells = (sparse.csr_matrix((w, rows, mesh.cell_faces.offsets), shape) for w in weights.T)
    return np.asarray(sum(each @ squares[:, c::components] for c, each in enumerate(to_cells)))


def _with_narrow_faces(mesh: Mesh, faces: Array, jumps: Array, squares: Array, p: int) -> Array:
    """The mean `squares` (faces, n) of `jumps` (faces, polynomials, n), weighted by aspect ratio.

    The stiffness of a side supposes that a jump fades within the cell's diameter. On a narrow
    triangle it fades within about the width, so its energy is larger by the aspect ratio. The
    exception is a term of the top degree p that varies only along the face: a long cell holds it at
    next to no energy, so it counts for less by the same ratio.
    """
    # This is length over width, less one, so that half a square has 1.
    aspects = (mesh.face_diameters**2 / (2 * mesh.face_measures))[faces] - 1
    narrow = np.flatnonzero((aspects > NARROW) & (mesh.faces.sizes[faces] == 3))
    if not len(narrow):
        return squares
    # Projected on the longest edge, the edge opposite a corner gives the change of that corner's
    # barycentric coordinate along the triangle's shortest height, up to a common sign.
    corners = mesh.points[mesh.faces.table(faces[narrow])]
    edges = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    longest = edges[np.arange(len(edges)), dot(edges, edges).argmax(axis=1), None]
    steps = dot(edges, longest) / dot(longest, longest)
    slopes = differentiation(2, p, True) @ jumps[narrow, None]
    across = squared("frn->fn", np.einsum("fi,firn->frn", steps[:, 1:], slopes))
    lower = squared("frn->fn", jumps[narrow, : slopes.shape[2]])
    # The part that fades is that of lower degree, and that which varies across the face.
    fading = np.minimum(lower + across / (2 * p + 2) ** 2, squares[narrow])
    aspects, weighted = aspects[narrow, None], squares.copy()
    weighted[narrow] = fading * aspects + (squares[narrow] - fading) / aspects
    return weighted
