"""Ready meshes.

The sides of the unit interval, square and cube are named "left" and "right" (x), "bottom" and
"top" (y), "front" and "back" (z).
"""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations, product

import numpy as np
from numpy.typing import ArrayLike

from .base.arrays import Array, Ragged, length
from .base.errors import MeshError, real_number, whole_number
from .domains.constants import MOST_REMESHED
from .domains.curved_surface import projected
from .domains.polytopal import PolytopalMesh, snapped, unwrap, wrap
from .domains.voronoi import voronoi_mesh
from .geometry.curved import with_surfaces
from .geometry.slivers import slivers
from .mesh.build import Cells, build_mesh
from .mesh.core import Mesh
from .mesh.shapes import SIMPLEX, Shape
from .mesh.tags import Tags
from .refinement.refine import check_mesh_size, into_simplices, refine_marked, refine_uniformly
from .refinement.remesh import remeshed

__all__ = [
    "ball",
    "cube",
    "disk",
    "hexagonal",
    "interval",
    "lshape",
    "polygon",
    "sphere",
    "square",
    "voronoi",
]

_SIDE_NAMES = (("left", "right"), ("bottom", "top"), ("front", "back"))
_BOX_CORNERS = np.array(
    [[0, 1, 1, 0, 0, 1, 1, 0], [0, 0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 0, 1, 1, 1, 1]]
)


def _lattice(n: int, dim: int) -> tuple[Array, Array]:
    """The integer points of [0, n]^dim and the boxes between them, x running fastest."""
    check_mesh_size(n**dim, dim)
    points = np.indices((n + 1,) * dim).reshape(dim, -1)[::-1].T
    steps = (n + 1) ** np.arange(dim)
    first = np.flatnonzero((points < n).all(axis=1))
    return points, first[:, None] + steps @ _BOX_CORNERS[:dim, : 2**dim]


def _with_side_names(mesh: Mesh) -> PolytopalMesh:
    faces = np.flatnonzero(mesh.on_boundary)
    sides = {
        name: faces[abs(mesh.face_centres[faces, axis] - wall) < 1e-12]
        for axis in range(mesh.dim)
        for wall, name in enumerate(_SIDE_NAMES[axis])
    }
    return wrap(replace(mesh, boundaries=Tags(sides), findings={"walls": ""}))


def _boxes(n: int, dim: int, shape: Shape) -> PolytopalMesh:
    points, boxes = _lattice(whole_number("n", n, 1), dim)
    return _with_side_names(build_mesh(points / n, Cells.standard(shape, boxes)))


def _used_only(points: Array, vertices: Array) -> tuple[Array, Array]:
    used, numbers = np.unique(vertices, return_inverse=True)
    return points[used], numbers.reshape(vertices.shape)


def interval(n: int) -> PolytopalMesh:
    """The interval (0, 1) in equal cells.

    Parameters
    ----------
    n : int
        The number of cells.

    Examples
    --------
    >>> interval(4)
    <PolytopalMesh: 4 cells, 5 faces, 1D>
    """
    return _boxes(n, 1, Shape.LINE)


def square(n: int) -> PolytopalMesh:
    """The square (0, 1)² in n × n squares.

    Parameters
    ----------
    n : int
        The number of cells along each side.

    Examples
    --------
    >>> list(square(4).boundaries)
    ['left', 'right', 'bottom', 'top']
    """
    return _boxes(n, 2, Shape.QUADRILATERAL)


def cube(n: int) -> PolytopalMesh:
    """The cube (0, 1)³ in n × n × n cubes.

    Parameters
    ----------
    n : int
        The number of cells along each side.

    Examples
    --------
    >>> cube(2)
    <PolytopalMesh: 8 cells, 36 faces, 3D>
    """
    return _boxes(n, 3, Shape.HEXAHEDRON)


def lshape(n: int) -> PolytopalMesh:
    """The L-shape (0, 2)² less [1, 2]², in triangles.

    Parameters
    ----------
    n : int
        The number of edges along a unit of length. Each of the three unit squares has 2n²
        triangles.

    Examples
    --------
    >>> lshape(1)
    <PolytopalMesh: 6 cells, 13 faces, 2D>
    """
    points, boxes = _lattice(2 * whole_number("n", n, 1), 2)
    boxes = boxes[(points[boxes[:, 0]] < n).any(axis=1)]
    points, triangles = _used_only(points / n, boxes[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))
    return wrap(build_mesh(points, Cells.standard(Shape.TRIANGLE, triangles)))


def hexagonal(level: int) -> PolytopalMesh:
    """A mesh of (0, 1)² that is mostly hexagons.

    These are the meshes of Calo, Cicuttin, Deng and Ern, "Spectral approximation of elliptic
    operators by the Hybrid High-Order method".

    Parameters
    ----------
    level : int
        From 0. The levels have 22, 76, 280, 1072, ... cells.

    Examples
    --------
    >>> hexagonal(1).nelements
    76
    """
    n = 8 * 2 ** whole_number("level", level, 0, 100)
    lattice = _lattice(n, 2)[0]
    y, x = np.mgrid[: n + 1, -1 : n + 1].reshape(2, -1)
    anchors = np.column_stack([x, y])[x % 4 == 1 + 2 * (y % 2)]
    corners = anchors[:, None] + [(0, -1), (1, -1), (2, 0), (1, 1), (0, 1), (-1, 0)]
    inside = ((corners >= 0) & (corners <= n)).all(axis=2)
    inside &= inside.sum(axis=1, keepdims=True) >= 3
    points, vertices = _used_only(lattice / n, corners[inside] @ [1, n + 1])
    loops = Ragged.from_sizes(inside.sum(axis=1)[inside.any(axis=1)], vertices)
    return _with_side_names(build_mesh(points, Cells.polygons(loops)))


def voronoi(n: int, dim: int = 2, *, seed: int = 0, smoothing: int = 2) -> PolytopalMesh:
    """The Voronoi cells of random sites in the unit square or cube.

    Parameters
    ----------
    n : int
        The number of cells.
    dim : {2, 3}, default 2
        The dimension.
    seed : int, default 0
        The seed of the random sites.
    smoothing : int, default 2
        The number of Lloyd's steps, each of which moves the sites to their cells' centroids and so
        evens out the cells.

    Examples
    --------
    >>> voronoi(20, seed=1).nelements
    20
    """
    n, dim = whole_number("n", n, 1), whole_number("dim", dim, 2, 3)
    check_mesh_size(10 * n, dim)
    sites = np.random.default_rng(whole_number("seed", seed, 0)).random((n, dim))
    return _with_side_names(voronoi_mesh(sites, whole_number("smoothing", smoothing, 0)))


def polygon(vertices: ArrayLike, size: float | None = None) -> PolytopalMesh:
    """Triangles that fill a polygon, which need not be convex.

    Parameters
    ----------
    vertices : array_like
        The corners in order, in either direction, with shape (2, n) or as a list of pairs.
    size : float, optional
        No triangle has a larger diameter. The default is half the square root of the area.

    Examples
    --------
    >>> mesh = polygon([(0, 0), (2, 0), (0, 1)], size=0.5)
    >>> print(mesh.diameters.max() <= 0.5)
    True
    """
    corners = np.asarray(vertices, dtype=float)
    corners = corners if corners.shape[:1] == (2,) else corners.T
    if corners.ndim != 2 or len(corners) != 2 or corners.shape[1] < 3:
        raise MeshError(
            f"a polygon needs three or more points in 2D, not shape {np.shape(vertices)}"
        )
    corners = corners[:, (corners != np.roll(corners, 1, axis=1)).any(axis=0)]
    mesh = into_simplices(unwrap(PolytopalMesh(corners, [np.arange(corners.shape[1])])))[0]
    if slivers(mesh).any() and (better := remeshed(mesh, mesh.on_boundary, MOST_REMESHED)):
        mesh = better[0]
    area = float(mesh.measures.sum())
    size = area**0.5 / 2 if size is None else real_number("size", size, positive=True)
    check_mesh_size(4 * area / size / size, 2)
    while (mesh.diameters > size).any():
        mesh = refine_marked(mesh, np.flatnonzero(mesh.diameters > size))[0]
    return wrap(mesh)


def _on_sphere(points: Array) -> Array:
    return points / length(points)[:, None]


def _round(rim: Array, facets: Array, level: int, curved: bool) -> PolytopalMesh:
    """Cones from the origin over a polytope's facets, refined towards the unit sphere."""
    dim = rim.shape[1]
    check_mesh_size(len(facets) * 2 ** (dim * level), dim)
    cones = np.column_stack([facets, np.full(len(facets), len(rim))])
    mesh = build_mesh(np.vstack([rim, np.zeros(dim)]), Cells.standard(SIMPLEX[dim], cones))
    for _ in range(level):
        mesh = refine_uniformly(mesh, 1)
        mesh = snapped(mesh, [(np.flatnonzero(mesh.on_boundary), _on_sphere)])
    if curved:
        mesh = with_surfaces(mesh, [(np.flatnonzero(mesh.on_boundary), _on_sphere)])
    return wrap(replace(mesh, findings={"walls": ""}))


def disk(level: int, *, curved: bool = True) -> PolytopalMesh:
    """The unit disk, in triangles.

    Parameters
    ----------
    level : int
        From 0. The mesh has 24 · 4^level triangles.
    curved : bool, default True
        Whether the boundary is the exact circle. Otherwise it is the inscribed polygon.

    Examples
    --------
    >>> disk(0)
    <PolytopalMesh: 24 cells, 42 faces, 2D>
    """
    angles = np.arange(6) * np.pi / 3
    edges = np.column_stack([np.arange(6), np.roll(np.arange(6), 1)])
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    return _round(rim, edges, whole_number("level", level, 0, 100) + 1, curved)


def _icosahedron() -> tuple[Array, Array]:
    golden = (1 + 5**0.5) / 2
    signs = product((-1, 1), (-1, 1), range(3))
    rim = _on_sphere(np.array([np.roll([0, a, b * golden], turn) for a, b, turn in signs]))
    triples = np.array(list(combinations(range(12), 3)))
    facets = triples[(length(rim[triples] - rim[np.roll(triples, 1, axis=1)]) < 1.1).all(axis=1)]
    return rim, facets


def ball(level: int, *, curved: bool = True) -> PolytopalMesh:
    """The unit ball, in tetrahedra.

    Parameters
    ----------
    level : int
        From 0. The mesh has 20 · 8^level tetrahedra.
    curved : bool, default True
        Whether the boundary is the exact sphere. Otherwise it is an inscribed polyhedron.

    Examples
    --------
    >>> ball(0, curved=False)
    <PolytopalMesh: 20 cells, 50 faces, 3D>
    """
    return _round(*_icosahedron(), whole_number("level", level, 0, 100), curved)


def sphere(level: int, *, curved: bool = True) -> PolytopalMesh:
    """The unit sphere as a surface in 3D, in triangles.

    Parameters
    ----------
    level : int
        From 0. The mesh has 20 · 4^level triangles.
    curved : bool, default True
        Whether the triangles lie in the exact sphere. Otherwise they are flat.

    Examples
    --------
    >>> sphere(0)
    <PolytopalMesh: 20 cells, 30 faces, surface in 3D>
    """
    level, (points, facets) = whole_number("level", level, 0, 100), _icosahedron()
    check_mesh_size(len(facets) * 4**level, 3)
    mesh = build_mesh(points, Cells.standard(Shape.TRIANGLE, facets), surface=True)
    for _ in range(level):
        mesh = refine_uniformly(mesh, 1)
        mesh = replace(mesh, points=_on_sphere(mesh.points))
    return wrap(projected(mesh, _on_sphere) if curved else mesh)
