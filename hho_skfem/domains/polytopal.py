"""`PolytopalMesh`, the mesh that users hold."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import skfem
from numpy.typing import ArrayLike

from ..base.arrays import Array, Ragged, length
from ..base.errors import MeshError, place, whole_number
from ..geometry.curved import Projection, with_surfaces
from ..mesh.build import Cells, build_mesh
from ..mesh.core import Mesh
from ..mesh.shapes import Shape
from ..mesh.tags import ByTag, Tags
from ..refinement.refine import into_simplices, refine_uniformly, with_flat_cells
from .adapters import drop_constant_axes, from_skfem, in_3d, indices, to_skfem
from .curved_surface import projected

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: A loop of vertices, or in 3D a list of such loops.
Cell: TypeAlias = Sequence[int] | Sequence[Sequence[int]] | Array
#: A test of centres (dim, n), or indices.
Choice: TypeAlias = Callable[[Array], ArrayLike] | ArrayLike
#: From points (dim, n) near a curve or a surface to points on it.
Projector: TypeAlias = Callable[[Array], ArrayLike]


class PolytopalMesh:
    """A mesh of intervals, polygons or polyhedra.

    Shapes may be mixed and non-convex; a hanging node is a corner of 180°. A mesh never changes:
    its methods return new ones.

    Parameters
    ----------
    p : array_like
        The vertices, with shape (dim, vertices).
    cells : iterable
        For each cell, indices of vertices from 0: a pair in 1D, a loop in 2D, and a list of face
        loops in 3D. Loops may run in either direction.
    surface : bool, default False
        Whether the cells are polygons in 3D. Those that are not flat are cut into triangles. The
        surface may be open or closed, and needs no orientation.

    Raises
    ------
    MeshError
        If the cells are degenerate, cross themselves, or do not fit together.

    Examples
    --------
    >>> mesh = PolytopalMesh([[0, 1, 1, 0, 2], [0, 0, 1, 1, 0.5]], [[0, 1, 2, 3], [1, 4, 2]])
    >>> mesh
    <PolytopalMesh: 2 cells, 6 faces, 2D>
    >>> list(mesh.with_boundaries({"wall": lambda x: x[0] == 0}).boundaries)
    ['wall']
    """

    _core: Mesh

    def __init__(self, p: ArrayLike, cells: Iterable[Cell], *, surface: bool = False) -> None:
        self._core = _from_lists(p, cells, bool(surface))

    @classmethod
    def from_skfem(cls, mesh: skfem.Mesh) -> PolytopalMesh:
        """The same cells in the same order, with their tags and their curvature.

        Parameters
        ----------
        mesh : skfem.Mesh
            A mesh of first or second order, or a periodic one.
        """
        return wrap(from_skfem(mesh))

    def to_skfem(self) -> skfem.Mesh:
        """A first-order scikit-fem mesh with the same tags, if all cells have one of its shapes."""
        mesh = to_skfem(self._core)
        if self._core.geometry_map is None:
            return mesh
        return replace(mesh, doflocs=self.p[:, np.unique(self._core.corners.values)].copy())

    def __repr__(self) -> str:
        kind = "surface in 3D" if self._core.surface else f"{self.dim()}D"
        return f"<PolytopalMesh: {self.nelements} cells, {self.nfacets} faces, {kind}>"

    def dim(self) -> int:
        """The dimension of the cells: 2 for a surface, whose points have three coordinates."""
        return self._core.dim

    @property
    def p(self) -> Array:
        """The vertices, (dim, nvertices)."""
        core = self._core
        points = core.points.copy()
        if core.geometry_map:
            vertices, slots = np.unique(core.corners.values, return_index=True)
            cells = core.corners.owners[slots]
            points[vertices] = core.physical(cells, points[vertices, None])[:, 0]
        points.flags.writeable = False
        return points.T

    @property
    def nvertices(self) -> int:
        """The number of vertices."""
        return len(self._core.points)

    @property
    def nelements(self) -> int:
        """The number of cells; in a distributed mesh, those of this rank."""
        return self._core.ncells

    @property
    def rank(self) -> int:
        """Which part of a distributed mesh this is; 0 for a whole one."""
        return self._core.team.rank

    @property
    def nfacets(self) -> int:
        """The number of faces: points in 1D, edges in 2D, and polygons in 3D."""
        return self._core.nfaces

    @property
    def centres(self) -> Array:
        """The mean of each cell's corners, (dim, nelements)."""
        core = self._core
        return core.physical(np.arange(core.ncells), core.centres[:, None])[:, 0].T.copy()

    @property
    def diameters(self) -> Array:
        """The diameter of each cell."""
        return self._core.diameters.copy()

    @property
    def boundaries(self) -> dict[str, Array]:
        """Faces by name."""
        return self._core.boundaries.map(np.copy).shown

    @property
    def subdomains(self) -> dict[str, Array]:
        """Cells by name."""
        return self._core.subdomains.map(np.copy).shown

    def with_boundaries(
        self, boundaries: ByTag[Choice], boundaries_only: bool = True
    ) -> PolytopalMesh:
        """A copy with more named sets of faces.

        Parameters
        ----------
        boundaries : dict
            By name: a test of face centres `x` (dim, n) that returns n booleans, or the indices of
            faces, or a mask. A name that exists is replaced.
        boundaries_only : bool, default True
            Whether a test sees only the faces on the boundary, and not interior ones too.
        """
        core = self._core
        faces = np.flatnonzero(core.on_boundary | (not boundaries_only))
        with core.team.together():
            centres = core.physical(core.face_cells[faces, 0], core.face_centres[faces, None])[:, 0]
            tags = _extended(core.boundaries, boundaries, faces, centres.T, core.nfaces)
        return wrap(replace(core, boundaries=tags))

    def with_subdomains(self, subdomains: ByTag[Choice]) -> PolytopalMesh:
        """A copy with more named sets of cells.

        Parameters
        ----------
        subdomains : dict
            By name: a test of cell centres `x` (dim, n) that returns n booleans, or the indices of
            cells, or a mask. A name that exists is replaced.
        """
        core, cells = self._core, np.arange(self.nelements)
        with core.team.together():
            tags = _extended(core.subdomains, subdomains, cells, self.centres, core.ncells)
        return wrap(replace(core, subdomains=tags))

    def with_curved_boundary(self, project: Projector | ByTag[Projector]) -> PolytopalMesh:
        """A mesh of simplices whose boundary is an exact smooth curve or surface.

        Parameters
        ----------
        project : callable or dict
            `project(x)` maps points (dim, n) near the boundary onto it. A dict of such functions by
            boundary name curves those faces only, which may be interior ones.

            Of a surface, a single function curves all cells; a dict may first curve the rim.
        """
        whole = self._core.surface and not isinstance(project, Mapping)
        if self._core.part or (self._core.geometry_map and not whole) or self.dim() == 1:
            raise MeshError("only a straight 2D or 3D mesh can be curved, before it is distributed")
        core = into_simplices(self._core)[0]
        if isinstance(project, Mapping):
            chosen = [(core.boundaries.find(key, "boundary"), f) for key, f in project.items()]
        elif whole:
            return wrap(projected(core, _by_rows(project)))
        else:
            chosen = [(np.flatnonzero(core.on_boundary), project)]
        surfaces = [(faces, _by_rows(function)) for faces, function in chosen]
        return wrap(with_surfaces(snapped(core, surfaces), surfaces))

    def refined(self, times: int = 1) -> PolytopalMesh:
        """The mesh with every edge halved. Polytopes are first cut into simplices.

        Parameters
        ----------
        times : int, default 1
            How often to halve. Tags and curved geometry are kept.
        """
        return wrap(refine_uniformly(self._core, whole_number("times", times, 0)))

    def triangulated(self) -> PolytopalMesh:
        """The same domain and tags, with every cell cut into triangles or tetrahedra."""
        return wrap(into_simplices(self._core)[0])

    def plot(self, *, plane: tuple[str, float] | None = None) -> Figure:
        """A figure of the boundaries and the subdomains in colour, with a legend.

        A 3D body is seen from two sides.

        Parameters
        ----------
        plane : (str, float), optional
            An axis and a position, such as `("z", 0.5)`, at which to cut a 3D body open.
        """
        from ..plotting.mesh_figure import plot_mesh

        return plot_mesh(self._core, plane)


def wrap(core: Mesh) -> PolytopalMesh:
    mesh = PolytopalMesh.__new__(PolytopalMesh)
    mesh._core = core
    return mesh


def unwrap(mesh: PolytopalMesh) -> Mesh:
    return mesh._core


def snapped(mesh: Mesh, surfaces: list[tuple[Array, Projection]]) -> Mesh:
    """The simplicial mesh with the vertices of these faces moved onto their surfaces."""
    points = mesh.points.copy()
    for faces, project in surfaces:
        vertices = np.unique(mesh.faces.take(faces).values)
        points[vertices] = project(points[vertices])
    moved = replace(mesh, points=points, findings={})
    if (moved.measures <= 0).any():
        cell = np.argmin(moved.measures)
        raise MeshError(
            f"cell {cell} at {place(mesh.centres[cell])} turns over when its vertices move "
            f"onto the boundary, by up to {length(points - mesh.points).max():.3g}"
        )
    return moved


def _by_rows(project: Projector) -> Projection:
    if not callable(project):
        raise TypeError(f"a boundary is given by a function that projects on it, not {project!r}")

    def checked(points: Array) -> Array:
        result = np.asarray(project(points.T.copy()), dtype=float).T
        if result.shape != points.shape or not np.isfinite(result).all():
            raise ValueError("a projection must return finite points of the shape that it is given")
        return result

    return checked


def _extended(tags: Tags, more: Mapping[Any, Any], among: Array, x: Array, count: int) -> Tags:
    members = dict(tags.members)
    for name, choice in more.items():
        if callable(choice):
            choice = among[np.broadcast_to(np.asarray(choice(x), dtype=bool), among.shape)]
        members[str(name)] = indices(choice, count, f"tag {name!r}")
    renamed = {str(name) for name in more}
    numbers = {n: name for n, name in tags.numbers.items() if not (str(n) == name in renamed)}
    return Tags(members, numbers)


def _loops(rows: Any) -> Ragged:
    if isinstance(rows, np.ndarray) and rows.ndim == 2:
        loops = Ragged.from_table(rows)
    else:
        sizes = np.fromiter(map(len, rows), dtype=np.int64)
        loops = Ragged.from_sizes(sizes, np.array(list(chain.from_iterable(rows))))
    if loops.values.ndim != 1 or loops.values.dtype.kind not in "iu" or not loops.sizes.all():
        raise ValueError("not a list of loops of integers")
    return Ragged(loops.offsets, loops.values.astype(np.int64))


def _may_be_columns(loops: Ragged, dim: int) -> bool:
    """Whether a table has as many rows as a cell has corners, and no repeat in any column."""
    count, size = len(loops), loops.sizes[0]
    if count not in (dim + 1, 2**dim, 2 * dim) or (loops.sizes != size).any():
        return False
    return bool(np.diff(np.sort(loops.values.reshape(count, size), axis=0), axis=0).all())


def _from_lists(p: Any, cells: Any, surface: bool) -> Mesh:
    try:
        points = np.array(np.atleast_2d(np.asarray(p, dtype=float)).T, order="C")
    except (TypeError, ValueError) as error:
        raise MeshError(
            f"p must be an array of numbers of shape (dim, vertices): {error}"
        ) from None
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise MeshError(f"p must have shape (dim, vertices) with dim ≤ 3, not {points.T.shape}")
    try:
        cells = cells if isinstance(cells, np.ndarray) else list(cells)
        solid = len(cells) > 0 and np.ndim(cells[0][0]) > 0
        loops = _loops(list(chain.from_iterable(cells)) if solid else cells) if len(cells) else None
    except (TypeError, ValueError, IndexError):
        raise MeshError(
            "each cell must be a loop of integer vertex indices, or in 3D a list of such loops"
        ) from None
    if loops is None:
        raise MeshError("the mesh has no cells")
    if solid and surface:
        raise MeshError("a cell of a surface is one loop of vertices, not a list of loops")
    if solid or not _may_be_columns(loops, 2 if surface else points.shape[1]):
        return _from_loops(points, loops, cells if solid else None, surface)
    advice = (
        f"cells has the shape ({len(loops)}, {loops.sizes[0]}), which is scikit-fem's layout, with "
        "a column for each cell. Here each is a row: give cells.T, or the scikit-fem mesh itself"
    )
    # Few long loops cannot have most of their vertices in three or more, and are slow to check.
    if loops.sizes[0] > 50 and len(np.unique(loops.values)) < 0.45 * len(loops.values):
        raise MeshError(advice)
    try:
        return _from_loops(points, loops, None, surface)
    except MeshError as error:
        raise MeshError(f"{error}. Perhaps {advice}") from None


def _from_loops(points: Array, loops: Ragged, polyhedra: Any, surface: bool) -> Mesh:
    if surface:
        return with_flat_cells(build_mesh(in_3d(points), Cells.polygons(loops), surface=True))
    dim = 3 if polyhedra is not None else 1 if (loops.sizes == 2).all() else 2
    points = np.ascontiguousarray(drop_constant_axes(points, loops.values, dim))
    if dim == 1:
        return build_mesh(points, Cells.standard(Shape.LINE, loops.values.reshape(-1, 2)))
    if dim == 2:
        return build_mesh(points, Cells.polygons(loops))
    return build_mesh(points, Cells.polyhedra(np.fromiter(map(len, polyhedra), np.int64), loops))
