"""`read_mesh`: opening a file, and choosing its reader."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import re
import zlib
from pathlib import Path

from ..base.errors import MeshError
from ..base.machine import memory_limit
from ..base.progress import stage
from ..mesh.core import Mesh
from ..mesh.polytopal import PolytopalMesh, wrap
from . import fvca, gmsh
from .node_ele import read_node_ele
from .through_meshio import read_through_meshio
from .tokens import decoded, without_mark
from .vtu_in import read_vtu

_PACKED = (".gz", ".bz2", ".xz")
_OPENERS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# Parsing text takes about this many times its size.
_PARSING_GROWTH = 20


class MissingMeshFile(MeshError, FileNotFoundError):
    """Callers may expect either of its bases."""


def read_mesh(path: str | os.PathLike[str]) -> PolytopalMesh:
    """Read a mesh with its tags; gzip, bzip2 and xz copies too. Raises `MeshError` if it cannot."""
    path = Path(path)
    try:
        with stage("reading"):
            return wrap(_read(path))
    except MeshError as error:
        raise type(error)(f"{path}: {error}") from None


def _contents(path: Path) -> bytes:
    limit = int(memory_limit() / _PARSING_GROWTH)
    try:
        with path.open("rb") as file:
            start = file.peek(8)
            opener = next(
                (each for magic, each in _OPENERS.items() if start.startswith(magic)), None
            )
            stream, parts, size = opener(file) if opener else file, [], 0  # type: ignore[operator]
            while size <= limit and (part := stream.read(1 << 24)):
                parts.append(part)
                size += len(part)
    except FileNotFoundError:
        raise MissingMeshFile("no such file") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise MeshError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if size > limit:
        raise MeshError(f"the file is too large: it holds more than {limit / 1e9:.3g} GB")
    data = without_mark(b"".join(parts))
    if not data or data.isspace():
        raise MeshError("the file is empty")
    return data


def _plain_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in _PACKED else path


def _companion(path: Path, suffix: str) -> str:
    stem = _plain_name(path).stem
    for ending in (suffix + packing for packing in ("", *_PACKED)):
        for other in sorted(path.parent.iterdir()):
            if other.name.startswith(stem) and other.name[len(stem) :].lower() == ending:
                return decoded(_contents(other))
    raise MissingMeshFile(f"its companion {stem + suffix} is missing")


def _read(path: Path) -> Mesh:
    data, suffix = _contents(path), _plain_name(path).suffix.lower()
    start = data[:4096].lstrip()
    if suffix in (".msh", ".vtu") and re.search(rb'"skfem:[bs]:', data):
        return read_through_meshio(path, suffix, data)
    if start.startswith(b"$") and (suffix == ".msh" or start.lower().startswith(b"$meshformat")):
        if gmsh.version(data) < 3 or gmsh.version(data) >= 4.1:
            return gmsh.read_gmsh(data)
        suffix = ".msh"
    elif suffix == ".msh" and not start.startswith(b"("):
        return fvca.read_fvca6(decoded(data))
    if suffix == ".typ1":
        return fvca.read_typ1(decoded(data))
    if suffix == ".typ2":
        return fvca.read_typ2(decoded(data))
    if suffix == ".node":
        return read_node_ele(decoded(data), _companion(path, ".ele"))
    if suffix == ".ele":
        return read_node_ele(_companion(path, ".node"), decoded(data))
    if suffix == ".vtu":
        return read_vtu(data)
    return read_through_meshio(path, suffix, data)
