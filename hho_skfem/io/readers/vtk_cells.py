"""VTK's cell types, which its legacy and XML files share, and SU2's."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ...base.arrays import Array, Ragged, groups, spans
from ...base.errors import MeshError, warn
from ...mesh.build import Cells
from ..cell_data import with_cell_data
from ..listing import Block, dropped_curvature

_TYPES = {
    1: "vertex", 3: "line", 5: "triangle", 7: "polygon", 8: "quad", 9: "quad", 10: "tetra",
    11: "hexahedron", 12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line", 22: "triangle",
    23: "quad", 24: "tetra", 25: "hexahedron", 26: "wedge", 27: "pyramid", 28: "quad",
    29: "hexahedron", 30: "quad", 31: "wedge", 32: "wedge", 33: "hexahedron", 34: "triangle",
    35: "line", 37: "pyramid", 68: "line", 69: "triangle", 70: "quad", 71: "tetra",
    72: "hexahedron", 73: "wedge", 74: "pyramid",
}  # fmt: skip
POLYGON, PIXEL, VOXEL, POLYHEDRON = 7, 8, 11, 42
_EMPTY, _PRISMS, _BEZIER = 0, (15, 16), range(75, 82)
# Runs of points, lines and triangles, by the size of one.
_CHAINS = {2: 1, 4: 2, 6: 3}
_GHOST, _HIDDEN = 1 | 8, 32
#: The types of a PolyData's four lists.
POLY_DATA = {"Verts": 2, "Lines": 4, "Polys": POLYGON, "Strips": 6}

Polyhedra = Callable[[Array], Cells]


def vtk_blocks(
    types: Array, nodes: Ragged, arrays: dict[str, Array], polyhedra: Polyhedra | None = None
) -> list[Block]:
    """`polyhedra` gives those at some positions. Copies of another piece's cells are dropped."""
    flags = arrays.get("vtkGhostType", arrays.get("vtkGhostLevels", np.zeros(0)) > 0)
    flags = flags.astype(np.int64).ravel() if flags.size == len(types) else 0 * types
    if hidden := np.count_nonzero(flags & _HIDDEN):
        warn(f"left out of the file: {hidden} cells that it marks as hidden")
    blocks = []
    for code, cells in groups(np.where(flags & (_GHOST | _HIDDEN), _EMPTY, types)):
        if code == POLYHEDRON and polyhedra:
            blocks.append(Block("polyhedron", polyhedra(cells), positions=cells))
        elif code != _EMPTY:
            blocks += _of_one_type(code, nodes.take(cells), cells)
    return with_cell_data(blocks, arrays)


def _of_one_type(code: int, nodes: Ragged, cells: Array) -> Iterator[Block]:
    if size := _CHAINS.get(code):
        counts = np.maximum(nodes.sizes - size + 1, 0)
        table = nodes.values[spans(nodes.offsets[:-1], counts)[:, None] + np.arange(size)]
        kind = ("vertex", "line", "triangle")[size - 1]
        yield Block(kind, table, positions=np.repeat(cells, counts))
        return
    for rows, table in nodes.tables():
        if code in _PRISMS:
            yield Block("polyhedron", prisms(table), positions=cells[rows])
            continue
        if code not in _TYPES and code not in _BEZIER:
            raise MeshError(f"cells of VTK type {code} are not supported")
        if code in (PIXEL, VOXEL) and table.shape[1] in (4, 8):
            table = table[:, [0, 1, 3, 2, 4, 5, 7, 6][: table.shape[1]]]
        block = Block(_TYPES.get(code) or _TYPES[code - 7], table, positions=cells[rows])
        if code in _BEZIER and table.shape[1] > block.corners:
            dropped_curvature("Bézier cells are read as straight")
            block.nodes = table[:, : block.corners]
        yield block


def prisms(table: Array) -> Cells:
    """From the loop of each base, and then that of its top."""
    count, base = len(table), np.arange(table.shape[1] // 2)
    after = np.roll(base, -1)
    walls = np.column_stack([base, after, len(base) + after, len(base) + base])
    sizes = np.tile([len(base)] * 2 + [4] * len(base), count)
    values = table[:, np.r_[base, len(base) + base, walls.ravel()]].ravel()
    return Cells.polyhedra(np.full(count, len(base) + 2), Ragged.from_sizes(sizes, values))


def rows_ending_at(ends: Array, values: Array, what: str) -> Ragged:
    rows = Ragged(np.append(0, ends), values)
    if (rows.sizes < 0).any() or rows.offsets[-1] != len(values):
        raise MeshError(f"the offsets of {what} do not match its length")
    return rows
