"""Quadrature, polynomials and the local operators, on random cells."""

from itertools import product
from math import factorial, prod

import numpy as np
import pytest
from scipy.spatial import ConvexHull
from support import rotation

import hho_skfem as hho
from hho_skfem.geometry.integration import cell_points
from hho_skfem.polynomials.quadrature import simplex_rule, simplex_values
from hho_skfem.spaces import gradient as operators
from hho_skfem.spaces import simplex

KINDS = ["interval", "triangle", "star", "tetrahedron", "hull", "prism", "warped"]


def star(rng, corners):
    angles = 2 * np.pi * (np.arange(corners) + rng.uniform(0, 0.6, corners)) / corners
    return rng.uniform(0.35, 1, corners) * np.array([np.cos(angles), np.sin(angles)])


def random_cell(kind, seed):
    rng = np.random.default_rng(seed)
    if kind == "interval":
        return hho.PolytopalMesh([rng.random(2) + [0, 1]], [[0, 1]])
    if kind in ("triangle", "star"):
        corners = 3 if kind == "triangle" else 7
        return hho.PolytopalMesh(star(rng, corners), [np.arange(corners)[:: (-1) ** seed]])
    if kind in ("tetrahedron", "hull"):
        points = rng.standard_normal((4 if kind == "tetrahedron" else 9, 3))
        return hho.PolytopalMesh(points.T / 2, [ConvexHull(points).simplices.tolist()])
    base = star(rng, 5)
    points = np.vstack([np.tile(base, 2), np.repeat([0.0, 1.0], 5)])
    points += (kind == "warped") * rng.uniform(-0.04, 0.04, points.shape)
    walls = [[i, (i + 1) % 5, (i + 1) % 5 + 5, i + 5] for i in range(5)]
    return hho.PolytopalMesh(rotation(3, seed) @ points, [[range(5), range(5, 10), *walls]])


def local_matrix(basis, **options):
    blocks = hho.assemble(basis, boundary=hho.Neumann(), **options)
    kk, kf, fk, ff = (block.toarray() for block in blocks[:4])
    return np.block([[kk, kf], [fk, ff]]), blocks.faces


def unknowns(field, faces):
    return np.concatenate([field.cell_values.ravel(), field.face_values[faces].ravel()])


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("order", [*range(13), 19, 22])
def test_rules_integrate_monomials(dim, order):
    barycentric, weights = simplex_rule(dim, order)
    assert weights.min() > 0
    for powers in product(range(order + 1), repeat=dim):
        if sum(powers) in (order, order - 1):
            exact = factorial(dim) * prod(map(factorial, powers)) / factorial(dim + sum(powers))
            found = weights @ np.prod(barycentric[:, 1:] ** np.array(powers), axis=1)
            assert found == pytest.approx(exact, rel=1e-11, abs=0)


@pytest.mark.parametrize(("dim", "degree"), [(1, 30), (2, 16), (3, 8)])
def test_reference_polynomials_are_orthonormal(dim, degree):
    table = simplex_values(dim, degree, 2 * degree)
    products = table.T @ (simplex_rule(dim, 2 * degree)[1][:, None] * table)
    np.testing.assert_allclose(products, np.eye(len(products)), atol=1e-12)


def test_quadrature_on_a_nonconvex_polygon_meets_the_divergence_theorem():
    mesh = random_cell("star", 2)
    points, weights = cell_points(mesh._core, np.arange(1), 5)
    nodes, factors = np.polynomial.legendre.leggauss(4)
    start, step = mesh.p, np.roll(mesh.p, -1, axis=1) - mesh.p
    x, y = start[..., None] + step[..., None] * (nodes + 1) / 2
    flux = step[1] @ (x**4 * y**2 / 4) @ factors / 2
    assert weights[0] @ (points[0, :, 0] ** 3 * points[0, :, 1] ** 2) == pytest.approx(
        flux, rel=1e-12
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("k", "cell_degree"), [(0, 0), (0, 1), (1, 0), (1, 1), (2, 3), (3, 2), (4, 4)]
)
def test_polynomials_are_reconstructed_and_not_stabilized(kind, k, cell_degree):
    mesh = random_cell(kind, k + cell_degree)
    directions = np.random.default_rng(k).standard_normal((4, mesh.dim()))

    def polynomial(x):
        return ((directions @ x + 0.3) ** (k + 1)).sum(axis=0)

    def gradient(x):
        return (k + 1) * directions.T @ (directions @ x + 0.3) ** k

    basis = hho.HHOBasis(mesh, k, cell_degree=cell_degree)
    field = hho.interpolate(basis, polynomial)
    size = field.h1_error()
    assert field.l2_error(polynomial) < 1e-11 * size
    assert field.h1_error(gradient) < 1e-11 * size
    for eta in (1e-3, 1e3):
        matrix, faces = local_matrix(basis, eta=eta)
        vector = unknowns(field, faces)
        assert vector @ matrix @ vector == pytest.approx(size**2, rel=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("k", "cell_degree"), [(0, 0), (0, 1), (1, 0), (2, 2), (2, 3), (3, 2)])
@pytest.mark.parametrize("scaling", ["cell", "face"])
def test_local_matrix_is_symmetric_with_constants_for_kernel(kind, k, cell_degree, scaling):
    basis = hho.HHOBasis(random_cell(kind, 10 + k), k, cell_degree=cell_degree)
    matrix, faces = local_matrix(basis, scaling=scaling)
    spectrum, constant = np.linalg.eigvalsh(matrix), unknowns(hho.interpolate(basis, 1.0), faces)
    assert abs(matrix - matrix.T).max() < 1e-13 * spectrum[-1]
    assert abs(matrix @ constant).max() < 1e-12 * spectrum[-1]
    assert spectrum[1] > 1e-7 * spectrum[-1]


@pytest.mark.parametrize("kind", ["interval", "triangle", "tetrahedron"])
@pytest.mark.parametrize(("k", "cell_degree"), [(0, 0), (1, 0), (1, 2), (5, 5)])
def test_simplex_kernel_equals_the_general_one(kind, k, cell_degree):
    mesh = random_cell(kind, k)._core
    degrees = operators.Degrees(mesh.dim, k, cell_degree)
    root = np.random.default_rng(k).standard_normal((1, mesh.dim, mesh.dim))
    diffusion = root @ root.swapaxes(1, 2) + np.eye(mesh.dim)
    faces, normals = mesh.outward(np.arange(1))
    ratios = mesh.face_measures[faces] / mesh.measures[:, None]
    gradients = operators.gradients(degrees, simplex.simplex_traces(degrees, ratios), normals)
    general = operators.neumann_problem(*gradients, diffusion)
    fast = simplex.simplex_neumann_problem(degrees, mesh.frames.axes, ratios, diffusion)
    for one, other in zip(fast, general):
        np.testing.assert_allclose(one, other, atol=1e-12 * abs(other).max())
