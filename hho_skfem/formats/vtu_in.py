"""VTK's XML unstructured grids. meshio refuses polyhedra among other cells, and newer versions."""

from __future__ import annotations

import base64
import lzma
import re
import zlib
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..base.arrays import Array, Ragged, groups
from ..base.errors import MeshError
from ..mesh.build import Cells
from ..mesh.core import Mesh
from .cell_blocks import Block, is_tag_name, to_mesh
from .tokens import decoded, integers, nested, numbers, table, too_short

_TYPES = {
    1: "vertex", 3: "line", 5: "triangle", 7: "polygon", 8: "quad", 9: "quad", 10: "tetra",
    11: "hexahedron", 12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line", 22: "triangle",
    23: "quad", 24: "tetra", 25: "hexahedron", 26: "wedge", 27: "pyramid", 28: "quad",
    29: "hexahedron", 32: "wedge", 68: "line", 69: "triangle", 70: "quad", 71: "tetra",
}  # fmt: skip
_PIXEL, _VOXEL, _POLYHEDRON = 8, 11, 42
_DECOMPRESSORS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


class _Document:
    def __init__(self, data: bytes) -> None:
        self.appended, self.raw = b"", False
        if found := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            end = data.rfind(b"</AppendedData")
            if end < 0:
                raise MeshError("<AppendedData> is not closed: is the file truncated?")
            self.appended, self.raw = data[found.end() : end], b"raw" in found[1]
            data = data[: found.start()] + b"</VTKFile>"
        if b"<!DOCTYPE" in data or b"<!ENTITY" in data:
            raise MeshError("XML document types and entities have no place in a VTU file")
        try:
            self.root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", decoded(data)))
        except ElementTree.ParseError as error:
            raise MeshError(f"the XML is broken or truncated: {error}") from None
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.offsets = sorted(
            {_count(e, "offset") for e in self.root.iter("DataArray") if "offset" in e.attrib}
        )

    def _dtype(self, name: str) -> np.dtype:
        if not re.fullmatch(r"U?Int(8|16|32|64)|Float(32|64)", name):
            raise MeshError(f"arrays of type {name!r} are not supported")
        return np.dtype(self.order + np.dtype(name.lower()).str[1:])

    def array(self, element: ElementTree.Element | None, name: str) -> Array:
        if element is None:
            raise MeshError(f"there is no array {name!r}")
        dtype, what = self._dtype(element.get("type", "")), f"array {name!r}"
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        if element.get("format", "ascii") == "ascii":
            with np.errstate(over="ignore"):
                return numbers(text, what).astype(dtype if dtype.kind == "f" else float)
        try:
            if element.get("format") == "appended":
                start = _count(element, "offset")
                stored = self.appended[
                    start : next((at for at in self.offsets if at > start), None)
                ]
                stored = stored if self.raw else _from_base64(stored)
            else:
                stored = _from_base64(text.encode())
            return np.frombuffer(self._unpacked(stored), dtype)
        except (
            ValueError,
            IndexError,
            OverflowError,
            EOFError,
            zlib.error,
            lzma.LZMAError,
        ) as error:
            raise MeshError(f"{what} is damaged: {error}") from None

    def _unpacked(self, stored: bytes) -> bytes:
        word = self._dtype(self.root.get("header_type", "UInt32"))
        first, compressor = int(np.frombuffer(stored, word, 1)[0]), self.root.get("compressor")
        if not compressor:
            return stored[word.itemsize : word.itemsize + first]
        if compressor not in _DECOMPRESSORS:
            raise ValueError(f"{compressor} is not supported")
        header = np.frombuffer(stored, word, 3 + first).astype(np.int64)
        ends = (header.size * word.itemsize + np.cumsum([0, *header[3:]])).tolist()
        parts = (stored[start:end] for start, end in zip(ends, ends[1:]))
        return b"".join(
            _DECOMPRESSORS[compressor]().decompress(part, int(header[1])) for part in parts
        )


def _from_base64(text: bytes) -> bytes:
    """A header and its data may be encoded, and padded, apart."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


def _count(element: ElementTree.Element, name: str) -> int:
    text = element.get(name, "").strip()
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise MeshError(f"<{element.tag}> has no valid {name}")
    return int(text)


def _rows(ends: Array, values: Array, what: str) -> Ragged:
    rows = Ragged(np.append(0, ends), values)
    if (rows.sizes < 0).any() or rows.offsets[-1] != len(values):
        raise MeshError(f"the offsets of {what} do not match its length")
    return rows


def read_vtu(data: bytes) -> Mesh:
    document = _Document(data)
    points = [np.zeros((0, 3))]
    blocks: list[Block] = []
    for piece in document.root.findall("UnstructuredGrid/Piece"):
        count = _count(piece, "NumberOfPoints")
        if count and _count(piece, "NumberOfCells"):
            values = document.array(piece.find("Points/DataArray"), "Points")
            own = table(values, count, 2 if len(values) == 2 * count else 3, "<Points>")
            blocks += _blocks(
                document, piece, sum(map(len, points)), sum(len(b.nodes) for b in blocks)
            )
            points.append(np.pad(own, [(0, 0), (0, 3 - own.shape[1])]))
    return to_mesh(np.concatenate(points), blocks, {})


def _blocks(
    document: _Document, piece: ElementTree.Element, first_point: int, first_cell: int
) -> list[Block]:
    def array(name: str) -> Array:
        element = piece.find(f"Cells/DataArray[@Name='{name}']")
        return integers(document.array(element, name), f"array {name!r}")

    count, types, ends = _count(piece, "NumberOfCells"), array("types"), array("offsets")
    if len(types) != count or len(ends) != count:
        raise too_short("<Cells>", count)
    nodes, blocks = _rows(ends, array("connectivity") + first_point, "'connectivity'"), []
    for code, cells in groups(types):
        if code == _POLYHEDRON:
            if piece.find("Cells/DataArray[@Name='faces']") is not None:
                counts, loops = _face_streams(array("faces"), array("faceoffsets"), cells)
            else:
                loops = _rows(
                    array("face_offsets"), array("face_connectivity"), "'face_connectivity'"
                )
                own = _rows(
                    array("polyhedron_offsets"), array("polyhedron_to_faces"), "the polyhedra"
                )
                if len(own) != count or ((own.values < 0) | (own.values >= len(loops))).any():
                    raise MeshError("a polyhedron has a face index out of range")
                counts, loops = own.sizes[cells], loops.take(own.take(cells).values)
            solids = Cells.polyhedra(counts, Ragged(loops.offsets, loops.values + first_point))
            blocks.append(Block("polyhedron", solids, positions=cells))
        elif code not in _TYPES:
            raise MeshError(f"cells of VTK type {code} are not supported")
        else:
            for rows, corners in nodes.take(cells).tables():
                if code in (_PIXEL, _VOXEL) and corners.shape[1] in (4, 8):
                    corners = corners[:, [0, 1, 3, 2, 4, 5, 7, 6][: corners.shape[1]]]
                blocks.append(Block(_TYPES[code], corners, positions=cells[rows]))
    tags = [e for e in piece.findall("CellData/DataArray") if is_tag_name(e.get("Name", ""))]
    labels = document.array(tags[0], "tags") if tags else np.zeros(0)
    for block in blocks:
        assert block.positions is not None
        if len(labels) == count and (labels == np.floor(labels)).all():
            block.label(integers(labels[block.positions], "the tags"))
        block.positions = block.positions + first_cell
    return blocks


def _face_streams(stream: Array, ends: Array, cells: Array) -> tuple[Array, Ragged]:
    """A polyhedron is its number of faces, then a record for each; other cells have offset −1."""
    if len(ends) <= cells[-1]:
        raise too_short("array 'faceoffsets'", cells[-1] + 1)
    starts = np.maximum.accumulate(np.append(0, ends))[cells]
    if starts.max() >= len(stream):
        raise too_short("array 'faces'", len(cells))
    return stream[starts], nested(stream, starts + 1, stream[starts], 0, "array 'faces'")
