"""The estimate behind every solve, and the warnings that it drives."""

import sys

import numpy as np
import pytest
import skfem
from forms import convection, lame, magnetic
from numpy.testing import assert_allclose
from support import PI2, ROOT, grid, moved, solve, values

import hho_skfem as hho
from hho_skfem import Forms, exact, meshes

sys.path.append(str(ROOT / "benchmarks"))
import sweep  # noqa: E402
from sweep import findings, trial  # noqa: E402
from sweep_problems import Case  # noqa: E402


@pytest.mark.parametrize("number", [0, 1, 3, 6, 9, 10, 12, 13, 15, 18, 19, 21, 24, 28, 31, 37])
def test_a_sample_of_the_sweep(number):
    """The constants were tuned on seed 1, so this takes another."""
    assert not findings(trial(3, number))


def test_the_sweep_finds_a_solver_that_raises(monkeypatch):
    def broken(*_, **__):
        raise ValueError("broken")

    monkeypatch.setattr(hho, "eigensolve", broken)
    assert [kind for kind, _ in findings(trial(3, 0))] == ["raised an error"] * 2


def test_the_sweep_finds_a_solver_that_is_wrong(monkeypatch):
    def too_stiff(mesh, n, **options):
        return real(moved(mesh, lambda p: 0.9 * p), n, **options)

    real, case = hho.eigensolve, Case(grid("tri", 8), {}, lambda n: exact.square(n).eigenvalues, 3)
    monkeypatch.setattr(sweep, "FAMILIES", [(lambda *_: case, 2)])
    monkeypatch.setattr(hho, "eigensolve", too_stiff)
    assert "wrong in silence" in [kind for kind, _ in findings(trial(3, 0))]


@pytest.mark.parametrize("k", [0, 1, 3])
@pytest.mark.parametrize(
    ("mesh", "truth"),
    [
        (meshes.lshape(4), exact.lshape(3)),
        (grid("tri", 7), exact.square(3)),
        (meshes.disk(1), exact.disk(3)),
        (grid("tet", 3), exact.cube(1)),
    ],
)
def test_the_estimate_is_above_the_error_and_not_far(mesh, truth, k):
    found = solve(mesh, len(truth.eigenvalues), degree=k, estimate=True)
    errors = abs(found.eigenvalues / truth.eigenvalues - 1)
    assert (errors < found.error_estimates).all()
    assert found.error_estimates.max() < 150 * errors.max()


@pytest.mark.parametrize(
    "options",
    [
        {"equation": lame(3)},
        {"equation": Forms(magnetic, field=20)},
        {"equation": Forms(convection, b=[6, 2])},
        {"potential": lambda x: 40j * x[0] ** 2},
    ],
)
def test_every_equation_has_one(options):
    mesh = meshes.voronoi(40)
    found = solve(mesh, 2, estimate=True, **options)
    errors = abs(found.eigenvalues / values(mesh, 2, degree=5, **options) - 1)
    assert (errors < found.error_estimates).all() and found.error_estimates.max() < 0.3


def test_it_is_kept_only_on_request(tmp_path):
    assert hho.eigensolve(meshes.square(8), 1).error_estimates is None
    found = hho.eigensolve(meshes.square(8), 2, degree=2, target=50, estimate=True)
    found.save(tmp_path / "kept.npz")
    assert_allclose(hho.load_spectrum(tmp_path / "kept.npz").error_estimates, found.error_estimates)
    assert not len(hho.eigensolve(meshes.square(8), interval=(1, 2), estimate=True).error_estimates)


def test_a_nucleus_inside_a_cell_is_pointed_at():
    def coulomb(x):
        return -2 / np.hypot(x[0] - 3, x[1] + 1)

    mesh = moved(grid("quad", 12), lambda p: 24 * p - 12)
    with pytest.warns(UserWarning, match=r"near \(3, -1\), where a coefficient is singular"):
        hho.eigensolve(mesh, 1, degree=3, potential=coulomb)


def test_slivers_are_named():
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 300, 5), np.linspace(0, 1, 5))
    with pytest.warns(UserWarning, match="where cells are long and thin"):
        hho.eigensolve(mesh, 1, degree=2)


def test_a_well_between_the_quadrature_points_draws_a_warning():
    def potential(x):
        return -3 * np.exp(-((x[0] + 20) ** 2)) - 300 * np.exp(-(((x[0] - 21.3) / 0.01) ** 2))

    mesh = skfem.MeshLine(np.append(np.linspace(-30, -10, 41), [0, 15, 30]))
    with pytest.warns(UserWarning, match=r"a mode may be missing: near \(22.5\)"):
        hho.eigensolve(mesh, 1, degree=3, potential=potential)
    # A narrow well of area s binds at nearly −s²/4, less a correction of first order in its width.
    area = 3 * np.sqrt(np.pi)
    found = hho.adapt(mesh, 1, potential=potential).eigenvalues
    assert_allclose(found, -(area**2) / 4 * (1 - area * 0.01 * np.sqrt(2 / np.pi)), rtol=3e-3)


def test_stiff_parts_that_meet_at_a_point_draw_a_warning():
    mesh = meshes.square(24)
    inner = (abs(mesh.centres - 0.5) < 0.25).all(axis=0)
    diffusion = np.where(inner & ((mesh.centres - 0.5).prod(axis=0) > 0), 1e6, 1)
    with pytest.warns(UserWarning, match=r"near \(0.(47|52)\d*, 0.(47|52)\d*\)"):
        hho.eigensolve(mesh, 3, degree=2, diffusion=diffusion)


def test_a_coefficient_need_only_be_sound_where_it_is_used():
    def potential(x):
        return np.where(x[0] < 1e-4, np.nan, 0)

    with pytest.warns(UserWarning, match="coefficient is singular"):
        found = hho.eigensolve(meshes.interval(8), 1, degree=3, potential=potential)
    assert_allclose(found.eigenvalues, PI2, rtol=1e-9)
