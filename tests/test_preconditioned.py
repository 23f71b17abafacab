"""LOBPCG with multigrid: the right eigenvalues, none missing, in few steps."""

import logging

import numpy as np
import pytest
import skfem
from forms import convection, lame, magnetic
from numpy.testing import assert_allclose
from support import PI2, dense_values, grid, jittered, moved, side_by_side, solve, values

import hho_skfem as hho
from hho_skfem import Neumann, meshes
from hho_skfem.eigen import convergence, lowest
from hho_skfem.linalg.multigrid import aggregation

SHAKEN = jittered(grid("tet", 4), 0.03)


@pytest.fixture
def steps(caplog):
    """The steps of each run of LOBPCG that has succeeded so far."""
    caplog.set_level(logging.DEBUG, "hho_skfem")
    return lambda: [each.iterations for each in caplog.records if hasattr(each, "iterations")]


@pytest.fixture
def iterated(steps):
    def run(mesh, n, **options):
        before, found = len(steps()), values(mesh, n, solver="iterative", **options)
        assert len(steps()) == before + 1
        return found

    return run


@pytest.mark.parametrize(
    ("mesh", "k"),
    [(meshes.square(16), 1), (skfem.MeshTri.init_symmetric().refined(3), 1)]
    + [(meshes.cube(5), 1), (meshes.cube(8), 0)],
)
def test_no_copy_is_missed(iterated, mesh, k):
    reference = dense_values(mesh, k)
    for n in (1, 2, 3, 5, 8, 12, 13, 18, 27):
        assert_allclose(iterated(mesh, n, degree=k), reference[:n], rtol=1e-10)
    # With a search space this near to the whole, round-off may hand over to shift-invert.
    assert_allclose(values(mesh, 33, degree=k, solver="iterative"), reference[:33], rtol=1e-10)


@pytest.mark.parametrize("copies", [8, 32])
def test_more_copies_than_a_block_holds(iterated, copies):
    single = mesh = grid("tri", 4)
    for doubling in range(int(np.log2(copies))):
        mesh = side_by_side(mesh, [2.0 ** (doubling + 1), 0])
    reference = np.repeat(dense_values(single, 1), copies)
    for n in (3, copies, copies + 3):
        assert_allclose(iterated(mesh, n), reference[:n], rtol=1e-10)


def test_a_long_strip_with_crowded_eigenvalues(iterated):
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 60, 101), np.linspace(0, 1, 3))
    assert_allclose(iterated(mesh, 5, degree=6), hho.exact.box([60, 1], 5).eigenvalues, rtol=1e-9)


@pytest.mark.parametrize("seed", range(9))
def test_random_problems_equal_a_dense_solve(iterated, seed):
    rng = np.random.default_rng(seed)
    mesh, k = [(meshes.voronoi(50, 3), 1), (meshes.voronoi(60), 2), (grid("tet", 3), 1)][seed % 3]
    options = {
        "boundary": [hho.Dirichlet(), Neumann(), hho.Robin(3)][seed // 3],
        "potential": rng.choice([0, 300]) * rng.standard_normal(mesh.nelements),
        "density": 10 ** (rng.choice([0, 2]) * rng.random(mesh.nelements)),
    }
    n = int(rng.integers(1, 8))
    found = iterated(mesh, n, degree=k, **options)
    assert_allclose(found, dense_values(mesh, k, **options)[:n], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("mesh", "options"),
    [
        (grid("tet", 3), {"equation": lame(2), "boundary": Neumann()}),
        (meshes.voronoi(60), {"equation": lame(30), "boundary": {"top": hho.Sliding()}}),
        (meshes.voronoi(100), {"equation": hho.Forms(magnetic, field=20), "degree": 2}),
        (meshes.disk(2), {"degree": 3}),
        (meshes.interval(300), {"degree": 2}),
        (meshes.square(14), {"density": lambda x: x[0] < 0.5}),
        (moved(SHAKEN, lambda p: 1e-9 * p), {"diffusion": 6e-39, "potential": -1e-19}),
    ],
    ids=["free solid", "sliding", "complex", "curved", "line", "massless", "nanometres"],
)
@pytest.mark.parametrize("factorized", [20_000, 40], ids=["two levels", "aggregation"])
def test_it_agrees_with_shift_invert(iterated, monkeypatch, mesh, options, factorized):
    monkeypatch.setattr(aggregation, "FACTORIZED", factorized)
    expected = values(mesh, 8, solver="direct", **options)
    assert_allclose(iterated(mesh, 8, **options), expected, atol=1e-10 * abs(expected).max())


def test_modes_that_the_coarse_space_lacks_are_found(iterated):
    """Two stiff cubes in a soft body touch at a corner, which ties only continuous functions."""
    mesh = meshes.cube(6)
    boxes = np.floor(6 * mesh.centres)
    stiff = np.isin(boxes, [1, 2]).all(axis=0) | np.isin(boxes, [3, 4]).all(axis=0)
    options = dict.fromkeys(("diffusion", "density"), np.where(stiff, 1e4, 1))
    assert_allclose(iterated(mesh, 2, **options), dense_values(mesh, 1, **options)[:2], rtol=1e-8)


@pytest.mark.parametrize("weight", [1, 1e-8])
def test_a_mode_inside_one_cell_is_found(iterated, weight):
    """Its cell has no free vertex, and is cut off from the rest, so no start can reach it."""
    large, small = grid("quad", 12), moved(grid("quad", 1), lambda p: 0.1 * p + 2)
    mesh = skfem.MeshQuad(np.hstack([large.p, small.p]), np.hstack([large.t, small.t + 169]))
    weights = np.append(np.ones(144), weight)
    options = {"diffusion": weights * np.append(np.ones(144), 0.015), "density": weights}
    expected = dense_values(mesh, 2, **options)[:3]
    assert 25 < expected[1] < 35
    assert_allclose(iterated(mesh, 3, degree=2, **options), expected, rtol=1e-9)


def test_modes_are_those_of_shift_invert():
    first, again = (solve(meshes.cube(5), 7, solver="iterative") for _ in range(2))
    assert first == again
    for one, other in zip(first, solve(meshes.cube(5), 7)):
        assert_allclose(one.cell_values, other.cell_values, atol=1e-5)


@pytest.mark.parametrize("mesh", [SHAKEN, meshes.cube(7)])
def test_a_rough_iteration_in_single_precision(iterated, monkeypatch, mesh):
    monkeypatch.setattr(convergence, "lobpcg_limit", lambda *_: 1e-4)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert_allclose(iterated(mesh, 6), values(mesh, 6, solver="direct"), rtol=1e-8)


def test_steps_do_not_grow_with_the_mesh_or_much_with_the_degree(iterated, steps):
    for size, k in ((4, 1), (8, 1), (3, 3)):
        iterated(jittered(grid("tet", size), 0.15 / size), 4, degree=k)
    assert steps()[1] <= steps()[0] <= 16 and steps()[2] <= 20


def test_a_large_mesh_takes_it_unasked_and_a_small_one_does_not(steps):
    found = values(jittered(grid("tet", 14), 0.01), 4)
    assert_allclose(found, PI2 * np.array([3, 6, 6, 6]), rtol=3e-5)
    values(SHAKEN, 4), values(meshes.square(70), 4)
    assert len(steps()) == 1


@pytest.mark.parametrize("solver", ["auto", "iterative"])
def test_a_stall_falls_back(monkeypatch, caplog, steps, solver):
    monkeypatch.setattr(lowest, "_affordable_steps", lambda *_: 10)
    mesh = moved(grid("tet", 3), lambda p: p * [[1], [1], [0.5]])
    monkeypatch.setattr(convergence, "lobpcg_limit", lambda *_: 1e-12)
    assert_allclose(values(mesh, 3, solver=solver), dense_values(mesh, 1)[:3], rtol=1e-9)
    assert not steps() and "gives way to shift-invert" in caplog.text


def test_source_problems_in_linear_memory():
    options = {"degree": 2, "boundary": {"top": Neumann(2j)}, "potential": 3}
    mesh = meshes.voronoi(40, 3)
    found, expected = (
        hho.solve_source(mesh, 1, solver=s, **options) for s in ("iterative", "auto")
    )
    assert_allclose(found(mesh.centres), expected(mesh.centres), atol=1e-9)
    with pytest.raises(hho.ConvergenceError, match="not definite.*direct"):
        hho.solve_source(mesh, 1, potential=-90, solver="iterative")


def test_what_it_cannot_do_is_refused_by_name():
    for options, cause in (
        ({"target": 50}, "target and interval"),
        ({"boundary": hho.Robin(-1)}, "negative Robin"),
        ({"equation": hho.Forms(convection, b=[1, 0])}, "not selfadjoint"),
    ):
        with pytest.raises(ValueError, match=cause):
            hho.eigensolve(meshes.square(12), 2, solver="iterative", **options)


def test_a_robin_alpha_that_changes_its_sign_on_each_face_counts_as_negative():
    def alpha(x):
        return 0.01 + 40 * (x[0] * 12 % 1 - 0.5)

    with pytest.raises(ValueError, match="negative Robin"):
        hho.eigensolve(meshes.square(12), 2, solver="iterative", boundary={"top": hho.Robin(alpha)})
