"""The other formats that meshio reads, with its habits kept from our users."""

from __future__ import annotations

import io
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ...base.errors import MeshError, warn
from ..cell_data import with_cell_data
from ..listing import Block, Listing, left_out
from ..recognition import recognize
from ..source import Source, missing_package
from ..tokens import TRUNCATED

_ADVICE = {
    "cgns": ": only meshio's own layout is read. Convert it with `gmsh FILE -save -o mesh.msh`"
}


def read(source: Source, name: str | None = None) -> Listing:
    found = _by_meshio(source, name or recognize(source)[0])
    ends = np.cumsum([len(cells.data) for cells in found.cells])
    blocks = []
    for number, (cells, end) in enumerate(zip(found.cells, ends)):
        if not len(cells.data):
            continue
        positions = np.arange(end - len(cells.data), end)
        blocks.append(Block(cells.type, cells.data, positions=positions))
        for key, members in found.cell_sets.items():
            own = members[number] if number < len(members) else None
            if not key.startswith("gmsh:") and own is not None and len(own):
                blocks[-1].groups[key] = np.arange(len(cells.data))[np.asarray(own, dtype=np.int64)]
    arrays = {
        key: np.concatenate([np.ravel(each) for each in parts])
        for key, parts in found.cell_data.items()
        if blocks and sum(map(np.size, parts)) == ends[-1]
    }
    pairs = {key: np.asarray(value) for key, value in found.field_data.items()}
    names = [
        (int(pair[1]), int(pair[0]), key)
        for key, pair in pairs.items()
        if pair.shape == (2,) and pair.dtype.kind in "iu"
    ]
    if source.suffix == ".xml":
        beside = (f"{source.stem}_{kind}_region.xml" for kind in ("physical", "facet"))
        inside = ["<domains>"] * (b"<mesh_value_collection" in source.data)
        markers = [*filter(source.find, beside), *inside]
        left_out("as DOLFIN's markers are read from XDMF only", markers)
    return Listing(found.points, with_cell_data(blocks, arrays), names, dict(found.point_sets))


def _by_meshio(source: Source, name: str) -> Any:
    data, printed = source.data, io.StringIO()
    if b"\0" not in data:
        data = re.sub(r"(?m)^[ \t]*\n|[ \t]+$", "", source.text + "\n").encode()
    with tempfile.TemporaryDirectory() as folder:
        # Some formats keep their variant in the name, as in mesh.b8.ugrid.
        copy = Path(folder, "mesh" + Path(source.stem).suffix + source.suffix)
        copy.write_bytes(data)
        try:
            with redirect_stdout(printed), redirect_stderr(printed), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                with _bounded_reading(len(data) + 1000):
                    found = meshio.read(copy, name)
        except ImportError as error:
            raise missing_package(error.name) from None
        except EOFError:
            raise MeshError(f"it ends too early for a {name} file{TRUNCATED}") from None
        except (Exception, SystemExit) as error:
            said = printed.getvalue().partition("Error: Couldn't")[0]
            cause = " ".join(str(said if isinstance(error, SystemExit) else error).split())[:200]
            raise MeshError(
                f"it is not a valid {name} file ({cause or type(error).__name__})"
                + _ADVICE.get(name, "")
            ) from None
    if said := " ".join(printed.getvalue().replace("Warning:", "").split()):
        warn(f"meshio may have left something out of the file: {said[:300]}")
    return found


@contextmanager
def _bounded_reading(lines: float) -> Iterator[None]:
    """Stop a reader that asks for more lines than exist: some wait for ever at a cut-off end."""

    def count(_: Any, event: str, function: Any) -> None:
        nonlocal lines
        if event == "c_call" and function.__name__ in ("readline", "read"):
            lines -= 1
            if lines < 0:
                raise EOFError

    if sys.getprofile() is not None:
        yield
        return
    sys.setprofile(count)
    try:
        yield
    finally:
        sys.setprofile(None)
