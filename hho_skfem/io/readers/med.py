"""Salome's MED, where a cell has one family, and a family any number of named groups."""

from __future__ import annotations

import io
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from ...base.arrays import Array, Ragged, groups, spans
from ...base.errors import MeshError
from ...mesh.build import Cells
from ..cell_data import with_cell_data
from ..listing import Block, Listing, dropped_curvature, left_out
from ..source import Source, optional_package
from ..tokens import decoded
from .vtk_cells import prisms

_KINDS = {
    "PO1": "vertex", "SE2": "line", "SE3": "line", "SE4": "line", "TR3": "triangle",
    "TR6": "triangle", "TR7": "triangle", "QU4": "quad", "QU8": "quad", "QU9": "quad",
    "TE4": "tetra", "T10": "tetra", "HE8": "hexahedron", "H20": "hexahedron", "H27": "hexahedron",
    "PY5": "pyramid", "P13": "pyramid", "PE6": "wedge", "P15": "wedge", "P18": "wedge",
}  # fmt: skip
_NAME_LENGTH = 80


def read(source: Source) -> Listing:
    with optional_package("h5py").File(io.BytesIO(source.data), "r") as file:
        meshes = file["ENS_MAA"]
        name = max(meshes, key=lambda each: meshes[each].attrs.get("DIM", 0))
        left_out(f"as only the mesh {name!r} is read", [each for each in meshes if each != name])
        mesh = meshes[name]
        if mesh.attrs.get("TYP", 0):
            raise MeshError("a structured MED grid is not read: export it as unstructured")
        families = mesh.get("FAS") or file.get(f"FAS/{name}", {})
        # From version 3 on, a mesh has steps in time.
        step = mesh if "NOE" in mesh else next(each for each in mesh.values() if "NOE" in each)
        listing = Listing(_table(step["NOE/COO"]), list(_blocks(step)))
        if not any(block.groups for block in listing.blocks):
            with_cell_data(listing.blocks, _cell_fields(file.get("CHA", {}), step.get("MAI", {})))
        for number, group in _groups(families.get("ELEME", {})):
            listing.names += [(dim, number, group) for dim in range(4)]
        top = max((b.dim for b in listing.blocks), default=0)
        named = {n for _, n, _ in listing.names}
        for block in listing.blocks:
            if block.dim < top - 1:  # Gmsh gives every point and edge a family, but no group.
                block.groups = {key: rows for key, rows in block.groups.items() if key in named}
        marks = step["NOE/FAM"][()] if "NOE/FAM" in step else np.zeros(0)
        for number, group in _groups(families.get("NOEUD", {})):
            members = np.flatnonzero(marks == number)
            listing.node_sets[group] = np.r_[listing.node_sets.get(group, []), members]
    return listing


def _table(dataset: Any) -> Array:
    """MED stores one column after another."""
    return dataset[()].reshape(-1, dataset.attrs["NBR"]).T


def _groups(families: Any) -> Iterator[tuple[int, str]]:
    for family in families.values():
        text = family["GRO/NOM"][()].tobytes() if "GRO/NOM" in family else b""
        for start in range(0, len(text) - 1, _NAME_LENGTH):
            name = decoded(text[start : start + _NAME_LENGTH].partition(b"\0")[0]).strip()
            yield int(family.attrs["NUM"]), name


def _cell_fields(fields: Any, kinds: Any) -> dict[str, Array]:
    """The first step of each field that has values on all cells."""
    paths = [f"MAI.{kind}/MED_NO_PROFILE_INTERNAL/CO" for kind in kinds]
    return {
        name: np.concatenate([step[path][()] for path in paths])
        for name, field in fields.items()
        for step in list(field.values())[:1]
        if paths and all(path in step for path in paths)
    }


def _blocks(step: Any) -> Iterator[Block]:
    start = 0
    for kind, group in chain(*(step.get(part, {}).items() for part in ("MAI", "FAC", "ARE"))):
        if "NOD" not in group:
            raise MeshError(f"its {kind} cells are given by their faces, which is not read")
        block = _block(kind, group)
        block.positions, start = start + np.arange(len(block)), start + len(block)
        if "FAM" in group:
            block.groups = {family: rows for family, rows in groups(group["FAM"][()]) if family}
        yield block


def _block(kind: str, group: Any) -> Block:
    if kind not in ("POG", "PO2", "POG2", "POE"):
        nodes = _table(group["NOD"]).astype(np.int64) - 1
        if kind == "O12":
            return Block("polyhedron", prisms(nodes))
        return Block(_KINDS.get(kind, kind), nodes)
    loops = Ragged(*(group[name][()].astype(np.int64) - 1 for name in ("INN", "NOD")))
    if kind == "POE":
        counts = np.diff(group["IFN"][()]).astype(np.int64)
        return Block("polyhedron", Cells.polyhedra(counts, loops))
    if kind != "POG":
        dropped_curvature("second-order polygons are read as straight")
        places = spans(0 * loops.sizes, loops.sizes)
        loops = loops.keep(places < loops.sizes[loops.owners] // 2)
    return Block("polygon", loops)
