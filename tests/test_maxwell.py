"""Cavities, against closed forms, M. Dauge's benchmark, and the scalar equation."""

import json

import meshio
import numpy as np
import pytest
import skfem
from cavities import box, in_middle, plane_waves, simplices, without
from mesh_files import gmsh2
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import jnp_zeros, jvp, yvp

import hho_skfem as hho
from hho_skfem import Dirichlet, Maxwell, Neumann, Periodic, meshes
from hho_skfem.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*not resolved")

PI2 = np.pi**2
LSHAPE = [1.475621824, 3.53403136678, PI2, PI2, 11.3894793979]
BALL = 2.743707269992269**2


def solve(mesh, n, degree, *materials, **options):
    return hho.eigensolve(mesh, n, degree=degree, equation=Maxwell(*materials), **options)


def values(*arguments, **options):
    return solve(*arguments, **options).eigenvalues


@pytest.mark.parametrize(
    ("meshes_of", "sizes", "exact", "degree"),
    [
        *((meshes.square, (4, 8), PI2, k) for k in range(3)),
        (lambda n: simplices(n, n, n), (3, 4), 2 * PI2, 1),
        *((meshes.disk, (1, 2), jnp_zeros(1, 1)[0] ** 2, k) for k in (1, 3)),
    ],
)
def test_orders_and_estimates(meshes_of, sizes, exact, degree):
    spectra = [solve(meshes_of(size), 1, degree, estimate=True) for size in sizes]
    table = hho.convergence(spectra, [exact])
    assert table.orders[0, 0] > 2 * degree + 1.6
    assert 1 < spectra[1].error_estimates[0] / table.errors[1, 0] < (8 if degree else 20)


def test_a_sphere():
    found = solve(meshes.ball(0), 3, 4, estimate=True)
    errors = abs(found.eigenvalues / BALL - 1)
    assert errors.max() < 3e-5 and (errors < found.error_estimates).all()


@pytest.mark.parametrize(
    ("mesh", "degree"), [(skfem.MeshTet(), 6), (meshes.cube(1), 5), (meshes.voronoi(2, 3), 4)]
)
def test_no_false_mode_and_none_missing_in_the_cube(mesh, degree):
    assert_allclose(values(mesh, 20, degree), box(3, 20), rtol=0.02)


def test_many_modes_on_polygons_and_all_of_a_small_mesh():
    assert_allclose(values(meshes.voronoi(12), 30, 6), box(2, 30), rtol=1e-4)
    # Two cells have six unknowns each, and the gradient of one edge's bubble is among them.
    assert values(simplices(1, 1), 11, 0)[0] == pytest.approx(PI2, rel=0.2)
    with pytest.raises(ValueError, match="only 11 outside the null space"):
        values(simplices(1, 1), 12, 0)


@pytest.mark.parametrize(("wall", "dual"), [(Dirichlet(), Neumann()), (Neumann(), Dirichlet())])
def test_a_hole_adds_no_zero(wall, dual):
    """In 2D the curl is a mode of the Laplacian, with the other condition."""
    ring = meshes.disk(1).to_skfem()
    ring = hho.PolytopalMesh.from_skfem(without(ring, lambda x: np.hypot(*x) < 0.4))
    scalar = hho.eigensolve(ring, 6, degree=7, boundary=dual).eigenvalues
    assert_allclose(values(ring, 5, 6, boundary=wall), scalar[scalar > 1e-6][:5], rtol=3e-3)


def test_a_coaxial_cavity():
    """Radii 1 and 2, and length 4: standing TEM waves, and TE111."""
    angles, radii = np.meshgrid(np.arange(8) * np.pi / 4, [1, 2])
    points = (radii * [np.cos(angles), np.sin(angles)]).reshape(2, -1)
    here, there = np.arange(8), (np.arange(8) + 1) % 8
    ring = skfem.MeshTri(points, np.hstack([[here, there, there + 8], [here, here + 8, there + 8]]))
    mesh = hho.PolytopalMesh.from_skfem((ring * skfem.MeshLine([0.0, 4.0])).to_meshtet())
    mesh = mesh.with_boundaries({"walls": lambda x: abs(x[2] - 2) < 1.9})

    def onto_walls(x):
        radius = np.hypot(*x[:2])
        return np.vstack([x[:2] / radius * np.round(radius), x[2]])

    cutoff = brentq(lambda k: jvp(1, k) * yvp(1, 2 * k) - jvp(1, 2 * k) * yvp(1, k), 0.5, 1)
    found = values(mesh.with_curved_boundary({"walls": onto_walls}), 3, 2)
    assert_allclose(found, PI2 / 16 + np.array([0, 1, 1]) * cutoff**2, rtol=1e-2)


def test_a_conductor_afloat_and_a_tunnel_add_no_zero():
    """Exchanging the walls exchanges E and H, and the kinds of harmonic field."""
    for axes in (2, 3):
        mesh = without(simplices(3, 3, 3 if axes == 3 else 1), lambda x, n=axes: in_middle(x[:n]))
        assert_allclose(values(mesh, 3, 2), values(mesh, 3, 2, boundary=Neumann()), rtol=0.06)


def test_mixed_walls():
    """Two plates that face each other hold a static field, which is no mode."""
    walls = dict.fromkeys(["left", "right", "front", "back"], Neumann())
    assert_allclose(values(meshes.cube(1), 3, 4, boundary=walls), [PI2, PI2, 2 * PI2], rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"target": -5}, [1, 1, 2]),
        ({"target": 0}, [1, 1, 2]),
        ({"target": 3}, [1, 1, 2]),
        ({"target": 8.7 * PI2}, [8, 9, 9]),
        ({"interval": (-np.inf, 25)}, [1, 1, 2]),
        ({"interval": (0, 5)}, []),
        ({"interval": (15, 45)}, [2, 4, 4]),
    ],
)
def test_a_target_or_an_interval(options, expected):
    assert_allclose(values(meshes.square(3), 3, 4, **options) / PI2, expected, rtol=1e-4)


def test_tensors_and_units():
    """A linear map of the cube is the same as these materials, here in SI units."""
    change = np.array([[1, 0.3, 0], [0.1, 0.8, 0.2], [0, -0.2, 1.3]])
    tensor, cube = change @ change.T / np.linalg.det(change), skfem.MeshTet()
    mapped = skfem.MeshTet(1e-3 * change @ cube.p, cube.t)
    found = values(mapped, 5, 6, 9e-12 * tensor, 1e-6 * tensor) * 9e-24
    assert_allclose(found, box(3, 5), rtol=1e-5)


def test_materials_by_cell_and_by_function():
    """Against −div(∇H/ε) = λμH. The cells are cut, and their values must follow."""
    mesh, epsilon = meshes.square(3), np.repeat([1.0, 5.0, 2.0], 3)

    def mu(x):
        return 1 + x[0] * x[1]

    scalar = hho.eigensolve(
        mesh, 5, degree=8, diffusion=1 / epsilon, density=mu, boundary=Neumann()
    )
    assert_allclose(values(mesh, 4, 6, epsilon, mu), scalar.eigenvalues[1:], rtol=1e-8)


def test_a_gyrotropic_material_has_real_eigenvalues():
    epsilon = np.array([[2, 0.5j], [-0.5j, 2]])
    dual = epsilon.T / np.linalg.det(epsilon).real
    scalar = hho.eigensolve(meshes.disk(1), 4, degree=5, diffusion=dual, boundary=Neumann())
    assert_allclose(values(meshes.disk(1), 3, 4, epsilon), scalar.eigenvalues[1:], rtol=1e-7)


@pytest.mark.parametrize("target", [None, 0])
def test_losses(target):
    found = values(meshes.square(2), 3, 5, 2 - 0.1j, 1 + 0.3j, target=target)
    assert_allclose(found, box(2, 3) / (2 - 0.1j) / (1 + 0.3j), rtol=1e-7)


def test_a_lossy_slab_in_a_crystal():
    mesh, epsilon = meshes.square(2), np.array([1, 1, 4 + 1j, 4 + 1j])
    options = {"boundary": Periodic([1, 0.5]), "target": 1}
    scalar = hho.eigensolve(mesh, 2, degree=9, diffusion=1 / epsilon, **options)
    found = solve(mesh, 2, 4, epsilon, estimate=True, **options)
    errors = abs(found.eigenvalues / scalar.eigenvalues - 1)
    assert errors.max() < 1e-4 and 1 < found.error_estimates.max() / errors.max() < 10


@pytest.mark.parametrize("wavevector", [(0, 0, 0), (1, 0.5, 0.2), (np.pi, 0, 0)])
def test_periodic_sides(wavevector):
    exact = plane_waves(np.array(wavevector), 6)
    found = values(meshes.cube(1), 4, 3, boundary=Periodic(wavevector))
    assert_allclose(found, exact[exact > 0][:4], rtol=1e-2)


def test_periodic_faces_are_cut_alike_in_any_numbering():
    mesh = skfem.MeshHex.init_tensor([0, 0.5, 1], [0, 1.0], [0, 1.0])
    numbers = np.random.default_rng(0).permutation(12)
    mesh = skfem.MeshHex(mesh.p[:, np.argsort(numbers)], numbers[mesh.t])
    assert_allclose(values(mesh, 2, 2, boundary=Periodic([1, 0.5, 0])), 1.25, rtol=1e-4)


def test_many_equal_cavities():
    """No block of the iteration is as wide as these eigenvalues are multiple."""
    one = simplices(2, 2)
    points = np.hstack([one.p + np.array([[2 * n], [0]]) for n in range(20)])
    mesh = skfem.MeshTri(points, np.hstack([one.t + 9 * n for n in range(20)]))
    assert_allclose(values(mesh, 45, 2) / PI2, np.repeat([1, 2], [40, 5]), rtol=1e-3)


def test_bands_keep_their_zeros():
    found = hho.bands(
        meshes.square(2), 3, [[0, 0], [np.pi, 1]], steps=2, degree=5, equation=Maxwell()
    )
    assert_allclose(found.eigenvalues, [plane_waves(k, 3) for k in found.wavevectors], rtol=1e-5)


def test_adapt_at_a_corner():
    found = hho.adapt(meshes.lshape(1), 5, tol=1e-6, equation=Maxwell())
    errors = abs(found.eigenvalues / LSHAPE - 1)
    assert errors[0] < found.error_estimates[0] < 5 * errors[0] and errors.max() < 1e-6


def test_adapt_where_materials_meet():
    mesh = skfem.MeshQuad.init_tensor(*[[-1.0, 0.0, 1.0]] * 2)
    epsilon = np.where(mesh.p[:, mesh.t].mean(axis=1).prod(axis=0) > 0, 0.5, 1)
    found = hho.adapt(mesh, 4, tol=1e-6, equation=Maxwell(epsilon)).eigenvalues
    assert_allclose(found, [3.317548763, 3.366324157, 6.186389562, 13.92632333], rtol=1e-6)


def test_a_weak_penalty_draws_the_warning():
    with pytest.warns(UserWarning, match="not resolved"):
        assert values(meshes.square(2), 3, 3, eta=0.5)[0] < 0.9 * PI2


def test_the_field_and_its_curl(tmp_path):
    mesh = skfem.MeshTet.init_tensor([0, 1.0], [0, 1.0], [0, 0.5])
    spectrum, x = solve(mesh, 1, 7), np.random.default_rng(0).random((3, 9)) / 2
    spectrum.save(tmp_path / "box.npz")
    loaded, scale = hho.load_spectrum(tmp_path / "box.npz"), np.sqrt(8)
    assert np.load(tmp_path / "box.npz")["version"] == 4
    sign = np.sign(loaded[0]([0.5, 0.5, 0.2])[2])

    def exact(x):
        (sx, sy, _), (cx, cy, _), zero = np.sin(np.pi * x), np.cos(np.pi * x), 0 * x[0]
        parts = [zero, zero, sx * sy], [np.pi * sx * cy, -np.pi * cx * sy, zero]
        return sign * scale * np.array(parts)

    assert_allclose([loaded[0](x), loaded[0].curl(x)], exact(x), atol=1e-2)
    loaded.save(tmp_path / "box.vtu")
    grid = meshio.read(tmp_path / "box.vtu")
    stored = [grid.point_data[name].T for name in ("mode_1", "curl_1")]
    assert_allclose(stored, exact(grid.points.T), atol=0.03)
    with pytest.raises(ValueError, match="has a curl"):
        hho.eigensolve(mesh, 1)[0].curl(x)


def test_the_field_on_curved_cells():
    """It has unit norm, is normal to the wall, and its curl has the norm √λ."""
    spectrum, angles = solve(meshes.disk(1), 1, 5), np.arange(7.0)
    mode, rim = spectrum[0], np.array([np.cos(angles), np.sin(angles)])
    assert mode.l2_error() == pytest.approx(1, rel=1e-9)
    assert_allclose(mode(rim)[0] * rim[1], mode(rim)[1] * rim[0], atol=1e-5)
    x = 0.5 * rim
    slopes = [
        (mode.curl(x + 1e-3 * e[:, None]) - mode.curl(x - 1e-3 * e[:, None])) for e in np.eye(2)
    ]
    assert_allclose([slopes[1], -slopes[0]], 2e-3 * spectrum.eigenvalues[0] * mode(x), atol=1e-5)


def test_the_command(tmp_path, capsys):
    (path := tmp_path / "box.msh").write_text(gmsh2(), encoding="utf-8")
    words = ["solve", str(path), "-k", "3", "--equation", "maxwell", "-o", str(tmp_path / "a.json")]
    assert main([*words, "--permittivity", "2,0,0,2", "--permeability", "3"]) == 0
    found = json.loads((tmp_path / "a.json").read_text())["eigenvalues"]
    assert_allclose(found, values(path, 6, 3) / 6)
    assert main([*words, "--density", "2"]) and "--permittivity" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("mesh", "options", "message"),
    [
        (meshes.interval(3), {}, "2D or 3D"),
        (meshes.sphere(0), {}, "surface"),
        (meshes.square(2), {"boundary": hho.Robin(1)}, "Robin"),
        (meshes.square(2), {"boundary": hho.Sliding()}, "Sliding"),
        (meshes.square(2), {"boundary": hho.Steklov()}, "Steklov"),
        (meshes.square(2), {"solver": "iterative"}, "null space needs a factorization"),
        (meshes.square(2), {"cell_degree": 0}, "cell_degree"),
        (meshes.square(2), {"equation": Maxwell(-1)}, "permittivity is not positive"),
        (meshes.square(2), {"equation": Maxwell(1, np.eye(2))}, "permeability has shape"),
    ],
)
def test_refusals(mesh, options, message):
    with pytest.raises(ValueError, match=message):
        hho.eigensolve(mesh, 1, **{"equation": Maxwell(), **options})


def test_other_calls_refuse():
    with pytest.raises(ValueError, match=r"solve_source .* Maxwell"):
        hho.solve_source(meshes.square(2), [1, 0], degree=0, equation=Maxwell())


def test_cells_too_small_for_the_null_space():
    mesh = skfem.MeshTri.init_tensor(*[[0, 1e-6, 0.5, 1]] * 2)
    with pytest.raises(hho.ConvergenceError, match="null space"):
        values(mesh, 2, 6)
