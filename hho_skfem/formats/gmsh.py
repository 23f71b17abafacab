"""Gmsh's formats 2 and 4.1, as text or binary.

meshio keeps only one numbered group per entity, refuses files in which some elements have no
group, and trusts the counts in headers; so these two versions are read here.
"""

from __future__ import annotations

import re

import numpy as np

from ..base.arrays import Array, groups, spans
from ..base.errors import MeshError, warn
from ..mesh.core import Mesh
from .cell_blocks import Block, to_mesh
from .tokens import decoded, follow, integers, numbers, successors, too_short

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
_HEX27 = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
_TO_VTK = {11: [*range(8), 9, 8], 17: _HEX27[:20], 12: _HEX27}
_FORMAT = re.compile(rb"\$MeshFormat\s+(\d+(?:\.\d+)?)\s+([01])\s+([48])[ \t]*\r?\n?", re.I)


def version(data: bytes) -> float:
    found = _FORMAT.search(data)
    if not found:
        raise MeshError("there is no valid $MeshFormat section")
    return float(found[1])


class _Section:
    """The numbers between $Name and $EndName, taken in turn."""

    def __init__(self, data: bytes, name: str, order: str | None, size_bytes: int) -> None:
        self.what, self.order, self.size_bytes, self.at = f"section ${name}", order, size_bytes, 0
        self.body = _body(data, name)
        self.values = numbers(self.body, self.what) if order is None else np.zeros(0)

    def take(self, count: int, code: str) -> Array:
        """`code` is "i4", "f8", or "size" for Gmsh's size_t."""
        count = int(count)
        if self.order is None:
            if not 0 <= count <= len(self.values) - self.at:
                raise too_short(self.what, count)
            values, self.at = self.values[self.at : self.at + count], self.at + count
        else:
            values = self.binary(count, self.order + code.replace("size", f"i{self.size_bytes}"))
        return values.astype(float) if code == "f8" else integers(values, self.what)

    def binary(self, count: int, dtype: str | list) -> Array:
        if not 0 <= count * np.dtype(dtype).itemsize <= len(self.body) - self.at:
            raise too_short(self.what, count)
        values = np.frombuffer(self.body, dtype, count, self.at)
        self.at += values.nbytes
        return values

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

    def rayleigh_ritz(self) -> None:
        if len(self.values) > self.at or (self.order and self.body[self.at :].strip()):
            raise MeshError(f"{self.what} holds more than it announces")


def _body(data: bytes, name: str) -> bytes:
    start = re.search(rb"\$%b[ \t]*(\r\n?|\n)" % name.encode(), data, re.I)
    end = start and re.compile(rb"\$End%b\b" % name.encode(), re.I).search(data, start.end())
    if not start or not end:
        raise MeshError(f"${'End' if start else ''}{name} is missing: is the file truncated?")
    return data[start.end() : end.start()]


def _has(data: bytes, name: str) -> bool:
    return re.search(rb"\$%b\s" % name.encode(), data, re.I) is not None


def read_gmsh(data: bytes) -> Mesh:
    header = _FORMAT.search(data)
    assert header is not None
    order = None if header[2] == b"0" else "<" if data[header.end() :][:1] == b"\x01" else ">"

    def section(name: str) -> _Section:
        return _Section(data, name, order, int(header[3]))

    if version(data) < 3:
        (labels, points), blocks = _nodes_2(section("Nodes")), _elements_2(section("Elements"))
    elif _has(data, "PartitionedEntities"):
        raise MeshError("partitioned Gmsh files are not supported: save the mesh whole")
    else:
        entities = _entities(section("Entities")) if _has(data, "Entities") else {}
        labels, points = _nodes_4(section("Nodes"))
        blocks = _elements_4(section("Elements"), entities)
    if not len(labels):
        raise MeshError("the file has no vertices")
    ranking = np.argsort(labels)
    for block in blocks:
        nodes = np.asarray(block.nodes)
        block.nodes = ranking[
            np.minimum(np.searchsorted(labels, nodes, sorter=ranking), len(labels) - 1)
        ]
        if (labels[block.nodes] != nodes).any():
            missing = nodes[labels[block.nodes] != nodes][0]
            raise MeshError(f"a {block.kind} has node index {missing}, out of range of $Nodes")
    if _has(data, "Periodic"):
        warn("the file's periodic links are ignored: those sides are ordinary boundaries")
    text = decoded(_body(data, "PhysicalNames")) if _has(data, "PhysicalNames") else ""
    named = re.findall(r'^[ \t]*([0-3])[ \t]+(\d{1,18})[ \t]+"(.*)"', text, re.M)
    return to_mesh(points, blocks, {(int(dim), int(number)): name for dim, number, name in named})


def _width(code: int) -> int:
    if code not in _TYPES:
        raise MeshError(f"elements of Gmsh type {code} are not supported")
    return _TYPES[code][1]


def _block(code: int, nodes: Array, positions: Array | None = None) -> Block:
    return Block(_TYPES[code][0], nodes[:, _TO_VTK.get(code, slice(None))], positions=positions)


def _nodes_2(section: _Section) -> tuple[Array, Array]:
    count = section.line_count()
    if section.order:
        rows = section.binary(
            count, [("label", section.order + "i4"), ("x", section.order + "f8", 3)]
        )
        labels, points = rows["label"], rows["x"]
    else:
        rows = section.take(4 * count, "f8").reshape(count, 4)
        labels, points = rows[:, 0], rows[:, 1:]
    section.rayleigh_ritz()
    return integers(labels, section.what), points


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
        starts = follow(successors(stream, 2, sizes), count, section.what)
        codes, tags, firsts = stream[starts + 1], stream[starts + 2], starts + 3
    blocks = []
    for code, members in groups(codes):
        nodes = stream[(firsts + tags)[members, None] + np.arange(_width(code))]
        blocks.append(_block(code, nodes, members))
        blocks[-1].label(np.where(tags[members] > 0, stream[firsts[members]], 0))
    return blocks


def _binary_runs(stream: Array, widths: Array, count: int, what: str) -> tuple[Array, Array, Array]:
    """A run is: type, number of elements, number of tags; then label, tags and nodes of each."""
    strides = 1 + stream[2:] + widths[np.clip(stream[:-2], 0, len(widths) - 1)]
    sizes = np.where((stream[1:-1] > 0) & (stream[2:] >= 0), stream[1:-1] * strides, 0)
    starts = follow(successors(stream, 2, sizes), None, what)
    lengths = stream[starts + 1]
    if lengths.sum() != count:
        raise too_short(what, count)
    runs = np.repeat(starts, lengths)
    return stream[runs], stream[runs + 2], runs + 4 + spans(0 * lengths, lengths) * strides[runs]


def _entities(section: _Section) -> dict[tuple[int, int], Array]:
    physical = {}
    for dim, count in enumerate(section.take(4, "size")):
        for _ in range(count):
            label = section.one("i4")
            section.take(6 if dim else 3, "f8")
            physical[dim, label] = abs(section.take(section.one("size"), "i4"))
            if dim:
                section.take(section.one("size"), "i4")
    return physical


def _nodes_4(section: _Section) -> tuple[Array, Array]:
    labels, points = [np.zeros(0, dtype=np.int64)], [np.zeros((0, 3))]
    entities, total = section.take(4, "size")[:2]
    for _ in range(entities):
        (dim, _, parametric), count = section.take(3, "i4"), section.one("size")
        width = 3 + min(max(int(dim), 0), 3) * bool(parametric)
        labels.append(section.take(count, "size"))
        points.append(section.take(count * width, "f8").reshape(count, width)[:, :3])
    if total > sum(map(len, labels)):
        raise too_short(section.what, total)
    section.rayleigh_ritz()
    return np.concatenate(labels), np.concatenate(points)


def _elements_4(section: _Section, physical: dict[tuple[int, int], Array]) -> list[Block]:
    blocks = []
    entities, total = section.take(4, "size")[:2]
    for _ in range(entities):
        (dim, label, code), count = section.take(3, "i4").tolist(), section.one("size")
        width = _width(code) + 1
        blocks.append(
            _block(code, section.take(count * width, "size").reshape(count, width)[:, 1:])
        )
        blocks[-1].groups = {
            int(group): np.arange(count) for group in physical.get((dim, label), ())
        }
    if total > sum(len(block.nodes) for block in blocks):
        raise too_short(section.what, total)
    section.rayleigh_ritz()
    return blocks
