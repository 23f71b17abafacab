"""Files to look at: ParaView's, and pictures."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from itertools import permutations, product
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.dense import determinant
from ..base.progress import stage
from ..base.team import Team
from ..formats.atomic import replacing
from ..formats.vtu_out import write_vtu
from .modes import Modes

GRIDS, PICTURES, TABLES = (".vtu", ".pvtu"), (".png", ".pdf", ".svg"), (".csv", ".json", ".npz")
# Cells are cut finer to show their polynomials, but not beyond this many simplices in all.
_MOST_SIMPLICES = 4_000_000


@cache
def lattice(dim: int, steps: int) -> tuple[Array, Array]:
    """A simplex cut into steps^dim: barycentric points, and the small simplices."""
    nodes = [node for node in product(range(steps + 1), repeat=dim) if list(node) == sorted(node)]
    number = {node: row for row, node in enumerate(nodes)}
    simplices = []
    for node, axes in product(nodes, permutations(range(dim))):
        path = node + np.vstack(
            [np.zeros(dim, dtype=int), np.eye(dim, dtype=int)[list(axes)]]
        ).cumsum(0)
        if all(tuple(corner) in number for corner in path):
            simplices.append([number[tuple(corner)] for corner in path])
    return np.diff(np.array(nodes), axis=1, prepend=0, append=steps) / steps, np.array(simplices)


def sampled(modes: Modes, steps: int) -> tuple[Array, Array, Array, Array]:
    """Points, simplices, each point's cell and the values there. Cells share no points."""
    mesh, pieces = modes.mesh, modes.mesh.pieces
    barycentric, small = lattice(mesh.dim, steps)
    cells = pieces.simplices.owners[pieces.signs > 0]
    straight = barycentric @ pieces.points[pieces.simplices.values[pieces.signs > 0]]
    points = mesh.physical(cells, straight).reshape(-1, mesh.dim)
    simplices = (len(barycentric) * np.arange(len(cells))[:, None, None] + small).reshape(
        -1, mesh.dim + 1
    )
    inverted = determinant(points[simplices[:, 1:]] - points[simplices[:, :1]]) < 0
    simplices[inverted, :2] = simplices[inverted, 1::-1]
    values = modes.reconstruction(cells, straight).reshape(len(points), modes.count)
    return points, simplices, np.repeat(cells, len(barycentric)), values


def save_picture(path: Path, team: Team, figure: Any) -> None:
    from matplotlib import pyplot

    try:
        with replacing(path, team) as draft:
            if team.rank == 0:
                figure.savefig(draft, dpi=130)
    finally:
        pyplot.close(figure)


def save_view(
    path: Path,
    modes: Modes,
    names: list[str],
    field_data: dict[str, Array],
    plot: Callable[[], Any],
    other_suffixes: tuple[str, ...] = (),
) -> None:
    mesh, suffix = modes.mesh, path.suffix.lower()
    if suffix not in GRIDS + PICTURES:
        known = " ".join(GRIDS + PICTURES + other_suffixes)
        raise ValueError(f"cannot write {str(path)!r}: the suffix must be one of {known}")
    with stage("writing"):
        if suffix in PICTURES:
            save_picture(path, mesh.team, plot())
            return
        room = (_MOST_SIMPLICES / mesh.team.sum(len(mesh.pieces.signs))) ** (1 / mesh.dim)
        wanted = modes.degrees.face + 1 + (modes.degrees.face > 0) * (3 - mesh.dim)
        points, simplices, cells, values = sampled(modes, max(1, min(wanted, int(room))))
        point_data = dict(zip(names, values.T)) | {"cell": mesh.cell_numbers[cells]}
        write_vtu(path, mesh.team, points, simplices, point_data, field_data)
