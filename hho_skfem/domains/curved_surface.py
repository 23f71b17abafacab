"""Curved surfaces: every triangle is mapped, by a projection or by the nodes of a file."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..base.arrays import Array, batches, dot, length
from ..base.dense import cross_product
from ..base.errors import MeshError, place
from ..geometry.curved import DEGREES, Projection, bend, is_bent, second_order_values, with_nodes
from ..mesh.core import Mesh
from ..polynomials.orthonormal import dimension
from ..polynomials.quadrature import simplex_rule
from ..refinement.refine import into_simplices

# A projection may move its own image by this part of the nearest cell's diameter.
_DRIFT = 1e-3


def _mapped(
    mesh: Mesh, cells: Array, image: Callable[[Array, Array], Array], degrees: tuple[int, ...]
) -> Mesh:
    """`image(cells, hats)` has the points of the curved triangles at barycentric ones (n, 3)."""

    def sampler(chosen: Array, degree: int) -> Iterator[tuple[Array, Array, Array, Array]]:
        hats, weights = simplex_rule(2, 2 * degree + 2)
        for batch in batches(len(chosen), 3 * len(hats) + dimension(2, degree)):
            own = chosen[batch]
            yield own, hats[None, :, 1:], weights[None], image(own, hats) - _at(mesh, own, hats)

    return bend(mesh, cells, sampler, degrees)


def _at(mesh: Mesh, cells: Array, hats: Array) -> Array:
    return hats @ mesh.points[mesh.corners.table(cells)]


def projected(mesh: Mesh, project: Projection) -> Mesh:
    """The image of a surface of triangles, which may be curved already."""
    start = mesh if mesh.geometry_map else _with_vertices_on(mesh, project)

    def image(cells: Array, hats: Array) -> Array:
        points = start.physical(cells, _at(start, cells, hats))
        return project(points.reshape(-1, 3)).reshape(points.shape)

    curved = _mapped(start, np.arange(mesh.ncells), image, DEGREES[2])
    if mesh.geometry_map and curved.geometry_map:
        return replace(
            curved,
            geometry_map=replace(
                curved.geometry_map, error=curved.geometry_map.error + mesh.geometry_map.error
            ),
        )
    return curved


def _with_vertices_on(mesh: Mesh, project: Projection) -> Mesh:
    points, used = mesh.points.copy(), np.unique(mesh.corners.values)
    points[used] = project(points[used])
    drift, table = np.zeros(len(points)), mesh.corners.values.reshape(-1, 3)
    drift[used] = length(project(points[used]) - points[used])
    moved = replace(mesh, points=points, findings={})
    before, after = (
        cross_product(x[table[:, 1:]] - x[table[:, :1]]) for x in (mesh.points, points)
    )
    faults = {
        "is moved again by a second projection, which must leave the surface's own points alone": (
            drift[table].max(axis=1) > _DRIFT * moved.diameters
        ),
        "turns over when its vertices move onto the surface": dot(before, after) <= 0,
    }
    for fault, faulty in faults.items():
        if faulty.any():
            cell = np.argmax(faulty)
            raise MeshError(f"cell {cell} at {place(mesh.centres[cell])} {fault}")
    return moved


def with_surface_nodes(mesh: Mesh, blocks: list[tuple[Array, Array, Array]]) -> Mesh:
    """As `with_nodes`. The corners of a quadrilateral are seldom in one plane, so it is halved."""
    if mesh.is_simplex.all():
        return with_nodes(mesh, blocks)
    halved, parents = into_simplices(mesh)
    kinds, rows = np.full((2, mesh.ncells), -1)
    for kind, (cells, _, _) in enumerate(blocks):
        kinds[cells], rows[cells] = kind, np.arange(len(cells))

    def image(cells: Array, hats: Array) -> Array:
        corners = halved.points[halved.corners.table(cells)]
        points = hats @ corners
        for kind, (_, reference, nodes) in enumerate(blocks):
            own = np.flatnonzero(kinds[parents[cells]] == kind)
            around = nodes[rows[parents[cells[own]]]]
            local = reference[length(corners[own, :, None] - around[:, None]).argmin(axis=2)]
            points[own] = second_order_values(reference, hats @ local) @ around
        return points

    cells, hats = np.flatnonzero(kinds[parents] >= 0), simplex_rule(2, 6)[0]
    bent = is_bent(halved, cells, image(cells, hats) - _at(halved, cells, hats))
    return _mapped(halved, cells[bent], image, (4,))
