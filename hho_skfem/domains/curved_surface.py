"""Curved surfaces: every triangle is mapped, by a projection or by the nodes of a file."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, dot, length
from ..geometry.constants import MAP_DEGREES
from ..geometry.curved import Projection, bend_simplices, is_bent, second_order_values, with_nodes
from ..mesh.core import Mesh
from ..mesh.polygons import area_vectors
from ..polynomials.quadrature import simplex_rule
from ..refinement.refine import into_simplices
from .constants import DRIFT


def _at(mesh: Mesh, cells: Array, hats: Array) -> Array:
    return hats @ mesh.points[mesh.corners.table(cells)]


def projected(mesh: Mesh, project: Projection) -> Mesh:
    """The image of a surface of triangles, which may be curved already."""
    start = mesh if mesh.geometry_map else _with_vertices_on(mesh, project)

    def shift(cells: Array, hats: Array) -> Array:
        straight = _at(start, cells, hats)
        points = start.physical(cells, straight)
        return project(points.reshape(-1, 3)).reshape(points.shape) - straight

    curved = bend_simplices(start, np.arange(mesh.ncells), shift, MAP_DEGREES[2])
    if mesh.geometry_map and curved.geometry_map:
        error = curved.geometry_map.error + mesh.geometry_map.error
        return replace(curved, geometry_map=replace(curved.geometry_map, error=error))
    return curved


def _with_vertices_on(mesh: Mesh, project: Projection) -> Mesh:
    points, used = mesh.points.copy(), np.unique(mesh.corners.values)
    points[used] = project(points[used])
    drift, table = np.zeros(len(points)), mesh.simplices
    drift[used] = length(project(points[used]) - points[used])
    moved = replace(mesh, points=points, findings={})
    before, after = (area_vectors(x[table]) for x in (mesh.points, points))
    mesh.refuse_cells(
        drift[table].max(axis=1) > DRIFT * moved.diameters,
        "is moved again by a second projection, which must leave the surface's own points alone",
    )
    mesh.refuse_cells(dot(before, after) <= 0, "turns over when its vertices move onto the surface")
    return moved


def with_surface_nodes(mesh: Mesh, blocks: list[tuple[Array, Array, Array]]) -> Mesh:
    """As `with_nodes`. The corners of a quadrilateral are seldom in one plane, so it is halved."""
    if mesh.is_simplex.all():
        return with_nodes(mesh, blocks)
    halved, parents = into_simplices(mesh)
    kinds, rows = np.full((2, mesh.ncells), -1)
    for kind, (cells, _, _) in enumerate(blocks):
        kinds[cells], rows[cells] = kind, np.arange(len(cells))

    def shift(cells: Array, hats: Array) -> Array:
        corners = halved.points[halved.corners.table(cells)]
        points = hats @ corners
        for kind, (_, reference, nodes) in enumerate(blocks):
            own = np.flatnonzero(kinds[parents[cells]] == kind)
            around = nodes[rows[parents[cells[own]]]]
            local = reference[length(corners[own, :, None] - around[:, None]).argmin(axis=2)]
            points[own] = second_order_values(reference, hats @ local) @ around
        return points - hats @ corners

    cells, hats = np.flatnonzero(kinds[parents] >= 0), simplex_rule(2, 6)[0]
    bent = is_bent(halved, cells, shift(cells, hats))
    return bend_simplices(halved, cells[bent], shift, (4,))
