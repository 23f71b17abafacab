"""SU2's meshes, with their named markers."""

from __future__ import annotations

import re

import numpy as np

from ...base.arrays import Ragged, spans
from ...base.errors import MeshError
from ..listing import Block, Listing
from ..source import Source
from ..tokens import TooShort, columns, ending_the_file, integers, lines, some_lines
from .vtk_cells import vtk_blocks

_WIDTHS = {1: 1, 3: 2, 5: 3, 9: 4, 10: 4, 12: 8, 13: 6, 14: 5}


def read(source: Source) -> Listing:
    parts = re.split(r"(?m)^[ \t]*([A-Z_]+)[ \t]*=(.*)", re.sub(r"%.*", "", source.text))
    listing, dim, markers = Listing(np.zeros(0), []), 3, 0
    for index in range(1, len(parts), 3):
        key, value, body = parts[index], parts[index + 1].strip(), parts[index + 2]
        if key == "NZONE" and value != "1":
            raise MeshError("an SU2 file of several zones is not read: give each a file")
        if key == "NDIME":
            dim = int(value)
        elif key == "MARKER_TAG":
            markers = int(value) if value.isdecimal() else markers + 1
            listing.names.append((dim - 1, markers, value))
        elif key in ("NPOIN", "NELEM", "MARKER_ELEMS"):
            with ending_the_file(index + 3 == len(parts)):
                rows = some_lines(lines(body, key), 0, int(value.split()[0]), key)
                if key == "NPOIN":
                    listing.points = columns(rows, dim, key)
                else:
                    blocks = _blocks(rows, key)
                    listing.blocks += [b if key == "NELEM" else b.named(markers) for b in blocks]
    return listing


def _blocks(rows: Ragged, what: str) -> list[Block]:
    """A line is a VTK type, the nodes, and perhaps a number."""
    types, widths = integers(rows.first, what), np.zeros(max(_WIDTHS) + 1, dtype=np.int64)
    widths[list(_WIDTHS)] = list(_WIDTHS.values())
    if not (known := np.isin(types, list(_WIDTHS))).all():
        raise MeshError(f"{what} has cells of type {types[~known][0]}: only first order is read")
    if (rows.sizes <= widths[types]).any():
        raise TooShort(f"{what} has a cell with too few nodes")
    nodes = integers(rows.values[spans(rows.offsets[:-1] + 1, widths[types])], what)
    return vtk_blocks(types, Ragged.from_sizes(widths[types], nodes), {})
