"""MATLAB files with a table of nodes and a list of polygons, as PolyMesher and VEM codes save."""

from __future__ import annotations

import io
import re

import numpy as np
from scipy.io import loadmat

from ...base.arrays import Array, Ragged
from ...base.errors import MeshError
from ...mesh.build import Cells
from ..listing import Block, Listing, left_out
from ..source import Source
from ..tokens import integers


def read(source: Source) -> Listing:
    stored = loadmat(io.BytesIO(source.data))
    arrays = {name: each for name, each in stored.items() if name[0] != "_"}
    for struct in [name for name, each in arrays.items() if each.dtype.names and each.size == 1]:
        inner = arrays.pop(struct).flat[0]
        arrays |= {name: inner[name] for name in inner.dtype.names}
    wanted = (r"(?i)(nodes?|vertices)3?", r"(?i)(elem(ent)?s?|cells)3?")
    found = [next((name for name in arrays if re.fullmatch(each, name)), "") for each in wanted]
    if not all(found):
        raise MeshError(
            f"a MATLAB mesh has arrays named node and elem, but this has {list(arrays)}"
        )
    points, cells = (arrays.pop(name) for name in found)
    unread = [name for name, each in arrays.items() if each.size > 1]
    left_out("as arrays that are not read", unread)
    in_space = points.shape[1:] == (3,) and (points[:, 2] != points[:1, 2]).any()
    if cells.dtype == object and cells.flat[0].dtype == object:
        faces = _loops(np.concatenate(list(cells.flat), axis=None))
        counts = np.fromiter(map(np.size, cells.flat), int)
        block = Block("polyhedron", Cells.polyhedra(counts, faces))
    elif cells.dtype != object and cells.shape[1] == 4 and in_space:
        block = Block("tetra", integers(cells, "elem") - 1)
    else:
        block = Block("polygon", _loops(cells))
    return Listing(points, [block])


def _loops(cells: Array) -> Ragged:
    """From a cell array, or from a table that is padded with zeros or NaN."""
    if cells.dtype == object:
        values = np.concatenate(list(cells.flat), axis=None)
        loops = Ragged.from_sizes(np.fromiter(map(np.size, cells.flat), int), values)
    else:
        loops = Ragged.from_table(cells).keep(cells.ravel() > 0)
    return Ragged(loops.offsets, integers(loops.values, "elem") - 1)
