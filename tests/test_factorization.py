"""The multifrontal factorization against dense algebra, and when it gives way to a library."""

import numpy as np
import pytest
import skfem
from support import dense_values, grid, jittered, moved, rotation, side_by_side, values

import hho_skfem as hho
from hho_skfem import meshes
from hho_skfem.api.eigenproblem import problem_of
from hho_skfem.assembly.blocks import face_stiffness, schur_product
from hho_skfem.assembly.condensation import Condensed
from hho_skfem.base.dense import signed_root
from hho_skfem.base.machine import require_memory
from hho_skfem.eigen import constants as eigen_constants
from hho_skfem.eigen.inertia import Inertia
from hho_skfem.eigen.scipy_backend import ScipyBackend
from hho_skfem.linalg import constants
from hho_skfem.linalg.factorization import direct, supernodal
from hho_skfem.linalg.factorization.assembly_tree import plan
from hho_skfem.linalg.factorization.dissection import dissect
from hho_skfem.linalg.factorization.multifrontal import Multifrontal
from hho_skfem.linalg.shift_invert import ShiftInvert

MESHES = {
    "one cell": (meshes.square(1), 2),
    "two cells": (grid("tri", 1), 12),
    "interval": (meshes.interval(300), 1),
    "triangles": (jittered(grid("tri", 15), 0.01), 1),
    "lowest order": (grid("tri", 20), 0),
    "polygons": (meshes.voronoi(200), 2),
    "two pieces": (side_by_side(grid("tri", 7), (0.3, 1.5)), 3),
    "tetrahedra": (jittered(grid("tet", 3), 0.04), 1),
    "polyhedra": (meshes.voronoi(40, 3), 1),
}


def pencil_of(mesh, **options):
    return problem_of(hho.Eigenproblem(mesh, **options)).pencil()


@pytest.fixture
def libraries_called(monkeypatch):
    """Makes small problems multifrontal too, and lists the matrices that go to a library."""
    calls, library = [], direct.symmetric_factors
    monkeypatch.setattr(constants, "LEAST_NUMBERS", 0)
    monkeypatch.setattr(
        direct, "symmetric_factors", lambda *job: calls.append(job) or library(*job)
    )
    return calls


@pytest.mark.parametrize("shift", [-3.0, 61.7, 1234.5])
@pytest.mark.parametrize("name", MESHES)
def test_solutions_and_inertia_are_those_of_dense_algebra(name, shift):
    mesh, k = MESHES[name]
    boundary = hho.Dirichlet() if shift > 1000 and mesh.nelements > 1 else hho.Neumann()
    pencil = pencil_of(mesh, degree=k, boundary=boundary)
    matrix = Condensed(pencil, shift).matrix
    factor = Multifrontal(matrix, plan(pencil.skeleton))
    dense = Condensed(pencil, shift).matrix.assembled().toarray()
    expected = np.random.default_rng(0).standard_normal((matrix.size, 3))
    np.testing.assert_allclose(matrix @ expected, dense @ expected, atol=1e-13 * abs(dense).max())
    np.testing.assert_allclose(factor.solve(dense @ expected), expected, atol=1e-8)
    assert factor.negatives == np.sum(np.linalg.eigvalsh(dense) < 0)


@pytest.mark.parametrize("size", [1, 7, 40, 41, 170])
@pytest.mark.parametrize("negatives", [0, 1, 5])
def test_signed_root_of_badly_scaled_matrices(size, negatives):
    rng, axes = np.random.default_rng(size), rotation(size, 1)
    spectrum = rng.uniform(1, 2, size) * np.where(np.arange(size) < negatives, -1, 1)
    scale = 10.0 ** rng.uniform(-8, 8, size)
    root, signs = signed_root((np.outer(scale, scale) * ((axes * spectrum) @ axes.T))[None])
    assert (signs is None) == (negatives == 0)
    root, signs = root[0] * scale, np.ones((size, 1)) if signs is None else signs[0]
    assert np.sum(signs < 0) == min(negatives, size)
    np.testing.assert_allclose(root.T @ (signs * root), (axes / spectrum) @ axes.T, atol=1e-11)


@pytest.mark.parametrize("n", [16, 21])
def test_cuts_follow_the_lines_of_a_shaken_grid(n):
    mesh = pencil_of(jittered(grid("tri", n), 0.15 / n)).mesh
    pairs = mesh.face_cells[~mesh.on_boundary].T
    labels = dissect(mesh.centres, pairs, 2)
    assert np.sum(labels[pairs[0]] != labels[pairs[1]]) == 2 * n
    np.testing.assert_allclose(np.bincount(labels), mesh.ncells / 4, rtol=0.12)


@pytest.mark.parametrize("contrast", [1, 1e8])
def test_every_kind_of_search(libraries_called, monkeypatch, contrast):
    mesh = jittered(grid("tri", 12), 0.01)
    inclusion = (abs(mesh.p[:, mesh.t].mean(axis=1) - 0.4) < 0.2).all(axis=0)
    options = {"diffusion": np.where(inclusion, contrast, 1.0)}
    lowest = values(mesh, 40, **options)
    nearest = values(mesh, 1, target=lowest[30], **options)
    inside = values(mesh, interval=(lowest[9] + 0.01, lowest[-1]), **options)
    assert not libraries_called
    monkeypatch.setattr(constants, "MOST_FILL", 0)
    reference = dense_values(mesh, 1) if contrast == 1 else values(mesh, 40, **options)
    np.testing.assert_allclose(lowest, reference[:40], rtol=1e-10)
    np.testing.assert_allclose(nearest, reference[30], rtol=1e-10)
    np.testing.assert_allclose(inside, reference[10:40], rtol=1e-10)


def test_a_patch_that_resonates_is_left_to_a_library(libraries_called):
    # The second mode of the square is also the first of each half.
    mesh = meshes.square(16)
    second = values(mesh, 2)[1]
    assert not libraries_called
    inertia = Inertia(pencil_of(mesh), ScipyBackend())
    for side, count in (-1, 1), (+1, 3):
        point = second * (1 + side * 1e-10)
        assert inertia.sturm_count(point, side) == (count, point)
    assert len(libraries_called) == 2


def test_cells_stretched_across_the_axes_are_left_to_a_library(libraries_called):
    strip = moved(grid("tri", 40), lambda p: p * [[1], [0.02]])
    straight = values(strip, 3)
    assert not libraries_called
    slanted = values(moved(strip, lambda p: np.array([[0.6, -0.8], [0.8, 0.6]]) @ p), 3)
    assert libraries_called
    np.testing.assert_allclose(slanted, straight, rtol=1e-10)


@pytest.mark.parametrize("wavevector", [0, 0.7])
def test_a_strip_whose_cells_are_their_own_periodic_neighbours(wavevector):
    """Each cell has both sides of one face, and there are enough for a multifrontal method."""
    cells, width = 2000, 0.5
    strip = skfem.MeshQuad.init_tensor(np.linspace(0, 100, cells + 1), [0, width])
    strip = strip.with_boundaries({"long": lambda x: x[1] % width == 0})
    assert cells * (4 * 3) ** 2 > constants.LEAST_NUMBERS
    sides = {"long": hho.Periodic([0, wavevector], lattice=[[0, width]])}
    expected = wavevector**2 + (np.pi * np.arange(1, 5) / 100) ** 2
    for n in (1, 4):
        found = values(strip, n, degree=2, boundary=sides)
        np.testing.assert_allclose(found, expected[:n], rtol=1e-5)
    if not wavevector:
        solution = hho.solve_source(strip, 2, degree=2, boundary=sides)
        np.testing.assert_allclose(solution([50, 0.2]), 2500, rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "advised"),
    [
        ({}, True),
        ({"boundary": hho.Periodic()}, False),
        ({"boundary": hho.Robin(-1)}, False),
        ({"equation": hho.Maxwell()}, False),
    ],
)
def test_factors_that_do_not_fit_advise_multigrid_only_if_it_works(monkeypatch, options, advised):
    monkeypatch.setattr(supernodal, "require_memory", lambda _, job: require_memory(np.inf, job))
    monkeypatch.setattr(constants, "LEAST_NUMBERS", 0)
    with pytest.raises(ValueError, match="factorization.*too large") as caught:
        values(meshes.square(12), 2, **options)
    assert ('solver="iterative"' in str(caught.value)) == advised


def test_narrow_blocks_miss_no_copy(monkeypatch):
    monkeypatch.setattr(eigen_constants, "LONG_BESIDE_FACTORS", 0)
    one = skfem.MeshTri.init_symmetric().refined(2)
    four = side_by_side(side_by_side(one, (2, 0)), (0, 2))
    reference = np.repeat(dense_values(one, 1), 4)
    for n in range(1, 16):
        np.testing.assert_allclose(values(four, n), reference[:n], rtol=1e-10)


@pytest.mark.parametrize("boundary", [hho.Dirichlet(), hho.Steklov(lambda x: 1 + x[0])])
def test_the_schur_product_undoes_the_inverse(boundary):
    mesh = meshes.voronoi(20)
    pencil = pencil_of(mesh, potential=1, boundary=boundary)
    vectors = np.random.default_rng(0).standard_normal((pencil.size, 2))
    images = ShiftInvert(pencil, ScipyBackend(), 0.0, 0.0)(vectors)
    solve_faces = direct.factorized(face_stiffness(pencil), hermitian=True).solve
    np.testing.assert_allclose(schur_product(pencil, images, solve_faces), vectors, atol=1e-9)
