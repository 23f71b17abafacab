"""Exodus II, with its blocks, side sets and node sets."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Ragged, groups
from ...base.errors import MeshError
from ...mesh.build import Cells
from ..listing import Block, Listing, left_out
from ..source import Source, optional_package
from ..tokens import TRUNCATED, decoded

# By the start of an element type's name.
_KINDS = {
    "TRI": "triangle", "QUAD": "quad", "TET": "tetra", "HEX": "hexahedron", "WED": "wedge",
    "PYR": "pyramid", "BAR": "line", "BEAM": "line", "TRUSS": "line", "EDGE": "line",
    "ROD": "line", "LINE": "line", "SPHERE": "vertex", "CIRCLE": "vertex", "NODE": "vertex",
}  # fmt: skip
# Sides 1, 2, … among ours.
_SIDE_ORDER = {
    "triangle": (0, 2, 1),
    "tetra": (1, 3, 2, 0),
    "hexahedron": (2, 3, 4, 5, 0, 1),
    "wedge": (2, 3, 4, 0, 1),
    "pyramid": (1, 2, 3, 4, 0),
}
_WANTED = (
    r"coord[xyz]?|(fac|fb)?conn(ect)?\d+|[ef]bepecnt\d+|(elem|side)_ss\d+|node_ns\d+"
    r"|\w\w_(names|prop1)"
)


class _File(NamedTuple):
    arrays: dict[str, Array]
    #: Of the arrays of connectivity.
    types: dict[str, str]

    def sets(self, prefix: str) -> Iterator[tuple[int, int, str]]:
        """Each one's place from 1, its number, and its name."""
        names = self.arrays.get(f"{prefix}_names", np.zeros((0, 1)))
        stem = {"eb": "(?:connect|facconn)", "ss": "elem_ss", "ns": "node_ns"}[prefix]
        matches = (re.fullmatch(stem + r"(\d+)", key) for key in self.arrays)
        for place in sorted(int(match[1]) for match in matches if match):
            name = decoded(names[place - 1 : place].tobytes().partition(b"\0")[0]).strip()
            numbers = self.arrays.get(f"{prefix}_prop1", np.zeros(0))
            yield place, int(numbers[place - 1]) if place <= len(numbers) else place, name

    def ragged(self, sizes: str, values: str) -> Ragged:
        return Ragged.from_sizes(self.arrays[sizes], self.arrays[values].astype(np.int64) - 1)


def _opened(data: bytes) -> _File:
    """SciPy reads the classic netCDF formats, so only the others need a package."""
    from scipy.io import netcdf_file

    if data[3] in (1, 2):
        try:
            file = netcdf_file(io.BytesIO(data))
        except (ValueError, IndexError) as error:
            raise MeshError(f"the netCDF data end early ({error}){TRUNCATED}") from None
    else:
        file = optional_package("netCDF4").Dataset("mesh", memory=data)
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
    with file:
        wanted = {key: each for key, each in file.variables.items() if re.fullmatch(_WANTED, key)}
        types = {key: each.elem_type for key, each in wanted.items() if key.startswith("connect")}
        types = {key: decoded(t) if isinstance(t, bytes) else t for key, t in types.items()}
        arrays = {key: np.array(each[:]) for key, each in wanted.items()}
        return _File(arrays, {key: each.upper() for key, each in types.items()})


def read(source: Source) -> Listing:
    file = _opened(source.data)
    arrays = file.arrays
    axes = [arrays[f"coord{axis}"] for axis in "xyz" if f"coord{axis}" in arrays]
    listing = Listing(np.transpose(axes or arrays["coord"]), [])
    shells = []
    for place, number, name in file.sets("eb"):
        listing.blocks.append(block := _block(file, place).named(number))
        listing.names.append((block.dim, number, name))
        shells.append("SHELL" in file.types.get(f"connect{place}", "") and block.dim == 2)
    sides = []
    starts = np.cumsum([0, *map(len, listing.blocks)])
    side_numbers = (each for key, each in arrays.items() if key.startswith("side_ss"))
    highest = max((each.max(initial=0) for each in side_numbers), default=0)
    flat = all(block.dim < 3 for block in listing.blocks)
    all_triangles = all(block.kind == "triangle" for block in listing.blocks if block.dim == 2)
    for place, number, name in file.sets("ss"):
        cells = arrays[f"elem_ss{place}"].astype(np.int64) - 1
        local = arrays[f"side_ss{place}"].astype(np.int64) - 1
        for index, among in groups(np.searchsorted(starts, cells, side="right") - 1):
            block = listing.blocks[index]
            # A shell's first two sides are its faces. Some tools count so for any triangle in 3D.
            shell = shells[index] or block.dim == 2 and (not flat or all_triangles and highest > 3)
            for found in _sides(block, cells[among] - starts[index], local[among] - 2 * shell):
                sides.append(found.named(number))
                listing.names.append((found.dim, number, name))
    listing.blocks += sides
    for place, number, name in file.sets("ns"):
        listing.node_sets[name or str(number)] = arrays[f"node_ns{place}"].astype(np.int64) - 1
    unread = re.findall(r"num_(edge|face|elem)_sets", decoded(source.data[:4000]))
    left_out("as sets that are not read", unread)
    return listing


def _block(file: _File, place: int) -> Block:
    if f"facconn{place}" in file.arrays:
        places = sorted(int(key[6:]) for key in file.arrays if key.startswith("fbconn"))
        faces = Ragged.join([file.ragged(f"fbepecnt{each}", f"fbconn{each}") for each in places])
        cells = file.ragged(f"ebepecnt{place}", f"facconn{place}")
        return Block("polyhedron", Cells.polyhedra(cells.sizes, faces.take(cells.values)))
    name, nodes = file.types[f"connect{place}"], file.arrays[f"connect{place}"].astype(np.int64) - 1
    if name.startswith("NSIDED"):
        return Block("polygon", file.ragged(f"ebepecnt{place}", f"connect{place}"))
    if name.startswith("SHELL"):
        name = {2: "BAR", 3: "TRI", 6: "TRI"}.get(nodes.shape[1], "QUAD")
    kind = next((kind for start, kind in _KINDS.items() if name.startswith(start)), name)
    return Block(kind, nodes[:, :4] if (kind, nodes.shape[1]) == ("tetra", 8) else nodes)


def _sides(block: Block, rows: Array, numbers: Array) -> Iterator[Block]:
    """A negative number stands for the cell itself."""
    if (numbers >= 0).any():
        yield block.sides(rows[numbers >= 0], numbers[numbers >= 0], _SIDE_ORDER.get(block.kind))
    if (numbers < 0).any():
        yield Block(block.kind, np.asarray(block.nodes)[rows[numbers < 0]])
