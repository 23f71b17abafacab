"""`adapt` meets its tolerance, and knows its error."""

import numpy as np
import pytest
import skfem
from support import DRUM_VALUES, DRUMS, PI2, SLIT_VALUE, slit_square

import hho_skfem as hho
from hho_skfem import Neumann, exact, meshes


def check(spectrum, truth, tol):
    truth = np.array(truth)
    errors = abs(spectrum.eigenvalues - truth) / np.where(truth == 0, 1, abs(truth))
    assert errors.max() < tol and spectrum.error_estimates.max() <= tol
    assert 1 <= spectrum.error_estimates.max() / errors.max() <= 30


def test_lshape_to_eleven_digits_in_few_steps():
    spectrum = hho.adapt(meshes.lshape(1), 10, tol=1e-11, max_steps=3)
    check(spectrum, exact.lshape(10).eigenvalues, 1e-11)
    assert spectrum.unknowns < 15_000


@pytest.mark.parametrize("corners", DRUMS)
def test_drums(corners):
    check(hho.adapt(meshes.polygon(corners), 6, tol=1e-9), DRUM_VALUES, 1e-9)


def test_slit():
    with pytest.warns(UserWarning, match="right for a slit"):
        check(hho.adapt(slit_square(1), 1, tol=1e-9), [SLIT_VALUE], 1e-9)


def test_neumann_lshape():
    spectrum = hho.adapt(meshes.lshape(1), 6, tol=1e-9, boundary=Neumann())
    check(spectrum, exact.lshape(6, boundary=Neumann()).eigenvalues, 1e-9)


@pytest.mark.parametrize(
    ("mesh", "options", "truth"),
    [
        (meshes.interval(1), {}, exact.interval(4).eigenvalues),
        (
            meshes.hexagonal(0),
            {"boundary": {"left": Neumann()}},
            PI2 * np.array([1.25, 3.25, 4.25, 6.25]),
        ),
        (meshes.disk(0), {}, exact.disk(4).eigenvalues),
        (
            meshes.polygon([(-7, -7), (7, -7), (7, 7), (-7, 7)]),
            {"potential": lambda x: (x**2).sum(axis=0)},
            [2, 4, 4, 6],
        ),
    ],
)
def test_tags_coefficients_and_curvature_are_kept(mesh, options, truth):
    check(hho.adapt(mesh, 4, tol=1e-7, **options), truth, 1e-7)


def one_dimensional_truth(**coefficients):
    x = np.union1d(np.linspace(0, 1, 201), [0.3712, 0.4999])
    return hho.eigensolve(skfem.MeshLine(x), 1, degree=6, **coefficients).eigenvalues


@pytest.mark.parametrize("cells", [1, 4])
@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-9])
@pytest.mark.parametrize(
    "coefficients",
    [
        {"diffusion": lambda x: 2 + np.cos(60 * x[0])},
        {"diffusion": lambda x: 2 + np.tanh(20 * (x[0] - 0.4))},
        {"density": lambda x: 2 + np.cos(60 * x[0])},
        {"potential": lambda x: 300 * abs(x[0] - 0.3712)},
        {"potential": lambda x: 30 * (x[0] > 0.3712)},
        {"potential": lambda x: 30 * (x[0] > 0.4999)},
    ],
)
def test_coefficients_that_the_first_mesh_cannot_follow(coefficients, tol, cells):
    found = hho.adapt(meshes.interval(cells), 1, tol=tol, **coefficients)
    np.testing.assert_allclose(found.eigenvalues, one_dimensional_truth(**coefficients), rtol=tol)


@pytest.mark.parametrize("cells", [1, 4])
def test_a_jump_of_the_diffusion_inside_a_cell_is_followed_until_round_off(cells):
    step = {"diffusion": lambda x: 1 + 9 * (x[0] > 0.3712)}
    mesh, truth = meshes.interval(cells), one_dimensional_truth(**step)
    for tol in (1e-4, 1e-6, 1e-7):
        np.testing.assert_allclose(hho.adapt(mesh, 1, tol=tol, **step).eigenvalues, truth, rtol=tol)
    with pytest.warns(UserWarning, match="double precision|residual"):
        found = hho.adapt(mesh, 1, tol=1e-10, **step)
    assert abs(found.eigenvalues / truth - 1) < found.error_estimates < 1e-7


def test_a_jump_across_cells_is_not_taken_for_resolved():
    step = {"potential": lambda x: 30 * (x[0] > 0.3712)}
    with pytest.warns(UserWarning, match="max_unknowns"):
        found = hho.adapt(meshes.square(2), 1, tol=1e-8, max_unknowns=10_000, **step)
    assert (
        abs(found.eigenvalues / (one_dimensional_truth(**step) + PI2) - 1) < found.error_estimates
    )


def test_a_strongly_negative_robin_condition():
    found = hho.adapt(meshes.square(2), 1, tol=1e-5, boundary=hho.Robin(-20))
    assert found.eigenvalues[0] == pytest.approx(-800, rel=1e-5)
    with pytest.raises(ValueError, match="Robin alpha is too negative"):
        hho.eigensolve(meshes.square(8), 1, boundary=hho.Robin(-30))


def test_values_by_cell_follow_their_cells():
    mesh = meshes.square(2).with_subdomains({"corner": [0]})
    by_name = hho.adapt(mesh, 2, tol=1e-6, diffusion={"corner": 50})
    by_cell = hho.adapt(mesh, 2, tol=1e-8, diffusion=[50, 1, 1, 1])
    check(by_name, by_cell.eigenvalues, 1e-6)
    assert (by_name.mesh.centres[:, by_name.mesh.subdomains["corner"]] < 0.5).all()


@pytest.mark.parametrize(
    ("k", "tolerances"), [(0, (1e-2, 1e-3)), (1, (1e-4, 1e-6)), (2, (1e-5, 1e-8))]
)
def test_error_falls_at_the_optimal_rate(k, tolerances):
    spectra = [hho.adapt(meshes.lshape(1), 1, tol=tol, degree=k) for tol in tolerances]
    errors = [abs(each.eigenvalues[0] - exact.lshape(1).eigenvalues[0]) for each in spectra]
    assert [each.degree for each in spectra] == [k, k]
    rate = np.log(errors[0] / errors[1]) / np.log(spectra[1].unknowns / spectra[0].unknowns)
    assert rate > k + 1 - 0.2


@pytest.mark.parametrize("budget", [{"max_unknowns": 3000}, {"max_steps": 1}])
def test_a_spent_budget_warns_and_gives_the_best_result(budget):
    with pytest.warns(UserWarning, match=next(iter(budget))):
        spectrum = hho.adapt(meshes.lshape(1), 1, tol=1e-12, **budget)
    error = abs(spectrum.eigenvalues[0] / exact.lshape(1).eigenvalues[0] - 1)
    assert spectrum.unknowns <= 3000 and error < spectrum.error_estimates[0] < 0.02
