"""Text as people save it, and records in streams of numbers, read without a loop over them.

Where a record holds its own length, its start seems to be known only after reading all before it.
Instead, `successors` computes for every position at once where the next record would start if one
started there, `follow` walks that chain from position 0, and `items` gathers the contents.

The argument `what` names the part of the file, for messages.
"""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from ..base.arrays import Array, Ragged, spans
from ..base.errors import MeshError
from ..mesh.build import Cells

_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
TRUNCATED = ": is the file truncated?"
_LINE_END = -1.7e308
_WORD = r"(?!(?:nan|inf|infinity)\b)[^\s\d+\-.]\S*"
_KEYWORD = re.compile(rf"(?<!\S)({_WORD}(?:[ \t]+{_WORD})*)", re.IGNORECASE)


class TooShort(MeshError):
    """Something ends before it should. Only at the end of a file does that mean truncation."""


@contextmanager
def ending_the_file(is_last: bool = True) -> Iterator[None]:
    try:
        yield
    except TooShort as error:
        raise MeshError(f"{error}{TRUNCATED * is_last}") from None


def without_mark(data: bytes) -> bytes:
    """Bytes less a byte-order mark, with UTF-16 and UTF-32 turned into UTF-8."""
    for mark, encoding in _WIDE_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def decoded(data: bytes) -> str:
    """UTF-8 or else Latin-1, with Unix line ends."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def numbers(text: str | bytes, what: str) -> Array:
    data = text.encode() if isinstance(text, str) else text
    # The words of a whole file would take ten times its size in memory.
    stretches = re.finditer(rb"(?s).{1,262144}\S*", data.translate(bytes.maketrans(b"Dd", b"ee")))
    try:
        return np.concatenate([[], *(np.array(each[0].split(), dtype=float) for each in stretches)])
    except ValueError as error:
        word = re.sub(r"^.*?: b?", "", str(error))[:40]
        raise MeshError(f"{what} has {word} where a number should be") from None


def integers(values: Array, what: str) -> Array:
    if values.dtype.kind == "f":
        whole = (abs(values) < 2.0**53) & (values == np.floor(values))
        if not whole.all():
            fraction = values.flat[np.argmin(whole)]
            raise MeshError(f"{what} has {fraction:g} where an integer should be")
    return values.astype(np.int64)


def lines(text: str | bytes, what: str) -> Ragged:
    """The numbers on each line that has any."""
    data = text.encode() if isinstance(text, str) else text
    values = numbers((data + b"\n").replace(b"\n", b" %r " % _LINE_END), what)
    ends = values == _LINE_END
    sizes = np.diff(np.flatnonzero(ends), prepend=-1) - 1
    return Ragged.from_sizes(sizes[sizes > 0], values[~ends])


def some_lines(rows: Ragged, first: int, count: int, what: str) -> Ragged:
    if not 0 <= count <= len(rows) - first:
        raise too_short(what, count)
    return rows.take(np.arange(first, first + count))


def columns(rows: Ragged, width: int, what: str, skip: int = 0) -> Array:
    """So many numbers from each line, which may have more."""
    if width < 0 or (rows.sizes < skip + width).any():
        raise TooShort(f"{what} has a line of fewer than {skip + width} numbers")
    slots = rows.offsets[:-1, None] + skip + np.arange(width if len(rows) else 0)
    return rows.values[slots].reshape(-1, width)


def integer_columns(rows: Ragged, width: int, what: str, skip: int = 0) -> Array:
    return integers(columns(rows, width, what, skip), what)


def positions_of(labels: Array, wanted: Array, what: str) -> Array:
    """Where each of the wanted labels is. Of two equal ones the later counts."""
    ranking = np.argsort(labels, kind="stable")
    slots = np.searchsorted(labels[ranking], wanted, side="right") - 1
    missing = np.append(labels[ranking], np.iinfo(np.int64).min)[slots] != wanted
    if missing.any():
        raise MeshError(f"{what} {wanted[missing][0]} is out of range: the file does not define it")
    return ranking[slots]


class Sections:
    """Numbers between keywords, which are in lower case here."""

    def __init__(self, text: str) -> None:
        parts = _KEYWORD.split(text)
        self.bodies: dict[str, str] = {}
        for key, body in zip(parts[1::2], parts[2::2]):
            self.last = " ".join(key.lower().split())
            self.bodies[self.last] = body

    @contextmanager
    def section(self, *names: str) -> Iterator[tuple[Array, str]]:
        """The numbers of the section with one of these names, and what to call it."""
        name = next((name for name in names if name in self.bodies), None)
        if name is None:
            raise MeshError(f"there is no section {names[0]!r}")
        with ending_the_file(name == self.last):
            yield numbers(self.bodies[name], f"section {name!r}"), f"section {name!r}"

    def table(self, width: int, *names: str) -> Array:
        with self.section(*names) as (values, what):
            count, rest = counted(values, what)
            return table(rest, count, width, what)

    def records(self, *names: str) -> Ragged:
        """A section made of a count, then that many records `n v1 … vn`."""
        with self.section(*names) as (values, what):
            count, rest = counted(values, what)
            stream = integers(rest, what)
            return items(stream, follow(successors(stream, 0), count, what), 0)


def too_short(what: str, count: int) -> MeshError:
    return TooShort(f"{what} holds fewer than the {count} entries it announces")


def counted(values: Array, what: str) -> tuple[int, Array]:
    """The count that opens a section, and the rest."""
    if not len(values):
        raise TooShort(f"{what} has no count")
    count = int(integers(values[:1], what)[0])
    if count < 0:
        raise MeshError(f"{what} announces {count} entries")
    if count > len(values) - 1:
        raise too_short(what, count)
    return count, values[1:]


def table(values: Array, count: int, width: int, what: str) -> Array:
    if len(values) < count * width:
        raise too_short(what, count)
    if len(values) > count * width:
        raise MeshError(f"{what} holds more than the {count} entries it announces")
    return values.reshape(count, width)


def successors(stream: Array, lead: int, sizes: Array | None = None) -> Array:
    """Where the next record starts, supposing one starts here: `lead` numbers, a size, the items.

    Position n is the end of the stream, and n + 1 stands for any overrun.
    """
    end = len(stream)
    sizes = stream[lead:] if sizes is None else sizes
    following = np.full(end + 2, end + 1)
    ends = np.arange(len(sizes)) + lead + 1 + sizes
    following[: len(sizes)] = np.where((sizes > 0) & (ends <= end), ends, end + 1)
    return following


def chain_from_start(following: Array) -> Array:
    """0, following[0], following[following[0]], …, until a position would come again.

    A search of the graph with these edges walks the chain in compiled code.
    """
    from scipy.sparse.csgraph import breadth_first_order

    size = len(following)
    graph = sparse.csr_matrix((np.ones(size), following, np.arange(size + 1)), (size, size))
    return breadth_first_order(graph, 0, return_predecessors=False).astype(np.int64)


def follow(following: Array, count: int | None, what: str) -> Array:
    """The starts of the records that fill the stream, which should be `count` if that is known."""
    size, starts = len(following), chain_from_start(following)
    count = max(len(starts) - 2, 0) if count is None else count
    if count < 0 or len(starts) <= count + 1:
        raise too_short(what, count)
    if starts[count] != size - 2:
        raise MeshError(f"{what} holds more than the {count} entries it announces")
    return starts[:count]


def items(stream: Array, starts: Array, lead: int) -> Ragged:
    sizes = stream[starts + lead]
    return Ragged.from_sizes(sizes, stream[spans(starts + lead + 1, sizes)])


def polyhedra(stream: Array, firsts: Array, counts: Array, lead: int, what: str) -> Cells:
    """Cells whose faces are `counts[i]` consecutive records from position `firsts[i]` on."""
    following = successors(stream, lead)
    if (counts < 1).any() or counts.sum(dtype=float) > len(stream):
        raise MeshError(f"{what} has an impossible number of faces")
    starts, slots = np.empty(counts.sum(), dtype=np.int64), np.cumsum(counts) - counts
    cells, here = np.arange(len(counts)), firsts
    for step in range(counts.max(initial=0)):
        cells, here = cells[counts[cells] > step], here[counts[cells] > step]
        starts[slots[cells] + step] = here
        here = following[here]
        if (here > len(stream)).any():
            raise too_short(what, len(counts))
    return Cells.polyhedra(counts, items(stream, starts, lead))
