"""Samples of the coefficients just beside a face, which show whether they jump across it."""

from collections.abc import Callable, Iterable

import numpy as np

from ..base.arrays import Array
from ..mesh.core import Mesh


def beside(mesh: Mesh, faces: Array, side: int, depths: Iterable[float]) -> tuple[Array, Array]:
    """The cells on side 0 or 1 of faces, and physical points (faces, depths, dim) in them.

    A depth is a part of the way from a point on the face to the centre of the cell.
    """
    cells = mesh.face_cells[faces, side]
    tiles = mesh.points[mesh.tiles.values[mesh.tiles.offsets[faces]]]
    # The point is off the face's centre, since that is where a singular point is likely to be.
    weights = np.sqrt([2, 3, 5])[: mesh.dim]
    feet = np.einsum("v,fvi->fi", weights / weights.sum(), tiles)[:, None]
    points = feet + np.array(depths)[:, None] * (mesh.centres[cells, None] - feet)
    return cells, mesh.physical(cells, points)


def jump_across(mesh: Mesh, faces: Array, sample: Callable[[Array, Array], Iterable]) -> Array:
    """Whether any array of `sample(cells, points)` jumps across each of these interior faces."""
    jumps = np.zeros(len(faces), dtype=bool)
    # So near to the face, a smooth function differs by far less than these tolerances.
    for one, other in zip(*(sample(*beside(mesh, faces, side, [1e-8])) for side in (0, 1))):
        apart = abs(one - other) > 1e-5 * abs(one) + 1e-7 * abs(one).mean()
        jumps |= apart.any(axis=tuple(range(1, apart.ndim)))
    return jumps
