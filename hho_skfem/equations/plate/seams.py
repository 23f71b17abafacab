"""*Seams*: the lines across which a plate's twisting moment jumps with its material.

The twisting moment is proportional to D (1 − ν). Where it jumps, `spaces/hessian.py` needs the
tensor T = t ⊗ n of the seam's tangent and normal at each vertex. The construction is our own:

1. Sample D (1 − ν) on both sides of every edge, across ranks and periodic pairs too.
2. An interior edge is a seam if the two differ.
3. At each vertex, average t ⊗ n over the seams that end there, weighted by their jumps.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array, length, summation
from ...base.dense import cross_product
from ...geometry.periodic import vertex_classes
from ..problem import Problem
from .constants import SEAM_DEPTH, SEAM_JUMP


def twists(problem: Problem) -> Array | None:
    """(vertices, 2, 2): the mean of t ⊗ n over the seams at each, if there are any. Collective."""
    mesh, team = problem.mesh, problem.team
    faces, cells = mesh.cell_faces.values, mesh.cell_faces.owners
    with team.together():
        points = None
        if problem.varies.any():
            feet = mesh.face_centres[faces, None]
            points = mesh.physical(cells, feet + SEAM_DEPTH * (mesh.centres[cells, None] - feet))
        rigidity = problem.coefficients["rigidity"](cells, points)
        poisson = problem.coefficients["poisson"](cells, points)
    moduli = rigidity * (1 - poisson)
    sums = summation(faces, mesh.nfaces) @ np.hstack([mesh.signs[:, None] * moduli, moduli])
    sums, inner = abs(mesh.across_ranks(sums)), ~mesh.on_boundary
    if periodicity := problem.periodicity:
        here, there = periodicity.on_both_sides(sums[:, 1])
        sums = periodicity.replaced(sums, np.column_stack([abs(here - there), here + there]))
        inner[periodicity.faces] = True
    jumps, sizes = sums[faces].T
    seams = np.flatnonzero((jumps > SEAM_JUMP * sizes) & inner[faces])
    if not team.any(len(seams)):
        return None
    vertices = mesh.faces.values.reshape(-1, 2)[faces[seams]]
    ends = mesh.points[vertices]
    along = np.einsum("feij,fj->fei", mesh.jacobians(cells[seams], ends), ends[:, 1] - ends[:, 0])
    tangents = (along / length(along)[..., None]).reshape(-1, 2)
    products = (tangents[:, :, None] * cross_product(tangents[:, None])[:, None]).reshape(-1, 4)
    # A last column of ones sums the weights themselves.
    weighted = np.repeat(jumps[seams], 2)[:, None] * np.insert(products, 4, 1, axis=1)
    totals = summation(vertices.ravel(), len(mesh.points)) @ weighted
    totals = team.by_key(np.add, vertex_classes(mesh, periodicity)[0], totals)
    return (totals[:, :4] / np.where(totals[:, 4:] > 0, totals[:, 4:], 1)).reshape(-1, 2, 2)
