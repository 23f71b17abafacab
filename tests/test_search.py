"""The right eigenvalues, none missing: the lowest, the nearest, and all in an interval."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from support import PI2, dense_values, grid, jittered, moved, side_by_side, solve, values

import hho_skfem as hho
from hho_skfem import meshes
from hho_skfem.eigen import constants, inverse_iteration
from hho_skfem.linalg.factorization import direct, sparse_libraries

SYMMETRIC = {
    "squares": (meshes.square(12), 1),
    "crossed": (skfem.MeshTri.init_symmetric().refined(3), 1),
    "cubes": (meshes.cube(5), 1),
    "flat cubes": (meshes.cube(8), 0),
}


@pytest.mark.parametrize("name", SYMMETRIC)
def test_no_copy_is_missed(name):
    mesh, k = SYMMETRIC[name]
    reference = dense_values(mesh, k)
    for n in range(1, 41):
        np.testing.assert_allclose(values(mesh, n, degree=k), reference[:n], rtol=1e-10)


@pytest.mark.parametrize("copies", [8, 32])
def test_more_copies_than_a_block_holds(copies):
    single = mesh = grid("tri", 4)
    for doubling in range(int(np.log2(copies))):
        mesh = side_by_side(mesh, [2.0 ** (doubling + 1), 0])
    reference = np.repeat(dense_values(single, 1), copies)
    for n in (3, copies, copies + 3):
        np.testing.assert_allclose(values(mesh, n), reference[:n], rtol=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_random_requests_equal_a_dense_solve(seed):
    rng = np.random.default_rng(seed)
    mesh, k = [(meshes.square(11), 1), (meshes.voronoi(60), 2), (grid("tet", 3), 1)][seed % 3]
    options = {
        "boundary": [hho.Dirichlet(), hho.Neumann(), hho.Robin(-4), hho.Robin(3)][seed % 4],
        "potential": rng.choice([0, 300]) * rng.standard_normal(mesh.nelements),
        "density": 10 ** (rng.choice([0, 2]) * rng.random(mesh.nelements)),
    }
    reference, n = dense_values(mesh, k, **options), int(rng.integers(1, 25))
    close = {"rtol": 1e-9, "atol": 1e-9}
    np.testing.assert_allclose(values(mesh, n, degree=k, **options), reference[:n], **close)
    for target in (reference[rng.integers(200)] + 0.01, reference[0] - 1e5, 3 * reference[-1]):
        nearest = np.sort(reference[np.argsort(abs(reference - target))[:n]])
        np.testing.assert_allclose(
            values(mesh, n, degree=k, target=target, **options), nearest, **close
        )
    low, high = np.sort(reference[rng.choice(120, 2, replace=False)]) + [-1e-3, 1e-3]
    inside = reference[(reference > low) & (reference < high)]
    np.testing.assert_allclose(
        values(mesh, degree=k, interval=(low, high), **options), inside, **close
    )


def test_a_large_problem_meets_its_closed_form():
    found = values(jittered(grid("tri", 96), 0.0015), 10)
    np.testing.assert_allclose(found, hho.exact.square(10).eigenvalues, rtol=3e-7)


def test_a_large_problem_misses_no_localized_mode():
    """The wells are far smaller than anything that a coarse start could see."""
    mesh, potential = meshes.square(90), np.zeros(8100)
    potential[[1000, 3030, 5555]] = -1.1e4
    lowest = values(mesh, 8, potential=potential)
    counted = values(mesh, interval=(-1e6, lowest[-1] + 1e-3), potential=potential)
    np.testing.assert_allclose(lowest, counted, rtol=1e-10)


def test_modes_are_orthonormal_and_reproducible():
    mesh = meshes.cube(5)
    first, again, more = solve(mesh, 9), solve(mesh, 9), solve(mesh, 17)
    vectors = np.array([mode.cell_values.ravel() for mode in first])
    assert vectors.dtype == float
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(9), atol=1e-12)
    assert first == again
    for one, other in zip(first, more):
        np.testing.assert_allclose(one.cell_values, other.cell_values, atol=1e-7)
    assert first[0]([0.5, 0.5, 0.5]) > 0


def test_all_modes_of_a_tiny_problem_and_no_more():
    np.testing.assert_allclose(
        values(meshes.square(2), 12), dense_values(meshes.square(2), 1), rtol=1e-11
    )
    with pytest.raises(ValueError, match="13 modes.*only 12 cell unknowns"):
        hho.eigensolve(meshes.square(2), 13)


def test_a_single_cell():
    assert values(meshes.square(1), 1, degree=12)[0] == pytest.approx(2 * PI2, rel=1e-10)
    free = values(meshes.square(1), 3, degree=10, boundary=hho.Neumann())
    np.testing.assert_allclose(free, [0, PI2, PI2], atol=1e-9)


@pytest.mark.parametrize("target", [None, 0])
def test_two_free_squares_have_exactly_two_zeros(target):
    mesh = side_by_side(grid("quad", 8), [2, 0])
    found = values(mesh, 6, degree=3, boundary=hho.Neumann(), target=target)
    np.testing.assert_allclose(found, [0, 0, PI2, PI2, PI2, PI2], atol=1e-8)


def test_target_on_an_eigenvalue_of_the_problem_or_of_a_cell():
    mesh = meshes.square(12)
    reference = dense_values(mesh, 1)
    np.testing.assert_allclose(values(mesh, 2, target=values(mesh)[1]), reference[1:3], rtol=1e-11)
    target = hho.assemble(hho.HHOBasis(mesh, 1)).A_KK[0, 0]
    distances = np.sort(abs(values(mesh, 5, target=target) - target))
    np.testing.assert_allclose(distances, np.sort(abs(reference - target))[:5], atol=1e-8 * target)
    found = values(mesh, interval=(0.9 * target, target))
    assert len(found) == np.sum((reference > 0.9 * target) & (reference < target * (1 + 1e-10)))


def test_target_high_in_the_spectrum():
    found = values(meshes.square(10), 4, degree=9, target=325 * PI2)
    np.testing.assert_allclose(found, 325 * PI2, rtol=1e-8)  # 325 is a sum of squares in six ways


def test_intervals():
    mesh = meshes.square(8)
    empty = hho.eigensolve(mesh, interval=(21, 48), degree=2)
    assert len(empty) == 0 and "0 eigenvalues" in repr(empty)
    assert len(hho.eigensolve(mesh, interval=(-5, 1))) == 0
    found = values(mesh, interval=(0, 10), degree=3, boundary=hho.Neumann())
    np.testing.assert_allclose(found, [0, PI2, PI2], atol=1e-8)


def test_a_wide_interval_is_sliced():
    mesh = meshes.square(16)
    reference, spectrum = dense_values(mesh, 1), solve(mesh, interval=(100, 2500))
    assert len(spectrum) > constants.SLICE_SIZE
    np.testing.assert_allclose(
        spectrum.eigenvalues, reference[(reference > 100) & (reference < 2500)], rtol=1e-10
    )
    vectors = np.array([mode.cell_values.ravel() for mode in spectrum])
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(len(spectrum)), atol=1e-10)


def test_the_plan_for_huge_problems_finds_the_same_modes(monkeypatch):
    mesh = meshes.square(12)
    usual = solve(mesh, 13)
    monkeypatch.setattr(inverse_iteration, "SOLVED_AT_ONCE", 1)
    monkeypatch.setattr(constants, "LONG_VECTORS", 1)
    frugal = solve(mesh, 13)
    np.testing.assert_allclose(frugal.eigenvalues, dense_values(mesh, 1)[:13], rtol=1e-10)
    for one, other in zip(frugal, usual):
        np.testing.assert_allclose(one.cell_values, other.cell_values, atol=1e-6)


def test_a_long_strip_with_crowded_eigenvalues():
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 300, 101), np.linspace(0, 1, 3))
    np.testing.assert_allclose(
        values(mesh, 5, degree=6), hho.exact.box([300, 1], 5).eigenvalues, rtol=1e-10
    )


def test_nanometres_and_si_units():
    kinetic = 6.1e-39  # ħ²/2m of an electron
    found = values(
        moved(grid("tri", 8), lambda p: 1e-9 * p), 3, degree=4, diffusion=kinetic, potential=-1e-19
    )
    np.testing.assert_allclose(found, kinetic * 1e18 * PI2 * np.array([2, 5, 5]) - 1e-19, rtol=1e-8)


def test_superlu_stands_in_for_rslab(monkeypatch):
    monkeypatch.setattr(sparse_libraries, "find_spec", lambda name: None)
    mesh = meshes.square(12)
    reference = dense_values(mesh, 1)
    np.testing.assert_allclose(values(mesh, 12), reference[:12], rtol=1e-10)
    inside = reference[(reference > 150) & (reference < 400)]
    np.testing.assert_allclose(values(mesh, interval=(150, 400)), inside, rtol=1e-10)


def test_a_faulty_solver_is_caught(monkeypatch):
    def faulty(matrix, dim):
        factors = sparse_libraries.symmetric_factors(matrix, dim)
        return replace(factors, solve=lambda right: 1.01 * factors.solve(right))

    monkeypatch.setattr(direct, "symmetric_factors", faulty)
    with pytest.raises(hho.ConvergenceError, match="residual"):
        hho.eigensolve(meshes.square(12), 1)


def test_threads_change_nothing(monkeypatch):
    mesh = jittered(grid("tri", 40), 0.004)
    alone = values(mesh, degree=4)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    np.testing.assert_allclose(values(mesh, degree=4), alone, rtol=1e-12)


@pytest.mark.parametrize("k", [0, 1, 2, 4])
@pytest.mark.parametrize(
    "mesh", [meshes.square(6), grid("tri", 5), meshes.interval(12), meshes.cube(3)]
)
def test_modes_that_are_far_off_draw_a_warning(mesh, k):
    every = dense_values(mesh, k)
    errors = abs(every / hho.exact.box([1] * mesh.dim(), len(every)).eigenvalues - 1)
    with pytest.warns(UserWarning, match="not resolved"):
        hho.eigensolve(
            mesh, int(np.argmax(errors > 0.2)) + 1 if errors.max() > 0.2 else len(every), degree=k
        )
    if k > (mesh.dim() == 3):
        assert hho.eigensolve(mesh, 1, degree=k).eigenvalues[0] == pytest.approx(every[0])


def test_an_interval_beyond_the_discrete_spectrum_draws_a_warning():
    with pytest.warns(UserWarning, match="not resolved"):
        assert len(hho.eigensolve(meshes.square(4), interval=(1e6, 2e6))) == 0
