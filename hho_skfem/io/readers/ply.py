"""PLY, in text or binary: elements whose records are made of numbers and lists."""

from __future__ import annotations

import re

import numpy as np

from ...base.arrays import Array, Ragged, spans
from ...base.errors import MeshError
from ..cell_data import with_cell_data
from ..listing import Listing, from_loops
from ..source import Source
from ..tokens import chain_from_start, decoded, ending_the_file, integers, numbers, too_short

_TYPES = {
    "char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4",
    "float": "f4", "double": "f8",
}  # fmt: skip
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_COLOURS = ("red", "green", "blue", "alpha", "flags")


@ending_the_file()
def read(source: Source) -> Listing:
    header = re.match(rb"(?s)\s*ply\s.*?end_header[ \t]*(\r\n|\n|\r)", source.data)
    text = decoded(header[0]) if header else ""
    form = re.search(rf"(?m)^\s*format\s+({'|'.join(_ORDERS)})\s", text)
    if not header or not form:
        raise MeshError("it is not a valid PLY file: its header is incomplete")
    body, order, found = source.data[header.end() :], _ORDERS[form[1]], {}
    stream = _Stream(np.frombuffer(body, np.uint8) if order else numbers(body, "the file"), order)
    for element in re.split(r"(?m)^\s*element\s", text)[1:]:
        name, count = element.split()[:2]
        rows = [row.split() for row in re.findall(r"(?m)^\s*property\s+(?:list\s)?(.*)", element)]
        found[name] = stream.element(name, int(count), {row[-1]: row[:-1] for row in rows})
    vertices, faces = found.get("vertex", {}), found.get("face", {})
    loops = faces.get("vertex_indices", faces.get("vertex_index"))
    if not isinstance(loops, Ragged) or "x" not in vertices:
        raise MeshError("the file has no cells")
    loops = Ragged(loops.offsets, integers(loops.values, "a face"))
    arrays = {n: a for n, a in faces.items() if isinstance(a, np.ndarray) and n not in _COLOURS}
    blocks = with_cell_data(from_loops(loops), arrays)
    return Listing(np.array([vertices[axis] for axis in "xyz" if axis in vertices]).T, blocks)


class _Stream:
    """What is left of the bytes in this byte order, or with no order, of the numbers of a text."""

    def __init__(self, items: Array, order: str) -> None:
        self.items, self.order = items, order

    def element(self, name: str, count: int, properties: dict[str, list[str]]) -> dict:
        """A property has the name of one type, or those of a list's length and of its entries."""
        types = {key: [np.dtype(_TYPES.get(n, n)) for n in own] for key, own in properties.items()}
        at, values = self._starts(count, list(types.values())), {}
        if len(at) <= count or not 0 <= at[-1] <= len(self.items):
            raise too_short(f"the element {name!r}", count)
        at, end = at[:-1], at[-1]
        for key, own in types.items():
            values[key], at = self._property(at, own), self._after(at, own)
        self.items = self.items[end:]
        return values

    def _starts(self, count: int, types: list[list[np.dtype]]) -> Array:
        """Of each record, and of what follows. There are fewer if the stream is too short."""
        end = len(self.items)
        if all(len(own) == 1 for own in types):
            return np.arange(min(count, end) + 1) * sum(self._width(own[0]) for own in types)
        # Where the next record would start after one at each position, as in `tokens.follow`.
        following = np.arange(end + 2)
        for own in types:
            following = self._after(following, own)
        return chain_from_start(np.minimum(following, end + 1))[: count + 1]

    def _width(self, kind: np.dtype) -> int:
        return kind.itemsize if self.order else 1

    def _numbers(self, at: Array, kind: np.dtype) -> Array:
        if not self.order:
            return self.items.take(at, mode="clip")
        own = self.items.take(at[:, None] + np.arange(kind.itemsize), mode="clip")
        return own.view(self.order + kind.str[1:])[:, 0].astype(kind)

    def _lengths(self, at: Array, kind: np.dtype) -> Array:
        return np.nan_to_num(self._numbers(at, kind).astype(float)).clip(0, 2**31).astype(int)

    def _after(self, at: Array, own: list[np.dtype]) -> Array:
        entries = self._lengths(at, own[0]) * self._width(own[1]) if len(own) > 1 else 0
        return at + self._width(own[0]) + entries

    def _property(self, at: Array, own: list[np.dtype]) -> Array | Ragged:
        if len(own) == 1:
            values = self._numbers(at, own[0])
            return values if own[0].kind == "f" else integers(values, "a property")
        sizes = self._lengths(at, own[0])
        steps = self._width(own[1]) * spans(np.zeros_like(sizes), sizes)
        places = np.repeat(at + self._width(own[0]), sizes) + steps
        return Ragged.from_sizes(sizes, self._numbers(places, own[1]))
