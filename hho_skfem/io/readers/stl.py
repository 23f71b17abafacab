"""STL, in text or binary: triangles that each repeat the coordinates of their corners."""

from __future__ import annotations

import re

import numpy as np

from ...base.arrays import Array, unique_rows
from ...base.errors import MeshError
from ..constants import STL_RESOLUTION
from ..listing import Block, Listing
from ..source import Source
from ..tokens import TRUNCATED, numbers

_HEADER = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def read(source: Source) -> Listing:
    data = source.data
    count = int.from_bytes(data[_HEADER - 4 : _HEADER], "little")
    # A binary file may start with "solid" too.
    if count and 0 <= len(data) - _HEADER - count * _FACET.itemsize < _FACET.itemsize:
        solids = [("", np.frombuffer(data, _FACET, count, _HEADER)["corners"].reshape(-1, 3))]
    else:
        solids = _in_text(source.text)
    points, triangles = _merged(np.vstack([corners for _, corners in solids]).astype(float))
    owners = np.repeat(range(len(solids)), [len(corners) // 3 for _, corners in solids])
    # Exporters leave triangles with two equal corners at a pole.
    real = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    block = Block("triangle", triangles[real])
    if len(solids) > 1:
        block.label(owners[real] + 1)
    return Listing(points, [block], [(2, n + 1, name) for n, (name, _) in enumerate(solids)])


def _in_text(text: str) -> list[tuple[str, Array]]:
    """Each solid's name and corners."""
    parts = re.split(r"(?im)^[ \t]*solid\b(.*)", text)
    solids: list[tuple[str, Array]] = []
    for name, body in zip(parts[1::2], parts[2::2]):
        found = re.findall(r"(?im)^[ \t]*vertex\b(.*)", body)
        corners = numbers(" ".join(found), "a vertex")
        if len(found) % 3 or len(corners) != 3 * len(found) or "endsolid" not in body.lower():
            solids = []
            break
        solids.append((name.strip(), corners.reshape(-1, 3)))
    if not solids:
        raise MeshError(f"it is not a valid STL file, in text or binary{TRUNCATED}")
    return solids


def _merged(corners: Array) -> tuple[Array, Array]:
    """The distinct vertices, and the triangles."""
    if not np.isfinite(corners).all():
        raise MeshError("a vertex has coordinates that are not finite")
    steps = np.round(corners / (STL_RESOLUTION * abs(corners).max(initial=1e-100)))
    first, ranks = unique_rows(np.array([np.unique(x, return_inverse=True)[1] for x in steps.T]).T)
    return corners[first], ranks.reshape(-1, 3)
