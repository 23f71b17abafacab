"""A mesh as named arrays, for other ranks and for files."""

from __future__ import annotations

import json
from collections.abc import Mapping

import numpy as np

from ..base.arrays import Array, Ragged
from ..base.team import Parcel
from ..polynomials.piecewise import Frames, Piecewise
from .core import GeometryMap, Mesh
from .surface import Surface
from .tags import Tags

_PLAIN = ("points", "signs", "sides", "shapes", "vertex_keys")
_RAGGED = ("faces", "cell_faces", "corners")
_TAGS = ("boundaries", "subdomains")


def pack_piecewise(name: str, function: Piecewise) -> Parcel:
    frames = function.frames
    return {
        f"{name}.origins": frames.origins,
        f"{name}.axes": frames.axes,
        f"{name}.simplex": frames.simplex,
        f"{name}.degree": np.array(function.degree),
        f"{name}.coefficients": function.coefficients,
    }


def unpack_piecewise(name: str, arrays: Mapping[str, Array]) -> Piecewise:
    frames = Frames(*(arrays[f"{name}.{part}"] for part in ("origins", "axes", "simplex")))
    return Piecewise(frames, int(arrays[f"{name}.degree"]), arrays[f"{name}.coefficients"])


def pack_mesh(mesh: Mesh) -> Parcel:
    arrays: Parcel = {name: getattr(mesh, name) for name in _PLAIN}
    rows: dict[str, Ragged] = {name: getattr(mesh, name) for name in _RAGGED}
    notes: dict[str, object] = {"findings": mesh.findings}
    if mesh.surface:
        notes["surface"] = True
    for kind in _TAGS:
        tags: Tags = getattr(mesh, kind)
        rows[kind] = Ragged.join([Ragged.from_table(each[None]) for each in tags.members.values()])
        notes[kind] = {"names": list(tags.members), "numbers": list(tags.numbers.items())}
    for name, ragged in rows.items():
        arrays |= {f"{name}.offsets": ragged.offsets, f"{name}.values": ragged.values}
    if mesh.geometry_map:
        # Stored files call the geometry map "warp".
        arrays["warp.index"] = mesh.geometry_map.index
        arrays["warp.error"] = np.array(mesh.geometry_map.error)
        arrays |= pack_piecewise("warp", mesh.geometry_map.displacement)
    return arrays | {"notes": np.array(json.dumps(notes))}


def unpack_mesh(arrays: Mapping[str, Array]) -> Mesh:
    def ragged(name: str) -> Ragged:
        return Ragged(arrays[f"{name}.offsets"], arrays[f"{name}.values"])

    notes = json.loads(str(arrays["notes"]))
    fields: dict = {name: arrays[name] for name in _PLAIN}
    fields |= {name: ragged(name) for name in _RAGGED}
    for kind in _TAGS:
        members = np.split(ragged(kind).values, ragged(kind).offsets[1:-1])
        fields[kind] = Tags(dict(zip(notes[kind]["names"], members)), dict(notes[kind]["numbers"]))
    if "warp.index" in arrays:
        displacement, error = unpack_piecewise("warp", arrays), float(arrays["warp.error"])
        fields["geometry_map"] = GeometryMap(arrays["warp.index"], displacement, error)
    return (Surface if notes.get("surface") else Mesh)(**fields, findings=notes["findings"])
