"""Simplices with point data as VTK XML, each rank writing its own piece."""

from __future__ import annotations

import base64
from contextlib import ExitStack
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from ..base.arrays import Array
from ..base.team import Team
from .atomic import replacing

_SIMPLEX_TYPES = {2: 3, 3: 5, 4: 10}
_OPENING = (
    '<?xml version="1.0"?>\n<VTKFile type="{0}" version="1.0" byte_order="LittleEndian" '
    'header_type="UInt64">\n<{0}>\n'
)
_CLOSING = "</{0}>\n</VTKFile>\n"


def _attributes(name: str, values: Array) -> str:
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.itemsize)
    components = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    return f'type="{kind}" Name={quoteattr(name)}{components}'


def _arrays(tag: str, arrays: dict[str, Array]) -> list[bytes]:
    parts = [f"<{tag}>\n".encode()]
    for name, values in arrays.items():
        data = values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()
        parts += [
            f"<DataArray {_attributes(name, values)} ".encode(),
            f'NumberOfTuples="{len(values)}" format="binary">'.encode(),
            base64.b64encode(len(data).to_bytes(8, "little") + data),
            b"</DataArray>\n",
        ]
    return [*parts, f"</{tag}>\n".encode()]


def _piece(points: Array, simplices: Array, point_data: dict[str, Array]) -> list[bytes]:
    count, corners = simplices.shape
    cells = {
        "connectivity": simplices.ravel(),
        "offsets": corners * np.arange(1, count + 1),
        "types": np.full(count, _SIMPLEX_TYPES[corners], dtype=np.uint8),
    }
    return [
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}">\n'.encode(),
        *_arrays("Points", {"Points": points}),
        *_arrays("Cells", cells),
        *_arrays("PointData", point_data),
        b"</Piece>\n",
    ]


def write_vtu(
    path: Path,
    team: Team,
    points: Array,
    simplices: Array,
    point_data: dict[str, Array],
    field_data: dict[str, Array],
) -> None:
    """One .vtu file with a piece per rank, or a .pvtu index beside a .vtu file per rank."""
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    opening = [_OPENING.format("UnstructuredGrid").encode(), *_arrays("FieldData", field_data)]
    closing = [_CLOSING.format("UnstructuredGrid").encode()]
    piece = _piece(points, simplices, point_data) if len(points) else []
    if path.suffix.lower() == ".vtu":
        parts = opening * (team.rank == 0) + piece + closing * (team.rank == team.size - 1)
        start = team.counts(sum(map(len, parts)))[: team.rank].sum()
        with replacing(path, team) as draft, draft.open("r+b") as file:
            file.seek(start)
            file.writelines(parts)
        return
    names = {
        rank: f"{path.stem}_{rank}.vtu"
        for rank in np.flatnonzero(team.counts(len(points))).tolist()
    }
    index = [
        _OPENING.format("PUnstructuredGrid"),
        f"<PPoints><PDataArray {_attributes('Points', points)}/></PPoints>\n<PPointData>\n",
        *(f"<PDataArray {_attributes(name, values)}/>\n" for name, values in point_data.items()),
        "</PPointData>\n",
        *(f"<Piece Source={quoteattr(name)}/>\n" for name in names.values()),
        _CLOSING.format("PUnstructuredGrid"),
    ]
    # No draft replaces its file before every rank has written its own.
    with team.together(), ExitStack() as drafts, team.together():
        if team.rank == 0:
            drafts.enter_context(replacing(path)).write_bytes("".join(index).encode())
        if piece:
            with drafts.enter_context(replacing(path.with_name(names[team.rank]))).open(
                "wb"
            ) as file:
                file.writelines(opening + piece + closing)
