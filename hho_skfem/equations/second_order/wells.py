"""How deep a well varying coefficients make in each cell, for the test for missing modes.

Up to the highest computed eigenvalue λ, a mode has at each point at most the squared wavenumber
κ² = (λρ − V)/a. The peak of κ² would be infinite at a point singularity, which binds few modes all
the same. What counts the modes of a well is ∫ κ₊^dim, as in Weyl's law, so κ₊² is averaged in the
power dim/2, or in the power 1 in 1D. The part of κ² that polynomials miss is averaged likewise: the
solve has not seen that part of the well. The test is our own.
"""

import numpy as np

from ...base.arrays import Array, dot
from ...spaces.projections import mean, rough_part
from .cell_samples import CellSamples
from .constants import STIFFNESS_RANGE
from .steepness import magnitudes


def well_depths(samples: CellSamples) -> list[Array]:
    """Two arrays (cells,): the mean of κ₊², and that of the part which polynomials miss."""
    mesh, cells, rule, terms = samples.mesh, samples.cells, samples.rule, samples.terms
    weakest, stiffness = samples.weakest[:, 0], magnitudes(terms.principal)
    profile = np.maximum(stiffness / mean(rule, stiffness)[:, None], STIFFNESS_RANGE)
    depths = samples.computed.eigenvalues.real.max() - terms.cutoffs(weakest)[0]
    squares = depths * abs(terms.mass[..., 0, 0]) / (weakest[:, None] * profile)
    if squares.shape[1] == 1:
        return [np.maximum(squares[:, 0], 0), np.zeros(len(cells))]
    # A well binds less the nearer it is to a fixed face. So in a cell that has such a face, κ² is
    # weighted by the relative height above the first of them.
    faces, normals = mesh.outward(cells)
    rows, sides = np.nonzero(samples.computed.problem.fixed[faces])
    rows, first = np.unique(rows, return_index=True)
    feet, normals = mesh.face_centres[faces[rows, sides[first]]], normals[rows, sides[first]]
    spokes = mesh.in_axes(cells[rows], rule.points[rows] - feet[:, None])
    heights = abs(dot(spokes, normals[:, None]))
    squares[rows] *= heights / heights.max(axis=1, keepdims=True)
    power, unseen = max(mesh.dim / 2, 1), np.minimum(rough_part(rule, squares), squares)
    return [mean(rule, np.maximum(each, 0) ** power) ** (1 / power) for each in (squares, unseen)]
