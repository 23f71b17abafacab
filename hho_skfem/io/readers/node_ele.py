"""Pairs of .node and .ele files: REGN_FACE polyhedra, or the simplices of TetGen and Triangle."""

from __future__ import annotations

import re

import numpy as np

from ...base.arrays import Array
from ...base.errors import MeshError
from .. import tokens
from ..constants import MOST_REGN_FACES
from ..listing import Block, Listing, left_out
from ..source import Source

_NODE, _ELE = "the .node file", "the .ele file"


def _text(source: Source, suffix: str) -> str:
    own = source if source.suffix == suffix else source.beside(source.stem + suffix)
    return re.sub(r"#.*", "", own.text)


@tokens.ending_the_file()
def read(source: Source) -> Listing:
    nodes, cells = (tokens.numbers(_text(source, s), f"the {s} file") for s in (".node", ".ele"))
    count, rest = tokens.counted(nodes, _NODE)
    header = tokens.integers(rest[:3], _NODE)
    if len(header) < 3 or header[0] not in (2, 3) or header.min() < 0 or not count:
        raise MeshError(f"{_NODE} does not start with: vertices, dimension, attributes, markers")
    rows = tokens.table(rest[3:], count, 1 + int(header.sum()), _NODE)
    labels, points = tokens.integers(rows[:, 0], _NODE), rows[:, 1 : 1 + header[0]]
    marks = rows[:, -1] if header[2] else None
    if (np.diff(labels) != 1).any():
        raise MeshError("the .node file does not number its vertices consecutively")
    count, rest = tokens.counted(cells, _ELE)
    if not count:
        raise MeshError("the file has no cells")
    if rest[0] == 0:
        return Listing(points, [_polyhedra(tokens.integers(rest[1:], _ELE), count, labels[0])])
    header = tokens.integers(rest[:2], _ELE)
    if len(header) < 2 or header.min() < 0:
        raise MeshError("the .ele file does not start with: cells, corners, attributes")
    rows = tokens.table(rest[2:], count, 1 + int(header.sum()), _ELE)
    corners = tokens.integers(rows[:, 1 : 1 + header[0]], _ELE)[:, : points.shape[1] + 1]
    block = Block("triangle" if points.shape[1] == 2 else "tetra", corners - labels[0])
    if header[1] and (rows[:, -1] == np.floor(rows[:, -1])).all():
        block.label(tokens.integers(rows[:, -1], _ELE))
    elif header[1]:
        left_out("as they are not integers", ["the cells' attributes"])
    if sides := _marked_sides(source, points.shape[1], labels[0]):
        return Listing(points, [block, sides])
    marks = None if marks is None else tokens.integers(marks, _NODE)
    return Listing(points, [block], node_marks=marks)


def _marked_sides(source: Source, dim: int, first_vertex: int) -> Block | None:
    for suffix in (".edge", ".poly") if dim == 2 else (".face",):
        if not source.find(source.stem + suffix):
            continue
        what = f"the {suffix} file"
        rows = tokens.lines(_text(source, suffix), what)
        # A .poly file with vertices of its own is the mesher's input, not its output.
        start = int(suffix == ".poly")
        count, marked = tokens.integer_columns(tokens.some_lines(rows, start, 1, what), 2, what)[0]
        if marked and not (start and rows.values[0]):
            rows = tokens.some_lines(rows, start + 1, count, what)
            # Second-order nodes may come before the marker, and neighbours after it.
            between = 3 * (dim == 3 and rows.sizes.min(initial=0) in (8, 10))
            between += dim == 2 and rows.sizes.min(initial=0) == 5
            found = tokens.integer_columns(rows, dim + between + 1, what, 1)
            found = found[found[:, -1] != 0]
            sides = Block(("line", "triangle")[dim - 2], found[:, :dim] - first_vertex)
            return sides.label(found[:, -1])
    return None


def _polyhedra(stream: Array, count: int, first_vertex: int) -> Block:
    """A cell is `id n`, then n records `id size v1 …`: n jumps, made by repeated squaring."""
    end = len(stream)
    faces = np.append(stream[1:], [0, 0, 0])[: end + 2]
    plausible = (faces > 0) & (faces <= MOST_REGN_FACES)
    following = np.where(plausible, np.arange(end + 2) + 2, end + 1)
    jump = tokens.successors(stream, 1)
    for bit in range(MOST_REGN_FACES.bit_length()):
        following = np.where(faces >> bit & 1, jump[following], following)
        jump = jump[jump]
    starts = tokens.follow(following, count, _ELE)
    cells = tokens.polyhedra(stream, starts + 2, faces[starts], 1, _ELE)
    return Block("polyhedron", cells).renumbered(lambda vertices: vertices - first_vertex)
