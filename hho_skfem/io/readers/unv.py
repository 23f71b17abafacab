"""I-DEAS universal files, as Salome and Gmsh write them: nodes, elements and groups."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array, groups
from ...base.errors import MeshError
from ..listing import Block, Listing, left_out
from ..source import Source
from ..tokens import TRUNCATED, follow, integers, numbers, positions_of, successors, table

_NODES, _ELEMENTS, _GROUPS = ("2411", "781"), "2412", ("2435", "2452", "2467", "2477")
# Elements with a lower code are beams, which have three more numbers.
_PLANE, _SOLID = 40, 100
_NODE, _ELEMENT = 7, 8
# By dimension and nodes: the kind, and where its corners are among them.
_KINDS = {
    (1, 2): ("line", (0, 1)),
    (1, 3): ("line", (0, 2)),
    (2, 3): ("triangle", range(3)),
    (2, 6): ("triangle", (0, 2, 4)),
    (2, 4): ("quad", range(4)),
    (2, 8): ("quad", (0, 2, 4, 6)),
    (2, 9): ("quad", range(4)),  # no element of the format, so in Gmsh's own order
    (3, 4): ("tetra", range(4)),
    (3, 10): ("tetra", (0, 2, 4, 9)),
    (3, 5): ("pyramid", range(5)),
    (3, 6): ("wedge", range(6)),
    (3, 15): ("wedge", (0, 2, 4, 9, 11, 13)),
    (3, 8): ("hexahedron", range(8)),
    (3, 20): ("hexahedron", (0, 2, 4, 6, 12, 14, 16, 18)),
}


def read(source: Source) -> Listing:
    parts = re.split(r"(?m)^[ \t]*-1[ \t]*$", source.text)
    if len(parts) % 2 == 0:
        raise MeshError(f"a dataset is not closed{TRUNCATED}")
    datasets = [(*part.split(maxsplit=1), "")[:2] for part in parts[1::2]]
    values = numbers(" ".join(body for code, body in datasets if code in _NODES), "the nodes")
    rows = table(values, len(values) // 7, 7, "the nodes")
    labels = integers(rows[:, 0], "the nodes")
    stream = numbers(" ".join(body for code, body in datasets if code == _ELEMENTS), "the elements")
    elements = list(_elements(integers(stream, "the elements"), labels))
    listing = Listing(rows[:, 4:], [block for _, block in elements])
    found_groups = (each for code, body in datasets if code in _GROUPS for each in _groups(body))
    for number, name, kinds, members in found_groups:
        if (kinds == _NODE).any():
            listing.node_sets[name] = np.flatnonzero(np.isin(labels, members[kinds == _NODE]))
        for own, block in elements:
            if len(found := np.flatnonzero(np.isin(own, members[kinds == _ELEMENT]))):
                block.groups[number] = found
                listing.names.append((block.dim, number, name))
    older = ("15", "71", "780", "752", "2417", "2429", "2430", "2432")
    left_out("as datasets of an older kind", [code for code, _ in datasets if code in older])
    return listing


def _elements(stream: Array, labels: Array) -> Iterator[tuple[Array, Block]]:
    """A record is: label, code, three properties, number of nodes, nodes."""
    sizes = stream[5:] + 3 * (stream[1:-4] < _PLANE)
    starts = follow(successors(stream, 5, sizes), None, "the elements")
    codes, widths = stream[starts + 1], stream[starts + 5]
    dims = np.where((codes > 120) & (codes < 300), 0, 1 + (codes >= _PLANE) + (codes >= _SOLID))
    left_out("as springs, masses and the like, elements of type", codes[dims == 0].tolist())
    for dim, of_dim in groups(dims):
        for width, members in groups(widths[of_dim]) if dim else ():
            if (dim, width) not in _KINDS:
                raise MeshError(f"elements of type {codes[of_dim[members[0]]]} are not supported")
            (kind, corners), own = _KINDS[dim, width], starts[of_dim[members]]
            order = [*corners, *(node for node in range(width) if node not in corners)]
            nodes = stream[own[:, None] + 6 + 3 * (dim == 1) + order]
            yield stream[own], Block(kind, positions_of(labels, nodes, "node"), positions=own)


def _groups(body: str) -> Iterator[tuple[int, str, Array, Array]]:
    """A line of eight numbers, one with the name, and then two members on each."""
    rows, start = re.findall(r"(?m)^.*\S", body), 0
    while start < len(rows):
        number, *_, count = map(int, rows[start].split())
        end = start + 2 + -(-count // 2)
        found = table(numbers(" ".join(rows[start + 2 : end]), "a group"), count, 4, "a group")
        yield number, rows[start + 1].strip(), found[:, 0], integers(found[:, 1], "a group")
        start = end
