"""The grammar of Abaqus and CalculiX input: keyword lines with their data, and element types."""

from __future__ import annotations

import re
from typing import NamedTuple

from ..source import Source

# *INCLUDE, or the option INPUT of a card that stays.
_INCLUDE = (
    r"(?im)^(?P<keep>[ \t]*\*(?:node|element)[ \t]*,.*?(?=,[ \t]*input)|)"
    r"[ \t]*(?:\*include[ \t]*)?,[ \t]*input[ \t]*=(?P<name>\"[^\"\n]*\"|[^,\n]*)[ \t]*$"
)
_PLANE = (
    r"(?:DC|DCC|AC|EC|EMC|COH|WARP)2D|CPS|CPEG?|GKP[SE]|(?:C|CG|DC|DCC|AC|COH|GK)AX"
    r"|[MR]3D|SFM3D|DS|S|STRI"
)
# A family's letters come before the number of nodes, and options such as R or H after it.
_FAMILIES = (
    (3, r"(?:C|DC|DCC|AC|EC|EMC|COH|GK|Q)3D|SC|CSS"),
    (2, _PLANE),
    (1, r"T[23]D|(?:DC|DCC|AC)1D|R2D|RB[23]D|RAX"),
    (3, r"F3D(?=[468])"),
)
_KINDS = {
    1: {2: "line", 3: "line"},
    2: {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    3: {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
    | dict.fromkeys((8, 20, 27), "hexahedron"),
}


class Card(NamedTuple):
    keyword: str
    #: By their names in upper case.
    options: dict[str, str]
    data: str


def cards(source: Source) -> list[Card]:
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", source.with_includes(_INCLUDE))
    parts = re.split(r"(?m)^[ \t]*\*((?:.*,[ \t]*\n(?=\s*[A-Za-z][\w ]*=)\s*)*.*)", text)
    found = []
    for line, data in zip(parts[1::2], parts[2::2]):
        keyword, *rest = fields(line) or [""]
        pairs = (each.partition("=") for each in rest)
        options = {key.replace(" ", "").upper(): unquoted(value) for key, _, value in pairs}
        found.append(Card("".join(keyword.upper().split()), options, data))
    return found


def fields(text: str) -> list[str]:
    """Between commas and line ends, unless these are quoted."""
    return re.findall(r'(?=[^\s,])(?:"[^"\n]*"|[^,\n])*(?<!\s)', text)


def unquoted(word: str) -> str:
    return word.replace('"', "").strip()


def element_type(name: str) -> tuple[str, int] | None:
    """The kind and the number of nodes, unless it is a spring, a mass or the like."""
    name = name.upper().replace("STRI65", "STRI6")
    if beam := re.match(r"(?:(?:B|PIPE)[23]|D?SAX)([123])", name):
        return "line", 3 if beam[1] == "2" else 2
    for dim, letters in _FAMILIES:
        if (found := re.match(rf"(?:{letters})(\d+)", name)) and int(found[1]) in _KINDS[dim]:
            return _KINDS[dim][int(found[1])], int(found[1])
    return None
