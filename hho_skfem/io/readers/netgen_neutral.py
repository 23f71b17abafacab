"""Netgen's neutral format: points, cells and boundary faces, each list after its count."""

from __future__ import annotations

from ...base.arrays import Ragged, groups
from ..listing import Block, Listing, simplex_or_box
from ..source import Source
from ..tokens import columns, ending_the_file, integer_columns, lines, some_lines


@ending_the_file()
def read(source: Source) -> Listing:
    rows, start = lines(source.text, "the file"), 0
    lists: list[Ragged] = []
    while start < len(rows) or len(lists) < 2:
        count = int(some_lines(rows, start, 1, "the file").values[0])
        lists.append(some_lines(rows, start + 1, count, "a list"))
        start += 1 + count
    dim = min(int(lists[0].sizes[0]), 3)
    blocks = []
    for depth, own in enumerate(each for each in lists[1:3] if len(each)):
        for size, members in groups(own.sizes):
            found = integer_columns(own.take(members), size, "a list")
            kind = simplex_or_box(dim - depth - (not len(lists[1])), size - 1)
            blocks.append(Block(kind, found[:, 1:] - 1, positions=members).label(found[:, 0]))
    return Listing(columns(lists[0], dim, "the points"), blocks)
