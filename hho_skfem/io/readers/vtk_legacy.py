"""VTK's legacy files, text or binary, up to version 5.1."""

from __future__ import annotations

import re
from functools import cached_property
from itertools import product
from math import prod
from urllib.parse import unquote

import numpy as np

from ...base.arrays import Array, Ragged
from ...base.errors import MeshError
from ...mesh.build import Cells
from ...refinement.refine import check_mesh_size
from .. import tokens
from ..listing import Listing
from ..source import Source
from .vtk_cells import PIXEL, POLY_DATA, VOXEL, rows_ending_at, vtk_blocks

_HEADER = re.compile(rb"(?i)\s*#\s*vtk datafile.*\n(?:.*\n){0,4}?\s*(ASCII|BINARY)[ \t\r]*\n")
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_SIZES = {"char": 1, "short": 2, "int": 4, "long": 8, "float": 4, "double": 8, "vtkidtype": 4}
_LISTS = dict(zip(("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS"), POLY_DATA.values()))
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
_IDS = ("GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS")


class _Cursor:
    def __init__(self, data: bytes) -> None:
        header = _HEADER.match(data)
        if not header:
            raise MeshError("it is not a valid vtk file: the first lines are not its header")
        self.data, self.at, self.binary = data, header.end(), header[1].upper() == b"BINARY"

    @cached_property
    def _word_ends(self) -> Array:
        filled = np.frombuffer(self.data + b" ", np.uint8) > 32
        return np.flatnonzero(filled[:-1] & ~filled[1:]) + 1

    def line(self) -> list[str]:
        found = _LINE.match(self.data, self.at)
        assert found
        self.at = found.end()
        words = tokens.decoded(found[1]).split()
        if words[:1] == ["METADATA"]:
            end = re.compile(rb"(?m)^[ \t\r]*$").search(self.data, self.at)
            self.at = end.end() if end else len(self.data)
        # Blank lines may also have been put within the metadata.
        skipped = words[:1] in (["METADATA"], ["INFORMATION"], ["NAME"], ["DATA"])
        return self.line() if skipped and not (len(words) == 4 and words[-1] in _SIZES) else words

    def next_is(self, keyword: bytes) -> bool:
        return re.compile(rb"(?i)\s*%b\b" % keyword).match(self.data, self.at) is not None

    def array(self, count: int, kind: str, what: str) -> Array:
        kind = kind.lower()
        if "string" in kind:
            return self._skip_strings(count)
        bits = re.search(r"\d+$", kind)
        size = int(bits[0]) // 8 if bits else _SIZES.get(re.sub("^(un)?signed_", "", kind), 1)
        real = "float" in kind or "double" in kind
        if self.binary:
            count = -(-count // 8) if kind == "bit" else count
            if not 0 <= count * size <= len(self.data) - self.at:
                raise tokens.too_short(what, count)
            letter = "f" if real else "u" if re.search("unsigned|uint", kind) else "i"
            values = np.frombuffer(self.data, f">{letter}{size}", count, self.at)
            self.at += values.nbytes
            return values.astype(float if real else np.int64)
        last = int(np.searchsorted(self._word_ends, self.at, side="right")) + count - 1
        if count < 0 or last >= len(self._word_ends):
            raise tokens.too_short(what, count)
        start, self.at = self.at, int(self._word_ends[last]) if count else self.at
        values = tokens.numbers(self.data[start : self.at], what)
        return values if real else tokens.integers(values, what)

    def _skip_strings(self, count: int) -> Array:
        for _ in range(count):
            if self.binary:  # The top two bits say how many bytes the length has.
                size = 8 >> (self.data[self.at] >> 6)
                length = int.from_bytes(self.data[self.at : self.at + size], "big")
                self.at += size + length % (1 << 8 * size - 2)
            else:
                self.at = self.data.index(b"\n", self.at) + 1
        return np.zeros(0)

    def cells(self, count: int, size: int, what: str) -> Ragged:
        if not self.next_is(b"OFFSETS"):
            stream = self.array(size, "int", what)
            with tokens.ending_the_file(False):
                starts = tokens.follow(tokens.successors(stream, 0), count, what)
                return tokens.items(stream, starts, 0)
        offsets = self.array(count, self.line()[1], what)
        return rows_ending_at(offsets[1:], self.array(size, self.line()[1], what), what)

    def attribute(self, key: str, words: list[str], count: int) -> dict[str, Array]:
        """The arrays that this line announces, with a row for each of `count` cells or points."""
        if key == "FIELD":
            fields = {}
            for _ in range(int(words[1])):
                name, *rest = self.line()
                if rest:
                    width, rows = map(int, rest[:2])
                    values = self.array(width * rows, rest[2], name)
                    fields[unquote(name)] = values.reshape(-1, width)
            return fields
        colours = "unsigned_char" if self.binary else "float"
        if key in ("LOOKUP_TABLE", "COLOR_SCALARS"):
            self.array(int(words[1]) * (4 if key == "LOOKUP_TABLE" else count), colours, key)
            return {}
        if key == "SCALARS":
            kind, width = words[1], int(words[2]) if words[2:] else 1
            if self.next_is(b"LOOKUP_TABLE"):
                self.line()
        elif key == "TEXTURE_COORDINATES":
            kind, width = words[2], int(words[1])
        elif key in _WIDTHS or key in _IDS:
            kind, width = words[1], _WIDTHS.get(key, 1)
        else:
            raise MeshError(f"it is not a valid vtk file: {key[:30]!r} is no keyword")
        return {unquote(words[0]): self.array(count * width, kind, words[0]).reshape(-1, width)}


@tokens.ending_the_file()
def read(source: Source) -> Listing:
    cursor, lists = _Cursor(source.data), {}
    found: dict[str, Array] = {}
    arrays: dict[str, Array] = {}
    count, on_cells = 0, False
    while words := cursor.line():
        key, words = words[0].upper(), words[1:]
        if key in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            found[key.replace("ASPECT_RATIO", "SPACING")] = tokens.numbers(" ".join(words), key)
        elif key in ("POINTS", "CELL_TYPES") or key.endswith("_COORDINATES") and key[1] == "_":
            size = int(words[0]) * (3 if key == "POINTS" else 1)
            found[key] = cursor.array(size, (*words, "int")[1], key)
        elif key == "CELLS" or key in _LISTS:
            lists[key] = cursor.cells(int(words[0]), int(words[1]), key)
        elif key in ("CELL_DATA", "POINT_DATA"):
            count, on_cells = int(words[0]), key == "CELL_DATA"
        elif key != "DATASET":
            read_here = cursor.attribute(key, words, count)
            arrays |= read_here if on_cells else {}
    points = found.get("POINTS", np.zeros(0)).reshape(-1, 3)
    if "DIMENSIONS" in found:
        points, types, nodes = _structured(found, points)
    elif "CELLS" in lists:
        if "CELL_TYPES" not in found:
            raise tokens.TooShort("there are no CELL_TYPES")
        types, nodes = found["CELL_TYPES"], lists["CELLS"]
    else:
        present = [key for key in _LISTS if key in lists]
        types = np.repeat([_LISTS[key] for key in present], [len(lists[key]) for key in present])
        nodes = Ragged.join([lists[key] for key in present])
    if len(types) != len(nodes):
        raise MeshError(f"there are {len(nodes)} CELLS, but {len(types)} CELL_TYPES")

    def solids_at(cells: Array) -> Cells:
        firsts = nodes.offsets[cells] + 1
        return tokens.polyhedra(nodes.values, firsts, nodes.first[cells], 0, "CELLS")

    return Listing(points, vtk_blocks(types, nodes, arrays, solids_at))


def _structured(found: dict[str, Array], points: Array) -> tuple[Array, Array, Ragged]:
    shape = [*tokens.integers(found["DIMENSIONS"], "DIMENSIONS").tolist(), 1, 1][:3]
    axes, count = [axis for axis in range(3) if shape[axis] > 1], prod(max(n - 1, 1) for n in shape)
    if not axes:
        raise MeshError("the file has no cells")
    try:
        check_mesh_size(count, len(axes), copies=2)
    except ValueError as error:
        raise MeshError(error) from None
    if not len(points):
        origin, spacing = found.get("ORIGIN", np.zeros(3)), found.get("SPACING", np.ones(3))
        ticks = [
            found.get(f"{name}_COORDINATES", start + step * np.arange(n))
            for name, start, step, n in zip("XYZ", origin, spacing, shape)
        ]
        points = np.stack(np.meshgrid(*ticks, indexing="ij")).T.reshape(-1, 3)
    strides = np.cumprod([1, *shape[:2]])[axes]
    but_last = tuple(slice(max(n - 1, 1)) for n in shape[::-1])
    firsts = np.arange(prod(shape)).reshape(shape[::-1])[but_last]
    steps = np.array(list(product((0, 1), repeat=len(axes))))[:, ::-1] @ strides
    types = np.full(count, (3, PIXEL, VOXEL)[len(axes) - 1])
    return points, types, Ragged.from_table(firsts.reshape(-1, 1) + steps)
