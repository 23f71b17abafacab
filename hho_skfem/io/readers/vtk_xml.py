"""VTK's XML unstructured grids and polygons, whole or in pieces."""

from __future__ import annotations

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from functools import partial
from xml.etree import ElementTree

import numpy as np

from ...base.arrays import Array, Ragged
from ...base.errors import MeshError, warn
from ...mesh.build import Cells
from ..listing import Listing
from ..pieces import joined
from ..source import Source, optional_package
from ..tokens import TRUNCATED, integers, numbers, polyhedra, table, too_short
from .vtk_cells import POLY_DATA, rows_ending_at, vtk_blocks
from .xml_tree import parsed


def _lz4(part: bytes, size: int) -> bytes:
    return optional_package("lz4.block").decompress(part, uncompressed_size=size)


_DECOMPRESSORS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": lambda part, size: zlib.decompressobj().decompress(part, size),
    "vtkLZMADataCompressor": lambda part, size: lzma.LZMADecompressor().decompress(part, size),
    "vtkLZ4DataCompressor": _lz4,
}
# What decoding and unpacking raise on a damaged array.
_DAMAGE = ValueError, IndexError, OverflowError, EOFError, zlib.error, lzma.LZMAError
_NUMERIC = r"U?Int(8|16|32|64)|Float(32|64)"


class _Document:
    def __init__(self, data: bytes) -> None:
        self.appended, self.raw = b"", False
        if found := re.search(rb"<AppendedData([^>]*)>\s*_", data):
            end = data.rfind(b"</AppendedData")
            if end < 0:
                raise MeshError(f"<AppendedData> is not closed{TRUNCATED}")
            self.appended, self.raw = data[found.end() : end], b"raw" in found[1]
            data = data[: found.start()] + b"</VTKFile>"
        self.root = parsed(data)
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        appended = self.root.findall(".//DataArray[@offset]")
        self.offsets = sorted({_count(each, "offset") for each in appended})

    def _dtype(self, name: str) -> np.dtype:
        if not re.fullmatch(_NUMERIC, name):
            raise MeshError(f"arrays of type {name!r} are not supported")
        return np.dtype(self.order + np.dtype(name.lower()).str[1:])

    def array(self, element: ElementTree.Element | None, name: str) -> Array:
        if element is None:
            raise MeshError(f"there is no array {name!r}")
        dtype, what = self._dtype(element.get("type", "")), f"array {name!r}"
        text = "".join([element.text or "", *(child.tail or "" for child in element)])
        if element.get("format", "ascii") == "ascii":
            values = numbers(text, what)
            with np.errstate(over="ignore"):
                return values.astype(dtype) if dtype.kind == "f" else integers(values, what)
        try:
            if element.get("format") == "appended":
                start = _count(element, "offset")
                end = next((at for at in self.offsets if at > start), None)
                stored = self.appended[start:end]
                stored = stored if self.raw else _from_base64(stored)
            else:
                stored = _from_base64(text.encode())
            return np.frombuffer(self._unpacked(stored), dtype)
        except MeshError:
            raise
        except _DAMAGE as error:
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
        return b"".join(_DECOMPRESSORS[compressor](part, int(header[1])) for part in parts)


def _from_base64(text: bytes) -> bytes:
    """A header and its data may be encoded, and padded, apart."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


def _count(element: ElementTree.Element, name: str) -> int:
    text = element.get(name, "").strip()
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise MeshError(f"<{element.tag}> has no valid {name}")
    return int(text)


def read(source: Source) -> Listing:
    documents = [_Document(source.data)]
    if names := [each.get("Source", "") for each in documents[0].root.findall("*/Piece[@Source]")]:
        documents = [_Document(source.beside(name).data) for name in names]
    pieces = [(each, piece) for each in documents for piece in each.root.findall("*/Piece")]
    listings = [_piece(*each) for each in pieces if _count(each[1], "NumberOfPoints")]
    if len(pieces) == 1 and pieces[0][1].find("CellData/*[@Name='vtkGhostType']") is not None:
        document, piece = pieces[0]
        flags = document.array(piece.find("CellData/*[@Name='vtkGhostType']"), "vtkGhostType")
        if ghosts := np.count_nonzero(flags.astype(int) & 1):
            warn(f"left out of the file: {ghosts} ghost cells. Is it one piece of a .pvtu file?")
    return joined(listings)


def _piece(document: _Document, piece: ElementTree.Element) -> Listing:
    def array(name: str, parent: str = "Cells") -> Array:
        element = piece.find(f"{parent}/DataArray[@Name='{name}']")
        return integers(document.array(element, name), f"array {name!r}")

    def rows(parent: str) -> Ragged:
        ends = array("offsets", parent)
        return rows_ending_at(ends, array("connectivity", parent), "'connectivity'")

    values = document.array(piece.find("Points/DataArray"), "Points")
    count = _count(piece, "NumberOfPoints")
    points = table(values, count, 2 if len(values) == 2 * count else 3, "<Points>").astype(float)
    if piece.find("Cells") is None:
        present = [name for name in POLY_DATA if piece.get(f"NumberOf{name}", "0").strip() != "0"]
        lists = [rows(name) for name in present]
        types = np.repeat([POLY_DATA[name] for name in present], [*map(len, lists)])
        nodes = Ragged.join(lists)
    elif count := _count(piece, "NumberOfCells"):
        types, nodes = array("types"), rows("Cells")
        if len(types) != count or len(nodes) != count:
            raise too_short("<Cells>", count)
    else:
        return Listing(points, [])
    arrays = {
        each.get("Name", ""): document.array(each, each.get("Name", ""))
        for each in piece.findall("CellData/DataArray")
        if each.get("NumberOfComponents", "1").strip() in ("", "1")
        and re.fullmatch(_NUMERIC, each.get("type", ""))
    }
    streams = piece.find("Cells/DataArray[@Name='faces']") is not None
    solids_at = partial(_face_streams if streams else _face_lists, array)
    return Listing(points, vtk_blocks(types, nodes, arrays, solids_at))


def _face_lists(array: Callable[[str], Array], cells: Array) -> Cells:
    loops = rows_ending_at(array("face_offsets"), array("face_connectivity"), "'face_connectivity'")
    own = rows_ending_at(array("polyhedron_offsets"), array("polyhedron_to_faces"), "the polyhedra")
    if len(own) <= cells[-1] or ((own.values < 0) | (own.values >= len(loops))).any():
        raise MeshError("a polyhedron has a face index out of range")
    return Cells.polyhedra(own.sizes[cells], loops.take(own.take(cells).values))


def _face_streams(array: Callable[[str], Array], cells: Array) -> Cells:
    """A polyhedron is its number of faces, then a record for each; other cells have offset −1."""
    stream, ends = array("faces"), array("faceoffsets")
    if len(ends) <= cells[-1]:
        raise too_short("array 'faceoffsets'", cells[-1] + 1)
    starts = np.maximum.accumulate(np.append(0, ends))[cells]
    if starts.max() >= len(stream):
        raise too_short("array 'faces'", len(cells))
    return polyhedra(stream, starts + 1, stream[starts], 0, "array 'faces'")
