"""Dealing a mesh, or rows for its cells, out to ranks, and putting them together again.

Each cell belongs to one rank, and there are no ghost cells. A part knows its cells' numbers in the
whole mesh, and finds the faces that it shares with other parts by the keys of their vertices.
`scatter`, `gather`, `deal` and `collect` are collective.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..base.arrays import Array, Ragged
from ..base.machine import whole_node
from ..base.team import Parcel, Team
from ..geometry.locate import hidden_walls
from ..mesh.build import distinct_faces
from ..mesh.core import GeometryMap, Mesh, Part
from ..mesh.packing import pack_mesh, unpack_mesh
from ..mesh.tags import Tags
from ..polynomials.piecewise import Frames, Piecewise


def partition(mesh: Mesh, parts: int) -> Array:
    """The part of each cell, by METIS if it is installed."""
    if mesh.ncells < 2 * parts:
        return np.arange(mesh.ncells) % parts
    try:
        import pymetis
    except ImportError:
        return _bisected(mesh.centres, parts)
    graph = mesh.cell_graph()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    return np.asarray(pymetis.part_graph(parts, adjacency)[1])


def _bisected(centres: Array, parts: int) -> Array:
    """Recursive coordinate bisection, always across the longest side."""
    owners, lower = np.zeros(len(centres), dtype=np.int64), parts // 2
    if lower:
        order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
        first, second = np.split(order, [len(order) * lower // parts])
        owners[first] = _bisected(centres[first], lower)
        owners[second] = lower + _bisected(centres[second], parts - lower)
    return owners


def submesh(mesh: Mesh, cells: Array) -> Mesh:
    """These cells alone. Vertices keep their order, so faces keep their loops and their bases."""
    cell_faces, corners = mesh.cell_faces.take(cells), mesh.corners.take(cells)
    faces, face_numbers = np.unique(cell_faces.values, return_inverse=True)
    vertices, loops = np.unique(corners.values), mesh.faces.take(faces)
    slots, geometry_map = mesh.cell_faces.positions(cells), mesh.geometry_map
    if geometry_map:
        needed = np.unique(geometry_map.index[cells][geometry_map.index[cells] >= 0])
        index = np.where(
            geometry_map.index[cells] < 0, -1, np.searchsorted(needed, geometry_map.index[cells])
        )
        geometry_map = GeometryMap(
            index, geometry_map.displacement.take(needed), geometry_map.error
        )
    return type(mesh)(
        mesh.points[vertices],
        Ragged(loops.offsets, np.searchsorted(vertices, loops.values)),
        Ragged(cell_faces.offsets, face_numbers),
        mesh.signs[slots],
        mesh.sides[slots],
        mesh.shapes[cells],
        Ragged(corners.offsets, np.searchsorted(vertices, corners.values)),
        mesh.vertex_keys[vertices],
        mesh.boundaries.inherited(faces),
        mesh.subdomains.inherited(cells),
        geometry_map,
        findings=dict(mesh.findings),
    )


def scatter(team: Team, source: Callable[[], Mesh]) -> Mesh:
    """Each rank's part of the mesh that `source` makes, which only rank 0 calls."""
    if team.size == 1:
        return source()
    parcels: list[Parcel] = [{}] * team.size
    with team.together(), whole_node():
        if team.rank == 0:
            mesh = source()
            hidden_walls(mesh)
            owners = partition(mesh, team.size)
            shares = (np.flatnonzero(owners == rank) for rank in range(team.size))
            parcels = [pack_mesh(submesh(mesh, cells)) | {"numbers": cells} for cells in shares]
    mine = team.exchange(parcels)[0]
    return replace(unpack_mesh(mine), part=Part(team, mine["numbers"]))


def collect(mesh: Mesh, rows: Array) -> Array:
    """From a row for each of a part's cells: on rank 0 those of the whole mesh, elsewhere none."""
    team = mesh.team
    got = team.exchange([{"rows": rows, "numbers": mesh.cell_numbers}] + [{}] * (team.size - 1))
    if team.rank:
        return rows[:0]
    rows, numbers = (np.concatenate([each[name] for each in got]) for name in ("rows", "numbers"))
    return rows[np.argsort(numbers)]


def deal(mesh: Mesh, rows: Array) -> Array:
    """The reverse of `collect`: from rank 0's rows for the whole mesh, those of this part."""
    team = mesh.team
    asked = team.exchange([{"numbers": mesh.cell_numbers}] + [{}] * (team.size - 1))
    return team.exchange([each and {"rows": rows[each["numbers"]]} for each in asked])[0]["rows"]


def gather(mesh: Mesh) -> tuple[Mesh, Array, Array]:
    """The whole mesh on every rank; and for its cells and faces, their rows in `team.gather`."""
    parcel = pack_mesh(mesh) | {"numbers": mesh.cell_numbers}
    parcels = mesh.team.exchange([parcel] * mesh.team.size)
    parts = [unpack_mesh(each) for each in parcels]

    def joined(name: str) -> Array:
        return np.concatenate([getattr(part, name) for part in parts])

    def renumbered(name: str, starts: Array, numbers: Array) -> Ragged:
        rows = [getattr(part, name) for part in parts]
        return Ragged.join([Ragged(r.offsets, numbers[r.values + s]) for r, s in zip(rows, starts)])

    def tags(kind: str, starts: Array, numbers: Array) -> Tags:
        own, every = getattr(mesh, kind), [getattr(part, kind).members for part in parts]
        members = {name: [t[name] + s for t, s in zip(every, starts)] for name in own.members}
        return Tags(members, own.numbers).map(lambda rows: np.unique(numbers[np.concatenate(rows)]))

    vertex_starts, face_starts, cell_starts = np.cumsum(
        [(0, 0, 0)] + [(len(part.points), part.nfaces, part.ncells) for part in parts], axis=0
    ).T
    keys, first, vertices = np.unique(joined("vertex_keys"), return_index=True, return_inverse=True)
    faces, face_numbers, _ = distinct_faces(renumbered("faces", vertex_starts, vertices))
    cell_numbers = np.concatenate([each["numbers"] for each in parcels])
    order, cell_faces = (
        np.argsort(cell_numbers),
        renumbered("cell_faces", face_starts, face_numbers),
    )
    slots = cell_faces.positions(order)
    whole = type(mesh)(
        joined("points")[first],
        faces,
        cell_faces.take(order),
        joined("signs")[slots],
        joined("sides")[slots],
        joined("shapes")[order],
        renumbered("corners", vertex_starts, vertices).take(order),
        keys,
        tags("boundaries", face_starts, face_numbers),
        tags("subdomains", cell_starts, cell_numbers),
        _joined_map([part.geometry_map for part in parts if part.geometry_map], order)
        if mesh.geometry_map
        else None,
        findings=dict(mesh.findings),
    )
    return whole, order, np.unique(face_numbers, return_index=True)[1]


def _joined_map(parts: list[GeometryMap], order: Array) -> GeometryMap:
    """The geometry map of the whole mesh, whose cell i is row `order[i]` of the parts' cells."""
    maps = [part.displacement for part in parts]
    starts = np.cumsum([0] + [len(each.coefficients) for each in maps])
    index = np.concatenate([np.where(w.index < 0, -1, w.index + s) for w, s in zip(parts, starts)])
    columns = zip(
        *((m.frames.origins, m.frames.axes, m.frames.simplex, m.coefficients) for m in maps)
    )
    origins, axes, simplex, coefficients = map(np.concatenate, columns)
    displacement = Piecewise(Frames(origins, axes, simplex), maps[0].degree, coefficients)
    return GeometryMap(index[order], displacement, parts[0].error)
