"""Abaqus and CalculiX input, with parts, instances, sets and surfaces."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from ...base.arrays import Array, Ragged, groups, length, set_keys
from ...base.errors import MeshError
from ...mesh.shapes import SIDES
from .. import tokens
from ..listing import Block, Listing, left_out
from ..source import Source
from .abaqus_cards import Card, cards, element_type, fields, unquoted

_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"}
_CONSTRAINTS = {"TIE", "MPC", "EQUATION", "CONTACTPAIR", "COUPLING", "RIGIDBODY", "EMBEDDEDELEMENT"}
# S1, S2, … among our sides.
_SIDE_ORDER = {"triangle": (0, 2, 1), "tetra": (0, 1, 3, 2)}
# Each instance counts its labels from a multiple of this.
_INSTANCE = 1 << 40
# A member of a surface is its element's label times this, plus one of these or a side from 1.
_FACES, _FREE, _ITSELF = 8, 0, 7
# A line of a surface: a set or a label, which may be quoted, and perhaps a side.
_SURFACE_LINE = r'(?m)^[ \t]*((?:"[^"]*"|[^,\n])*[^,\s])[ \t]*,?[ \t]*(\w*)'

Motion = Callable[[Array], Array]


class _Model:
    """All instances in one numbering. A set's key is its kind, its instance, and its name."""

    def __init__(self) -> None:
        self.labels, self.points = [np.zeros(0, dtype=np.int64)], [np.zeros((0, 3))]
        self.elements: list[tuple[Array, Block]] = []
        self.sets: dict[tuple[str, str, str], list[Array]] = {}
        self.instances, self.spellings = {"": 0}, {"": ""}
        self.skipped: list[str] = []
        self.internal: set[tuple[str, str, str]] = set()
        self.system: Motion = np.asarray

    def take(self, card: Card, scope: str, motion: Motion) -> None:
        keyword, options, start = card.keyword, card.options, self.instances[scope]
        is_polar = keyword == "NODE" and options.get("SYSTEM", "R").upper() != "R"
        if keyword in _GENERATORS or is_polar:
            raise MeshError(
                f"*{keyword}, as used here, is not read: let Abaqus/CAE write the file anew"
            )
        if keyword == "NODE":
            rows = tokens.lines(re.sub(r",(?=[ \t]*,)", ",0", card.data).replace(",", " "), "*NODE")
            labels = start + tokens.integers(rows.first, "*NODE")
            slots = rows.offsets[:-1, None] + np.arange(1, 4)
            is_given = slots < rows.offsets[1:, None]
            points = np.where(is_given, rows.values.take(slots, mode="clip"), 0)
            self.labels.append(labels)
            self.points.append(motion(self.system(points)))
            self._extend("NSET", scope, options.get("NSET"), labels)
        elif keyword == "SYSTEM":
            self.system = _system(tokens.numbers(card.data.replace(",", " "), "*SYSTEM"))
        elif keyword == "ELEMENT":
            self._add_elements(card, scope)
        elif keyword in ("NSET", "ELSET"):
            self._extend(keyword, scope, options[keyword], self._set(card, scope))
            if "INTERNAL" in options and re.search(r"_(S\d|SPOS|SNEG|E\d)$", options[keyword]):
                self.internal.add((keyword, scope, options[keyword].upper()))
        elif keyword == "SURFACE":
            self._add_surface(card, scope)
        elif keyword in _CONSTRAINTS:
            self.skipped.append(f"*{keyword}")

    def _extend(self, kind: str, scope: str, name: str | None, members: Array) -> None:
        if name:
            self.spellings.setdefault(name.upper(), name)
            self.sets.setdefault((kind, scope, name.upper()), []).append(members)

    def _add_elements(self, card: Card, scope: str) -> None:
        known, what = element_type(card.options["TYPE"]), f"*ELEMENT, TYPE={card.options['TYPE']}"
        if not known:
            self.skipped.append(what)
            return self._extend("ELSET", scope, card.options.get("ELSET"), self.labels[0])
        (kind, width), rows = known, tokens.lines(card.data.replace(",", " "), what)
        if (rows.sizes > width).all():
            found = tokens.columns(rows, 1 + width, what)
        else:  # An element goes on over several lines.
            found = tokens.table(rows.values, -(-len(rows.values) // (1 + width)), 1 + width, what)
        found = self.instances[scope] + tokens.integers(found, what)
        nodes = found[:, [1, width]] if kind == "line" else found[:, 1:]
        self.elements.append((found[:, 0], Block(kind, nodes)))
        self._extend("ELSET", scope, card.options.get("ELSET"), found[:, 0])

    def _set(self, card: Card, scope: str) -> Array:
        scope = card.options.get("INSTANCE", scope).upper()
        if card.keyword == "NSET" and "ELSET" in card.options:
            chosen = self._members("ELSET", scope, [card.options["ELSET"]])
            nodes = (np.asarray(block.nodes)[np.isin(own, chosen)] for own, block in self.elements)
            return np.concatenate([self.labels[0], *map(np.ravel, nodes)])
        if "GENERATE" not in card.options:
            return self._members(card.keyword, scope, fields(card.data))
        rows = tokens.lines(card.data.replace(",", " "), f"*{card.keyword}")
        defined = self.labels + [own for own, _ in self.elements]
        most = max(int(np.max(own % _INSTANCE, initial=0)) for own in defined)
        ranges = np.split(tokens.integers(rows.values, "a range"), rows.offsets[1:])[:-1]
        labels = (np.arange(a, min(b, most) + 1, *step[:1]) for a, b, *step in ranges)
        return self.instances[scope] + np.concatenate([self.labels[0], *labels])

    def _members(self, kind: str, scope: str, words: list[str]) -> Array:
        """Labels and sets, either of which may follow the name of an instance and a dot."""
        tokens = np.array(words, dtype=str)
        plain = np.char.isdigit(tokens)
        found = [self.instances[scope] + tokens[plain].astype(np.int64)]
        for word in map(unquoted, np.char.upper(tokens[~plain]).tolist()):
            inner, _, name = word.rpartition(".")
            inner, name = (inner, name) if inner and inner in self.instances else (scope, word)
            if name.isdecimal():
                found.append(np.array([self.instances[inner] + int(name)]))
            elif (kind, inner, name) in self.sets:
                found += self.sets[kind, inner, name]
            else:
                self.skipped.append(f"the undefined set {word}")
        return np.concatenate(found)

    def _add_surface(self, card: Card, scope: str) -> None:
        kind, name = card.options.get("TYPE", "ELEMENT").upper(), card.options["NAME"]
        rows = np.array(re.findall(_SURFACE_LINE, card.data), dtype=str).reshape(-1, 2)
        if kind == "NODE":
            self._extend("NSET", scope, name, self._members("NSET", scope, rows[:, 0].tolist()))
        elif kind != "ELEMENT" or {"COMBINE", "CROP"} & card.options.keys():
            self.skipped.append(f"the surface {name}")
        else:
            for face in np.unique(rows[:, 1]).tolist():
                side = _ITSELF if face else _FREE
                if re.fullmatch("[SsEe][1-6]", face):
                    side = int(face[1])
                labels = self._members("ELSET", scope, rows[rows[:, 1] == face, 0].tolist())
                self._extend("SURFACE", scope, name, _FACES * labels + side)

    def named(self, kind: str) -> dict[str, Array]:
        """A part's set has its plain name in all instances together, and its full one if needed."""
        keys = [key for key in self.sets if key[0] == kind and key not in self.internal]
        uses, found = Counter(name for _, _, name in keys), dict[str, list[Array]]()
        for _, scope, name in keys:
            plain = [self.spellings[name]] * (not scope or (kind, "", name) not in self.sets)
            is_ambiguous = bool(scope) and uses[name] > 1
            full = [f"{self.spellings[scope]}.{self.spellings[name]}"] * is_ambiguous
            for each in plain + full:
                found.setdefault(each, []).extend(self.sets[kind, scope, name])
        return {name: np.concatenate(members) for name, members in found.items()}


def read(source: Source) -> Listing:
    model, deck = _Model(), cards(source)
    for card, scope, motion in _placed(deck, model):
        with tokens.ending_the_file(card is deck[-1]):
            model.take(card, scope, motion)
    left_out("as no part of a mesh that can be solved on", model.skipped)
    labels, blocks, sets = np.concatenate(model.labels), [], model.named("ELSET")
    for own, block in model.elements:
        block = block.renumbered(lambda nodes: tokens.positions_of(labels, nodes, "node"))
        found = {name: np.flatnonzero(np.isin(own, members)) for name, members in sets.items()}
        block.groups = {name: rows for name, rows in found.items() if len(rows)}
        if len(model.instances) > 2 and len(own) and own[0] >= _INSTANCE:
            block.named(model.spellings[list(model.instances)[own[0] // _INSTANCE]])
        blocks.append(block)
    elements = [(own, block) for (own, _), block in zip(model.elements, blocks)]
    for name, members in model.named("SURFACE").items():
        blocks += [block.named(name) for block in _surface(elements, members)]
    named = model.named("NSET")
    node_sets = {name: np.flatnonzero(np.isin(labels, each)) for name, each in named.items()}
    return Listing(np.concatenate(model.points), blocks, node_sets=node_sets)


def _placed(deck: list[Card], model: _Model) -> Iterator[tuple[Card, str, Motion]]:
    """Each card with its instance and the motion of that. A part's come once for each."""
    parts: dict[str, list[Card]] = {}
    part, scope, used = None, "", set()
    motion: Motion = np.asarray
    assembled = any(card.keyword == "INSTANCE" for card in deck)
    for card in deck:
        if card.keyword == "PART" and assembled:
            part = parts.setdefault(card.options["NAME"].upper(), [])
        elif card.keyword in ("INSTANCE", "PART"):
            scope, name = card.options["NAME"].upper(), card.options.get("PART", "").upper()
            if assembled and name not in parts:
                raise MeshError(f"the instance {card.options['NAME']!r} has no part in this file")
            model.instances[scope] = len(model.instances) * _INSTANCE
            model.spellings[scope], motion = card.options["NAME"], _motion(card.data)
            used.add(name)
            yield from ((each, scope, motion) for each in parts.get(name, ()))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            part, scope, motion = None, "", np.asarray
        elif part is not None:
            part.append(card)
        else:
            yield card, scope, motion
    if part is not None or scope:
        raise MeshError(f"a part or an instance has no end{tokens.TRUNCATED}")
    left_out("as parts with no instance", [name for name in parts if name not in used])


def _motion(data: str) -> Motion:
    """A translation, and then a rotation by so many degrees about the line through two points."""
    from scipy.spatial.transform import Rotation

    rows = tokens.lines(data.replace(",", " "), "*INSTANCE")
    shift = np.append(rows.values[: rows.sizes[:1].sum()], [0, 0, 0])[:3]
    if len(rows) < 2:
        return lambda points: points + shift
    start, end, angle = np.split(rows.values[rows.offsets[1] :][:7], [3, 6])
    turn = Rotation.from_rotvec((end - start) / length(end - start) * angle, degrees=True)
    return lambda points: start + turn.apply(points + shift - start)


def _system(values: Array) -> Motion:
    """From an origin, a point on the first axis, and one in the plane of the first two."""
    padding = np.zeros(-len(values) % 3 if len(values) else 3)
    origin, *others = np.append(values, padding).reshape(-1, 3)
    first = others[0] - origin if others else np.array([1.0, 0, 0])
    third = np.cross(first, others[1] - origin) if others[1:] else np.array([0, 0, 1.0])
    second = np.cross(third, first)
    axes = np.array([np.cross(second, third), second, third])
    return lambda points: origin + points @ (axes / length(axes)[:, None])


def _surface(elements: list[tuple[Array, Block]], members: Array) -> Iterator[Block]:
    dim = max(block.dim for _, block in elements)
    for own, block in elements:
        chosen = members[np.isin(members // _FACES, own)]
        for side, among in groups(chosen % _FACES):
            rows = tokens.positions_of(own, chosen[among] // _FACES, "element")
            if side == _ITSELF or block.dim < dim:
                yield Block(block.kind, np.asarray(block.nodes)[rows])
            elif side != _FREE:
                yield block.sides(rows, np.full(len(rows), side - 1), _SIDE_ORDER.get(block.kind))
            else:
                every = Ragged.join([b.cells().loops for _, b in elements if b.dim == dim])
                keys, uses = np.unique(set_keys(every), return_counts=True)
                count = len(SIDES[block.shape])
                sides = block.sides(np.repeat(rows, count), np.tile(np.arange(count), len(rows)))
                free = np.flatnonzero(np.isin(set_keys(sides.loops()), keys[uses == 1]))
                yield Block(sides.kind, sides.loops().take(free))
