"""To and from scikit-fem's meshes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import skfem

from ..base.arrays import Array, Ragged, set_keys
from ..base.errors import MeshError, place
from ..geometry.curved import with_nodes
from ..mesh.build import Cells, build_mesh
from ..mesh.core import Mesh
from ..mesh.shapes import SIDES, Shape
from ..mesh.tags import Tags

_SHAPES = {
    "RefLine": Shape.LINE,
    "RefTri": Shape.TRIANGLE,
    "RefQuad": Shape.QUADRILATERAL,
    "RefTet": Shape.TETRAHEDRON,
    "RefHex": Shape.HEXAHEDRON,
    "RefWedge": Shape.WEDGE,
}
_CLASSES = {
    Shape.LINE: skfem.MeshLine1,
    Shape.TRIANGLE: skfem.MeshTri1,
    Shape.QUADRILATERAL: skfem.MeshQuad1,
    Shape.TETRAHEDRON: skfem.MeshTet1,
    Shape.HEXAHEDRON: skfem.MeshHex1,
    Shape.WEDGE: skfem.MeshWedge1,
}
# scikit-fem's corner for each corner of our hexahedron.
_HEXAHEDRON = np.array([7, 4, 1, 5, 6, 2, 0, 3])
_IF_MEANT = (
    ". To solve on the surface itself, give surface=True to read_mesh or PolytopalMesh, or "
    "--surface to the command"
)


def drop_constant_axes(points: Array, used: Array, dim: int) -> Array:
    """Points of a mesh of dimension `dim`, less the coordinates that do not vary."""
    if points.shape[1] < dim:
        raise MeshError(f"the cells have dimension {dim} and the points only {points.shape[1]}")
    if points.shape[1] == dim:
        return points
    is_used = np.zeros(len(points), dtype=bool)
    is_used[used[(used >= 0) & (used < len(points))]] = True
    sample = np.asfortranarray(points[is_used])
    if not len(sample):
        return points[:, :dim]
    if not np.isfinite(sample).all():
        bad = sample[np.argmin(np.isfinite(sample).all(axis=1))]
        raise MeshError(f"a vertex has coordinates that are not finite: {place(bad)}")
    spans = np.ptp(sample, axis=0)
    varies = spans > 1e-10 * spans.max() + 1e-15 * abs(sample).max(axis=0)
    if varies.sum() > dim:
        kind, advice = ("surface", _IF_MEANT) if dim == 2 else ("curve", "")
        raise MeshError(
            f"the mesh is a {kind} in {points.shape[1]}D, spanning {place(spans)}, and its cells "
            f"do not fill their space (was the volume meshed and saved?){advice}"
        )
    return points[:, np.sort(np.argsort(~varies, kind="stable")[:dim])]


def in_3d(points: Array) -> Array:
    """The points of a surface, which is in the plane z = 0 if they have two coordinates."""
    if points.shape[1] not in (2, 3):
        raise MeshError(f"a surface needs points in 3D, not in {points.shape[1]}D")
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def indices(members: Any, count: int, what: str) -> Array:
    """Ascending indices from a list of them or a mask."""
    members = np.asarray(members)
    if members.dtype == bool and members.shape == (count,):
        return np.flatnonzero(members)
    if members.size and not (
        members.dtype.kind in "iu" and members.min() >= 0 and members.max() < count
    ):
        raise MeshError(f"{what} must be a mask, or integer indices from 0 to {count - 1}")
    return np.unique(members).astype(np.int64)


def from_skfem(mesh: skfem.Mesh) -> Mesh:
    shape = _SHAPES.get(mesh.refdom.__name__)
    if shape is None:
        raise MeshError(f"{type(mesh).__name__} is not supported")
    if "DG" in mesh.elem.__name__:
        plain, periods = _unfolded(mesh, _CLASSES[shape])
        return replace(from_skfem(plain), findings={"periods": periods, "unfolded": True})
    if mesh.t.shape[1] == 0:
        raise MeshError("the mesh has no cells")
    dim, corners = mesh.refdom.dim(), mesh.t.T
    curved = dim > 1 and mesh.elem.doflocs.shape[0] > mesh.refdom.nnodes
    nodes = mesh.dofs.element_dofs.T if curved else corners
    points = np.array(drop_constant_axes(mesh.doflocs.T, nodes.ravel(), dim), order="C")
    boundaries = Tags({str(name): each for name, each in (mesh.boundaries or {}).items()}).map(
        lambda facets: _facet_loops(mesh, indices(facets, mesh.facets.shape[1], "a boundary"))
    )
    subdomains = Tags({str(name): each for name, each in (mesh.subdomains or {}).items()}).map(
        lambda cells: indices(cells, len(corners), "a subdomain")
    )
    cells = Cells.standard(shape, corners[:, _HEXAHEDRON] if shape == Shape.HEXAHEDRON else corners)
    result = build_mesh(points, cells, boundaries, subdomains)
    if curved:
        return with_nodes(result, [(np.arange(len(corners)), mesh.elem.doflocs, points[nodes])])
    return result


def _unfolded(mesh: skfem.Mesh, kind: type) -> tuple[skfem.Mesh, list]:
    """A periodic mesh with a vertex for each place that one has, and the shifts between these."""
    places = mesh.doflocs.T[mesh.dofs.element_dofs.ravel()]
    rows = np.column_stack([mesh.t.ravel(), places + 0.0])
    vertices, corners = np.unique(rows, axis=0, return_inverse=True)
    points, corners = vertices[:, 1:], corners.reshape(mesh.t.shape)
    plain = kind(points.T.copy(), corners, sort_t=False)
    sides = {name: np.isin(mesh.t2f, own) for name, own in (mesh.boundaries or {}).items()}
    plain = plain.with_boundaries({name: np.unique(plain.t2f[own]) for name, own in sides.items()})
    shifts = np.diff(points, axis=0)[np.diff(vertices[:, 0]) == 0]
    return plain.with_subdomains(mesh.subdomains or {}), np.unique(shifts, axis=0).tolist()


def _facet_loops(mesh: skfem.Mesh, facets: Array) -> Ragged:
    """Vertex sets; a wedge's triangles list one vertex twice."""
    table = np.sort(mesh.facets[:, facets].T, axis=1).astype(np.int64)
    return Ragged.from_table(table).keep((np.diff(table, axis=1, prepend=-1) != 0).ravel())


def to_skfem(mesh: Mesh) -> skfem.Mesh:
    """The straight cells, in the same order, with their tags."""
    if mesh.surface:
        raise MeshError("scikit-fem has no meshes of surfaces in 3D")
    shape = Shape(mesh.shapes[0])
    if shape not in _CLASSES or (mesh.shapes != shape).any():
        raise MeshError("scikit-fem needs cells of one standard shape: call triangulated() first")
    used, corners = np.unique(mesh.corners.values, return_inverse=True)
    corners = corners.reshape(mesh.ncells, -1)
    if shape == Shape.HEXAHEDRON:
        corners = corners[:, np.argsort(_HEXAHEDRON)]
    result = _CLASSES[shape](mesh.points[used].T.copy(), corners.T.copy())
    if mesh.boundaries.members:
        facets = mesh.boundaries.map(lambda faces: _facets(mesh, result, used, faces))
        result = result.with_boundaries(facets.members)
    return result.with_subdomains(mesh.subdomains.members) if mesh.subdomains.members else result


def _facets(mesh: Mesh, target: skfem.Mesh, used: Array, faces: Array) -> Array:
    loops = _facet_loops(target, np.arange(target.facets.shape[1]))
    wanted = set_keys(side_loops(mesh, faces))
    return np.flatnonzero(np.isin(set_keys(Ragged(loops.offsets, used[loops.values])), wanted))


def side_loops(mesh: Mesh, faces: Array) -> Ragged:
    """The loops of the sides of standard cells that these faces are, or were split from."""
    slots = np.flatnonzero(np.isin(mesh.cell_faces.values, faces))
    cells, parts = mesh.cell_faces.owners[slots], []
    for shape in map(Shape, np.unique(mesh.shapes[cells])):
        for number, side in enumerate(SIDES[shape]):
            chosen = cells[(mesh.shapes[cells] == shape) & (mesh.sides[slots] == number)]
            loops = mesh.corners.values[mesh.corners.offsets[chosen, None] + side]
            parts.append(Ragged.from_table(loops))
    return Ragged.join(parts)
