"""Coefficients, boundary conditions and sources, against closed forms."""

from contextlib import suppress

import numpy as np
import pytest
import skfem
from scipy.optimize import brentq
from support import PI2, grid, jittered, moved, order, rotation, values

import hho_skfem as hho
from hho_skfem import Dirichlet, Neumann, Robin, exact, meshes


def assert_order(problem, sizes, truth, k, slack=0.35):
    errors = [np.max(abs(problem(n) - truth)) for n in sizes]
    assert order(*errors, sizes[1] / sizes[0]) > 2 * k + 2 - slack, errors
    assert errors[1] < 0.03 ** (k + 1) * np.max(np.abs(truth))


@pytest.mark.parametrize("k", [0, 1, 2])
@pytest.mark.parametrize(
    ("boundary", "truth"),
    [
        (Neumann(), [0, 1, 1, 2]),
        ({"left": Neumann(), "right": Neumann()}, [1, 2, 4, 5]),
        ({"top": Neumann(), "left": Dirichlet()}, [1.25, 3.25, 4.25, 6.25]),
    ],
)
def test_neumann_and_mixed_squares(boundary, truth, k):
    assert_order(
        lambda n: values(meshes.square(n), 4, degree=k, boundary=boundary),
        (16, 32),
        PI2 * np.array(truth),
        k,
    )


@pytest.mark.parametrize("k", [0, 1, 2])
@pytest.mark.parametrize("alpha", [2.5, -0.5, -4])
def test_robin_interval(alpha, k):
    if alpha > -1:
        truth = brentq(lambda w: w * np.cos(w) + alpha * np.sin(w), 0.1, np.pi, xtol=1e-15) ** 2
    else:
        truth = -(brentq(lambda w: w + alpha * np.tanh(w), 0.1, 10, xtol=1e-15) ** 2)
    options = {"degree": k, "eta": k + 2, "boundary": {"right": Robin(alpha)}}
    assert_order(lambda n: values(meshes.interval(n), 1, **options), (16, 32), truth, k)


def test_robin_square_separates():
    w = brentq(lambda w: w * np.tan(w / 2) - 3, 0.1, 3, xtol=1e-15)
    for alpha in (3, lambda x: 3 + 0 * x[0]):
        found = values(meshes.voronoi(30), 1, degree=5, boundary=Robin(alpha))
        assert found[0] == pytest.approx(2 * w**2, rel=1e-11)


def rod_value(stiff, heavy):
    """A = ρ = 1 on (0, ½), and the given A and ρ on (½, 1)."""
    speed = np.sqrt(heavy / stiff)

    def mismatch(w):
        return np.cos(w / 2) * np.sin(speed * w / 2) + stiff * speed * np.sin(w / 2) * np.cos(
            speed * w / 2
        )

    trials = np.geomspace(1e-4, 10, 4000)
    first = np.argmax(mismatch(trials) < 0)
    return brentq(mismatch, trials[first - 1], trials[first], xtol=1e-300, rtol=1e-15) ** 2


@pytest.mark.parametrize("k", [0, 1, 2])
@pytest.mark.parametrize(("stiff", "heavy"), [(4, 2), (1e6, 1), (1e-6, 1), (1, 1e6)])
@pytest.mark.parametrize("kind", ["line", "tri"])
def test_two_material_rod_and_slab(kind, stiff, heavy, k):
    def problem(n):
        mesh = hho.PolytopalMesh.from_skfem(grid(kind, n)).with_subdomains(
            {"right": lambda x: x[0] > 0.5}
        )
        mesh = mesh.with_boundaries({"sides": lambda x: (x[0] > 0) & (x[0] < 1)})
        options = {"diffusion": {"right": stiff}, "density": {"right": heavy}}
        free = {"sides": Neumann()} if kind == "tri" else {}
        return values(mesh, 1, degree=k, eta=k + 2, boundary=free, **options)

    assert_order(problem, (16, 32), rod_value(stiff, heavy), k)


def test_every_form_of_a_coefficient_agrees():
    mesh = meshes.square(6).with_subdomains({"left": lambda x: x[0] < 0.5, 7: lambda x: x[0] > 0.5})
    per_cell = np.where(mesh.centres[0] < 0.5, 3.0, 1.0)
    forms = [
        per_cell,
        list(per_cell),
        lambda x: np.where(x[0] < 0.5, 3, 1),
        {"left": 3, 7: lambda x: 1},
    ]
    tensors = [np.eye(2)[:, :, None] * per_cell, {"left": [[3, 0], [0, 3]]}]
    for name in ("diffusion", "potential", "density"):
        reference = values(mesh, **{name: {"left": 3, "7": 1}})
        for form in forms + tensors * (name == "diffusion"):
            np.testing.assert_allclose(values(mesh, **{name: form}), reference, rtol=1e-11)


@pytest.mark.parametrize("k", [0, 1, 2])
@pytest.mark.parametrize("kind", ["tri", "quad"])
def test_rotated_anisotropic_rectangle(kind, k):
    turn = rotation(2, 3)
    tensor = turn @ np.diag([10, 1]) @ turn.T

    def problem(n):
        return values(
            moved(grid(kind, n), lambda p: turn @ (p * [[2], [1]])), 2, degree=k, diffusion=tensor
        )

    assert_order(problem, (16, 32), PI2 * np.array([3.5, 6.5]), k)


@pytest.mark.parametrize("k", [0, 1, 2, 3])
@pytest.mark.parametrize("family", [lambda n: grid("tri", n), meshes.square])
def test_smooth_anisotropic_diffusion(family, k):
    """The Laplacian on the square, seen through a smooth map of the square onto itself."""

    def jacobian(x):
        s, c = np.sin(np.pi * x), np.pi * np.cos(np.pi * x)
        bump = 0.1 * np.array([c[0] * s[1], s[0] * c[1]]).T
        return np.eye(2) + np.array([1, -0.7])[:, None] * bump[:, None]

    def diffusion(x):
        inverse = np.linalg.inv(jacobian(x))
        return density(x) * np.einsum("nik,njk->ijn", inverse, inverse)

    def density(x):
        return np.linalg.det(jacobian(x))

    options = {"degree": k, "eta": 1, "diffusion": diffusion, "density": density}
    assert_order(lambda n: values(family(n), 1, **options), (10, 20), 2 * PI2, k)


@pytest.mark.parametrize("k", [1, 2])
def test_harmonic_oscillator(k):
    def problem(n):
        return values(
            moved(grid("quad", n), lambda p: 14 * p - 7),
            degree=k,
            potential=lambda x: x[0] ** 2 + x[1] ** 2,
        )

    assert_order(problem, (24, 48), np.array([2, 4, 4, 6, 6, 6]), k)


@pytest.mark.parametrize("k", [1, 2])
def test_poschl_teller_well_has_negative_eigenvalues(k):
    def problem(n):
        mesh = skfem.MeshLine(np.linspace(-20, 20, n + 1))
        return values(mesh, 3, degree=k, eta=2, potential=lambda x: -12 / np.cosh(x[0]) ** 2)

    assert_order(problem, (200, 400), np.array([-9, -4, -1]), k)


def test_a_clamped_interior_line_and_tags_through_refinement():
    plain = grid("tri", 2).with_boundaries({"middle": lambda x: x[0] == 0.5}, boundaries_only=False)
    mesh = hho.PolytopalMesh.from_skfem(plain).refined(2)
    found = values(mesh, 4, degree=4, boundary={"middle": Dirichlet()})
    np.testing.assert_allclose(found / PI2, [5, 5, 8, 8], rtol=1e-8)
    with pytest.raises(ValueError, match="interior face"):
        hho.eigensolve(mesh, boundary={"middle": Neumann()})


@pytest.mark.parametrize("k", [0, 1, 2])
@pytest.mark.parametrize(
    "family", [lambda n: jittered(grid("tri", n), 0.1 / n), lambda n: meshes.hexagonal(n // 8)]
)
def test_manufactured_source_problem(family, k):
    def u(x):
        return np.exp(x[0]) * np.cos(2 * x[1])

    def gradient(x):
        return np.array([u(x), -2 * np.exp(x[0]) * np.sin(2 * x[1])])

    options = {
        "diffusion": lambda x: 1 + x[0],
        "potential": 2,
        "boundary": {
            "rest": Dirichlet(u),
            "east": Neumann(lambda x: 2 * u(x)),
            "north": Robin(3, lambda x: (1 + x[0]) * gradient(x)[1] + 3 * u(x)),
        },
    }
    sides = {"rest": lambda x: True, "east": lambda x: x[0] == 1, "north": lambda x: x[1] == 1}
    errors = []
    for n in (8, 16):
        mesh = hho.HHOBasis(family(n)).mesh.with_boundaries(sides)
        field = hho.solve_source(mesh, lambda x: (4 + 3 * x[0]) * u(x), degree=k, **options)
        errors.append(np.array([field.h1_error(gradient), field.l2_error(u)]))
    np.testing.assert_allclose(order(*errors), [k + 1, k + 2], atol=0.25)


def test_an_indefinite_source_problem_and_a_singular_one():
    mode = exact.cube(1)[0]
    field = hho.solve_source(meshes.cube(4), mode, degree=4, potential=-40)
    assert field.l2_error(lambda x: mode(x) / (3 * PI2 - 40)) < 1e-5
    with pytest.raises(ValueError, match="singular"):
        hho.solve_source(meshes.square(8), 1, boundary=Neumann())


def test_a_source_problem_at_high_contrast_is_right_or_refused():
    def centre(contrast):
        stiff = {"diffusion": lambda x: 1 + contrast * (abs(x - 0.5).max(axis=0) < 0.25)}
        return hho.solve_source(meshes.square(16), 1, degree=3, **stiff)([0.5, 0.5])

    for contrast in (1e9, 1e10, 1e11):
        assert centre(contrast) == pytest.approx(centre(1e8), rel=1e-7)
    for contrast in (1e13, 1e14, 1e16):
        with suppress(hho.ConvergenceError):
            assert centre(contrast) == pytest.approx(centre(1e8), rel=1e-5)


def test_a_huge_potential_for_a_wall_draws_a_warning():
    with pytest.warns(UserWarning, match="decay into a high potential"):
        hho.eigensolve(meshes.square(32), 1, potential=lambda x: 1e12 * (x[0] > 0.5))


def test_an_empty_tag_draws_a_warning():
    mesh = meshes.square(8).with_boundaries({"cut": lambda x: x[0] == 0.5})
    with pytest.warns(UserWarning, match="boundary 'cut' is empty"):
        hho.eigensolve(mesh, 1, boundary={"cut": Dirichlet()})


NOT_FINITE = {"potential": lambda x: np.where(x[0] > 0.7, np.nan, 0)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diffusion": 0}, "diffusion is not positive"),
        ({"diffusion": [[1, 2], [2, 1]]}, "not positive definite"),
        ({"diffusion": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"diffusion": lambda x: x[0] - 0.5}, r"not positive definite at \("),
        ({"density": -1 - np.arange(16.0)}, r"density is not positive or zero at \(0.125, 0.125\)"),
        ({"density": np.ones(5)}, "each of the 16 cells"),
        ({"potential": np.inf}, "potential is not finite"),
        ({"potential": lambda x: 1 if x[0] > 0 else 0}, "np.where"),
        ({"potential": "1j"}, "real numbers"),
        (NOT_FINITE, r"potential is not finite at \(0.7"),
        ({"potential": {"steel": 1}}, "unknown subdomain 'steel'"),
        ({"boundary": {"lft": Neumann()}}, "unknown boundary 'lft'.*'left', 'right'"),
        ({"boundary": Dirichlet(1)}, "no boundary data"),
        ({"degree": -1}, "degree must be an integer"),
        ({"degree": 1.5}, "degree must be an integer"),
        ({"degree": 1000}, "from 0 to 24"),
        ({"cell_degree": 3}, "cell_degree"),
        ({"eta": 0}, "eta"),
        ({"eta": np.nan}, "eta"),
        ({"n": 0}, "n must be"),
        ({"scaling": "edge"}, "'cell', 'face'"),
        ({"backend": "arpack"}, "'scipy', 'slepc'"),
        ({"target": 1, "interval": (0, 1)}, "not both"),
        ({"interval": (2, 1)}, "a < b"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        hho.eigensolve(meshes.square(4), **options)


def test_jobs_too_large_are_refused_at_once(monkeypatch):
    monkeypatch.setenv("HHO_SKFEM_MEMORY_GB", "1")
    jobs = [
        lambda: meshes.cube(10**6),
        lambda: meshes.square(2).refined(40),
        lambda: hho.eigensolve(meshes.cube(12), degree=12),
        lambda: hho.eigensolve(meshes.square(100), 20_000),
    ]
    for job in jobs:
        with pytest.raises(ValueError, match="too large.*limit is 1 GB"):
            job()
