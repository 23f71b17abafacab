"""Complex Hermitian problems, and those that are not selfadjoint."""

import warnings

import numpy as np
import pytest
import skfem
from forms import convection, magnetic
from numpy.testing import assert_allclose
from scipy.optimize import newton
from skfem.helpers import dot, grad
from support import dense_values, grid, moved, order, side_by_side, solve, values

import hho_skfem as hho
from hho_skfem import Forms, Neumann, Robin, exact, meshes
from hho_skfem.linalg import constants


def test_landau_levels():
    """A disk holds the flux of thirty states, of which those far from its rim are degenerate."""
    options = {"degree": 4, "equation": Forms(magnetic, field=60)}
    found = values(meshes.disk(2), interval=(0, 181), **options)
    assert found.dtype == float and found[0] > 59.999
    assert np.sum(abs(found / 60 - 1) < 1e-4) >= 8 and np.sum(abs(found / 180 - 1) < 1e-4) >= 3


def test_a_gauge_changes_only_the_phase():
    def gauged(u, v, w):
        return dot(grad(u) - 1j * w.a * u, grad(v) + 1j * w.a * v)

    found = solve(meshes.voronoi(50), 4, degree=4, equation=Forms(gauged, a=[2, -1]))
    assert_allclose(found.eigenvalues, exact.square(4).eigenvalues, rtol=1e-7)
    x = found.mesh.centres
    ratios = found[0](x) / exact.square(1)[0](x) / np.exp(1j * (2 * x[0] - x[1]))
    assert_allclose(ratios, ratios[0] / abs(ratios[0]), atol=1e-4)


@pytest.mark.parametrize("least", [0, 10**9])
def test_inertia_counts_a_complex_hermitian_spectrum(least, monkeypatch):
    monkeypatch.setattr(constants, "LEAST_NUMBERS", least)
    mesh, equation = grid("tri", 9), Forms(magnetic, field=25)
    every = dense_values(mesh, 1, equation=equation)
    assert_allclose(values(mesh, 20, equation=equation), every[:20], rtol=1e-10)
    inside = every[(every > 200) & (every < 600)]
    assert_allclose(values(mesh, interval=(200, 600), equation=equation), inside, rtol=1e-10)
    near = values(mesh, 1, target=every[30] + 5j, equation=equation)
    assert_allclose(near, every[30], rtol=1e-10)


def test_adapt_in_a_magnetic_field():
    equation = Forms(magnetic, field=3)
    rough, fine = (hho.adapt(meshes.lshape(1), 2, tol=t, equation=equation) for t in (1e-5, 1e-8))
    assert (abs(rough.eigenvalues / fine.eigenvalues - 1) < rough.error_estimates).all()


@pytest.mark.parametrize(
    ("mesh", "b", "laplacian", "rtol"),
    [
        (meshes.interval(60), [10], exact.interval(), 1e-10),
        (meshes.voronoi(200), [10, 0], exact.square(), 1e-7),
        (meshes.disk(2), [3, -4], exact.disk(), 1e-6),
        (meshes.cube(4), [1, 2, 2], exact.cube(4), 1e-4),
    ],
)
def test_convection_shifts_the_spectrum(mesh, b, laplacian, rtol):
    found = hho.eigensolve(mesh, len(laplacian), degree=3, equation=Forms(convection, b=b))
    assert_allclose(found.eigenvalues, np.dot(b, b) / 4 + laplacian.eigenvalues, rtol=rtol)
    # The mode itself, and not that of the adjoint.
    x = mesh.centres[:, laplacian[0](mesh.centres) > 0.5]
    ratios = found[0](x) / laplacian[0](x) / np.exp(np.dot(b, x) / 2)
    assert_allclose(ratios, abs(ratios.mean()), rtol=3e-3)
    assert_allclose(found[0].l2_error(), 1, rtol=1e-4)


@pytest.mark.parametrize("k", [0, 1, 2])
def test_convection_keeps_the_order(k):
    spectra = [
        solve(grid("tri", n), 1, degree=k, equation=Forms(convection, b=[4, 2])) for n in (10, 20)
    ]
    table = hho.convergence(spectra, 5 + exact.square(1).eigenvalues)
    assert table.orders[0, 0] == pytest.approx(2 * k + 2, abs=0.3)


def test_the_complex_oscillator():
    mesh, c = skfem.MeshLine(np.linspace(-8, 8, 61)), 1 + 3j
    found = hho.eigensolve(mesh, 8, degree=6, potential=lambda x: c * x[0] ** 2)
    assert_allclose(found.eigenvalues, (2 * np.arange(8) + 1) * np.sqrt(c), rtol=1e-10)


def test_an_impedance_wall():
    root = newton(lambda k: k * np.cos(k) + 2j * np.sin(k), 2.5 + 0.5j)
    coarse, fine = (values(meshes.interval(n), 1, boundary={"right": Robin(2j)}) for n in (50, 100))
    assert order(coarse - root**2, fine - root**2)[0] == pytest.approx(4, abs=0.1)
    adapted = hho.adapt(meshes.interval(1), 1, tol=1e-9, boundary={"right": Robin(2j)})
    assert_allclose(adapted.eigenvalues, root**2, rtol=1e-9)


def test_the_dielectric_disk_behind_an_absorbing_layer():
    # Rings of radius 1, 1.5 and 3, to which the faces between them are bent.
    rings, steps = np.array([0.4, 0.7, 1, 1.25, 1.5, 1.8, 2.1, 2.5, 3]), 24
    angles = 2 * np.pi * np.arange(steps) / steps
    points = np.c_[np.kron(rings, [np.cos(angles), np.sin(angles)]), [0, 0]]
    here, ahead = np.arange(steps), (np.arange(steps) + 1) % steps
    cells = [np.c_[here, ahead, np.full(steps, steps * len(rings))]]
    for inner in steps * np.arange(len(rings) - 1):
        cells += [
            inner + np.c_[here, ahead, ahead + steps],
            inner + np.c_[here, ahead + steps, here + steps],
        ]
    radii = {str(radius): radius for radius in rings}
    tags = {
        name: lambda x, r=r: abs(np.hypot(*x) - r * np.cos(np.pi / steps)) < 1e-9
        for name, r in radii.items()
    }
    mesh = hho.PolytopalMesh(points, np.vstack(cells)).with_boundaries(tags, boundaries_only=False)
    mesh = mesh.with_curved_boundary(
        {n: lambda x, r=r: r * x / np.hypot(*x) for n, r in radii.items()}
    )
    mesh = mesh.with_subdomains(
        {"disk": lambda x: np.hypot(*x) < 1, "layer": lambda x: np.hypot(*x) > 1.5}
    )
    slope = 1 + 2j

    def stretch(x):
        return (1.5 + slope * (np.hypot(*x) - 1.5)) / np.hypot(*x)

    def diffusion(x):
        radial, ratio = x[:, None] * x / (x**2).sum(axis=0), stretch(x) / slope
        return ratio * radial + (np.eye(2)[..., None] - radial) / ratio

    options = {
        "diffusion": {"layer": diffusion},
        "density": {"disk": 4, "layer": lambda x: slope * stretch(x)},
    }
    found = hho.eigensolve(mesh, 2, degree=5, target=(3.6 - 0.05j) ** 2, **options)
    assert_allclose(np.sqrt(found.eigenvalues), 3.6124788760108 - 0.0528871786083j, rtol=1e-7)
    with pytest.raises(ValueError, match="give a target"):
        hho.eigensolve(mesh, 2, **options)


@pytest.mark.parametrize("n", [1, 3, 5, 8, 13])
def test_no_copy_of_a_multiple_eigenvalue_is_missing(n):
    mesh = side_by_side(side_by_side(grid("quad", 6), [2, 0]), [0, 2])
    found = values(mesh, n, potential=3j, boundary=Neumann())
    assert_allclose(found, values(mesh, n, boundary=Neumann()) + 3j, atol=1e-9)


def test_conjugate_pairs_of_a_real_problem_come_in_a_fixed_order():
    def swirl(x):
        return [-7 * x[1], 7 * x[0]]

    mesh, equation, plain = meshes.disk(2), Forms(convection, b=swirl), exact.disk().eigenvalues
    expected = plain + 7j * np.array([0, -1, 1, -2, 2, 0])
    assert_allclose(values(mesh, 6, degree=4, equation=equation), expected, rtol=1e-7)
    assert_allclose(values(mesh, 2, degree=4, equation=equation), expected[:2], rtol=1e-7)
    near = values(mesh, 1, degree=4, equation=equation, target=expected[4])
    assert_allclose(near, expected[4], rtol=1e-7)


def test_ill_conditioned_eigenvalues_draw_a_warning():
    with pytest.warns(UserWarning, match="too ill-conditioned to trust"):
        hho.eigensolve(meshes.interval(40), 3, degree=5, equation=Forms(convection, b=[90]))


def test_no_sensitive_eigenvalue_is_wrong_in_silence():
    cases = [
        (
            meshes.interval(cells),
            k,
            {"equation": Forms(convection, b=[b])},
            b * b / 4 + exact.interval(4).eigenvalues,
        )
        for b in (10, 25, 40, 70, 150)
        for cells, k in ((8, 1), (40, 0), (20, 2), (30, 5))
    ]
    for turn in (0.3, 0.6, 0.8):
        c = np.exp(1j * np.pi * turn)
        for cells, k in ((20, 2), (60, 2), (40, 5)):
            mesh = moved(grid("line", cells), lambda p: 24 * p - 12)
            options = {"potential": lambda x, c=c: c * x[0] ** 2, "target": 0}
            cases.append((mesh, k, options, (2 * np.arange(10) + 1) * np.sqrt(c)))
    silent = 0
    for mesh, k, options, expected in cases:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = hho.eigensolve(mesh, len(expected), degree=k, **options)
        assert caught or abs(found.eigenvalues / expected - 1).max() < 0.1
        silent += not caught
    assert silent > len(cases) / 4


def test_what_needs_a_selfadjoint_problem_is_refused():
    mesh = meshes.square(4)
    with pytest.raises(ValueError, match="interval needs a selfadjoint"):
        hho.eigensolve(mesh, interval=(0, 99), potential=1j)
    with pytest.raises(ValueError, match="interval needs a selfadjoint"):
        hho.adapt(mesh, interval=(0, 99), boundary=Robin(1j))
    with pytest.raises(ValueError, match="not selfadjoint needs a factorization"):
        hho.adapt(mesh, solver="iterative", boundary=Robin(1j))
    with pytest.raises(ValueError, match="complex density"):
        hho.enclose(mesh, density=1 + 1j)
