"""The many other formats that meshio reads, with its habits kept from our users."""

from __future__ import annotations

import io
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Ragged
from ..base.errors import MeshError
from ..mesh.build import Cells
from ..mesh.core import Mesh
from .cell_blocks import Block, is_tag_name, to_mesh
from .tokens import decoded

# These may refer to files beside them, so they are read where they are.
_LINKED = (".xdmf", ".xmf")


def read_through_meshio(path: Path, suffix: str, data: bytes) -> Mesh:
    import meshio

    formats = meshio.extension_to_filetypes.get(suffix)
    if not formats:
        known = sorted({*meshio.extension_to_filetypes, ".typ1", ".typ2"})
        raise MeshError(f"the suffix {suffix!r} is not a known mesh format: {' '.join(known)}")
    if b"\0" not in data and suffix not in _LINKED:
        # A legacy VTK file's second line is its title, which may be blank.
        head, text = ("", decoded(data))
        if suffix == ".vtk":
            found = re.match(r"\s*(.*\n)[\s\S]*?(?=^\s*(ASCII|BINARY)\s*$)", text, re.I | re.M)
            head, text = (found[1] + "mesh\n", text[found.end() :]) if found else (head, text)
        data = (head + re.sub(r"(?m)^[ \t]*\n|[ \t]+$", "", text + "\n")).encode()
        _check_ending(suffix, data)
    chatter = io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh" + suffix)
        copy.write_bytes(data)
        in_place = path.suffix.lower() in _LINKED or re.search(rb"(?im)^\*include", data)
        name = "gmsh" if data.startswith(b"$") else formats[0]
        try:
            with redirect_stdout(chatter), redirect_stderr(chatter), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                with _bounded_reading(np.inf if in_place else len(data) + 1000):
                    found_mesh = meshio.read(path if in_place else copy, name)
            blocks = _blocks(found_mesh)
        except ImportError as error:
            raise MeshError(f"reading {suffix} files needs the package {error.name}") from None
        except (Exception, SystemExit) as error:
            told = (
                chatter.getvalue().partition("Error: Couldn't")[0]
                if isinstance(error, SystemExit)
                else error
            )
            cause = " ".join(str(told).split())[:200] or type(error).__name__
            raise MeshError(f"it is truncated or not a valid {name} file ({cause})") from None
    return to_mesh(found_mesh.points, blocks, _names(found_mesh.field_data))


def _check_ending(suffix: str, data: bytes) -> None:
    if suffix == ".vol" and not re.search(rb"(?m)^points\b", data):
        raise MeshError("there is no section 'points': is the file truncated?")


@contextmanager
def _bounded_reading(lines: float) -> Iterator[None]:
    """Stop a reader that asks for more lines than exist: some wait for ever at a cut-off end."""

    def count(_: Any, event: str, function: Any) -> None:
        nonlocal lines
        if event == "c_call" and function.__name__ in ("readline", "read"):
            lines -= 1
            if lines < 0:
                raise EOFError("it ends too early")

    if sys.getprofile() is not None:
        yield
        return
    sys.setprofile(count)
    try:
        yield
    finally:
        sys.setprofile(None)


def _blocks(mesh: Any) -> list[Block]:
    foreign = {name: data for name, data in mesh.cell_data.items() if not name.startswith("skfem:")}
    labels = next((data for name, data in foreign.items() if is_tag_name(name)), None)
    blocks = []
    for number, cells in enumerate(mesh.cells):
        if not len(cells.data):
            continue
        nodes = cells.data
        if cells.type.startswith("polyhedron"):
            loops = list(chain.from_iterable(nodes))
            ragged = Ragged.from_sizes(np.array(list(map(len, loops))), np.concatenate(loops))
            nodes = Cells.polyhedra(np.array(list(map(len, nodes))), ragged)
        block = Block(cells.type, nodes)
        if labels is not None and np.size(labels[number]) == len(nodes):
            block.label(np.ravel(labels[number]).astype(np.int64))
        for name, members in mesh.cell_sets.items():
            own = members[number] if number < len(members) else None
            if not name.startswith("gmsh:") and own is not None and len(own):
                block.groups[name] = np.arange(len(nodes))[np.asarray(own, dtype=np.int64)]
        blocks.append(block)
        for name, data in mesh.cell_data.items():
            if name.startswith("skfem:s:"):
                block.groups[name[8:]] = np.flatnonzero(data[number])
            elif name.startswith("skfem:b:"):
                blocks += _skfem_boundary(block, name[8:], np.ravel(data[number]).astype(np.int64))
    return blocks


def _skfem_boundary(cells: Block, name: str, flags: np.ndarray) -> Iterator[Block]:
    """scikit-fem saves a boundary as one bit for each side of each cell."""
    from skfem.io.meshio import INV_HEX_MAPPING, MESH_TYPE_MAPPING

    corners = np.asarray(cells.nodes)
    corners = corners[:, INV_HEX_MAPPING[:8]] if cells.kind == "hexahedron" else corners
    for bit, side in enumerate(MESH_TYPE_MAPPING[cells.kind].elem.refdom.facets):
        loops = corners[flags >> bit & 1 == 1][:, list(dict.fromkeys(side))]
        kind = ("vertex", "line", "triangle", "quad")[loops.shape[1] - 1]
        yield Block(kind, loops, {name: np.arange(len(loops))})


def _names(field_data: dict[str, Any]) -> dict[tuple[int, int], str]:
    pairs = {name: np.asarray(value) for name, value in field_data.items()}
    return {
        (int(pair[1]), int(pair[0])): name
        for name, pair in pairs.items()
        if pair.shape == (2,) and pair.dtype.kind in "iu"
    }
