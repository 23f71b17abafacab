"""Voronoi cells of the unit square or cube.

The walls come from mirror images, as in Talischi, Paulino, Pereira and Menezes, "PolyMesher: a
general-purpose mesh generator for polygonal elements written in Matlab" (2012).

1. Mirror the sites near each wall in it. The face between a site and its image lies in the wall.
2. Let Qhull find the Voronoi diagram, and keep the cells of the true sites.
3. Merge vertices that round-off has kept apart, and sort those of each polygon by angle.
4. To even out the cells, move each site to its cell's centroid, and start again (Lloyd, "Least
   squares quantization in PCM", 1982).
"""

from __future__ import annotations

from itertools import chain

import numpy as np

from ..base.arrays import Array, Ragged, components, dot, length
from ..geometry.integration import cell_batches, cell_points
from ..mesh.build import Cells, build_mesh
from ..mesh.core import Mesh
from .constants import MIRRORED_SPACINGS, SAME_POINT


def voronoi_mesh(sites: Array, smoothing: int) -> Mesh:
    """The cells of the sites, after this many of Lloyd's steps towards their centroids."""
    mesh = _clipped_diagram(sites)
    for _ in range(smoothing):
        sites = np.empty_like(sites)
        for cells in cell_batches(mesh, np.arange(mesh.ncells), 4, 1):
            points, weights = cell_points(mesh, cells, 1)
            sites[cells] = (weights[:, None] @ points)[:, 0] / mesh.measures[cells, None]
        mesh = _clipped_diagram(sites)
    return mesh


def _clipped_diagram(sites: Array) -> Mesh:
    """A site's mirror image in a wall makes that wall a face of its cell."""
    from scipy.spatial import Voronoi

    count, dim = sites.shape
    for reach in (MIRRORED_SPACINGS * count ** (-1 / dim), 1):
        images = [sites]
        for axis, wall in np.ndindex(dim, 2):
            images.append(sites[abs(sites[:, axis] - wall) <= reach])
            images[-1][:, axis] = 2 * wall - images[-1][:, axis]
        diagram = Voronoi(np.vstack(images))
        sizes = np.fromiter(map(len, diagram.ridge_vertices), dtype=np.int64)
        values = np.fromiter(chain.from_iterable(diagram.ridge_vertices), dtype=np.int64)
        ridge, side = np.nonzero(diagram.ridge_points < count)
        order = np.argsort(diagram.ridge_points[ridge, side], kind="stable")
        ridge, side = ridge[order], side[order]
        loops = Ragged.from_sizes(sizes, values).take(ridge)
        if loops.values.min() >= 0 and abs(diagram.vertices[loops.values] - 0.5).max() < 0.5 + 1e-9:
            break
    owners = diagram.ridge_points[ridge, side]
    points, vertices = _merged(diagram.vertices, loops.values)
    if dim == 2:
        corners = Ragged.from_sizes(2 * np.bincount(owners), vertices)
        spokes = points[vertices] - sites[corners.owners]
        return build_mesh(points, Cells.polygons(_by_angle(corners, spokes[:, 0], spokes[:, 1])))
    loops = Ragged(loops.offsets, vertices)
    normals = diagram.points[diagram.ridge_points[ridge, 1 - side]] - sites[owners]
    across = np.cross(normals, np.eye(3)[abs(normals).argmin(axis=1)])
    along = np.cross(normals / length(normals)[:, None], across)
    middles = loops.means(points)
    spokes = points[vertices] - middles[loops.owners]
    loops = _by_angle(loops, dot(spokes, across[loops.owners]), dot(spokes, along[loops.owners]))
    return build_mesh(points, Cells.polyhedra(np.bincount(owners), loops))


def _by_angle(rows: Ragged, x: Array, y: Array) -> Ragged:
    return Ragged(rows.offsets, rows.values[np.lexsort((np.arctan2(y, x), rows.owners))])


def _merged(points: Array, vertices: Array) -> tuple[Array, Array]:
    """The used points, with those that round-off kept apart, or off a wall, put right."""
    from scipy.spatial import cKDTree

    used, vertices = np.unique(vertices, return_inverse=True)
    points = points[used]
    points = np.where(abs(points - points.round()) < SAME_POINT, abs(points.round()), points)
    pairs = cKDTree(points).query_pairs(SAME_POINT, output_type="ndarray")
    labels = components(pairs[:, 0], pairs[:, 1], len(points))
    return points[np.unique(labels, return_index=True)[1]], labels[vertices]
