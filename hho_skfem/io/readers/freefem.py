"""FreeFEM's .msh files: three counts, then vertices, simplices and boundary faces, with labels."""

from __future__ import annotations

from ..listing import Block, Listing, simplex_or_box
from ..source import Source
from ..tokens import columns, ending_the_file, integer_columns, integers, lines, some_lines


@ending_the_file()
def read(source: Source) -> Listing:
    rows = lines(source.text, "the file")
    vertices, cells, faces = integers(rows.values[:3], "the first line").tolist()
    points = some_lines(rows, 1, vertices, "the list of vertices")
    dim = int(some_lines(rows, 1 + vertices, 1, "the list of cells").sizes[0]) - 2
    blocks = []
    for depth, (first, count) in enumerate([(1 + vertices, cells), (1 + vertices + cells, faces)]):
        what, corners = ("the list of cells", "the list of faces")[depth], dim + 1 - depth
        found = integer_columns(some_lines(rows, first, count, what), corners + 1, what)
        kind = simplex_or_box(dim - depth, corners)
        blocks.append(Block(kind, found[:, :-1] - 1).label(found[:, -1]))
    return Listing(columns(points, int(points.sizes[0]) - 1, "the list of vertices"), blocks)
