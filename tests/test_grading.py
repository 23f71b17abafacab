"""`adapt` cuts layers toward singular corners and edges, and its mesh serves like any other."""

import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import jv
from support import PI2, SLIT_VALUE, grid, moved, rotation, slit_square, values

import hho_skfem as hho
from hho_skfem import Neumann, exact, meshes

LOWEST = exact.lshape(1).eigenvalues[0]


def lshape(dim):
    flat = meshes.lshape(1).to_skfem()
    return flat if dim == 2 else flat * grid("line", 1)


def check(spectrum, truth, tol):
    assert abs(spectrum.eigenvalues[-1] / truth - 1) < spectrum.error_estimates[-1] <= tol


def measures(points, table):
    spokes = np.moveaxis(points[:, table[1:]] - points[:, None, table[0]], 2, 0)
    return np.prod(np.linalg.svd(spokes, compute_uv=False), axis=1) / np.prod(range(1, len(table)))


@pytest.fixture(scope="module", params=[(2, 1e-10), (3, 3e-4)], ids=["corner", "edge"])
def adapted(request):
    """The spectrum, its true value and the tolerance. The tagged wall ends at the corner."""
    dim, tol = request.param
    mesh = hho.PolytopalMesh.from_skfem(lshape(dim))
    mesh = mesh.with_boundaries({"wall": lambda x: x[0] == 1})
    mesh = mesh.with_subdomains({"arm": lambda x: x[0] > 1})
    return hho.adapt(mesh, 1, tol=tol, max_steps=5), LOWEST + (dim - 2) * PI2, tol


def test_few_steps_meet_the_tolerance(adapted):
    check(*adapted)


def test_layers_fill_the_domain_conform_and_keep_the_tags(adapted):
    mesh = adapted[0].mesh.to_skfem()
    cells, faces = measures(mesh.p, mesh.t), measures(mesh.p, mesh.facets)
    assert cells.max() > 1000 * cells.min() > 0
    assert_allclose([cells.sum(), cells[mesh.subdomains["arm"]].sum()], [3, 1])
    assert_allclose(faces[mesh.boundary_facets()].sum(), 8 if mesh.dim() == 2 else 14)
    assert_allclose(faces[mesh.boundaries["wall"]].sum(), 1, rtol=1e-12)
    assert (mesh.p[0, mesh.facets[:, mesh.boundaries["wall"]]] == 1).all()


def test_the_graded_mesh_can_be_used_again(adapted, tmp_path):
    spectrum, truth, tol = adapted
    spectrum.save(tmp_path / "graded.npz")
    mesh = hho.load_spectrum(tmp_path / "graded.npz").mesh
    assert_allclose(values(mesh.to_skfem(), 1, degree=spectrum.degree), truth, rtol=tol)
    coarse, fine = (values(each, 1, degree=0) - truth for each in (mesh, mesh.refined()))
    assert abs(fine) < abs(coarse) / 2


@pytest.mark.parametrize("place", [lambda p: rotation(2, 0) @ p + 1e4, lambda p: p - 1])
def test_the_corner_is_found_wherever_it_is(place):
    check(hho.adapt(moved(lshape(2), place), 1, tol=1e-9, max_steps=3), LOWEST, 1e-9)


def test_layers_stop_where_double_precision_does():
    with pytest.warns(UserWarning, match="double precision"):
        found = hho.adapt(moved(lshape(2), lambda p: p + 1e7), 1, tol=1e-11)
    check(found, LOWEST, 1e-7)


@pytest.mark.parametrize(("eighths", "free"), [(6, False), (4, True)])
def test_layers_in_curved_cells(eighths, free):
    """A sector's mode is a Bessel function. The half disk is singular where the clamp ends."""
    angles, order = np.pi / 4 * np.arange(eighths + 1), 4 / eighths / (1 + free)
    points = np.c_[[0, 0], [np.cos(angles), np.sin(angles)]]
    mesh = hho.PolytopalMesh(points, [[0, i + 1, i + 2] for i in range(eighths)])
    tags = {"arc": lambda x: np.hypot(*x) > 0.8, "start": lambda x: (x[1] == 0) & (x[0] > 0)}
    mesh = mesh.with_boundaries(tags).with_curved_boundary({"arc": lambda x: x / np.hypot(*x)})
    boundary = {"start": Neumann()} if free else hho.Dirichlet()
    found = hho.adapt(mesh, 1, tol=1e-6, boundary=boundary, max_steps=4)
    check(found, brentq(lambda x: jv(order, x), 3, 4) ** 2, 1e-6)


def test_a_free_edge():
    found = hho.adapt(lshape(3), 2, tol=1e-3, boundary=Neumann(), max_steps=3)
    check(found, exact.lshape(2, boundary=Neumann()).eigenvalues[1], 1e-3)


def test_a_crack_in_3d():
    with pytest.warns(UserWarning, match="right for a slit"):
        found = hho.adapt(slit_square(1).to_skfem() * grid("line", 1), 1, tol=3e-3)
    check(found, SLIT_VALUE + PI2, 3e-3)
    mesh = found.mesh.to_skfem()
    assert_allclose(measures(mesh.p, mesh.t).sum(), 4, rtol=1e-12)


@pytest.mark.long
def test_edges_that_meet_at_ficheras_corner():
    """The domain lies between the cube and a thick L-shape. Too many steps would warn."""
    cube = skfem.MeshHex.init_tensor(*[np.linspace(-1, 1, 3)] * 3)
    mesh = cube.remove_elements(cube.elements_satisfying(lambda x: (x > 0).all(axis=0)))
    found = hho.adapt(mesh, 1, tol=1e-3, max_steps=4)
    assert 3 * PI2 / 4 < found.eigenvalues[0] < LOWEST + PI2 / 4


def test_layers_keep_within_the_budget_in_3d():
    with pytest.warns(UserWarning, match="max_unknowns"):
        found = hho.adapt(lshape(3), 1, tol=1e-7, max_unknowns=20_000)
    assert found.unknowns <= 20_000
    check(found, LOWEST + PI2, 1e-3)
