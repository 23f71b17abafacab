"""`Elasticity` against published values, closed forms and rigid motions."""

import meshio
import numpy as np
import pytest
import skfem
from forms import lame
from numpy.testing import assert_allclose
from support import PI2, grid, moved, order, rotation, side_by_side, solve, values

import hho_skfem as hho
from hho_skfem import Dirichlet, Elasticity, Neumann, Robin, Sliding, meshes

STEEL = Elasticity(200e9, 0.3, 7850)
# From the repository fem4m/fem4m.
CLAMPED = [37.266072199199, 37.266072199199, 51.294997977322, 78.72828218144]
INCOMPRESSIBLE = 52.3446911684165
COOK = [4.029679680725e-4, 2.74619089312e-3, 3.7995216855e-3]


def graded_square():
    x = np.array([0, 1e-4, 8e-4, 0.005, 0.03, 0.15, 0.5])
    return skfem.MeshQuad.init_tensor(*[np.r_[x, 1 - x[-2::-1]]] * 2)


def cantilever(mesh):
    return mesh.with_boundaries({"free": lambda x: x[0] > 1e-9}), {"free": Neumann()}


def test_the_clamped_square():
    mesh = graded_square()
    assert_allclose(values(mesh, 4, degree=7, equation=lame(1)), CLAMPED, rtol=5e-9)
    assert_allclose(values(mesh, 1, degree=7, equation=lame(1000)), 52.341478702, rtol=5e-9)
    assert_allclose(values(mesh, 1, degree=7, equation=lame(1e8)), INCOMPRESSIBLE, rtol=5e-9)


@pytest.mark.parametrize("mesh", [grid("tri", 8), meshes.voronoi(100), meshes.disk(2)])
@pytest.mark.parametrize("k", [1, 2])
def test_there_is_no_locking(mesh, k):
    soft, stiff = (
        values(mesh, 1, degree=k, equation=lame(first))
        / values(mesh, 1, degree=6, equation=lame(first))
        - 1
        for first in (10, 1e6)
    )
    assert abs(stiff) < 3 * abs(soft) and abs(stiff) < 0.02


def test_cooks_membrane_by_adapt():
    mesh, free = cantilever(meshes.polygon([(0, -44), (48, 0), (48, 16), (0, 0)]))
    found = hho.adapt(mesh, 3, tol=1e-7, equation=lame(1), boundary=free)
    assert (abs(found.eigenvalues / COOK - 1) < found.error_estimates).all()
    assert found.error_estimates.max() < 1e-7


def test_nafems_fv32():
    mesh, free = cantilever(meshes.polygon([(0, -2.5), (10, -0.5), (10, 0.5), (0, 2.5)], 1))
    plate = Elasticity(200e9, 0.3, 8000, plane="stress")
    found = hho.eigensolve(mesh, degree=3, equation=plate, boundary=free)
    assert_allclose(found.frequencies, [44.623, 130.03, 162.70, 246.05, 379.90, 391.44], rtol=1e-3)


def test_the_free_cube():
    found = values(meshes.cube(3), 20, degree=5, equation=Elasticity(2.6, 0.3), boundary=Neumann())
    expected = np.repeat([0, 0.9091, 1.2242, 1.2450, np.sqrt(2), 1.4556], [6, 2, 3, 3, 3, 3])
    assert_allclose(np.sqrt(found) / np.pi, expected, atol=1e-4)


@pytest.mark.parametrize("material", [STEEL, lame(1), lame(1e6)])
@pytest.mark.parametrize(
    ("mesh", "zeros"),
    [
        (grid("tri", 7), 3),
        (meshes.voronoi(60), 3),
        (meshes.disk(1), 3),
        (moved(grid("quad", 8), lambda p: 1e-6 * p), 3),
        (side_by_side(grid("tri", 5), [2, 0]), 6),
        (grid("tet", 2), 6),
        (meshes.voronoi(30, 3), 6),
        (side_by_side(grid("hex", 3), [2, 0, 0]), 12),
    ],
)
def test_a_free_body_has_its_rigid_motions_and_no_more(mesh, zeros, material):
    curved = zeros == 3 and isinstance(mesh, hho.PolytopalMesh) and mesh.p.min() < -0.5
    found = values(mesh, zeros + 1, degree=1 + 3 * curved, equation=material, boundary=Neumann())
    assert found[0] >= 0 and found[-2] < (1e-8 if curved else 1e-12) * found[-1]


@pytest.mark.parametrize("k", [1, 2])
def test_a_slender_beam(k):
    exact = 1.8751040687**2 * np.sqrt(200e9 * 0.01**2 / 12 / 7850) / (2 * np.pi)
    sides = np.linspace(0, 1, 41), [0, 0.01], [0, 0.01]
    for mesh, plane in (
        (skfem.MeshTri.init_tensor(*sides[:2]), "stress"),
        (skfem.MeshHex.init_tensor(*sides), "strain"),
    ):
        mesh, free = cantilever(mesh)
        steel = Elasticity(200e9, 0.3, 7850, plane=plane)
        found = solve(mesh, 1, degree=k, equation=steel, boundary=free)
        assert_allclose(found.frequencies, exact, rtol=0.01)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_sliding_walls_give_plane_waves_at_the_full_order(k):
    exact = PI2 * np.array([2, 3, 3, 5, 5, 6])  # shear (1, 1), pressure (1, 0), shear (1, 2), ...
    turned = [moved(grid("tri", n), lambda p: rotation(2, 1) @ p) for n in (5, 10)]
    coarse, fine = (values(m, degree=k, equation=lame(1), boundary=Sliding()) for m in turned)
    assert_allclose(order(coarse - exact, fine - exact)[:3], 2 * k + 2, atol=0.4)
    assert_allclose(fine, exact, rtol=0.1**k / 3)


def test_a_disk_turns_freely_in_a_sliding_ring():
    found = values(meshes.disk(2), 2, degree=3, equation=lame(1), boundary=Sliding())
    assert found[0] < 1e-10 and found[1] > 1


def test_soft_springs_carry_a_rigid_body():
    springs = Robin([[1e-6, 0], [0, 4e-6]])
    found = values(meshes.voronoi(20), 3, degree=1, equation=lame(1, density=2), boundary=springs)
    assert_allclose(found, [2e-6, 8e-6, 10e-6], rtol=1e-4)


def test_two_materials_in_a_bar():
    """With ν = 0 and equal impedances, waves cross the joint as if it were not there."""
    mesh = moved(grid("quad", 8), lambda p: p * [[1], [0.05]])
    mesh = mesh.with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})
    bar = Elasticity({"a": 1, "b": 4}, 0, {"b": 0.25})
    found = values(mesh, 2, degree=3, equation=bar, boundary=Sliding())
    assert_allclose(found, (np.pi * np.array([1, 2]) / (0.5 + 0.5 / 4)) ** 2, rtol=1e-6)


def test_a_complex_modulus_damps():
    mesh = meshes.square(4)
    damped = solve(mesh, 3, degree=2, equation=Elasticity(1 + 0.1j, 0.45))
    plain = solve(mesh, 3, degree=2, equation=Elasticity(1, 0.45))
    assert_allclose(damped.frequencies, plain.frequencies * np.sqrt(1 + 0.1j), rtol=1e-9)


@pytest.mark.parametrize("first", [2, 1e7])
@pytest.mark.parametrize("mesh", [meshes.voronoi(12), meshes.voronoi(8, 3)])
def test_a_stretched_block_and_its_stresses(mesh, first, tmp_path):
    dim = mesh.dim()
    across = -first / ((dim - 1) * first + 2)
    strains = np.array([1, across, across * (dim == 3)])
    stresses = 2 * strains + first * strains.sum()
    boundary = dict.fromkeys(mesh.boundaries, Neumann()) | {"left": Sliding()}
    boundary["right"] = Dirichlet(lambda x: strains[:dim, None] * x)
    u = hho.solve_source(mesh, 0, equation=lame(first), boundary=boundary)
    assert u.h1_error(np.diag(strains[:dim])) < 1e-6
    u.save(tmp_path / "u.vtu")
    read = meshio.read(tmp_path / "u.vtu")
    assert_allclose(read.point_data["u"], read.points * strains, atol=1e-6)
    assert abs(read.point_data["stress"] - [*stresses, 0, 0, 0]).max() < 1e-5
    assert_allclose(read.point_data["von_mises"], np.sqrt(1.5 * 3 * stresses.var()), rtol=1e-5)


def test_weight_and_traction_on_a_column():
    walls = {"left": Sliding(), "right": Sliding(), "top": Neumann([0, -3])}
    u = hho.solve_source(meshes.voronoi(9), [0, -2], equation=lame(1, density=5), boundary=walls)
    assert u.l2_error(lambda x: [0, (5 * x[1] ** 2 - 13 * x[1]) / 3]) < 1e-12
    assert u(np.full((2, 7), 0.5)).shape == (2, 7) and u.grad([0.5, 0.5]).shape == (2, 2)
    with pytest.raises(ValueError, match="singular"):
        hho.solve_source(
            meshes.square(4), 0, equation=lame(1), boundary=walls | {"bottom": Neumann()}
        )
    with pytest.raises(ValueError, match=r"f must have the shape \(2,\)"):
        hho.solve_source(meshes.square(4), 1, equation=lame(1))


@pytest.mark.parametrize(
    ("mesh", "options", "message"),
    [
        (meshes.square(3), {"equation": STEEL, "degree": 0}, "degree 1 or higher"),
        (meshes.interval(3), {"equation": STEEL}, "2D or 3D"),
        (meshes.cube(2), {"equation": Elasticity(1, 0.3, plane="stress")}, "needs a 2D mesh"),
        (meshes.square(3), {"equation": Elasticity(1, 0.5)}, "poisson is not below 0.5"),
        (meshes.square(3), {"equation": Elasticity(0.3, 200e9)}, "poisson is not between"),
        (meshes.square(3), {"equation": Elasticity(-1, 0.3)}, "young is not positive"),
        (meshes.square(3), {"boundary": Sliding()}, "Sliding.. needs a vector"),
        (
            meshes.square(3).with_subdomains({"a": [0]}),
            {"equation": Elasticity({"a": 1}, 0.3)},
            "young has no default",
        ),
    ],
)
def test_what_cannot_work_is_refused(mesh, options, message):
    with pytest.raises(ValueError, match=message):
        hho.eigensolve(mesh, **options)
