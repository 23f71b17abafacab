"""Pairs of .node and .ele files: REGN_FACE polyhedra, or the simplices of TetGen and Triangle."""

from __future__ import annotations

import re

import numpy as np

from ...base.arrays import Array, Ragged
from ...base.errors import MeshError
from ...mesh.build import Cells
from ..listing import Block, Listing, left_out
from ..source import Source
from ..tokens import (
    columns,
    counted,
    ending_the_file,
    follow,
    integers,
    lines,
    nested,
    numbers,
    some_lines,
    successors,
    table,
)

_MOST_FACES = 4095


def _text(source: Source, suffix: str) -> str:
    own = source if source.suffix == suffix else source.beside(source.stem + suffix)
    return re.sub(r"#.*", "", own.text)


@ending_the_file()
def read(source: Source) -> Listing:
    nodes, cells = (numbers(_text(source, s), f"the {s} file") for s in (".node", ".ele"))
    count, rest = counted(nodes, "the .node file")
    header = integers(rest[:3], "the .node file")
    if len(header) < 3 or header[0] not in (2, 3) or header.min() < 0 or not count:
        raise MeshError(
            "the .node file does not start with: vertices, dimension, attributes, markers"
        )
    rows = table(rest[3:], count, 1 + int(header.sum()), "the .node file")
    labels, points = integers(rows[:, 0], "the .node file"), rows[:, 1 : 1 + header[0]]
    marks = rows[:, -1] if header[2] else None
    if (np.diff(labels) != 1).any():
        raise MeshError("the .node file does not number its vertices consecutively")
    count, rest = counted(cells, "the .ele file")
    if not count:
        raise MeshError("the file has no cells")
    if rest[0] == 0:
        return Listing(points, [_polyhedra(integers(rest[1:], "the .ele file"), count, labels[0])])
    header = integers(rest[:2], "the .ele file")
    if len(header) < 2 or header.min() < 0:
        raise MeshError("the .ele file does not start with: cells, corners, attributes")
    rows = table(rest[2:], count, 1 + int(header.sum()), "the .ele file")
    corners = integers(rows[:, 1 : 1 + header[0]], "the .ele file")[:, : points.shape[1] + 1]
    block = Block("triangle" if points.shape[1] == 2 else "tetra", corners - labels[0])
    if header[1] and (rows[:, -1] == np.floor(rows[:, -1])).all():
        block.label(integers(rows[:, -1], "the .ele file"))
    elif header[1]:
        left_out("as they are not integers", ["the cells' attributes"])
    if sides := _marked_sides(source, points.shape[1], labels[0]):
        return Listing(points, [block, sides])
    marks = None if marks is None else integers(marks, "the .node file")
    return Listing(points, [block], node_marks=marks)


def _marked_sides(source: Source, dim: int, first_vertex: int) -> Block | None:
    for suffix in (".edge", ".poly") if dim == 2 else (".face",):
        if not source.find(source.stem + suffix):
            continue
        what = f"the {suffix} file"
        rows = lines(_text(source, suffix), what)
        # A .poly file with vertices of its own is the mesher's input, not its output.
        start = int(suffix == ".poly")
        count, marked = integers(columns(some_lines(rows, start, 1, what), 2, what), what)[0]
        if marked and not (start and rows.values[0]):
            rows = some_lines(rows, start + 1, count, what)
            # Second-order nodes may come before the marker, and neighbours after it.
            between = 3 * (dim == 3 and rows.sizes.min(initial=0) in (8, 10))
            between += dim == 2 and rows.sizes.min(initial=0) == 5
            found = integers(columns(rows, dim + between + 1, what, 1), what)
            found = found[found[:, -1] != 0]
            return Block(("line", "triangle")[dim - 2], found[:, :dim] - first_vertex).label(
                found[:, -1]
            )
    return None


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
