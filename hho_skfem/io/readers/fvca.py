"""The formats of the FVCA5 (.typ1, .typ2) and FVCA6 (.msh) benchmarks: numbers between keywords."""

from __future__ import annotations

import re

import numpy as np

from ...base.arrays import Ragged
from ...base.errors import MeshError, warn
from ...mesh.build import Cells
from ..listing import Block, Listing
from ..source import Source
from ..tokens import Sections, counted, integers, table

_CORNERS = {"triangles": 3, "quadrangles": 4, "pentagons": 5, "hexagons": 6}


def read(source: Source) -> Listing:
    text = source.text
    sections = Sections(re.sub(r"(?<![ \t])[ \t]*->[ \t]*", "->", text) if "->" in text else text)
    return {".typ1": _typ1, ".typ2": _typ2, ".msh": _fvca6}[source.suffix](sections)


def _check_complete(sections: Sections, widths: dict[str, int]) -> None:
    """Sections that are not needed still show whether the file was cut short."""
    for name in sections.bodies.keys() & widths:
        with sections.section(name) as (values, what):
            count, rest = counted(values, what)
            table(rest[: count * widths[name]], count, widths[name], what)


def _from_one(loops: Ragged) -> Ragged:
    return Ragged(loops.offsets, loops.values - 1)


def _typ1(sections: Sections) -> Listing:
    points, blocks = sections.table(2, "vertices"), []
    for name in sections.bodies:
        if name in _CORNERS or re.fullmatch(r"\w+gons", name):
            with sections.section(name) as (values, what):
                count, rest = counted(values, what)
                # The names of larger polygons are not to be trusted: "ennagons" may have 7 sides.
                width = _CORNERS.get(name) or max(len(rest) // max(count, 1), 3)
                blocks.append(Block("polygon", integers(table(rest, count, width, what), what) - 1))
    _check_complete(sections, {"edges of the boundary": 2, "all edges": 4})
    used = np.unique(Ragged.join([block.loops() for block in blocks]).values)
    if "edges of the boundary" not in sections.bodies and 0 < len(used) < len(points):
        warn("the file lists no edges and has vertices that no cell uses: it may be truncated")
    return Listing(points, blocks)


def _typ2(sections: Sections) -> Listing:
    points, loops = sections.table(2, "vertices"), sections.records("cells", "control volumes")
    if "centers" in sections.bodies:
        with sections.section("centers") as (values, what):
            table(values[: 2 * len(loops)], len(loops), 2, what)
    return Listing(points, [Block("polygon", _from_one(loops))])


def _fvca6(sections: Sections) -> Listing:
    points = sections.table(3, "vertices", "sommets")
    cells = _from_one(sections.records("volumes->faces"))
    faces = _from_one(sections.records("faces->vertices", "faces->sommets"))
    _check_complete(sections, {"faces->volumes": 2, "faces->control volumes": 2, "edges": 2})
    outside = (cells.values < 0) | (cells.values >= len(faces))
    if outside.any():
        slot = np.argmax(outside)
        raise MeshError(
            f"cell {cells.owners[slot]} has face index {cells.values[slot] + 1}, out of range for "
            f"{len(faces)} faces"
        )
    solids = Cells.polyhedra(cells.sizes, faces.take(cells.values))
    return Listing(points, [Block("polyhedron", solids)])
