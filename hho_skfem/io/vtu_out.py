"""Simplices with point data as VTK XML, each rank writing its own part."""

from __future__ import annotations

import base64
from contextlib import ExitStack
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from ..base.arrays import Array
from ..base.team import ALONE, Team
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


class _Layout:
    """This rank's stretches of a file, by their positions. All methods are collective."""

    def __init__(self, team: Team) -> None:
        self.team, self.size = team, 0
        self.stretches: list[tuple[int, bytes]] = []

    def text(self, text: str) -> None:
        if self.team.rank == 0:
            self.stretches.append((self.size, text.encode()))
        self.size += len(text.encode())

    def arrays(self, tag: str, arrays: dict[str, Array]) -> None:
        """Each has all ranks' rows, in rank order."""
        self.text(f"<{tag}>\n")
        for name, values in arrays.items():
            self.text(f"<DataArray {_attributes(name, values)} ")
            self.text(f'NumberOfTuples="{self.team.sum(len(values))}" format="binary">')
            self._encode(values.astype(values.dtype.newbyteorder("<"), copy=False).tobytes())
            self.text("</DataArray>\n")
        self.text(f"</{tag}>\n")

    def _encode(self, data: bytes) -> None:
        """Base64 takes three bytes at a time. A triple belongs to the rank that has its first."""
        rank, sizes = self.team.rank, self.team.counts(len(data))
        if rank == 0:
            data = int(sizes.sum()).to_bytes(8, "little") + data
        sizes[0] += 8
        heads = self.team.gather(np.frombuffer(data[:2], np.uint8)).tobytes()
        following = heads[np.minimum(sizes[: rank + 1], 2).sum() :]
        start, stop = int(sizes[:rank].sum()), int(sizes[: rank + 1].sum())
        own = (data + following[: -stop % 3])[-start % 3 :]
        self.stretches.append((self.size + 4 * -(-start // 3), base64.b64encode(own)))
        self.size += 4 * -(-int(sizes.sum()) // 3)

    def write(self, path: Path) -> None:
        with path.open("r+b") as file:
            for position, data in self.stretches:
                file.seek(position)
                file.write(data)


def _grid(
    team: Team,
    points: Array,
    simplices: Array,
    point_data: dict[str, Array],
    field_data: dict[str, Array],
) -> _Layout:
    """All ranks' simplices as one piece, since meshio reads no more."""
    (count, corners), layout = simplices.shape, _Layout(team)
    point_counts, cell_counts = team.counts(len(points)), team.counts(count)
    cells = {
        "connectivity": simplices.ravel().astype(np.int64) + point_counts[: team.rank].sum(),
        "offsets": corners
        * (np.arange(1, count + 1, dtype=np.int64) + cell_counts[: team.rank].sum()),
        "types": np.full(count, _SIMPLEX_TYPES[corners], dtype=np.uint8),
    }
    layout.text(_OPENING.format("UnstructuredGrid"))
    once = {name: each if team.rank == 0 else each[:0] for name, each in field_data.items()}
    layout.arrays("FieldData", once)
    layout.text(
        f'<Piece NumberOfPoints="{point_counts.sum()}" NumberOfCells="{cell_counts.sum()}">\n'
    )
    layout.arrays("Points", {"Points": points})
    layout.arrays("Cells", cells)
    layout.arrays("PointData", point_data)
    layout.text("</Piece>\n" + _CLOSING.format("UnstructuredGrid"))
    return layout


def write_vtu(
    path: Path,
    team: Team,
    points: Array,
    simplices: Array,
    point_data: dict[str, Array],
    field_data: dict[str, Array],
) -> None:
    """One .vtu file that all ranks write into, or a .pvtu index beside a .vtu file per rank."""
    points = np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    whole = path.suffix.lower() == ".vtu"
    grid = _grid(team if whole else ALONE, points, simplices, point_data, field_data)
    if whole:
        with replacing(path, team) as draft:
            grid.write(draft)
        return
    filled = np.flatnonzero(team.counts(len(points))).tolist()
    names = {rank: f"{path.stem}_{rank}.vtu" for rank in filled}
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
        if len(points):
            grid.write(drafts.enter_context(replacing(path.with_name(names[team.rank]))))
