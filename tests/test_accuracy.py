"""The Dirichlet Laplacian: reference values, orders, conditioning and invariants."""

import numpy as np
import pytest
import skfem
from support import PI2, grid, jittered, moved, order, rotation, solve, values

import hho_skfem as hho
from hho_skfem import exact, meshes


# From an independent implementation: k = 0, η = 1, face scaling; and k = 2, η = 7, cell scaling.
@pytest.mark.parametrize(
    ("mesh", "low", "high"),
    [
        (meshes.square(4), [16.35066635, 29.50866651], [19.73955411, 49.3496633]),
        (meshes.lshape(4), [8.623179342, 13.4376916], [9.6110342, 15.19620482]),
        (meshes.cube(3), [18.52987053, 23.73930883], [29.6174648, 59.19942943]),
        (grid("tet", 2), [17.58580008, 22.42574694], [29.59494741, 58.94202222]),
    ],
)
def test_discrete_values_of_an_independent_implementation(mesh, low, high):
    np.testing.assert_allclose(values(mesh, 2, degree=0, eta=1, scaling="face"), low, rtol=1e-8)
    np.testing.assert_allclose(values(mesh, 2, degree=2, eta=7), high, rtol=1e-8)


FAMILIES = {
    "line": lambda n: grid("line", n),
    "tri": lambda n: grid("tri", n),
    "quad": lambda n: moved(
        grid("quad", n), lambda p: p + 0.05 * np.sin(2 * np.pi * p).prod(axis=0)
    ),
    "hexagons": lambda n: meshes.hexagonal(int(np.log2(n)) - 2),
    "voronoi": lambda n: meshes.voronoi(n * n),
    "tet": lambda n: grid("tet", n),
    "hex": lambda n: grid("hex", n),
    "wedge": lambda n: grid("wedge", n),
    "warped": lambda n: moved(grid("hex", n), lambda p: p + 0.1 * np.sin(np.pi * p).prod(axis=0)),
    "voronoi3d": lambda n: meshes.voronoi(n**3, 3),
}
SOLID = ["tet", "hex", "wedge", "warped", "voronoi3d"]


@pytest.mark.parametrize(
    ("family", "k"),
    [(family, k) for family in FAMILIES for k in range(3 if family in SOLID else 4)],
)
def test_order_is_2k_plus_2(family, k):
    sizes = ((6, 10), (4, 7), (4, 6))[k] if family in SOLID else (16, 32) if k < 3 else (8, 16)
    # With a small η the error keeps its sign; with η = 2k + 3 it may nearly cancel.
    options = {"degree": k, "eta": 1 if k else 1.5}
    spectra = [solve(FAMILIES[family](n), 1, **options) for n in sizes]
    reference = exact.box([1] * spectra[0].mesh.dim(), 1)
    assert -0.45 < hho.convergence(spectra, reference).orders[0, 0] - (2 * k + 2) < 1


@pytest.mark.parametrize(
    ("k", "cell_degree", "expected"), [(1, 2, 4), (2, 3, 6), (1, 0, 2), (2, 1, 4)]
)
def test_order_with_other_cell_degrees(k, cell_degree, expected):
    errors = [
        values(grid("tri", n), 1, degree=k, cell_degree=cell_degree, eta=2 * k + 3)[0] - 2 * PI2
        for n in (8, 16)
    ]
    assert order(*errors) == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize(
    ("mesh", "k", "tolerance"),
    [
        (meshes.square(3), 8, 1e-12),
        (meshes.square(3), 10, 1e-13),
        (jittered(grid("tri", 3), 0.08), 10, 1e-13),
        (meshes.voronoi(12), 10, 1e-13),
        (meshes.square(1), 20, 1e-12),
        (meshes.interval(1), 40, 1e-12),
        (meshes.cube(4), 7, 1e-13),
        (grid("tet", 3), 7, 1e-12),
    ],
)
def test_high_degrees_reach_round_off(mesh, k, tolerance):
    dim = mesh.dim()
    assert values(mesh, 1, degree=k)[0] == pytest.approx(dim * PI2, rel=tolerance, abs=0)


@pytest.mark.parametrize(
    "mesh", [meshes.interval(3), grid("tri", 4), meshes.voronoi(16), grid("tet", 2)]
)
def test_the_automatic_eta_suits_a_higher_cell_degree(mesh):
    truth, options = exact.box([1] * mesh.dim(), 4).eigenvalues, {"degree": 4, "cell_degree": 5}
    automatic, plain = (
        abs(values(mesh, 4, eta=eta, **options) - truth).max() for eta in ("auto", 11)
    )
    assert automatic < plain / 3


def thin(kind, n, seed):
    """The unit box squeezed to 1/1000 along one axis, and turned."""
    return moved(grid(kind, n), lambda p: rotation(len(p), seed) @ np.vstack([1e-3 * p[:1], p[1:]]))


@pytest.mark.parametrize(("kind", "k"), [("tri", 10), ("quad", 10), ("hex", 7), ("tet", 7)])
@pytest.mark.parametrize("seed", [1, 2])
def test_cells_of_aspect_ratio_1000_at_any_angle(kind, k, seed):
    found = values(thin(kind, 2, seed), 2, degree=k, boundary=hho.Neumann())
    np.testing.assert_allclose(found, [0, PI2], rtol=5e-13, atol=1e-12)


def test_modes_across_thin_cells_are_right_or_draw_a_warning():
    truth = exact.box([1e-3, 1], 1).eigenvalues
    np.testing.assert_allclose(
        hho.eigensolve(thin("quad", 3, 1), 1, degree=8).eigenvalues, truth, rtol=1e-7
    )
    with pytest.warns(UserWarning, match="not resolved"):
        hho.eigensolve(thin("tri", 3, 1), 1, degree=8)


def test_thin_cells_in_a_fat_domain():
    x = np.array([0, 0.3, 0.3003, 0.6, 0.6003, 1])
    mesh = moved(skfem.MeshQuad.init_tensor(x, x), lambda p: rotation(2, 5) @ p)
    np.testing.assert_allclose(values(mesh, 3, degree=9), [2 * PI2, 5 * PI2, 5 * PI2], rtol=1e-11)


@pytest.mark.parametrize("kind", ["line", "tri", "quad", "tet", "hex"])
def test_spectrum_is_invariant(kind):
    mesh = jittered(grid(kind, 3), 0.06)
    reference, rng = values(mesh, 4, degree=2), np.random.default_rng(0)
    new_number = rng.permutation(mesh.p.shape[1])
    cells = new_number[mesh.t][:, rng.permutation(mesh.nelements)]
    renumbered = type(mesh)(mesh.p[:, np.argsort(new_number)].copy(), cells.copy())
    for other in (renumbered, moved(mesh, lambda p: rotation(len(p), 1) @ p)):
        np.testing.assert_allclose(values(other, 4, degree=2), reference, rtol=1e-11)
    far = moved(mesh, lambda p: p + 1e6)
    np.testing.assert_allclose(
        values(far, 4, degree=2), values(moved(far, lambda p: p - 1e6), 4, degree=2), rtol=1e-11
    )
    for length in (1e-9, 1e6):
        scaled = values(moved(mesh, lambda p, length=length: length * p), 4, degree=2)
        np.testing.assert_allclose(scaled * length**2, reference, rtol=1e-11)


def test_modes_converge_as_eigenspaces():
    spectra = [solve(meshes.square(n), 3, degree=1) for n in (8, 16)]
    for error, expected in (("h1", 2), ("l2", 3)):
        orders = hho.convergence(spectra, exact.square(3), error=error).orders
        np.testing.assert_allclose(orders, expected, atol=0.15)


def test_exact_spectra_match_published_roots():
    # Abramowitz and Stegun, tables 9.5 and 10.6.
    np.testing.assert_allclose(
        exact.disk(4).eigenvalues ** 0.5, [2.404826, 3.831706, 3.831706, 5.135622], rtol=1e-6
    )
    neumann = exact.disk(3, boundary=hho.Neumann()).eigenvalues
    np.testing.assert_allclose(neumann**0.5, [0, 1.84118, 1.84118], atol=1e-5)
    np.testing.assert_allclose(
        exact.ball(5).eigenvalues ** 0.5, [np.pi, *[4.493409] * 3, 5.763459], rtol=1e-6
    )
    np.testing.assert_allclose(exact.cube(8).eigenvalues / PI2, [3, 6, 6, 6, 9, 9, 9, 11])
