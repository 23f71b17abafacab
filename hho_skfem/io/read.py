"""`read_mesh`."""

from __future__ import annotations

import os
from importlib import import_module
from pathlib import Path

from ..base.errors import MeshError
from ..base.progress import stage
from ..domains.polytopal import PolytopalMesh, wrap
from .listing import Listing
from .recognition import recognize
from .source import Source
from .to_mesh import to_mesh


def read_mesh(path: str | os.PathLike[str], *, surface: bool = False) -> PolytopalMesh:
    """Read a mesh with its tags; gzip, bzip2 and xz copies too. Raises `MeshError` if it cannot.

    With `surface=True` the file's polygons are a surface in 3D, and any volume cells are left out.
    """
    path = Path(path)
    try:
        with stage("reading"):
            return wrap(to_mesh(_listing(Source(path)), bool(surface)))
    except MeshError as error:
        raise type(error)(f"{path}: {error}") from None


def _listing(source: Source) -> Listing:
    name, reader = recognize(source)
    try:
        return import_module(f".readers.{reader}", __package__).read(source)
    except (MeshError, Warning, MemoryError):
        raise
    except Exception as error:  # A damaged file makes the libraries raise nearly anything.
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise MeshError(f"it is not a valid {name} file ({cause})") from error
