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
    """Read a mesh from a file, with its tags and its curved cells.

    Parameters
    ----------
    path : str or path-like
        The file. Its format is told from its suffix and its first bytes. It may be packed by gzip,
        bzip2 or xz.
    surface : bool, default False
        Whether the file's polygons are a surface in 3D. Any volume cells are then left out.

    Returns
    -------
    PolytopalMesh
        The cells of the highest dimension. Groups of those are its subdomains, and groups of faces
        its boundaries.

    Raises
    ------
    MeshError
        If the file is missing or damaged, is of a format that is not read, or holds no valid mesh.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> lines = ["v 0 0 0", "v 1 0 0", "v 1 1 0", "v 0 1 0", "f 1 2 3", "f 1 3 4"]
    >>> with TemporaryDirectory() as folder:
    ...     path = Path(folder, "square.obj")
    ...     _ = path.write_text(os.linesep.join(lines))
    ...     read_mesh(path)
    <PolytopalMesh: 2 cells, 5 faces, 2D>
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
