"""A mass on the boundary."""

import numpy as np
import pytest
import skfem
from scipy.optimize import brentq
from support import grid, order, solve, values

import hho_skfem as hho
from hho_skfem import Neumann, PolytopalMesh, Steklov, meshes

ALONE = {"density": 0, "boundary": Steklov()}
# Of the unit square: twice those of (−1, 1)².
SQUARE = 2 * np.repeat(
    [0, 0.688252742336267, 1, 2.323637753431723, 2.390389205105817], [1, 2, 1, 2, 2]
)


def tank(mesh):
    return mesh.with_boundaries({"walls": lambda x: x[-1] < 1, "top": lambda x: x[-1] == 1})


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize(
    "make", [meshes.square, lambda n: meshes.hexagonal(n // 8), lambda n: grid("tri", n)]
)
def test_the_square(make, degree):
    coarse, fine = (solve(make(n), 8, degree=degree, estimate=True, **ALONE) for n in (8, 16))
    assert abs(fine.eigenvalues[0]) < 1e-10
    errors = [abs(each.eigenvalues[4:] / SQUARE[4:] - 1) for each in (coarse, fine)]
    assert order(*map(max, errors)) > 2 * degree + 1.5
    assert (errors[1] < fine.error_estimates[4:]).all()


@pytest.mark.parametrize("size", [1, 1e-6, 1e5])
def test_one_cell_in_any_unit(size):
    mesh = PolytopalMesh(size * np.array([[0, 1, 1, 0], [0, 0, 1, 1]]), [range(4)])
    found = values(mesh, 8, degree=14, diffusion=1e9, density=0, boundary=Steklov(1e3))
    np.testing.assert_allclose(found * size / 1e6, SQUARE, atol=1e-10)


def test_the_disk_and_the_norm_of_its_modes():
    spectrum = solve(meshes.disk(1), 9, degree=8, **ALONE)
    np.testing.assert_allclose(spectrum.eigenvalues, np.arange(1, 10) // 2, atol=1e-8)
    assert spectrum[0]([0.2, 0.1]) == pytest.approx((2 * np.pi) ** -0.5)


@pytest.mark.parametrize("mesh", [meshes.disk(0), meshes.ball(0)], ids=["disk", "ball"])
def test_the_estimate_on_curved_cells(mesh):
    spectrum = solve(mesh, 2, degree=2, estimate=True, **ALONE)
    assert 1 < spectrum.error_estimates[1] / abs(spectrum.eigenvalues[1] - 1) < 50


def test_the_lshape_by_adapt():
    found = hho.adapt(meshes.lshape(1), 4, tol=1e-8, **ALONE).eigenvalues
    np.testing.assert_allclose(found, [0, 0.3872155, 0.795948105, 1.580701757], atol=5e-8)


@pytest.mark.parametrize(("mesh", "degree"), [(meshes.voronoi(50), 6), (grid("tet", 2), 7)])
def test_sloshing(mesh, degree):
    """ω² = g κ tanh(κ depth)."""
    boundary = {"walls": Neumann(), "top": Steklov(1 / 9.81)}
    waves = np.pi * np.sqrt([0, 1, 4, 9] if mesh.dim() == 2 else [0, 1, 1, 2])
    found = values(tank(mesh), 4, degree=degree, density=0, boundary=boundary)
    np.testing.assert_allclose(found, 9.81 * waves * np.tanh(waves), atol=1e-6)


def test_targets_intervals_and_periodic_sides():
    mesh = tank(meshes.square(8)).with_boundaries({"ends": lambda x: x[0] % 1 == 0})
    boundary = {"walls": Neumann(), "top": Steklov(), "ends": hho.Periodic([1, 0])}
    waves = np.sort(abs(1 + 2 * np.pi * np.arange(-2, 3)))
    options, truth = {"degree": 6, "density": 0, "boundary": boundary}, waves * np.tanh(waves)
    np.testing.assert_allclose(values(mesh, interval=(0, 14), **options), truth)
    np.testing.assert_allclose(values(mesh, 2, target=7, **options), truth[1:3])


def test_a_string_with_a_mass_at_its_end_and_one_with_no_other():
    mesh = meshes.interval(6).with_boundaries({"end": lambda x: x[0] == 1})
    roots = [
        brentq(lambda w: np.cos(w) - 2 * w * np.sin(w), j * np.pi, j * np.pi + 1.5)
        for j in range(4)
    ]
    np.testing.assert_allclose(
        values(mesh, 4, degree=7, boundary={"end": Steklov(2)}), np.square(roots)
    )
    np.testing.assert_allclose(values(meshes.interval(100), 2, **ALONE), [0, 2], atol=1e-9)
    with pytest.raises(ValueError, match="only 2 unknowns have a mass"):
        values(mesh, 3, **ALONE)


@pytest.mark.parametrize("potential", [4, -4])
def test_a_potential_with_no_mass_inside(potential):
    from scipy.special import iv, ivp, jv, jvp

    j = np.array([0, 1, 1, 2, 2])
    truth = 2 * (ivp(j, 2) / iv(j, 2) if potential > 0 else jvp(j, 2) / jv(j, 2))
    np.testing.assert_allclose(
        values(meshes.disk(1), 5, degree=7, potential=potential, **ALONE), truth, rtol=1e-6
    )


def test_an_elastic_disk():
    """Rigid motions have 0, a pure shear has 2μ, and a dilation has 2(λ + μ)."""
    solid = {"degree": 7, "equation": hho.Elasticity(2.5, 0.25, 0), "boundary": Steklov()}
    found = values(meshes.disk(1), 12, **solid)
    assert [np.isclose(found, each, atol=1e-8).sum() > 0 for each in (2, 4)] == [True, True]
    assert np.sum(found < 1e-9) == 3


def test_a_varying_weight_beside_scikit_fem():
    from scipy.sparse.linalg import eigsh
    from skfem.models import laplace

    def weight(x):
        return 1 + x[0] * x[1]

    mesh, element = grid("tri", 12), skfem.ElementTriP4()
    mass = skfem.BilinearForm(lambda u, v, w: weight(w.x) * u * v)
    matrices = (
        laplace.assemble(skfem.Basis(mesh, element)),
        mass.assemble(skfem.FacetBasis(mesh, element)),
    )
    truth = np.sort(eigsh(matrices[0], 5, matrices[1], sigma=-0.1)[0])
    found = values(mesh, 5, degree=3, density=0, boundary=Steklov(weight))
    np.testing.assert_allclose(found, truth, atol=1e-6)


def test_refusals_and_warnings():
    mesh = meshes.square(3)
    for call, message in [
        (lambda: solve(mesh, boundary=Steklov(lambda x: x[0] - 0.5)), "weight is not positive at"),
        (lambda: solve(mesh, boundary=Steklov(1j)), "weight is not positive"),
        (lambda: solve(mesh, solver="iterative", **ALONE), "need a factorization"),
        (lambda: hho.solve_source(mesh, 1, boundary=Steklov()), "Robin"),
        (lambda: hho.enclose(mesh, boundary=Steklov()), "Steklov"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(UserWarning, match="not resolved"):
        hho.eigensolve(mesh, 20, **ALONE)
