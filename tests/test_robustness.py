"""Steep, vanishing and singular coefficients, bad meshes, and crowded spectra."""

import logging

import numpy as np
import pytest
import skfem
from forms import lame
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.spatial import Delaunay
from scipy.special import jn_zeros
from skfem.helpers import ddot, dot, grad
from support import PI2, grid, moved, solve, values

import hho_skfem as hho
from hho_skfem import Forms, Neumann, Robin, exact, meshes


def span(kind, cells, low, high):
    return moved(grid(kind, cells), lambda p: low + (high - low) * p)


def bell(x):
    return np.exp(-(x**2).sum(axis=0) / 2)


@pytest.mark.parametrize(
    ("mesh", "k", "truth"),
    [
        (span("line", 40, -20, 20), 3, [0, 1, 2, 3]),
        (span("line", 20, -20, 20), 5, [0, 1, 2, 3]),
        (span("tri", 20, -12, 12), 3, [0, 1, 1, 2, 2, 2]),
    ],
)
def test_hermites_equation(mesh, k, truth):
    weights = {"diffusion": bell, "density": bell, "boundary": Neumann()}
    assert_allclose(
        hho.eigensolve(mesh, len(truth), degree=k, **weights).eigenvalues, truth, atol=1e-3
    )


def test_a_steep_weight_in_a_system():
    stiffness = skfem.BilinearForm(lambda u, v, w: bell(w.x) * ddot(grad(u), grad(v)))
    equation = Forms(stiffness, lambda u, v, w: bell(w.x) * dot(u, v), components=2)
    found = values(span("line", 40, -20, 20), 6, degree=3, equation=equation, boundary=Neumann())
    assert_allclose(found, [0, 0, 1, 1, 2, 2], atol=1e-3)


@pytest.mark.parametrize("cells", [4, 8])
def test_a_weight_too_steep_for_the_mesh_draws_a_warning(cells):
    with pytest.warns(UserWarning, match="varies too fast inside a cell"):
        hho.eigensolve(
            span("line", cells, -20, 20),
            4,
            degree=3,
            diffusion=bell,
            density=bell,
            boundary=Neumann(),
        )


def test_adapt_goes_on_for_the_modes_above_an_exact_zero():
    found = hho.adapt(span("line", 4, -18, 18), 1, diffusion=bell, density=bell, boundary=Neumann())
    assert abs(found.eigenvalues[0]) < 1e-12


def test_lennard_jones_from_the_origin():
    options = {
        "degree": 4,
        "diffusion": 1e-3,
        "potential": lambda r: 4 / r[0] ** 12 - 4 / r[0] ** 6,
    }
    found = hho.eigensolve(span("line", 200, 0, 10), 1, **options).eigenvalues
    assert_allclose(found, -0.8392087, rtol=1e-7)


@pytest.mark.parametrize("potential", [0, -0.3])
def test_a_density_that_is_zero_in_part(potential):
    def mismatch(value):
        inner, outer = np.sqrt(value - potential), np.sqrt(1e-30 - potential)
        return inner * np.tan(inner / 4) - outer / np.tan(outer * 3 / 4)

    truth, mesh = brentq(mismatch, 1, 20), span("line", 8, -1, 1)
    options = {"density": lambda x: 1.0 * (abs(x[0]) < 0.25), "potential": potential}
    assert_allclose(hho.eigensolve(mesh, 1, degree=4, **options).eigenvalues, truth, rtol=1e-9)
    assert_allclose(hho.adapt(span("line", 3, -1, 1), 1, **options).eigenvalues, truth, rtol=1e-6)
    with pytest.raises(ValueError, match="only 4 unknowns have a mass"):
        hho.eigensolve(mesh, 5, **options)


def test_a_massless_part_of_a_solid_is_the_limit_of_a_light_one():
    mesh = meshes.square(12)
    none, light = (
        values(mesh, 3, equation=hho.Elasticity(1, 0.3, np.where(mesh.centres[0] < 0.5, rho, 1)))
        for rho in (0, 1e-10)
    )
    assert_allclose(none, light, rtol=1e-8)


def test_no_mass_and_no_lowest_eigenvalue_are_refused():
    with pytest.raises(ValueError, match="density is zero, and must be positive somewhere"):
        hho.eigensolve(meshes.square(4), density=0)
    with pytest.raises(ValueError, match="no lowest eigenvalue"):
        hho.eigensolve(meshes.interval(8), 1, density=lambda x: x[0] < 0.5, potential=-100)


@pytest.mark.parametrize(("k", "error"), [(0, 2e-2), (1, 1e-3), (3, 1e-6)])
def test_slivers_along_the_boundary(k, error):
    points = np.vstack(
        [np.random.default_rng(5).random((1000, 2)), [[0, 0], [0, 1], [1, 0], [1, 1]]]
    )
    mesh = hho.PolytopalMesh(points.T, Delaunay(points).simplices)
    assert_allclose(values(mesh, 1, degree=k), 2 * PI2, rtol=error)
    if k == 1:
        solid = values(mesh, 1, equation=lame(1))
        assert_allclose(solid, values(meshes.square(4), 1, degree=5, equation=lame(1)), rtol=5e-3)


@pytest.mark.parametrize(("n", "target"), [(3, None), (63, None), (3, 30)])
def test_a_crowd_of_nearly_equal_eigenvalues(n, target):
    lengths, one = 1 + 1e-8 * np.arange(60), np.linspace(0, 1, 9)
    points = (2 * np.arange(60)[:, None] + np.outer(lengths, one)).ravel()
    first = np.arange(len(points)).reshape(60, -1)[:, :-1].ravel()
    mesh = hho.PolytopalMesh([points], np.column_stack([first, first + 1]))
    every = np.sort(np.outer(values(meshes.interval(8), 3, degree=2), lengths**-2).ravel())
    truth = every[60 : 60 + n] if target else every[:n]
    assert_allclose(values(mesh, n, degree=2, target=target), truth, rtol=1e-11)


def test_the_shift_does_not_follow_the_least_potential(caplog):
    mesh = skfem.MeshLine(np.append(0, np.geomspace(1e-6, 60, 100)))
    with caplog.at_level(logging.INFO, "hho_skfem"):
        found = solve(mesh, 3, degree=4, potential=lambda r: -2 / r[0])
    assert_allclose(found.eigenvalues, [-1, -1 / 4, -1 / 9], rtol=1e-7)
    assert caplog.messages.count("assembly") <= 3


def test_hydrogen_in_the_plane():
    found = hho.adapt(span("tri", 2, -15, 15), 1, tol=1e-5, potential=lambda x: -2 / np.hypot(*x))
    assert_allclose(found.eigenvalues, -4, rtol=1e-5)


def test_a_cylinder_by_its_section():
    truth, weights = (
        jn_zeros(0, 1) ** 2 + PI2,
        dict.fromkeys(("diffusion", "density"), lambda x: x[0]),
    )
    found = hho.adapt(meshes.square(2), 1, boundary={"left": Neumann()}, **weights)
    assert_allclose(found.eigenvalues, truth, rtol=1e-6)
    assert found.unknowns < 3000
    with pytest.warns(UserWarning, match=r"vanishes on the boundary near \(0, "):
        assert_allclose(values(meshes.square(6), 1, degree=3, **weights), truth, rtol=1e-6)
    # With m = 1 the mode does vanish on the axis.
    turning = values(meshes.square(6), 1, degree=3, potential=lambda x: 1 / x[0], **weights)
    assert_allclose(turning, jn_zeros(1, 1) ** 2 + PI2, rtol=1e-6)


def test_adapt_finds_the_ground_state_in_a_narrow_well():
    def potential(x):
        wide, narrow = (np.sum((x.T - centre) ** 2, axis=1) for centre in ([-5, 0], [6.3, -2]))
        return -8 * np.exp(-wide / 4) - 22 * np.exp(-4 * narrow)

    found = hho.adapt(span("tri", 4, -10, 10), 1, potential=potential)
    assert_allclose(found.eigenvalues, -7.444354, rtol=1e-6)


def test_adapt_tells_apart_wells_that_are_nearly_alike():
    def potential(x):
        # Pöschl and Teller's well of sharpness s has its one state at −s².
        wells = zip((-31.3, -11.1, 8.2, 29.9), (2, 2.001, 2.003, 2.002))
        return sum(-2 * s**2 / np.cosh(s * (x[0] - c)) ** 2 for c, s in wells)

    for cells in (3, 7, 20):
        found = hho.adapt(span("line", cells, -45, 45), 1, tol=1e-4, potential=potential)
        assert_allclose(found.eigenvalues, -(2.003**2), rtol=1e-4)


def test_adapt_follows_a_kink_in_a_robin_coefficient():
    found = hho.adapt(meshes.square(2), 1, tol=1e-8, boundary=Robin(lambda x: abs(10 * x[0] - 3)))
    assert_allclose(found.eigenvalues, 7.71241833, rtol=1e-8)


def test_adapt_on_kelloggs_singularity():
    quadrants = {"diffusion": lambda x: np.where(x[0] * x[1] > 0, 161.4476387975881, 1)}
    found = hho.adapt(span("tri", 2, -1, 1), 4, tol=1e-4, **quadrants)
    assert_allclose(found.eigenvalues[3], 49.0785, rtol=1e-4)


def test_adapt_on_a_long_tail():
    def mismatch(value):
        inner, outer = np.sqrt(3 + value), np.sqrt(-value)
        return inner / np.tan(inner) + outer / np.tanh(9 * outer)

    found = hho.adapt(skfem.MeshLine([-10.0, -1, 1, 10]), 2, tol=1e-2, potential=[0, -3, 0])
    assert_allclose(found.eigenvalues[1], brentq(mismatch, -1, -1e-3), rtol=1e-2)


def test_adapt_mends_slivers_and_keeps_tags_and_jumps():
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 200, 5), np.linspace(0, 1, 9))
    mesh = mesh.with_boundaries({"lid": lambda x: x[1] == 1}).with_subdomains(
        {"far": lambda x: x[0] > 150}
    )
    options = {"potential": {"far": 1e-3}, "density": lambda x: 1 + 1e-4 * (x[0] < 50)}
    options["boundary"] = {"lid": Neumann()}
    found = hho.adapt(mesh, 2, tol=1e-6, **options)
    fine = skfem.MeshQuad.init_tensor(np.linspace(0, 200, 41), [0, 1.0])
    fine = fine.with_boundaries({"lid": lambda x: x[1] == 1}).with_subdomains(
        {"far": lambda x: x[0] > 150}
    )
    assert_allclose(found.eigenvalues, values(fine, 2, degree=8, **options), rtol=1e-6)
    assert found.unknowns < 20_000


@pytest.mark.parametrize(
    "corners",
    [
        [(0, 0), (300, 0), (300, 1), (0, 1)],
        [(0, 0), (100, 70), (99, 71), (0, 2)],
        [(0, 0), (40, 0), (0, 1)],
        [(0, 0), (50, 0), (50, 1), (1, 1), (1, 30), (0, 30)],
        [(0, 0), (1, 0), (1, 1), (1e-3, 1), (0, 0.999)],
    ],
)
def test_a_slender_polygon_gets_good_triangles(corners):
    mesh, (x, y) = meshes.polygon(corners).to_skfem(), np.array(corners).T
    a, b = (mesh.p[:, mesh.t[i]] - mesh.p[:, mesh.t[0]] for i in (1, 2))
    areas = abs(a[0] * b[1] - a[1] * b[0]) / 2
    assert areas.sum() == pytest.approx((x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2)
    assert np.median((a**2 + b**2).sum(axis=0) / areas) < 12 and mesh.nelements < 1500


@pytest.mark.parametrize(
    ("mesh", "k"),
    [(meshes.interval(2), 40), (meshes.square(1), 13), (meshes.square(1), 24), (grid("tet", 1), 3)],
)
def test_bounds_at_high_degree(mesh, k):
    bounds, truth = hho.enclose(mesh, 1, degree=k), exact.box([1] * mesh.dim(), 1).eigenvalues
    assert bounds.lower < truth < bounds.upper < bounds.lower * (1 + 1e-4)


@pytest.mark.parametrize("k", [1, 4, 8, 12])
def test_bounds_on_small_eigenvalues_among_large_ones(k):
    bounds, truth = (
        hho.enclose(meshes.interval(40), 40, degree=k, boundary=Neumann()),
        PI2 * np.arange(40) ** 2,
    )
    assert ((bounds.lower <= truth) & (truth <= bounds.upper)).all()
