"""Netgen's .vol files, with the segments of releases before and after 6.2.2605."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ...base.arrays import Ragged, groups
from ...base.errors import MeshError, warn
from ..listing import PERIODIC, Block, Listing, dropped_curvature, simplex_or_box
from ..source import Source
from ..tokens import TRUNCATED, columns, integer_columns, integers, lines, some_lines

# The sections of names, from those of cells down. Netgen calls all that has none "default".
_NAMES = ("materials", "bcnames", "cd2names", "cd3names")


def read(source: Source) -> Listing:
    text = re.sub(r"(?m)^[ \t]*#.*", "", source.text)
    text, *end = re.split(r"(?m)^[ \t]*endmesh", text, maxsplit=1)
    parts = re.split(r"(?m)^[ \t]*([a-z][a-z_0-9]*)(?=[ \t]*$|[ \t]+\d+[ \t]*$)", text)
    bodies = dict(zip(parts[1::2], parts[2::2]))
    if "mesh3d" not in bodies:
        raise MeshError("it is not a valid Netgen file: it does not begin with mesh3d")

    def section(pattern: str) -> tuple[str, Ragged]:
        name = next((name for name in bodies if re.fullmatch(pattern, name)), "")
        rows, what = lines(bodies.get(name, "0"), name), f"section {name!r}"
        if not len(rows):
            raise MeshError(f"{what} has no count")
        return name, some_lines(rows, 1, int(rows.values[0]), what)

    if not end:
        raise MeshError(f"it has no endmesh{TRUNCATED}")
    if "points" not in bodies:
        raise MeshError("there is no section 'points'")
    dim = int(bodies.get("dimension", "3"))
    names = [
        (dim - depth, int(number), name.strip())
        for depth, key in enumerate(_NAMES)
        for number, name in re.findall(r"(?m)^[ \t]*(\d+)[ \t]+(\S.*)", bodies.get(key, ""))
        if name.strip() != "default"
    ]
    blocks = [
        *_elements(3, section("volumeelements")[1], 0, 1),
        *_elements(2, section(r"surfaceelements\w*")[1], 1, 4),
    ]
    name, rows = section(r"edgesegments\w*")
    segments = integer_columns(rows, 2, name, 0 if name.endswith("3") else 2) - 1
    if name.endswith("3"):
        numbers = integers(columns(rows, 1, name, 6)[:, 0], name) + 1
    else:
        numbers = integers(columns(rows, 1, name)[:, 0], name)
        edges = integers(columns(rows, 1, name, 8 * name.endswith("2"))[:, 0], name)
        # In 3D the first number is that of a face, unless meshio wrote it.
        numbers = edges if dim == 3 and (edges != 1).any() else numbers
    ends = integer_columns(section("pointelements")[1], 2, "pointelements")
    blocks.append(Block("line", segments).label(numbers))
    blocks.append(Block("vertex", ends[:, :1] - 1).label(ends[:, 1]))
    top = max((block.dim for block in blocks if len(block)), default=0)
    for block in blocks:
        if block.dim < top - 1:  # Every edge and corner has a number, but few have a meaning.
            named = {number for own, number, _ in names if own == block.dim}
            block.groups = {key: rows for key, rows in block.groups.items() if key in named}
    if "curvedelements" in bodies:
        dropped_curvature("of Netgen's curved cells only those of SecondOrder() are read")
    if bodies.get("identifications", "0").split()[0] != "0":
        warn(PERIODIC)
    return Listing(columns(section("points")[1], 3, "points"), blocks, names)


def _elements(dim: int, rows: Ragged, label: int, count: int) -> Iterator[Block]:
    """`label` and `count` are the columns of the group and of the number of nodes."""
    heads = integer_columns(rows, count + 1, "an element")
    for width, members in groups(heads[:, count]):
        kind = simplex_or_box(dim, width)
        nodes = integer_columns(rows.take(members), width, "an element", count + 1)
        yield Block(kind, np.subtract(nodes, 1), positions=members).label(heads[members, label])
