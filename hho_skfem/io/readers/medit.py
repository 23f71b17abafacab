"""The text format of Medit, MMG and libMeshb. Each line ends in a reference, which is its tag."""

from __future__ import annotations

import re

from ...base.errors import MeshError
from ..listing import Block, Listing, left_out
from ..source import Source
from ..tokens import Sections, counted, integers, table

# The kind, and its nodes at first and at second order.
_KINDS = {
    "edges": ("line", (2, 3)),
    "triangles": ("triangle", (3, 6)),
    "quadrilaterals": ("quad", (4, 9)),
    "tetrahedra": ("tetra", (4, 10)),
    "pyramids": ("pyramid", (5, 14)),
    **dict.fromkeys(("prisms", "pentahedra"), ("wedge", (6, 18))),
    **dict.fromkeys(("hexahedra", "hexaedra"), ("hexahedron", (8, 27))),
}


def read(source: Source) -> Listing:
    sections = Sections(re.sub(r'#.*|"[^"\n]*"', "", source.text))
    with sections.section("dimension") as (values, what):
        if len(values) != 1 or values[0] not in (1, 2, 3):
            raise MeshError(f"{what} must hold 2 or 3")
    points, blocks = sections.table(int(values[0]) + 1, "vertices")[:, :-1], []
    for name in sections.bodies:
        if found := re.fullmatch(rf"({'|'.join(_KINDS)})(?:[pq]([1-9]))?", name):
            (kind, widths), order = _KINDS[found[1]], int(found[2] or 1)
            with sections.section(name) as (values, what):
                count, rest = counted(values, what)
                width = 1 + widths[min(order, 2) - 1]
                # Gmsh keeps a keyword for cells of other nodes, such as 8 for 4 or for 9.
                if count and len(rest) % count == 0 and len(rest) > count * (1 + widths[0]):
                    width = len(rest) // count
                rows = integers(table(rest, count, width, what), what)
            blocks.append(Block(kind, rows[:, :-1] - 1).label(rows[:, -1]))
    polytopes = [name for name in sections.bodies if re.search("^poly|boundarypoly", name)]
    left_out("as cells that are not read", polytopes)
    return Listing(points, blocks)
