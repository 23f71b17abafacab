"""What every reader produces: points, blocks of cells, and their groups."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..base.arrays import Array, Ragged, groups
from ..base.errors import MeshError, warn
from ..mesh.build import Cells
from ..mesh.shapes import SIDES, Shape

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
PERIODIC = (
    "the file's periodic links are ignored, as only Gmsh's translations are read: give "
    "Periodic() its lattice"
)


@dataclass(eq=False)
class Block:
    """Cells of one kind, with the members of their groups by name or number.

    `nodes` is a table, or `Ragged` for polygons, or `Cells` for polyhedra. A table starts with the
    corners, in VTK's order or its mirror image; further nodes may be in any order. `positions`
    gives the cells' order in the file, where blocks interleave.
    """

    kind: str
    nodes: Array | Ragged | Cells
    groups: dict[str | int, Array] = field(default_factory=dict)
    positions: Array | None = None
    #: The cells' numbers from `label`.
    labels: Array | None = None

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

    def __len__(self) -> int:
        return len(self.nodes)

    def label(self, numbers: Array) -> Block:
        """Add groups from a number per cell. Where all of one dimension have 0, that is none."""
        self.labels = numbers
        self.groups |= dict(groups(numbers))
        return self

    def named(self, key: str | int) -> Block:
        """Put all cells in one group."""
        self.groups[key] = np.arange(len(self))
        return self

    def renumbered(self, change: Callable[[Array], Array]) -> Block:
        def moved(rows: Ragged) -> Ragged:
            return Ragged(rows.offsets, change(rows.values))

        if isinstance(self.nodes, Cells):
            return replace(self, nodes=Cells.polyhedra(self.nodes.counts, moved(self.nodes.loops)))
        nodes = moved(self.nodes) if isinstance(self.nodes, Ragged) else change(self.nodes)
        return replace(self, nodes=nodes)

    def loops(self) -> Ragged:
        if isinstance(self.nodes, np.ndarray):
            return Ragged.from_table(self.nodes[:, : self.corners or None])
        return self.nodes.corners if isinstance(self.nodes, Cells) else self.nodes

    def cells(self) -> Cells:
        if isinstance(self.nodes, Cells):
            return self.nodes
        if self.shape == Shape.POLYTOPE:
            return Cells.polygons(self.loops())
        return Cells.standard(self.shape, self.loops().values.reshape(-1, self.corners))

    def sides(self, rows: Array, numbers: Array, order: Sequence[int] | None = None) -> Block:
        """Side `numbers[i]` of cell `rows[i]`. `order` lists a format's sides among `SIDES`."""
        if self.shape == Shape.POLYTOPE:
            cells = self.cells()
            counts, starts = cells.counts[rows], (np.cumsum(cells.counts) - cells.counts)[rows]
        else:
            counts = np.full(len(rows), len(SIDES[self.shape]))
        if ((numbers < 0) | (numbers >= counts)).any():
            raise MeshError(f"a set names a side that its {self.kind} does not have")
        if self.shape == Shape.POLYTOPE:
            loops = cells.loops.take(starts + numbers)
        else:
            local = Ragged.join([Ragged.from_table(np.array([s])) for s in SIDES[self.shape]])
            local = local.take(np.array(order)[numbers] if order else numbers)
            loops = Ragged(local.offsets, np.asarray(self.nodes)[rows[local.owners], local.values])
        return Block(("vertex", "line", "polygon")[self.dim - 1], loops)


@dataclass(eq=False)
class Listing:
    points: Array
    blocks: list[Block]
    #: Triples of a dimension, a group's number, and one of its names.
    names: list[tuple[int, int, str]] = field(default_factory=list)
    #: Vertices, by name. The faces that they span become boundaries.
    node_sets: dict[str, Array] = field(default_factory=dict)
    #: A boundary's number for each vertex, where a format has no more than that.
    node_marks: Array | None = None
    #: For each pair of periodic sides, the pairs of their vertices.
    links: list[Array] = field(default_factory=list)


def from_loops(loops: Ragged) -> list[Block]:
    """Polygons, among which tools also list edges and points."""
    return [
        Block({1: "vertex", 2: "line"}.get(table.shape[1], "polygon"), table, positions=members)
        for members, table in loops.tables()
    ]


def simplex_or_box(dim: int, width: int) -> str:
    """The kind of cell in a format that gives only its number of nodes."""
    solids = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 8: "hexahedron"}
    kinds = (
        {1: "vertex"},
        {2: "line", 3: "line"},
        {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"},
        solids | {20: "hexahedron", 6: "wedge", 12: "wedge", 15: "wedge"},
    )
    if width not in kinds[dim]:
        raise MeshError(f"cells of {width} nodes in {dim}D are not supported")
    return kinds[dim][width]


def left_out(why: str, names: Sequence[object]) -> None:
    if names := list(dict.fromkeys(names)):
        more = f" and {len(names) - 8} more" * (len(names) > 8)
        warn(f"left out of the file, {why}: {', '.join(map(repr, names[:8]))}{more}")


def dropped_curvature(why: str) -> None:
    warn(f"curvature was dropped: {why}")
