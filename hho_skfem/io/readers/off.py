"""OFF: vertices and polygons, either of which may be followed by colours."""

from __future__ import annotations

import re

from ...base.arrays import Ragged, spans
from ...base.errors import MeshError
from ..listing import Listing, from_loops
from ..source import Source
from ..tokens import TooShort, columns, ending_the_file, integers, lines, some_lines


@ending_the_file()
def read(source: Source) -> Listing:
    text = re.sub(r"#.*", "", source.text)
    header = re.match(r"\s*(?:(?:ST)?C?N?(?:nOFF\s*(\d)|OFF)|(?=\d))(\s*BINARY)?", text)
    if not header or header[2]:
        raise MeshError("it is not a valid OFF file, in text")
    rows = lines(text[header.end() :], "the file")
    counts = columns(some_lines(rows, 0, 1, "the file"), 2, "the header")
    vertices, count = integers(counts, "the header")[0]
    points = some_lines(rows, 1, vertices, "the list of vertices")
    faces = some_lines(rows, 1 + vertices, count, "the list of faces")
    sizes = integers(faces.first, "the list of faces")
    if ((sizes >= faces.sizes) | (sizes < 1)).any():
        raise TooShort("a face has fewer vertices than it announces")
    corners = integers(faces.values[spans(faces.offsets[:-1] + 1, sizes)], "a face")
    dim = int(header[1] or min(points.sizes.min(initial=3), 3))
    blocks = from_loops(Ragged.from_sizes(sizes, corners))
    return Listing(columns(points, dim, "the list of vertices"), blocks)
