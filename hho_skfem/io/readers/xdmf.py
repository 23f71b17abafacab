"""XDMF, with its numbers inline or in HDF5 files: as DOLFINx, DOLFIN, meshio and ParaView write it.

Further grids on the same points hold tags of cells or of faces.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from ...base.arrays import Array, Ragged, spans
from ...base.errors import MeshError
from ...mesh.build import Cells
from ..cell_data import with_cell_data
from ..constants import MOST_XDMF_FACES
from ..listing import Block, Listing
from ..pieces import joined
from ..source import Source, optional_package
from ..tokens import follow, integers, numbers, polyhedra, successors
from .vtk_cells import vtk_blocks
from .xml_tree import parsed

# By the start of a topology's name: the kind, and its nodes if the name has no number.
_KINDS = {
    "polyvertex": ("vertex", 1), "polyline": ("line", 2), "edge": ("line", 3),
    "polygon": ("polygon", 0), "tri": ("triangle", 3), "quad": ("quad", 4), "tet": ("tetra", 4),
    "pyramid": ("pyramid", 5), "wedge": ("wedge", 6), "hex": ("hexahedron", 8),
}  # fmt: skip
# By the code in a mixed topology: VTK's type and the nodes, or 0 if their number follows.
_MIXED = {
    1: (2, 0), 2: (4, 0), 3: (7, 0), 4: (5, 3), 5: (9, 4), 6: (10, 4), 7: (14, 5), 8: (13, 6),
    9: (12, 8), 16: (42, 0), 34: (21, 3), 35: (28, 9), 36: (22, 6), 37: (23, 8), 38: (24, 10),
    39: (27, 13), 40: (26, 15), 41: (32, 18), 48: (25, 20), 49: (33, 24), 50: (29, 27),
}  # fmt: skip
_POLYHEDRON = 16


def read(source: Source) -> Listing:
    root = parsed(source.data)
    pieces: dict[str, Listing] = {}
    geometry = root.find(".//Geometry[DataItem]")
    for grid in _grids(root.find("Domain")):
        if (topology := grid.find("Topology[DataItem]")) is None:
            if "rect" in str([each.attrib for each in grid.iter("Topology")]).lower():
                raise MeshError("structured XDMF is not read: save it as .vtu in ParaView")
            continue
        geometry = next(iter(grid.findall("Geometry[DataItem]")), geometry)
        if geometry is None:
            raise MeshError("there is no <Geometry>")
        key = "".join(_resolved(root, item).text or "" for item in geometry).strip()
        arrays = {
            each.get("Name", ""): _array(source, root, each[0])
            for each in grid.findall("Attribute[DataItem]")
            if each.get("Center", "Node").lower() in ("cell", "face", "edge", "other")
        }
        if key in pieces and len(arrays) == 1:
            arrays = {"tags": next(iter(arrays.values()))}
        blocks = _blocks(topology, _array(source, root, topology[0]), arrays)
        if key in pieces:
            _add_tags(pieces[key], blocks, grid.get("Name", ""))
        else:
            pieces[key] = Listing(_points(source, root, geometry), blocks, _names(grid))
    return joined(list(pieces.values()))


def _grids(parent: Element | None) -> Iterator[Element]:
    """Of a series in time, only the first."""
    grids = [] if parent is None else parent.findall("Grid")
    is_series = parent is not None and parent.get("CollectionType") == "Temporal"
    for grid in grids[:1] if is_series else grids:
        yield from _grids(grid) if grid.find("Grid") is not None else [grid]


def _add_tags(listing: Listing, blocks: list[Block], name: str) -> None:
    """A number that an earlier grid has used gets this grid's name before it."""
    used = {(block.dim, key) for block in listing.blocks for key in block.groups}
    start = sum(map(len, listing.blocks))
    for block in blocks:
        block.groups = {
            f"{name}:{key}" if (block.dim, key) in used else key: rows
            for key, rows in block.groups.items()
        }
        own = np.arange(len(block)) if block.positions is None else block.positions
        block.positions = start + own
    listing.blocks += blocks


def _names(grid: Element) -> list[tuple[int, int, str]]:
    texts = (each.text or "" for each in grid.findall("Information"))
    maps = (each for text in texts if "<map" in text for each in parsed(text.encode()).iter("map"))
    return [(int(each.attrib["dim"]), int(each.text or 0), each.attrib["key"]) for each in maps]


def _resolved(root: Element, item: Element) -> Element:
    if not (reference := item.get("Reference")):
        return item
    path = (item.text or "").strip() if reference == "XML" else reference
    if (found := root.find(re.sub(r"^/Xdmf/", "", path))) is None:
        raise MeshError(f"there is nothing at {path}")
    return found


def _array(source: Source, root: Element, item: Element) -> Array:
    item = _resolved(root, item)
    if (kind := item.get("ItemType", "Uniform")).lower() != "uniform":
        raise MeshError(f"XDMF's {kind} items are not read: save the mesh as .vtu in ParaView")
    storage, text = item.get("Format", "XML").upper(), (item.text or "").strip()
    letter = item.get("NumberType", item.get("DataType", "Float")).lower()[0].replace("c", "i")
    if storage == "HDF":
        name, _, inner = text.rpartition(":")
        with optional_package("h5py").File(source.locate(name), "r") as file:
            return file[inner][()]
    if storage == "BINARY":
        order = ">" if item.get("Endian") == "Big" else "<"
        dtype, start = f"{order}{letter}{item.get('Precision', 4)}", int(item.get("Seek", 0))
        values = np.fromfile(source.locate(text), dtype, offset=start)
    else:
        values = numbers(text, "a <DataItem>")
        values = values if letter == "f" else integers(values, "a <DataItem>")
    shape = [int(each) for each in item.get("Dimensions", "-1").split()]
    return values[: np.prod(shape) if storage == "BINARY" else None].reshape(shape)


def _points(source: Source, root: Element, geometry: Element) -> Array:
    kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    parts = [_array(source, root, item) for item in geometry.findall("DataItem")]
    if "_" in kind:
        return np.column_stack([each.ravel() for each in parts])
    return parts[0].reshape(-1, len(kind))


def _blocks(topology: Element, nodes: Array, arrays: dict[str, Array]) -> list[Block]:
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    nodes = integers(nodes, "<Topology>")
    if name == "mixed":
        return _mixed(nodes.ravel(), arrays)
    known = (each for start, each in _KINDS.items() if name.startswith(start))
    kind, width = next(known, (name, 0))
    given = re.search(r"_(\d+)$", name)
    width = int(given[1]) if given else int(topology.get("NodesPerElement", 0)) or width
    nodes = nodes if nodes.ndim == 2 else nodes.reshape(-1, width)
    nodes = nodes - int(topology.get("BaseOffset", 0))
    return with_cell_data([Block(kind, nodes, positions=np.arange(len(nodes)))], arrays)


def _mixed(stream: Array, arrays: dict[str, Array]) -> list[Block]:
    """A cell is its code, perhaps a count, and its nodes; or for a polyhedron, its faces."""
    what, known = "<Topology>", np.zeros((max(_MIXED) + 2, 2), dtype=np.int64)
    known[list(_MIXED)] = list(_MIXED.values())
    types, widths = known[np.clip(stream, 0, len(known) - 1)].T
    counts = np.append(stream[1:], 0)
    following = successors(stream, 0, np.where(widths, widths, 1 + counts) * (types > 0))
    solids = np.flatnonzero((stream == _POLYHEDRON) & (counts > 0) & (counts <= MOST_XDMF_FACES))
    ends, face_ends = np.minimum(solids + 2, len(stream)), successors(stream, 0)
    for step in range(counts[solids].max(initial=0)):
        ends = np.where(step < counts[solids], face_ends[ends], ends)
    following[solids] = ends
    starts = follow(following, None, what)
    counted = widths[starts] == 0
    sizes = np.where(counted, counts[starts], widths[starts])
    nodes = Ragged.from_sizes(sizes, stream[spans(starts + 1 + counted, sizes)])

    def solids_at(cells: Array) -> Cells:
        return polyhedra(stream, starts[cells] + 2, sizes[cells], 0, what)

    return vtk_blocks(types[starts], nodes, arrays, solids_at)
