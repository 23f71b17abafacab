"""A file's contents, unpacked, and those of the files that it refers to."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from ..base.errors import MeshError
from ..base.machine import memory_limit
from .constants import MOST_INCLUDES, PARSING_GROWTH
from .tokens import TRUNCATED, decoded, without_mark

_PACKED = (".gz", ".bz2", ".xz")
_OPENERS: dict[bytes, Callable] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


class MissingMeshFile(MeshError, FileNotFoundError):
    """Callers may expect either of its bases."""


class Source:
    def __init__(self, path: Path) -> None:
        self.path, self.data = path, _contents(path)
        plain = path.with_suffix("") if path.suffix.lower() in _PACKED else path
        self.stem, self.suffix = plain.stem, plain.suffix.lower()

    @cached_property
    def text(self) -> str:
        return decoded(self.data)

    def find(self, name: str) -> Path | None:
        """A file named from this one's folder. It may be packed, or spelt in another case."""
        wanted = self.path.parent / name.replace("\\", "/")
        if wanted.is_file():
            return wanted
        spellings = [wanted.name.lower() + packing for packing in ("", *_PACKED)]
        others = sorted(wanted.parent.iterdir()) if wanted.parent.is_dir() else []
        return next((each for each in others if each.name.lower() in spellings), None)

    def locate(self, name: str) -> Path:
        if found := self.find(name):
            return found
        raise MissingMeshFile(f"its companion {name} is missing")

    def beside(self, name: str) -> Source:
        path = self.locate(name)
        try:
            return Source(path)
        except MeshError as error:
            raise MeshError(f"its companion {name}: {error}") from None

    def with_includes(self, statement: str) -> str:
        """The text, with files in the place of statements. These have the groups `keep`, `name`."""
        text, count = self.text, 0

        def included(found: re.Match[str]) -> str:
            nonlocal count
            if (count := count + 1) > MOST_INCLUDES:
                raise MeshError(f"{found['name']} includes itself, or too many others")
            name = "".join(map(str.strip, found["name"].strip().strip("\"'").splitlines()))
            return f"{found['keep']}\n{self.beside(name).text}\n"

        while re.search(statement, text):
            text = re.sub(statement, included, text)
        return text


def optional_package(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise missing_package(name.partition(".")[0]) from None


def missing_package(name: str | None) -> MeshError:
    return MeshError(f"reading it needs the package {name}, which our extra [formats] installs")


def _contents(path: Path) -> bytes:
    limit = int(memory_limit() / PARSING_GROWTH)
    try:
        with path.open("rb") as file:
            start = file.peek(8)
            opener = next((f for magic, f in _OPENERS.items() if start.startswith(magic)), None)
            stream, parts, size = opener(file) if opener else file, [], 0
            while size <= limit and (part := stream.read(1 << 24)):
                parts.append(part)
                size += len(part)
    except FileNotFoundError:
        raise MissingMeshFile("no such file") from None
    except EOFError:
        raise MeshError(f"cannot be read: its packed data end early{TRUNCATED}") from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        raise MeshError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if size > limit:
        raise MeshError(f"the file is too large: it holds more than {limit / 1e9:.3g} GB")
    data = without_mark(b"".join(parts))
    if not data or data.isspace():
        raise MeshError("the file is empty")
    return data
