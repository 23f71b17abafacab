"""The saved form of a spectrum: named arrays in a NumPy archive, with no pickle.

Files of every earlier version must keep loading. A change of layout, of the reference
polynomials or of the mesh's conventions needs a new VERSION and a migration in `read`.

Version 2 adds complex numbers, components and stresses, version 3 surfaces, and version 4 schemes
with other unknowns than the paper's. A spectrum is written in the lowest version that holds it, so
that earlier releases read what they can.
"""

from __future__ import annotations

import zipfile
import zlib
from pathlib import Path

import numpy as np

from ..base.arrays import Array
from ..base.machine import require_memory
from ..base.team import Parcel
from ..mesh.packing import pack_mesh, pack_piecewise, unpack_mesh, unpack_piecewise
from ..polynomials.piecewise import Piecewise
from ..spaces.degrees import Degrees
from ..spaces.modes import Modes

FORMAT, VERSION = "hho_skfem spectrum", 4
# What NumPy and the archive raise on a damaged file.
_DAMAGE = ValueError, TypeError, IndexError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error


def _version(modes: Modes, vibrates: bool) -> int:
    degrees = modes.degrees
    if modes.has_curl:
        return 4
    if degrees.gain != 1 or modes.face_values.shape[1] != modes.components * degrees.face_size:
        return 4
    if modes.mesh.surface:
        return 3
    return 2 if modes.components > 1 or vibrates or np.iscomplexobj(modes.cell_values) else 1


def pack(
    eigenvalues: Array, modes: Modes, unknowns: int, estimates: Array | None, vibrates: bool
) -> Parcel:
    arrays = {
        "format": np.array(FORMAT),
        "version": np.array(1),
        "eigenvalues": eigenvalues,
        "unknowns": np.array(unknowns),
        "degrees": np.array([modes.degrees.face, modes.degrees.cell]),
        "cell_values": modes.cell_values,
        "face_values": modes.face_values,
        **pack_piecewise("reconstruction", modes.reconstruction),
        **{f"mesh.{name}": array for name, array in pack_mesh(modes.mesh).items()},
    }
    if (version := _version(modes, vibrates)) > 1:
        more = {"version": version, "components": modes.components, "vibrates": vibrates}
        arrays |= {name: np.array(value) for name, value in more.items()}
    if version > 3:
        arrays["degrees"] = np.append(arrays["degrees"], modes.degrees.gain)
        arrays["face_size"] = np.array(modes.face_values.shape[1])
    if modes.has_curl:
        arrays["has_curl"] = np.array(True)
    if modes.stress is not None:
        arrays["stress"] = modes.stress.coefficients
    return arrays if estimates is None else arrays | {"error_estimates": estimates}


def write(path: Path, arrays: Parcel) -> None:
    with path.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def _arrays_in(path: Path) -> Parcel:
    with zipfile.ZipFile(path) as archive:
        require_memory(sum(member.file_size for member in archive.infolist()), "the file")
    with np.load(path, allow_pickle=False) as stored:
        return dict(stored)


def read(path: Path) -> tuple[Array, Modes, int, Array | None, bool]:
    try:
        arrays = _arrays_in(path)
        if str(arrays.get("format")) != FORMAT:
            raise ValueError("it holds other data")
        if int(arrays["version"]) > VERSION:
            raise ValueError(f"its format version {arrays['version']} needs a newer hho_skfem")
        mesh = unpack_mesh({name[5:]: a for name, a in arrays.items() if name.startswith("mesh.")})
        degrees, count = Degrees(mesh.dim, *arrays["degrees"].tolist()), len(arrays["eigenvalues"])
        components = int(arrays["components"]) if arrays["version"] > 1 else 1
        face_size = int(arrays.get("face_size", components * degrees.face_size))
        polynomials = degrees.reconstruction_size
        shapes = {
            "cell_values": (mesh.ncells, components * degrees.cell_size, count),
            "face_values": (mesh.nfaces, face_size, count),
            "reconstruction.coefficients": (mesh.ncells, polynomials, components * count),
        }
        reconstruction, stress = unpack_piecewise("reconstruction", arrays), None
        if "stress" in arrays:
            shapes["stress"] = mesh.ncells, degrees.gradient_size, 6 * count
            stress = Piecewise(reconstruction.frames, degrees.face, arrays["stress"])
        for name, shape in shapes.items():
            if arrays[name].shape != shape:
                raise ValueError(f"{name} does not fit the mesh")
        values, has_curl = (arrays["cell_values"], arrays["face_values"]), "has_curl" in arrays
        modes = Modes(mesh, degrees, *values, reconstruction, components, stress, has_curl)
        estimates, vibrates = arrays.get("error_estimates"), bool(arrays.get("vibrates"))
        return arrays["eigenvalues"], modes, int(arrays["unknowns"]), estimates, vibrates
    except KeyError as error:
        raise ValueError(f"{path} cannot be loaded as a spectrum: it lacks {error}") from None
    except _DAMAGE as error:
        raise ValueError(f"{path} cannot be loaded as a spectrum: {error}") from None
