"""Cells cut into small simplices, at whose vertices a function is sampled for display."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.dense import determinant
from ..mesh.core import Mesh
from ..polynomials.piecewise import Piecewise
from .simplices import lattice


class Sampling(NamedTuple):
    """Cells cut into small simplices. Cells share no points."""

    points: Array
    simplices: Array
    #: For each piece of a cell: that cell, and the piece's points before any curving.
    cells: Array
    straight: Array

    def of(self, functions: Piecewise, width: int) -> Array:
        """(points, functions, width)."""
        count = functions.coefficients.shape[2] // width
        return functions(self.cells, self.straight).reshape(len(self.points), count, width)


def sampling(mesh: Mesh, steps: int) -> Sampling:
    pieces, (barycentric, small) = mesh.pieces, lattice(mesh.dim, steps)
    cells = pieces.simplices.owners[pieces.signs > 0]
    straight = barycentric @ pieces.points[pieces.simplices.values[pieces.signs > 0]]
    points = mesh.physical(cells, straight).reshape(-1, mesh.space)
    starts = len(barycentric) * np.arange(len(cells))
    simplices = (starts[:, None, None] + small).reshape(-1, mesh.dim + 1)
    spokes = points[simplices[:, 1:]] - points[simplices[:, :1]]
    inverted = determinant(mesh.in_axes(np.repeat(cells, len(small)), spokes)) < 0
    simplices[inverted, :2] = simplices[inverted, 1::-1]
    return Sampling(points, simplices, cells, straight)
