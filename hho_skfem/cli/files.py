"""The mesh that a command names, and the files that it will write."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from .. import meshes
from ..base.errors import MeshError
from ..domains.polytopal import PolytopalMesh
from ..io.read import read_mesh
from ..results.export import PAGES, PICTURES, checked_suffix

# Each ready mesh with its default size.
READY: dict[str, tuple[Callable[[int], PolytopalMesh], int]] = {
    "interval": (meshes.interval, 32),
    "square": (meshes.square, 16),
    "cube": (meshes.cube, 8),
    "lshape": (meshes.lshape, 16),
    "hexagonal": (meshes.hexagonal, 2),
    "voronoi": (meshes.voronoi, 400),
    "voronoi3d": (partial(meshes.voronoi, dim=3), 300),
    "disk": (meshes.disk, 2),
    "ball": (meshes.ball, 1),
    "sphere": (meshes.sphere, 2),
}


def integer(text: str) -> int:
    """Also as in 1e5."""
    try:
        return int(text)
    except ValueError:
        if not float(text).is_integer():
            raise
        return int(float(text))


def named_mesh(text: str, surface: bool = False) -> PolytopalMesh:
    """A file if there is one of this name, else a ready mesh."""
    name, colon, size = text.partition(":")
    if name in READY and not os.path.isfile(text):
        make, default = READY[name]
        if surface and name != "sphere":
            raise MeshError(f"--surface is for a file: the ready mesh {name} is not a surface")
        try:
            count = integer(size) if colon else default
        except ValueError:
            raise MeshError(
                f"the size in {text!r} must be a whole number, as in {name}:4"
            ) from None
        return make(count)
    if not os.path.exists(text) and not Path(text).suffix:
        raise MeshError(f"{text}: no such file, and the ready meshes are {', '.join(READY)}")
    return read_mesh(text, surface=surface)


def check_plot(options: Namespace) -> None:
    if options.plane and not options.plot:
        raise ValueError("--plane needs --plot")
    if options.plane and options.plane[0] not in ("x", "y", "z"):
        raise ValueError("--plane takes an axis and a position, such as z=0.5")
    if options.plot:
        check_output(options.plot, PICTURES + PAGES, options.mesh)


def check_output(path: Path, suffixes: Sequence[str], mesh: str) -> None:
    """Find out before the work, not after it, that a file cannot be written."""
    checked_suffix(path, suffixes)
    if not path.parent.is_dir():
        fault = "its folder does not exist"
    elif path.is_dir():
        fault = "it is a folder"
    elif path.exists() and os.path.exists(mesh) and path.samefile(mesh):
        fault = "it is the mesh file"
    else:
        return
    raise ValueError(f"cannot write {str(path)!r}: {fault}")
