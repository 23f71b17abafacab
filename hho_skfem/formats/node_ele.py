"""Pairs of .node and .ele files: REGN_FACE polyhedra, or the simplices of TetGen and Triangle."""

from __future__ import annotations

import re

import numpy as np

from ..base.arrays import Array, Ragged
from ..base.errors import MeshError
from ..mesh.build import Cells
from ..mesh.core import Mesh
from .cell_blocks import Block, to_mesh
from .tokens import counted, follow, integers, nested, numbers, successors, table

_MOST_FACES = 4095


def read_node_ele(node_text: str, ele_text: str) -> Mesh:
    nodes, cells = (
        numbers(re.sub(r"#.*", "", text), what)
        for text, what in ((node_text, "the .node file"), (ele_text, "the .ele file"))
    )
    count, rest = counted(nodes, "the .node file")
    header = integers(rest[:3], "the .node file")
    if len(header) < 3 or header[0] not in (2, 3) or header.min() < 0 or not count:
        raise MeshError(
            "the .node file does not start with: vertices, dimension, attributes, markers"
        )
    rows = table(rest[3:], count, 1 + int(header.sum()), "the .node file")
    labels, points = integers(rows[:, 0], "the .node file"), rows[:, 1 : 1 + header[0]]
    if (np.diff(labels) != 1).any():
        raise MeshError("the .node file does not number its vertices consecutively")
    count, rest = counted(cells, "the .ele file")
    if not count:
        raise MeshError("the file has no cells")
    if rest[0] == 0:
        return to_mesh(
            points, [_polyhedra(integers(rest[1:], "the .ele file"), count, labels[0])], {}
        )
    header = integers(rest[:2], "the .ele file")
    if len(header) < 2 or header.min() < 0:
        raise MeshError("the .ele file does not start with: cells, corners, attributes")
    rows = table(rest[2:], count, 1 + int(header.sum()), "the .ele file")
    corners = integers(rows[:, 1 : 1 + header[0]], "the .ele file")[:, : points.shape[1] + 1]
    block = Block("triangle" if points.shape[1] == 2 else "tetra", corners - labels[0])
    if header[1] and (rows[:, -1] == np.floor(rows[:, -1])).all():
        block.label(integers(rows[:, -1], "the .ele file"))
    return to_mesh(points, [block], {})


def _polyhedra(stream: Array, count: int, first_vertex: int) -> Block:
    """A cell is `id n`, then n records `id size v1 …`: n jumps, made by repeated squaring."""
    end = len(stream)
    faces = np.append(stream[1:], [0, 0, 0])[: end + 2]
    plausible = (faces > 0) & (faces <= _MOST_FACES)
    following, jump = np.where(plausible, np.arange(end + 2) + 2, end + 1), successors(stream, 1)
    for bit in range(_MOST_FACES.bit_length()):
        following = np.where(faces >> bit & 1, jump[following], following)
        jump = jump[jump]
    starts = follow(following, count, "the .ele file")
    loops = nested(stream, starts + 2, faces[starts], 1, "the .ele file")
    loops = Ragged(loops.offsets, loops.values - first_vertex)
    return Block("polyhedron", Cells.polyhedra(faces[starts], loops))
