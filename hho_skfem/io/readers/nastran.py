"""Nastran's bulk data, in small, large or free fields. A property's number tags its elements."""

from __future__ import annotations

import re

import numpy as np

from ...base.arrays import Array, Ragged, groups, length
from ...base.errors import MeshError, warn
from ..listing import Block, Listing, dropped_curvature, left_out
from ..source import Source
from ..tokens import TRUNCATED, integers, numbers, positions_of

_INCLUDE = r"(?im)^(?P<keep>)[ \t]*include[ \t]+(?P<name>'[^']*'|.*)"
# The kind, its corners, and its nodes if all are there; with the cards of such elements.
_CARDS = {
    ("line", 2, 2): "CBAR CBEAM CROD CTUBE",
    ("triangle", 3, 3): "CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3",
    ("triangle", 3, 6): "CTRIA6 CTRAX6 CTRIAX CTRIAX6 CPLSTN6 CPLSTS6",
    ("quad", 4, 4): "CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4",
    ("quad", 4, 8): "CQUAD8 CQUADX8 CQUADX CQUAD CQUAD9 CPLSTN8 CPLSTS8",
    ("pyramid", 5, 13): "CPYRAM CPYRA",
    ("tetra", 4, 10): "CTETRA",
    ("wedge", 6, 15): "CPENTA",
    ("hexahedron", 8, 20): "CHEXA",
}
_ELEMENTS = {card: element for element, cards in _CARDS.items() for card in cards.split()}
_OTHER_ELEMENTS = r"C(?!ORD|END)[A-Z]\w+|RB[AE]\w*|RROD|RSPLINE|MPC"
# The comments in which HyperMesh, ANSA and Femap keep a property's name.
_NAMES = (
    r'^\$HMNAME PROP\s+(\d+)"([^"]*)"',
    r"^\$ANSA_NAME_COMMENT;(\d+);P\w+;([^;]*);",
    r"^\$ Femap.* Property (\d+) : (.*\S)",
)


class _Deck:
    """Cards as rows of fields, with their continuation lines joined."""

    def __init__(self, text: str) -> None:
        data = text.expandtabs(8).upper().encode("ascii", "replace")
        rows = np.array(re.findall(rb"(?m)^.*\S", data))
        free = np.char.find(rows, b",") >= 0
        heads = np.char.strip(rows.astype("S8"))
        if free.any():
            heads[free] = np.char.strip(np.char.partition(rows[free], b",")[:, 0])
        firsts = heads.astype("S1")
        goes_on, large = np.isin(firsts, (b"", b"+", b"*")), np.char.find(heads, b"*") >= 0
        fields = np.zeros((len(rows), 8), "S16")
        body = rows.astype("S72").view("S8").reshape(-1, 9)[:, 1:]
        fields[~large] = body[~large]
        fields[large, :4] = np.ascontiguousarray(body[large]).view("S16")
        sizes = np.where(large, 4, 8)
        fixed = Ragged.from_sizes(sizes[~free], fields[~free][np.arange(8) < sizes[~free, None]])
        order = np.argsort(np.r_[np.flatnonzero(~free), np.flatnonzero(free)])
        continued = np.append(goes_on[1:], False)[free]
        lines = Ragged.join([fixed, _free_fields(rows[free], sizes[free], continued)]).take(order)
        self.names = np.char.strip(heads[~goes_on], b"* ").astype(str)
        offsets = np.append(lines.offsets[:-1][~goes_on], len(lines.values))
        self.fields = Ragged(offsets, np.char.strip(lines.values))

    def table(self, name: str, width: int) -> Array:
        """The first fields of the cards of a kind, with NaN for a blank."""
        rows = self.fields.take(np.flatnonzero(self.names == name))
        slots = rows.offsets[:-1, None] + np.arange(width)
        words = np.append(rows.values, b"")[np.where(slots < rows.offsets[1:, None], slots, -1)]
        text = b" ".join(np.where(words == b"", b"nan", words).ravel().tolist())
        # An exponent may come without its letter, as in 1.5-3.
        return numbers(re.sub(rb"(?<=[\d.])(?=[+-])", b"e", text), name).reshape(-1, width)


def _free_fields(rows: Array, sizes: Array, continued: Array) -> Ragged:
    """Before a continuation, a line is filled up with blanks, and loses its marker."""
    counts = np.char.count(rows, b",")
    parts = b",".join(rows.tolist()).split(b",")[: counts.sum() + len(rows)]
    words = Ragged.from_sizes(counts + 1, np.array(parts, dtype="S"))
    last_words = np.char.strip(words.values[words.offsets[1:] - 1])
    marked = np.isin(last_words.astype("S1"), (b"+", b"*", b""))
    counts = counts - (continued & (marked | (counts == sizes + 1)))
    lines = Ragged.from_sizes(np.where(continued, np.maximum(counts, sizes), counts), np.zeros(0))
    owners = lines.owners
    slots = np.arange(len(owners)) - lines.offsets[owners]
    sources = np.where(slots < counts[owners], words.offsets[owners] + 1 + slots, -1)
    return Ragged(lines.offsets, np.append(words.values, b"")[sources])


def read(source: Source) -> Listing:
    text = source.with_includes(_INCLUDE)
    named = (pair for pattern in _NAMES for pair in re.findall(pattern, text, re.M))
    names = [(dim, int(number), name) for number, name in named for dim in (1, 2, 3)]
    text = re.sub(r"(?m)(\$|^#|^//).*", "", text)
    parts = re.split(r"(?im)^[ \t]*BEGIN +BULK.*", text, maxsplit=1)
    bulk, *end = re.split(r"(?im)^[ \t]*ENDDATA", parts[-1], maxsplit=1)
    if not re.search(r"(?im)^GRID", bulk):
        raise MeshError("it is not a valid Nastran file with a mesh: it has no GRID")
    if not end and len(parts) > 1:
        raise MeshError(f"BEGIN BULK has no ENDDATA{TRUNCATED}")
    if not end:
        warn("the file has no ENDDATA, so nothing shows that all of it is there")
    deck = _Deck(bulk)
    grid = np.nan_to_num(deck.table("GRID", 5))
    labels, points = integers(grid[:, 0], "GRID"), grid[:, 2:]
    for system, rows in groups(integers(grid[:, 1], "GRID")):
        points[rows] = _in_basic_system(deck, system, points[rows])
    present, blocks = np.unique(deck.names).tolist(), []
    for name in filter(_ELEMENTS.__contains__, present):
        kind, corners, width = _ELEMENTS[name]
        found = integers(np.nan_to_num(deck.table(name, 2 + width)), name)
        nodes = found[:, 2:][:, [0, 2, 4, 1, 3, 5] if name == "CTRIAX6" else slice(None)]
        given = np.count_nonzero(nodes, axis=1)
        if ((given > corners) & (given < width)).any():
            dropped_curvature(f"{name} elements that lack some middle nodes are read as straight")
        for size, rows in groups(np.where(given == width, width, corners)):
            own = positions_of(labels, nodes[rows, :size], "GRID")
            positions = np.flatnonzero(deck.names == name)[rows]
            blocks.append(Block(kind, own, positions=positions).label(found[rows, 1]))
    others = [n for n in present if re.fullmatch(_OTHER_ELEMENTS, n) and n not in _ELEMENTS]
    left_out("as no part of a mesh that can be solved on", others)
    return Listing(points, blocks, names)


def _in_basic_system(deck: _Deck, system: int, points: Array) -> Array:
    if system == 0:
        return points
    for shape in "RCS":
        cards = np.nan_to_num(deck.table(f"CORD2{shape}", 11))
        for card in cards[cards[:, 0] == system]:
            origin, above, beside = _in_basic_system(deck, int(card[1]), card[2:].reshape(3, 3))
            third, second = above - origin, np.cross(above - origin, beside - origin)
            axes = np.array([np.cross(second, third), second, third])
            return origin + _cartesian(shape, points) @ (axes / length(axes)[:, None])
    if np.char.startswith(deck.names, "CORD").any():
        raise MeshError(f"the coordinate system {system} is no CORD2R, CORD2C or CORD2S")
    warn(f"the coordinate system {system} is not defined, and is taken to be the basic one")
    return points


def _cartesian(shape: str, points: Array) -> Array:
    radii, (first, second) = points[:, 0], np.radians(points[:, 1:]).T
    if shape == "C":
        return np.column_stack([radii * np.cos(first), radii * np.sin(first), points[:, 2]])
    around = np.sin(first) * [np.cos(second), np.sin(second)]
    return (radii * np.array([*around, np.cos(first)])).T if shape == "S" else points
