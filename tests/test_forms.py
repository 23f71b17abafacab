"""`Forms` against scikit-fem's Lagrange elements with the same form objects, and closed forms."""

import numpy as np
import pytest
import skfem
from forms import convection, lagrange_values, random_forms
from numpy.testing import assert_allclose
from scipy.special import jn_zeros
from skfem.helpers import dd, ddot, div, dot, grad, inner
from skfem.models.elasticity import linear_elasticity
from skfem.models.poisson import laplace, mass, unit_load, vector_laplace
from support import PI2, grid, jittered, order, values

import hho_skfem as hho
from hho_skfem import Dirichlet, Forms, Neumann, Robin, meshes

KINDS = ["real hermitian", "real", "complex hermitian", "complex"]
vector_mass = skfem.BilinearForm(lambda u, v, w: inner(u, v))


@pytest.mark.parametrize(
    "mesh", [meshes.interval(9), meshes.voronoi(30), meshes.disk(1), meshes.voronoi(12, 3)]
)
@pytest.mark.parametrize(("k", "cell"), [(0, 0), (1, 0), (1, 2), (2, 2)])
def test_laplace_is_the_built_in_equation(mesh, k, cell):
    options = {"degree": k, "cell_degree": cell, "boundary": Robin(2)}
    found = values(mesh, 3, equation=Forms(laplace, mass), **options)
    assert_allclose(found, values(mesh, 3, **options), rtol=1e-12)


@pytest.mark.parametrize(
    ("form", "components", "rtol"),
    [(laplace, 1, 1e-8), (vector_laplace, 2, 1e-8), (linear_elasticity(2.0, 1.0), 2, 3e-5)],
)
def test_the_models_of_scikit_fem(form, components, rtol):
    weight = mass if components == 1 else vector_mass
    expected = lagrange_values(grid("tri", 16), skfem.ElementTriP4(), 4, form, weight, components)
    for mesh in (grid("tri", 8), meshes.voronoi(100)):
        found = values(mesh, 4, degree=4, equation=Forms(form, components=components))
        assert_allclose(found, expected.real, rtol=rtol)


@pytest.mark.parametrize("components", [1, 2, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_random_forms_on_triangles_and_polygons(kind, components):
    forms = random_forms(components + 10 * KINDS.index(kind), 2, components, kind)
    n, element = components + 1, skfem.ElementTriP4()
    expected = lagrange_values(grid("tri", 9), element, n, *forms, components)
    for mesh in (jittered(grid("tri", 5), 0.03), meshes.voronoi(36)):
        found = values(mesh, n, degree=4, target=0, equation=Forms(*forms, components=components))
        assert_allclose(found, expected, rtol=5e-7)
        assert np.isrealobj(found) == ("hermitian" in kind)


@pytest.mark.parametrize("kind", KINDS)
def test_the_natural_condition_is_that_of_the_form(kind):
    forms = random_forms(5, 2, 2, kind, smooth=False)
    expected = lagrange_values(grid("tri", 8), skfem.ElementTriP4(), 4, *forms, 2, False, -20.0)
    options = {"equation": Forms(*forms, components=2), "boundary": Neumann(), "target": -20}
    assert_allclose(values(meshes.voronoi(64), 4, degree=3, **options), expected, atol=3e-3)


@pytest.mark.parametrize(
    ("kind", "components"), [("real", 3), ("complex hermitian", 1), ("complex", 1)]
)
@pytest.mark.long
def test_random_forms_in_3d_against_refined_p2(kind, components):
    forms = random_forms(3, 3, components, kind)
    coarse, fine = (
        lagrange_values(grid("tet", n), skfem.ElementTetP2(), components, *forms, components)
        for n in (3, 6)
    )
    for mesh in (grid("tet", 2), meshes.voronoi(20, 3)):
        equation = Forms(*forms, components=components)
        found = values(mesh, components, degree=3, target=0, equation=equation)
        assert_allclose(found, fine + (fine - coarse) / 15, rtol=1.5e-3)


@pytest.mark.parametrize("kind", ["real hermitian", "complex"])
@pytest.mark.long
def test_the_order_is_2k_plus_2(kind):
    equation = Forms(*random_forms(8, 2, 2, kind), components=2)
    exact = values(meshes.square(6), 1, degree=6, equation=equation, target=0)
    for k, n in ((0, 16), (1, 8), (2, 6)):
        coarse, fine = (
            values(meshes.square(m), 1, degree=k, equation=equation, target=0) for m in (n, 2 * n)
        )
        assert order(coarse - exact, fine - exact)[0] == pytest.approx(2 * k + 2, abs=0.35)


def test_curved_cells_keep_the_order():
    exact, equation = 25 / 4 + jn_zeros(0, 1) ** 2, Forms(convection, b=[3, 4])
    coarse, fine = (values(meshes.disk(n), 1, degree=2, equation=equation) - exact for n in (2, 3))
    assert order(coarse, fine)[0] > 5.5 and abs(fine[0]) < 1e-6


def test_parameters_take_any_form_of_a_coefficient():
    @skfem.BilinearForm
    def form(u, v, w):
        return np.einsum("ij...,j...,i...", w.a, grad(u), grad(v)) + w.c * w["v"] * u * v

    mesh = meshes.square(6).with_subdomains({"l": lambda x: x[0] < 0.5, "r": lambda x: x[0] > 0.5})
    tensor = [[2, 0.5], [0.5, 1]]
    for a, v in [
        (tensor, np.linspace(0, 9, 36)),
        ({"l": tensor, "r": 3}, {"l": 4, "r": lambda x: x[1]}),
        (lambda x: [[1 + x[0], 0], [0, 2]], 7),
    ]:
        found = values(mesh, 3, degree=2, equation=Forms(form, a=a, v=v, c=1))
        assert_allclose(found, values(mesh, 3, degree=2, diffusion=a, potential=v), rtol=1e-11)


def test_the_units_of_the_components_make_no_difference():
    stiffness, weight = random_forms(1, 2, 2, "real hermitian")
    units = np.array([1e-6, 1e5]).reshape(2, 1, 1)

    def in_units(form):
        def scaled(u):
            return skfem.DiscreteField(units * u, units[..., None] * u.grad)

        return lambda u, v, w: form.form(scaled(u), scaled(v), w)

    plain, scaled = (
        values(meshes.square(4), 3, degree=2, equation=Forms(*each, components=2))
        for each in ((stiffness, weight), (in_units(stiffness), in_units(weight)))
    )
    assert_allclose(scaled, plain, rtol=1e-10)


def test_a_matrix_alpha_couples_the_components():
    mesh, equation = meshes.square(4), Forms(vector_laplace, components=2)
    for alpha in ([[2, 1], [1, 2]], [[2, 1j], [-1j, 2]], [[1, 5], [0, 3]]):
        found = values(mesh, 2, degree=2, equation=equation, boundary=Robin(alpha))
        apart = [values(mesh, 1, degree=2, boundary=Robin(each))[0] for each in (1, 3)]
        assert_allclose(found, apart, rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_assembled_blocks_have_the_same_eigenvalues(kind):
    mesh, equation = meshes.voronoi(30), Forms(*random_forms(2, 2, 2, kind), components=2)
    blocks = hho.assemble(hho.HHOBasis(mesh, 2), equation=equation)
    kk, kf, fk, ff, weight = (block.toarray() for block in blocks[:5])
    every = np.linalg.eigvals(np.linalg.solve(weight, kk - kf @ np.linalg.solve(ff, fk)))
    found = values(mesh, 7, degree=2, equation=equation, target=60)
    assert_allclose(np.sort(abs(found - 60)), np.sort(abs(every - 60))[:7], rtol=1e-9)


def test_a_source_problem_with_convection_and_complex_data():
    def exact(x):
        return (1 + 2j) * x[0] ** 2 * x[1]

    def f(x):
        return (1 + 2j) * (-2 * x[1] + 6 * x[0] * x[1] - x[0] ** 2)

    boundary = {"left": Dirichlet(), "bottom": Dirichlet(), "right": Dirichlet(exact)}
    boundary["top"] = Robin(3, lambda x: 4 * exact(x))
    equation = Forms(convection, b=[3, -1])
    u = hho.solve_source(meshes.voronoi(20), f, degree=3, equation=equation, boundary=boundary)
    assert u.l2_error(exact) < 1e-12


def test_adapt_finds_the_corner_of_a_system():
    found = hho.adapt(meshes.lshape(1), 2, tol=1e-7, equation=Forms(vector_laplace, components=2))
    errors = abs(found.eigenvalues / hho.exact.lshape(1).eigenvalues - 1)
    assert (errors < found.error_estimates).all() and found.error_estimates.max() < 1e-7


@pytest.mark.parametrize(
    ("form", "options", "message"),
    [
        (lambda u, v, w: ddot(dd(u), dd(v)), {}, "second or higher derivatives"),
        (lambda u, v, w: dot(grad(u), grad(v)) + u * u * v, {}, "not bilinear"),
        (lambda u, v, w: dot(grad(u), grad(v)) + v, {}, "not bilinear"),
        (lambda u, v, w: dot(grad(u), grad(v)) + abs(u) * v, {}, "not bilinear"),
        (lambda u, v, w: dot(grad(u), grad(v)) + u.mean() * v, {}, "not bilinear"),
        (lambda u, v, w: u.grad[0] * v.grad[0] - u.grad[1] * v.grad[1], {}, "not elliptic"),
        (lambda u, v, w: u.grad[0] * v.grad[0], {}, "not elliptic"),
        (lambda u, v, w: (w.x[0] - 0.5) * dot(grad(u), grad(v)), {}, "not elliptic"),
        (lambda u, v, w: div(u) * div(v), {"components": 2}, "not elliptic"),
        (mass, {}, "not elliptic"),
        (laplace, {"mass": laplace}, "mass form has derivatives"),
        (laplace, {"mass": lambda u, v, w: -u * v}, "not positive definite"),
        (vector_laplace, {}, "components=2"),
        (laplace, {"components": 2}, "components=1"),
        (lambda u, p, v, q, w: u * v, {}, "as the components of one"),
        (lambda u, v, w: dot(grad(u), grad(v)) / (0 * w.x[0]), {}, "not finite"),
    ],
)
def test_what_cannot_be_discretized_is_refused_by_name(form, options, message):
    with pytest.raises(ValueError, match=message):
        hho.eigensolve(meshes.square(4), equation=Forms(form, **options))


def test_other_slips_are_named():
    mesh = meshes.square(4)
    with pytest.raises(TypeError, match="BilinearForm, not LinearForm"):
        Forms(unit_load)
    with pytest.raises(TypeError, match="Forms"):
        hho.eigensolve(mesh, equation=laplace)
    with pytest.raises(ValueError, match="needs degree 1"):
        hho.eigensolve(mesh, degree=0, equation=Forms(linear_elasticity(), components=2))
    for call in (hho.eigensolve, hho.adapt, lambda m, **more: hho.solve_source(m, 1, **more)):
        with pytest.raises(ValueError, match="equation= or density=, not both"):
            call(mesh, equation=Forms(laplace), density=1.0)
    assert_allclose(values(mesh, 1, degree=4, equation=Forms(laplace.form)), 2 * PI2)
