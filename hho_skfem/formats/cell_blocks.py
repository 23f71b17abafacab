"""What every reader produces, and how that becomes a mesh."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from ..base.arrays import Array, Ragged, groups, scramble, set_keys
from ..base.errors import MeshError, warn
from ..mesh.adapters import drop_constant_axes
from ..mesh.build import Cells, build_mesh
from ..mesh.checks import check_input
from ..mesh.core import Mesh
from ..mesh.curved import with_nodes
from ..mesh.shapes import Shape
from ..mesh.tags import Tags

# By meshio's name: dimension, shape, corners.
_KINDS = {
    "vertex": (0, Shape.POLYTOPE, 1),
    "line": (1, Shape.LINE, 2),
    "triangle": (2, Shape.TRIANGLE, 3),
    "quad": (2, Shape.QUADRILATERAL, 4),
    "polygon": (2, Shape.POLYTOPE, 0),
    "tetra": (3, Shape.TETRAHEDRON, 4),
    "hexahedron": (3, Shape.HEXAHEDRON, 8),
    "wedge": (3, Shape.WEDGE, 6),
    "pyramid": (3, Shape.PYRAMID, 5),
    "polyhedron": (3, Shape.POLYTOPE, 0),
}
# Twice the reference coordinates of the nodes of second-order cells, in VTK's order.
_QUAD = "00 20 22 02 10 21 12 01"
_HEX = "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021"
_SECOND_ORDER = {
    ("triangle", 6): "00 20 02 10 11 01",
    ("quad", 8): _QUAD,
    ("quad", 9): _QUAD + " 11",
    ("tetra", 10): "000 200 020 002 100 110 010 001 101 011",
    ("hexahedron", 20): _HEX,
    ("hexahedron", 27): _HEX + " 011 211 101 121 110 112 111",
}


@dataclass(eq=False)
class Block:
    """Cells of one kind, with the members of their groups by name or number.

    `nodes` is a table, or `Ragged` for polygons, or `Cells` for polyhedra. `positions` gives the
    cells' order in the file, where blocks interleave.
    """

    kind: str
    nodes: Array | Ragged | Cells
    groups: dict[str | int, Array] = field(default_factory=dict)
    positions: Array | None = None

    def __post_init__(self) -> None:
        name = re.sub(r"^vtk_lagrange_|\d+$", "", self.kind.lower())
        name = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}.get(name, name)
        if name not in _KINDS:
            raise MeshError(f"cells of type {self.kind!r} are not supported")
        self.kind, (self.dim, self.shape, self.corners) = name, _KINDS[name]
        if isinstance(self.nodes, np.ndarray):
            if self.nodes.ndim != 2 or self.nodes.shape[1] < max(self.corners, 1):
                raise MeshError(f"the {name} cells have too few vertices")
            self.nodes = self.nodes.astype(np.int64, copy=False)

    def label(self, numbers: Array) -> None:
        """Add groups from a number per cell, where 0 means none."""
        self.groups |= {number: members for number, members in groups(numbers) if number}

    def loops(self) -> Ragged:
        if isinstance(self.nodes, np.ndarray):
            return Ragged.from_table(self.nodes[:, : self.corners or None])
        return self.nodes.corners if isinstance(self.nodes, Cells) else self.nodes

    def cells(self) -> Cells:
        if isinstance(self.nodes, Cells):
            return _with_strays_returned(self.nodes)
        if self.shape == Shape.POLYTOPE:
            return Cells.polygons(self.loops())
        return Cells.standard(self.shape, self.loops().values.reshape(-1, self.corners))


def _with_strays_returned(cells: Cells) -> Cells:
    """Move a face that is one too many in its polyhedron to the one whose only hole it fills."""
    loops, owners = cells.loops, np.repeat(np.arange(len(cells)), cells.counts)
    if not (cells.counts.all() and loops.sizes.all()):
        return cells
    edges = scramble(scramble(loops.values) + scramble(loops.values[loops.following()]))
    rims = loops.reduce(np.bitwise_xor, edges)
    # Each edge of a closed cell comes twice, so its hashes cancel.
    openings = Ragged.from_sizes(cells.counts, rims).reduce(np.bitwise_xor, rims)
    strays = np.flatnonzero((rims == openings[owners]) & (rims != 0))
    holed = np.setdiff1d(np.flatnonzero(openings), owners[strays])
    _, moved, homes = np.intersect1d(rims[strays], openings[holed], return_indices=True)
    if not len(moved):
        return cells
    warn(
        f"polyhedron {owners[strays[moved[0]]]} lists a face that belongs to polyhedron "
        f"{holed[homes[0]]}, which it closes: {len(moved)} such faces were moved"
    )
    owners[strays[moved]] = holed[homes]
    order = np.argsort(owners, kind="stable")
    return Cells.polyhedra(np.bincount(owners, minlength=len(cells)), loops.take(order))


def to_mesh(points: Array, blocks: list[Block], names: dict[tuple[int, int], str]) -> Mesh:
    """The cells of the highest dimension, tagged. `names` is by (dimension, group number)."""
    blocks = [block for block in blocks if len(block.nodes)]
    dim = max((block.dim for block in blocks), default=0)
    if dim == 0:
        raise MeshError("the file has no cells")
    solids, sides = ([block for block in blocks if block.dim == d] for d in (dim, dim - 1))
    cells = Cells.join([block.cells() for block in solids])
    points = np.asarray(points, dtype=float)
    if points.ndim != 2:
        raise MeshError("the file has no vertices")
    check_input(points, cells.corners)
    points = np.ascontiguousarray(drop_constant_axes(points, cells.corners.values, dim))
    cells, numbers = _in_file_order(cells, solids)
    loops = Ragged.join([block.loops() for block in sides])
    mesh = build_mesh(
        points,
        cells,
        _tags(sides, names).map(loops.take),
        _tags(solids, names).map(lambda members: np.unique(numbers[members])),
    )
    return _curved(mesh, solids, numbers) if dim > 1 else mesh


def _in_file_order(cells: Cells, blocks: list[Block]) -> tuple[Cells, Array]:
    """The distinct cells, and each given one's number. Gmsh 2 lists a cell once for each group."""
    order = np.arange(len(cells))
    if all(block.positions is not None for block in blocks):
        order = np.argsort(np.concatenate([np.asarray(block.positions) for block in blocks]))
    keys = set_keys(cells.corners)[order]
    if np.diff(np.sort(keys)).all() and (np.diff(order) > 0).all():
        return cells, order
    _, first, copies = np.unique(keys, return_index=True, return_inverse=True)
    numbers = np.empty(len(cells), dtype=np.int64)
    numbers[order] = np.argsort(np.argsort(first))[copies]
    return cells.take(order[np.sort(first)]), numbers


def _tags(blocks: list[Block], names: dict[tuple[int, int], str]) -> Tags:
    members: dict[str, list[Array]] = {}
    numbers, start = {}, 0
    for block in blocks:
        for key, own in block.groups.items():
            name = key if isinstance(key, str) else names.get((block.dim, key), str(key))
            members.setdefault(name, []).append(start + own)
            if isinstance(key, int) and name != str(key):
                numbers[key] = name
        start += len(block.nodes)
    return Tags(members, numbers).map(np.concatenate)


def _curved(mesh: Mesh, solids: list[Block], numbers: Array) -> Mesh:
    usable, start = [], 0
    for block in solids:
        own, start = numbers[start : start + len(block.nodes)], start + len(block.nodes)
        if not isinstance(block.nodes, np.ndarray) or block.nodes.shape[1] <= (
            block.corners or np.inf
        ):
            continue
        layout = _SECOND_ORDER.get((block.kind, block.nodes.shape[1]))
        if layout is None:
            warn(
                f"curvature was dropped: {block.kind} cells of {block.nodes.shape[1]} nodes "
                "are read as straight"
            )
            return mesh
        check_input(mesh.points, Ragged.from_table(block.nodes))
        reference = np.array([list(node) for node in layout.split()]).astype(float) / 2
        cells, rows = np.unique(own, return_index=True)
        usable.append((cells, reference, mesh.points[block.nodes[rows]]))
    return with_nodes(mesh, usable) if usable else mesh


def is_tag_name(name: str) -> bool:
    """Whether cell data with this name numbers groups, as meshers and converters write it."""
    pattern = r"physical|:ref$|:index$|:material$|material_?id|^mat_id$|tag|region|entityids|marker"
    return re.search(pattern + r"|subdomain|name_to_read", name.lower()) is not None
