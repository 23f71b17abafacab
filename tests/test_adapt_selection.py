"""`adapt` near a target, in an interval, with losses, and with the iterative solver."""

import json

import numpy as np
import pytest
import skfem
from forms import convection
from numpy.testing import assert_allclose
from support import PI2, output_of

import hho_skfem as hho
from hho_skfem import Forms, Neumann, exact, meshes

LSHAPE = exact.lshape(10).eigenvalues
# The L-shaped cavity's, from Dauge's benchmark.
CAVITY = np.array([1.47562182408, 3.53403136678, PI2, PI2, 11.3894793979])


def check(mesh, truth, tol=1e-7, **options):
    found = hho.adapt(mesh, max(len(truth), 1), tol=tol, **options)
    assert len(found) == len(found.error_estimates) == len(truth)
    assert_allclose(found.eigenvalues, truth, rtol=tol, atol=1e-10)
    assert (found.error_estimates <= tol).all()
    return found


def test_a_target_on_the_lshape():
    check(meshes.lshape(1), LSHAPE[4:7], 1e-9, target=40)


@pytest.mark.parametrize(("side", "index"), [(-1, 0), (1, 1)])
def test_a_target_that_is_nearly_midway(side, index):
    """On coarse meshes the singular first mode is off by far more than decides the choice."""
    check(meshes.lshape(1), LSHAPE[[index]], target=LSHAPE[:2].mean() + side * 1e-4)


@pytest.mark.parametrize(
    "interval",
    [(15, 45), (-np.inf, 20), (9.6397, 9.6398), (9.5, 9.6397), (9.6397, 16), (21, 28), (-5, 1)],
)
def test_an_interval_on_the_lshape(interval):
    inside = LSHAPE[(interval[0] < LSHAPE) & (interval[1] > LSHAPE)]
    check(meshes.lshape(1), inside, 1e-8, interval=interval, max_steps=8)


def test_multiple_eigenvalues_beyond_the_first_mesh():
    check(meshes.square(1), [50 * PI2] * 3, 1e-5, target=50 * PI2 + 1)
    check(meshes.square(1), [50 * PI2] * 2, 1e-5, target=50 * PI2)
    check(meshes.square(1), [65 * PI2] * 4, 1e-4, interval=(64 * PI2, 66 * PI2))
    check(meshes.interval(1), PI2 * np.array([31, 32]) ** 2, 1e-3, interval=(9e3, 1.05e4), degree=0)


def test_an_interval_beyond_the_first_mesh_on_the_boundary():
    steklov = {"density": 0, "boundary": hho.Steklov()}
    check(meshes.disk(0), [20, 20], 1e-3, interval=(19.5, 20.5), **steklov)


def test_a_narrow_well_that_the_first_mesh_misses():
    """Pöschl and Teller's potential has one bound state, at −1."""
    mesh = skfem.MeshLine(np.array([-40.0, 30]))
    check(mesh, [-1], interval=(-2, -0.5), potential=lambda x: -2 / np.cosh(x[0]) ** 2)


def test_an_eigenvalue_at_an_end_is_included_with_a_warning():
    with pytest.warns(UserWarning, match="end of the interval"):
        check(meshes.square(1), PI2 * np.array([2, 5, 5]), interval=(2 * PI2, 5 * PI2))
    # Nothing can cross an end at the bottom of the spectrum.
    check(meshes.square(1), [0, PI2, PI2], interval=(0, 15), boundary=Neumann())


def test_an_empty_interval_is_not_believed_when_the_budget_ends():
    with pytest.warns(UserWarning, match="max_steps.*could be in the interval"):
        assert not len(hho.adapt(meshes.lshape(1), interval=(9.6397, 9.6398), max_steps=1))


def test_a_target_beyond_the_budget_is_an_error():
    with pytest.raises(hho.ConvergenceError, match="max_unknowns"):
        hho.adapt(meshes.square(1), target=1e12)
    steklov = {"density": 0, "boundary": hho.Steklov()}
    with pytest.raises(hho.ConvergenceError, match="max_unknowns"):
        hho.adapt(meshes.square(1), interval=(0, 1e6), max_unknowns=2000, **steklov)


def test_other_equations_inside_their_spectra():
    check(meshes.lshape(1), CAVITY[1:4], 1e-5, equation=hho.Maxwell(), interval=(3, 10))
    plate = {"equation": hho.Plate(), "boundary": hho.Supported()}
    check(meshes.square(1), [25 * PI2**2] * 2, 1e-6, target=2400, **plate)


def test_convection_on_the_lshape():
    check(meshes.lshape(1), LSHAPE[:3] + 2.5, equation=Forms(convection, b=[3, 1]))


def test_a_complex_potential():
    mesh, c = skfem.MeshLine(np.linspace(-8, 8, 3)), 1 + 3j
    truth, potential = (2 * np.arange(4) + 1) * np.sqrt(c), lambda x: c * x[0] ** 2
    check(mesh, truth, potential=potential)
    check(mesh, truth[2:], potential=potential, target=6 * np.sqrt(c))


def test_of_a_conjugate_pair_the_same_one_is_taken_as_by_eigensolve():
    swirl = Forms(convection, b=lambda x: [-7 * x[1], 7 * x[0]])
    check(meshes.disk(0), exact.disk(2).eigenvalues - [0, 7j], 1e-5, equation=swirl)


def test_a_lossy_cavity():
    check(meshes.lshape(1), CAVITY[:2] / (2 + 0.2j), 1e-5, equation=hho.Maxwell(2 + 0.2j))


def test_a_damped_solid():
    solid = {"equation": hho.Elasticity(1 + 0.1j, 0.25), "boundary": hho.Sliding()}
    check(meshes.square(2), np.array([0.8, 1.2]) * PI2 * (1 + 0.1j), **solid)


def test_a_resonance_behind_an_absorbing_layer():
    mesh, stretch = skfem.MeshLine(np.array([0.0, 1, 2, 6])), 1 + 2j
    layer = {"diffusion": [1, 1, 1 / stretch], "density": [4, 1, stretch]}
    check(mesh, [(3 * np.pi / 4 - 0.25j * np.log(3)) ** 2], target=5.5 - 1.3j, **layer)


def test_ill_conditioned_eigenvalues_draw_a_warning():
    with pytest.warns(UserWarning, match="ill-conditioned"):
        hho.adapt(meshes.interval(4), 3, equation=Forms(convection, b=[90]))


def test_the_iterative_solver_meets_tol_or_says_why_not():
    check(meshes.lshape(1), LSHAPE[:3], solver="iterative")
    with pytest.warns(UserWarning, match='use solver="direct"'):
        hho.adapt(meshes.lshape(1), 1, tol=1e-12, solver="iterative")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cell_degree": 2}, "cell_degree"),
        ({"scaling": "face"}, "scaling"),
        ({"target": 3, "interval": (1, 2)}, "not both"),
        ({"target": 3, "solver": "iterative"}, "need a factorization"),
        ({"solver": "fast"}, "solver must be one of"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        hho.adapt(meshes.square(1), **options)


@pytest.mark.parametrize(
    ("words", "truth"),
    [
        ("-n 1 --target 30", LSHAPE[3:4]),
        ("--interval 15 20", LSHAPE[1:3]),
        ("--interval 21 28", []),
        ("-n 1 --solver iterative", LSHAPE[:1]),
    ],
)
def test_the_command(words, truth):
    line = f"-m hho_skfem solve lshape:1 --tol 1e-7 --json {words}"
    assert_allclose(json.loads(output_of(*line.split()))["eigenvalues"], truth, rtol=1e-7)
