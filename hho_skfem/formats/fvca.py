"""The formats of the FVCA5 (.typ1, .typ2) and FVCA6 (.msh) benchmarks: numbers between keywords."""

from __future__ import annotations

import re

import numpy as np

from ..base.arrays import Array, Ragged
from ..base.errors import MeshError, warn
from ..mesh.build import Cells
from ..mesh.core import Mesh
from .cell_blocks import Block, to_mesh
from .tokens import counted, integers, numbers, records, table

_WORD = r"(?!(?:nan|inf|infinity)\b)[^\s\d+\-.]\S*"
_KEYWORD = re.compile(rf"(?<!\S)({_WORD}(?:[ \t]+{_WORD})*)", re.IGNORECASE)
_CORNERS = {"triangles": 3, "quadrangles": 4, "pentagons": 5, "hexagons": 6}


class _Sections:
    def __init__(self, text: str) -> None:
        parts = _KEYWORD.split(
            re.sub(r"(?<![ \t])[ \t]*->[ \t]*", "->", text) if "->" in text else text
        )
        self.bodies = {
            " ".join(key.lower().split()): body for key, body in zip(parts[1::2], parts[2::2])
        }

    def get(self, *names: str) -> tuple[Array, str]:
        """The numbers of the section with one of these names, and what to call it."""
        for name in names:
            if name in self.bodies:
                return numbers(self.bodies[name], f"section {name!r}"), f"section {name!r}"
        raise MeshError(f"there is no section {names[0]!r}: is the file truncated?")

    def table(self, width: int, *names: str) -> Array:
        values, what = self.get(*names)
        count, rest = counted(values, what)
        return table(rest, count, width, what)

    def check_complete(self, widths: dict[str, int]) -> None:
        """Sections that are not needed still show whether the file was cut short."""
        for name, width in widths.items():
            if name in self.bodies:
                values, what = self.get(name)
                count, rest = counted(values, what)
                table(rest[: count * width], count, width, what)


def _from_one(loops: Ragged) -> Ragged:
    return Ragged(loops.offsets, loops.values - 1)


def read_typ1(text: str) -> Mesh:
    sections = _Sections(text)
    points, blocks = sections.table(2, "vertices"), []
    for name in sections.bodies:
        if name in _CORNERS or re.fullmatch(r"\w+gons", name):
            values, what = sections.get(name)
            count, rest = counted(values, what)
            # The names of larger polygons are not to be trusted: "ennagons" may have seven sides.
            width = _CORNERS.get(name) or max(len(rest) // max(count, 1), 3)
            blocks.append(Block("polygon", integers(table(rest, count, width, what), what) - 1))
    sections.check_complete({"edges of the boundary": 2, "all edges": 4})
    mesh = to_mesh(points, blocks, {})
    if "edges of the boundary" not in sections.bodies and len(np.unique(mesh.corners.values)) < len(
        points
    ):
        warn("the file lists no edges and has vertices that no cell uses: it may be truncated")
    return mesh


def read_typ2(text: str) -> Mesh:
    sections = _Sections(text)
    points, loops = (
        sections.table(2, "vertices"),
        records(*sections.get("cells", "control volumes")),
    )
    if "centers" in sections.bodies:
        values, what = sections.get("centers")
        table(values[: 2 * len(loops)], len(loops), 2, what)
    return to_mesh(points, [Block("polygon", _from_one(loops))], {})


def read_fvca6(text: str) -> Mesh:
    sections = _Sections(text)
    points = sections.table(3, "vertices", "sommets")
    cells = _from_one(records(*sections.get("volumes->faces")))
    faces = _from_one(records(*sections.get("faces->vertices", "faces->sommets")))
    sections.check_complete({"faces->volumes": 2, "faces->control volumes": 2, "edges": 2})
    outside = (cells.values < 0) | (cells.values >= len(faces))
    if outside.any():
        slot = np.argmax(outside)
        raise MeshError(
            f"cell {cells.owners[slot]} has face index {cells.values[slot] + 1}, out of range for "
            f"{len(faces)} faces"
        )
    return to_mesh(
        points, [Block("polyhedron", Cells.polyhedra(cells.sizes, faces.take(cells.values)))], {}
    )
