"""Meshes as users build them, sound and unsound."""

import numpy as np
import pytest
import skfem
from support import PI2, SLIT_VALUE, grid, jittered, side_by_side, slit_square, values

import hho_skfem as hho
from hho_skfem import MeshError, PolytopalMesh, meshes

SQUARE = [[0, 1, 1, 0], [0, 0, 1, 1]]
# A tall cell on the left, and two on the right that meet it at vertex 6.
HANGING = [[0, 0.5, 1, 1, 0.5, 0, 0.5, 1], [0, 0, 0, 1, 1, 1, 0.5, 0.5]]
CUBE = np.array([[0, 1, 1, 0, 0, 1, 1, 0], [0, 0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 0, 1, 1, 1, 1.0]])
CUBE_FACES = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]


def test_ready_meshes():
    assert [meshes.hexagonal(level).nelements for level in range(4)] == [22, 76, 280, 1072]
    assert (meshes.lshape(4).nelements, meshes.cube(3).nelements) == (96, 27)
    measured = [
        (meshes.voronoi(40), 1),
        (meshes.voronoi(30, 3), 1),
        (meshes.lshape(2), 3),
        (meshes.disk(1), np.pi),
    ]
    for mesh, measure in [
        *measured,
        (meshes.polygon([(0, 0), (2, 0), (2, 2), (1, 0.5), (0, 2)]), 2.5),
    ]:
        assert hho.interpolate(hho.HHOBasis(mesh, 2), 1).l2_error() ** 2 == pytest.approx(
            measure, rel=1e-7
        )


def test_hanging_nodes_and_nonconvex_cells():
    hanging = PolytopalMesh(HANGING, [[0, 1, 6, 4, 5], [1, 2, 7, 6], [6, 7, 3, 4]])
    notched = PolytopalMesh([[0, 1, 1, 0, 0.7], [0, 0, 1, 1, 0.3]], [[0, 1, 2, 4], [0, 4, 2, 3]])
    for mesh in (hanging, notched):
        assert values(mesh, 1, degree=10)[0] == pytest.approx(2 * PI2, rel=1e-9)


def test_a_nonconvex_polyhedron_beside_a_pyramid():
    points = np.column_stack([CUBE, [0.5, 0.4, 0.6]])
    cone = [[4, 5, 8], [5, 6, 8], [6, 7, 8], [7, 4, 8]]
    mesh = PolytopalMesh(points, [[CUBE_FACES[0], *CUBE_FACES[2:], *cone], [CUBE_FACES[1], *cone]])
    assert values(mesh, 1, degree=8)[0] == pytest.approx(3 * PI2, rel=1e-5)


def test_untidy_input_changes_nothing():
    mesh = jittered(grid("quad", 5), 0.04)
    reference, cells = values(mesh), mesh.t.T.copy()
    cells[::2] = cells[::2, ::-1]
    unused = np.column_stack([mesh.p, [9, 9]])
    for points in (mesh.p, unused, np.vstack([mesh.p, np.full(mesh.p.shape[1], 3.5)])):
        np.testing.assert_allclose(values(PolytopalMesh(points, cells)), reference, rtol=1e-11)


@pytest.mark.parametrize("kind", ["line", "tri", "quad", "tet", "hex", "wedge"])
def test_refinement_keeps_shapes_and_tags(kind):
    mesh = PolytopalMesh.from_skfem(grid(kind, 2)).with_boundaries({"west": lambda x: x[0] == 0})
    finer, dim = mesh.with_subdomains({"east": lambda x: x[0] > 0.5}).refined(), mesh.dim()
    assert type(finer.to_skfem()) is type(grid(kind, 2))
    assert finer.nelements == 2**dim * mesh.nelements
    np.testing.assert_array_equal(finer.subdomains["east"], np.flatnonzero(finer.centres[0] > 0.5))
    found = values(finer, 1, degree=3, boundary={"west": hho.Neumann()})
    assert found[0] == pytest.approx((dim - 0.75) * PI2, rel=1e-6)


def test_refined_polytopes_keep_their_tags():
    for mesh in (meshes.hexagonal(0), meshes.voronoi(6, 3)):
        found = values(mesh.refined(), 1, degree=2, boundary={"left": hho.Neumann()})
        assert found[0] == pytest.approx((mesh.dim() - 0.75) * PI2, rel=1e-4)


def test_a_slit_is_solved_with_a_warning_that_says_where():
    with pytest.warns(UserWarning, match=r"touch another cell.* at \(0\.\d+, 0\)"):
        found = hho.eigensolve(slit_square(8), 1, degree=3).eigenvalues[0]
    assert found == pytest.approx(SLIT_VALUE, rel=5e-3)


@pytest.mark.parametrize(
    "mesh",
    [
        PolytopalMesh(HANGING, [[0, 1, 4, 5], [1, 2, 7, 6], [6, 7, 3, 4]]),
        side_by_side(grid("line", 3), [1]),
        side_by_side(grid("tri", 3), [1 + 1e-9, 0.1]),
        side_by_side(grid("quad", 3), [0.5, 0.5]),
        side_by_side(grid("hex", 2), [0, 0, 1]),
    ],
)
def test_cells_that_touch_without_sharing_a_face_draw_a_warning(mesh):
    with pytest.warns(UserWarning, match="touch another cell"):
        values(mesh, 1)


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        ([[0, 1, np.nan], [0, 0, 1]], [[0, 1, 2]], "vertex 2.*not finite"),
        (SQUARE, [[0, 1, 4]], "cell 0 has vertex index 4, out of range"),
        (SQUARE, [[0, 1, -1]], "out of range"),
        (SQUARE, [[0, 1.5, 2]], "integer"),
        (SQUARE, [], "no cells"),
        (SQUARE, [[0, 1, 2], [0, 2, 2]], "cell 1.*zero measure"),
        ([[0, 1, 2], [0, 1, 2]], [[0, 1, 2]], r"cell 0 at \(1, 1\) has zero measure"),
        ([[0, 2, 1, 0], [0, 0, 1, 1]], [[0, 1, 3, 2]], "cell 0 crosses itself"),
        (
            [[0, 1, 0, 1, 0], [0, 0, 1, 1, -1]],
            [[0, 1, 2], [0, 1, 3], [0, 1, 4]],
            "three or more cells",
        ),
        (SQUARE, [[0, 1, 2], [0, 1, 3]], "overlapping"),
        ([*SQUARE, [0, 0, 1, 0]], [[0, 1, 2], [0, 2, 3]], "surface in 3D"),
        (CUBE, [CUBE_FACES[:5]], "not closed"),
        (np.zeros((5, 2)), [[0, 1]], r"shape \(dim, vertices\)"),
    ],
)
def test_bad_meshes_are_named(points, cells, message):
    with pytest.raises(MeshError, match=message):
        PolytopalMesh(points, cells)


def test_what_is_not_a_mesh():
    with pytest.raises(TypeError, match="scikit-fem mesh"):
        hho.eigensolve([1, 2, 3])
    with pytest.raises(MeshError, match="periodic"):
        hho.eigensolve(skfem.MeshLine1DG.periodic(grid("line", 4), [0], [4]))
