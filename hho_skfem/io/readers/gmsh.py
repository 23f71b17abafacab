"""Gmsh's formats 1, 2 and 4, as text or binary."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array, groups, spans
from ...base.errors import MeshError, warn
from .. import tokens
from ..listing import PERIODIC, Block, Listing
from ..source import Source

_TYPES = {
    15: ("vertex", 1), 1: ("line", 2), 8: ("line", 3), 26: ("line", 4), 27: ("line", 5),
    28: ("line", 6), 2: ("triangle", 3), 9: ("triangle", 6), 20: ("triangle", 9),
    21: ("triangle", 10), 23: ("triangle", 15), 25: ("triangle", 21), 3: ("quad", 4),
    16: ("quad", 8), 10: ("quad", 9), 36: ("quad", 16), 37: ("quad", 25), 38: ("quad", 36),
    4: ("tetra", 4), 11: ("tetra", 10), 29: ("tetra", 20), 30: ("tetra", 35), 31: ("tetra", 56),
    5: ("hexahedron", 8), 17: ("hexahedron", 20), 12: ("hexahedron", 27), 92: ("hexahedron", 64),
    93: ("hexahedron", 125), 6: ("wedge", 6), 18: ("wedge", 15), 13: ("wedge", 18),
    90: ("wedge", 40), 7: ("pyramid", 5), 19: ("pyramid", 13), 14: ("pyramid", 14),
}  # fmt: skip
_FORMAT = re.compile(rb"\$MeshFormat\s+(\d+(?:\.\d+)?)\s+([01])\s+([48])[ \t]*\r?\n?", re.I)


#: By dimension and number of a geometric entity, its physical groups.
Entities = dict[tuple[int, int], Array]


class _Section:
    """The numbers between $Name and $EndName, taken in turn."""

    def __init__(self, data: bytes, name: str, order: str | None, size_bytes: int) -> None:
        self.what, self.order, self.size_bytes, self.at = f"section ${name}", order, size_bytes, 0
        self.body = _body(data, name)
        self.values = tokens.numbers(self.body, self.what) if order is None else np.zeros(0)

    def take(self, count: int, code: str) -> Array:
        """`code` is "i4", "f8", or "size" for Gmsh's size_t."""
        count = int(count)
        if self.order is None:
            if not 0 <= count <= len(self.values) - self.at:
                raise tokens.too_short(self.what, count)
            values, self.at = self.values[self.at : self.at + count], self.at + count
        else:
            values = self.binary(count, self.order + code.replace("size", f"i{self.size_bytes}"))
        return values.astype(float) if code == "f8" else tokens.integers(values, self.what)

    def binary(self, count: int, dtype: str | list) -> Array:
        if not 0 <= count * np.dtype(dtype).itemsize <= len(self.body) - self.at:
            raise tokens.too_short(self.what, count)
        values = np.frombuffer(self.body, dtype, count, self.at)
        self.at += values.nbytes
        return values

    def labelled(self, count: int, width: int) -> tuple[Array, Array]:
        """Records of an integer and so many reals."""
        if self.order is None:
            rows = self.take((1 + width) * count, "f8").reshape(count, 1 + width)
            return tokens.integers(rows[:, 0], self.what), rows[:, 1:]
        rows = self.binary(count, [("label", self.order + "i4"), ("x", self.order + "f8", width)])
        return rows["label"].astype(np.int64), rows["x"]

    def one(self, code: str) -> int:
        return int(self.take(1, code)[0])

    def line_count(self) -> int:
        """Format 2 writes a section's count as text, even in a binary file."""
        if self.order is None:
            return self.one("size")
        found = re.match(rb"\s*(\d{1,18})[ \t]*\r?\n", self.body)
        if not found:
            raise MeshError(f"{self.what} has no count")
        self.at = found.end()
        return int(found[1])

    def check_used_up(self) -> None:
        if len(self.values) > self.at or (self.order and self.body[self.at :].strip()):
            raise MeshError(f"{self.what} holds more than it announces")


def _body(data: bytes, name: str) -> bytes:
    start = re.search(rb"\$%b[ \t]*(\r\n?|\n)" % name.encode(), data, re.I)
    end = start and re.compile(rb"\$End%b\b" % name.encode(), re.I).search(data, start.end())
    if not start or not end:
        cut = not re.search(rb"(?i)\$End\w+\s*\Z", data[-200:]) or name == "Elements"
        raise MeshError(f"${'End' if start else ''}{name} is missing{tokens.TRUNCATED * cut}")
    return data[start.end() : end.start()]


def _has(data: bytes, name: str) -> bool:
    return re.search(rb"\$%b\s" % name.encode(), data, re.I) is not None


def read(source: Source) -> Listing:
    data = source.data
    if re.search(rb'"skfem:[bs]:', data):
        from . import through_meshio

        return through_meshio.read(source, "gmsh")
    header = _FORMAT.search(data)
    if not header and not _has(data, "NOD"):
        raise MeshError("there is no valid $MeshFormat section")
    version = float(header[1]) if header else 1
    order = "<" if header and data[header.end() :][:1] == b"\x01" else ">"

    def section(name: str) -> _Section:
        binary = header and header[2] == b"1"
        return _Section(data, name, order if binary else None, int(header[3]) if header else 8)

    def periodic() -> _Section:
        """Before version 4.1 it is text, with a word before each optional matrix."""
        if version >= 4.1:
            return section("Periodic")
        return _Section(re.sub(rb"Affine(\s+\S+){16}", b"", data), "Periodic", None, 8)

    if not header:
        (labels, points), blocks = _nodes_2(section("NOD")), _elements_1(section("ELM"))
    elif version < 3:
        if _has(data, "ParametricNodes"):
            labels, points = _parametric(section("ParametricNodes"))
        else:
            labels, points = _nodes_2(section("Nodes"))
        blocks = _elements_2(section("Elements"))
    elif version < 4:
        raise MeshError("Gmsh's format 3 is not read: convert it with `gmsh FILE -save -o new.msh`")
    else:
        early = version < 4.1
        entities: Entities = {}
        for name in ("Entities", "PartitionedEntities"):
            if _has(data, name):
                entities |= _entities(section(name), early, name != "Entities")
        labels, points = _nodes_4(section("Nodes"), early)
        blocks = _elements_4(section("Elements"), entities, early)
    if not len(labels):
        raise MeshError("the file has no vertices")
    nodes = [np.ravel(block.nodes) for block in blocks]  # type: ignore[arg-type]
    found = tokens.positions_of(labels, np.concatenate([labels[:0], *nodes]), "node")
    for block, own in zip(blocks, np.split(found, np.cumsum([*map(len, nodes)]))):
        block.nodes = own.reshape(np.shape(block.nodes))  # type: ignore[arg-type]
    links: list[Array] = []
    if _has(data, "Periodic"):
        top = max((block.dim for block in blocks), default=0)
        try:
            pairs = _links(periodic(), top - 1, version)
            links = [tokens.positions_of(labels, each, "node") for each in pairs]
        except MeshError:
            warn(PERIODIC)
    text = tokens.decoded(_body(data, "PhysicalNames")) if _has(data, "PhysicalNames") else ""
    named = re.findall(r'^[ \t]*([0-3])[ \t]+(\d{1,18})[ \t]+"(.*)"', text, re.M)
    names = [(int(dim), int(number), name) for dim, number, name in named]
    return Listing(points, blocks, names, links=links)


def _links(section: _Section, dim: int, version: float) -> Iterator[Array]:
    """The pairs of nodes on each two periodic entities of this dimension."""
    for _ in range(section.one("size")):
        own = section.take(3, "i4")[0]
        section.take(section.one("size") if version >= 4.1 else 0, "f8")
        count = 2 * section.one("size")
        if own == dim:
            yield section.take(count, "size").reshape(-1, 2)
        else:  # Gmsh may leave any number here.
            section.take(count, "size" if section.order else "f8")


def _width(code: int) -> int:
    if code not in _TYPES:
        raise MeshError(f"elements of Gmsh type {code} are not supported")
    return _TYPES[code][1]


def _nodes_2(section: _Section) -> tuple[Array, Array]:
    found = section.labelled(section.line_count(), 3)
    section.check_used_up()
    return found


def _parametric(section: _Section) -> tuple[Array, Array]:
    """A node is followed by its entity, and on a curve or a surface by its coordinates there."""
    count, what = section.line_count(), section.what
    if section.order is None:
        rows = tokens.lines(section.body, what)
        table = tokens.columns(tokens.some_lines(rows, 1, count, what), 4, what)
        return tokens.integers(table[:, 0], what), table[:, 1:]
    words = section.binary((len(section.body) - section.at) // 4, section.order + "i4")
    starts = tokens.follow(tokens.successors(words, 7, 1 + 2 * (words[7:] % 3)), count, what)
    points = words[starts[:, None] + np.arange(1, 7)].view(section.order + "f8")
    return words[starts].astype(np.int64), points


def _elements_1(section: _Section) -> list[Block]:
    """A record is: label, type, group, entity, number of nodes, nodes."""
    count, stream = section.line_count(), section.take(len(section.values) - 1, "i4")
    starts = tokens.follow(tokens.successors(stream, 4), count, section.what)
    return _blocks(stream, stream[starts + 1], starts + 5, stream[starts + 2])


def _blocks(stream: Array, codes: Array, firsts: Array, physical: Array) -> list[Block]:
    blocks = []
    for code, members in groups(codes):
        nodes = stream[firsts[members, None] + np.arange(_width(code))]
        own: dict = {number: rows for number, rows in groups(physical[members]) if number}
        blocks.append(Block(_TYPES[code][0], nodes, own, members))
    return blocks


def _elements_2(section: _Section) -> list[Block]:
    count = section.line_count()
    left = (len(section.body) - section.at) // 4 if section.order else len(section.values) - 1
    stream, widths = section.take(left, "i4"), np.zeros(max(_TYPES) + 2, dtype=np.int64)
    widths[list(_TYPES)] = [width for _, width in _TYPES.values()]
    if section.order:
        codes, tags, firsts = _binary_runs(stream, widths, count, section.what)
    else:
        # A record is: label, type, number of tags, tags, nodes.
        known = widths[np.clip(stream[1:-1], 0, len(widths) - 1)]
        sizes = np.where(stream[2:] >= 0, stream[2:] + known, 0)
        starts = tokens.follow(tokens.successors(stream, 2, sizes), count, section.what)
        codes, tags, firsts = stream[starts + 1], stream[starts + 2], starts + 3
    return _blocks(stream, codes, firsts + tags, np.where(tags > 0, stream[firsts], 0))


def _binary_runs(stream: Array, widths: Array, count: int, what: str) -> tuple[Array, Array, Array]:
    """A run is: type, number of elements, number of tags; then label, tags and nodes of each."""
    strides = 1 + stream[2:] + widths[np.clip(stream[:-2], 0, len(widths) - 1)]
    sizes = np.where((stream[1:-1] > 0) & (stream[2:] >= 0), stream[1:-1] * strides, 0)
    starts = tokens.follow(tokens.successors(stream, 2, sizes), None, what)
    lengths = stream[starts + 1]
    if lengths.sum() != count:
        raise tokens.too_short(what, count)
    runs = np.repeat(starts, lengths)
    return stream[runs], stream[runs + 2], runs + 4 + spans(0 * lengths, lengths) * strides[runs]


def _entities(section: _Section, early: bool, partitioned: bool) -> Entities:
    if partitioned:
        section.take(1, "size")
        section.take(2 * section.one("size"), "i4")
    physical = {}
    for dim, count in enumerate(section.take(4, "size")):
        for _ in range(count):
            label, own = section.one("i4"), True
            if partitioned:
                # An interface between partitions lists the groups of the region that it cuts.
                own = section.take(2, "i4")[0] == dim
                section.take(section.one("size"), "i4")
            section.take(6 if dim or early else 3, "f8")
            listed = abs(section.take(section.one("size"), "i4"))
            physical[dim, label] = listed if own else listed[:0]
            if dim:
                section.take(section.one("size"), "i4")
    return physical


def _run(section: _Section, early: bool) -> tuple[int, int, int, int]:
    """An entity's dimension and number, a code, and a count."""
    first, second, code = section.take(3, "i4").tolist()
    dim, label = (second, first) if early else (first, second)
    return dim, label, code, section.one("size")


def _nodes_4(section: _Section, early: bool) -> tuple[Array, Array]:
    """`early` means version 4.0."""
    parts = [(np.zeros(0, dtype=np.int64), np.zeros((0, 3)))]
    entities, total = section.take(2 if early else 4, "size")[:2]
    for _ in range(entities):
        dim, _, parametric, count = _run(section, early)
        width = 3 + min(max(dim, 0), 3) * bool(parametric)
        if early:
            labels, points = section.labelled(count, width)
        else:
            labels, points = section.take(count, "size"), section.take(count * width, "f8")
        parts.append((labels, points.reshape(count, width)[:, :3]))
    labels, points = map(np.concatenate, zip(*parts))
    if total > len(labels):
        raise tokens.too_short(section.what, total)
    section.check_used_up()
    return labels, points


def _elements_4(section: _Section, physical: Entities, early: bool) -> list[Block]:
    blocks = []
    entities, total = section.take(2 if early else 4, "size")[:2]
    for _ in range(entities):
        dim, label, code, count = _run(section, early)
        width = _width(code) + 1
        rows = section.take(count * width, "i4" if early else "size").reshape(count, width)
        own: dict = {int(group): np.arange(count) for group in physical.get((dim, label), ())}
        blocks.append(Block(_TYPES[code][0], rows[:, 1:], own))
    if total > sum(map(len, blocks)):
        raise tokens.too_short(section.what, total)
    section.check_used_up()
    return blocks
