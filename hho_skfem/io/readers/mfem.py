"""MFEM's plain meshes, with their attributes and named sets of these."""

from __future__ import annotations

import re

import numpy as np

from ...base.arrays import groups
from ...base.errors import MeshError, warn
from ..listing import Block, Listing, dropped_curvature
from ..source import Source
from ..tokens import TooShort, columns, ending_the_file, integers, lines, numbers, some_lines, table

_GEOMETRIES = (
    ("vertex", 1), ("line", 2), ("triangle", 3), ("quad", 4), ("tetra", 4), ("hexahedron", 8),
    ("wedge", 6), ("pyramid", 5),
)  # fmt: skip
_CONVERT = "is not read: save it as VTK with MFEM's mesh-explorer"


@ending_the_file()
def read(source: Source) -> Listing:
    text, *rest = re.sub(r"(?m)^[ \t]*#.*", "", source.text).split("mfem_serial_mesh_end")
    parts = re.split(r"(?m)^[ \t]*([a-z][a-z_]*)[ \t]*$", text)
    bodies = dict(zip(parts[1::2], parts[2::2]))
    if "vertex_parents" in bodies:
        raise MeshError(f"a non-conforming MFEM mesh {_CONVERT}")
    if rest:
        warn("this is one rank's piece of a parallel MFEM mesh: the others are left out")
    if "vertices" not in bodies:
        raise TooShort("there is no section 'vertices'")
    dim, blocks, names = int(bodies["dimension"]), [], []
    sections = ("elements", "attribute_sets"), ("boundary", "bdr_attribute_sets")
    for depth, (name, sets) in enumerate(sections):
        what = f"section {name!r}"
        with ending_the_file(False):
            rows = lines(bodies.get(name, "0"), what)
            rows = some_lines(rows, 1, int(rows.values[0]), what)
            heads = integers(columns(rows, 2, what), what)
            for code, members in groups(heads[:, 1]):
                kind, width = _GEOMETRIES[code]
                nodes = integers(columns(rows.take(members), width, what, 2), what)
                blocks.append(Block(kind, nodes, positions=members).label(heads[members, 0]))
        for title, listed in re.findall(r'"(.*)"[ \t]+\d+(.*)', bodies.get(sets, "")):
            names += [(dim - depth, int(number), title) for number in listed.split()]
    values = numbers(bodies["vertices"], "section 'vertices'")
    count = int(values[0])
    if "nodes" in bodies:
        return Listing(_vertices_among_nodes(bodies["nodes"], count), blocks, names)
    return Listing(table(values[2:], count, int(values[1]), "section 'vertices'"), blocks, names)


def _vertices_among_nodes(text: str, count: int) -> np.ndarray:
    """A continuous space numbers the vertices first."""
    found = re.search(r"Collection:\s*(\S+)\s+VDim:\s*(\d)\s+Ordering:\s*([01])", text)
    if not found or not re.match("H1|Linear$|Quadratic|Cubic", found[1]):
        raise MeshError(f"an MFEM mesh with discontinuous nodes, as a periodic one has, {_CONVERT}")
    if not re.search("Linear|_P1$", found[1]):
        dropped_curvature(f"MFEM's nodes in {found[1]} are read as straight")
    values, width = numbers(text[found.end() :], "section 'nodes'"), int(found[2])
    size = count if re.search("Linear|_P1$", found[1]) else max(count, -(-len(values) // width))
    rows = table(values, size, width, "section 'nodes'")
    return (rows if found[3] == "1" else rows.reshape(width, -1).T)[:count]
