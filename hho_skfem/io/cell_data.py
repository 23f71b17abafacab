"""Groups from arrays with a value for each cell, as VTK, XDMF and meshio have them."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ..base.arrays import Array
from .listing import Block, left_out

# The names that meshers and converters give to numbers of groups, the surer ones first.
_TAG_NAMES = (
    r"physical|:ref$|:index$|:material$|material_?id|^mat_id$|tag(s|ged|id)?(?![a-z])|region"
    r"|entityids|marker|subdomain|name_to_read",
    r"material|attribute|^objectid$|block_?id|domain|zone|label|group|^mat$|famil",
)
_BOOKKEEPING = r"^vtk|^skfem:|geometrical|global|pedigree|^cell(_?ids?)?$|proc|rank|partition"


def with_cell_data(blocks: list[Block], arrays: dict[str, Array]) -> list[Block]:
    """The blocks, labelled, and then any of sides. Their `positions` index the arrays."""
    count = max((int(np.max(b.positions, initial=-1)) + 1 for b in blocks), default=0)  # type: ignore[arg-type]
    whole = {
        name: values.ravel()
        for name, values in arrays.items()
        if values.size == len(values) >= count and values.dtype.kind in "iuf" and _whole(values)
    }
    labels = _labels(whole)
    sides: list[Block] = []
    for block in blocks:
        if labels is not None:
            block.label(labels[block.positions].astype(np.int64))
        for name, values in whole.items():
            if name.startswith("skfem:s:"):
                block.groups[name[8:]] = np.flatnonzero(values[block.positions])
            elif name.startswith("skfem:b:"):
                sides += _skfem_boundary(block, name[8:], values[block.positions].astype(np.int64))
    return blocks + sides


def _whole(values: Array) -> bool:
    return bool(((abs(values) < 2.0**53) & (values == np.floor(values))).all())


def _labels(arrays: dict[str, Array]) -> Array | None:
    names = [name for name in arrays if not re.search(_BOOKKEEPING, name.lower())]
    likely = [name for each in _TAG_NAMES for name in names if re.search(each, name.lower())]
    possible = [name for name in names if arrays[name].dtype.kind in "iu"]
    if len(possible) == 1 and len(np.unique(arrays[possible[0]])) <= len(arrays[possible[0]]) / 2:
        likely += possible
    others = [name for name in likely + possible if name not in likely[:1] and np.ptp(arrays[name])]
    advice = f"as {likely[0]!r} gives the tags" if likely else "as no name says that it holds tags"
    left_out(f"{advice}, the integer cell data", others)
    return arrays[likely[0]] if likely else None


def _skfem_boundary(cells: Block, name: str, flags: Array) -> Iterator[Block]:
    """scikit-fem saves a boundary as one bit for each side of each cell."""
    from skfem.io.meshio import INV_HEX_MAPPING, MESH_TYPE_MAPPING

    corners = np.asarray(cells.nodes)
    corners = corners[:, INV_HEX_MAPPING[:8]] if cells.kind == "hexahedron" else corners
    for bit, side in enumerate(MESH_TYPE_MAPPING[cells.kind].elem.refdom.facets):
        loops = corners[flags >> bit & 1 == 1][:, list(dict.fromkeys(side))]
        yield Block(("vertex", "line", "triangle", "quad")[loops.shape[1] - 1], loops).named(name)
