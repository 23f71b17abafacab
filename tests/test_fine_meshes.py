"""The lowest modes of fine meshes, where the iteration stops early and some could hide."""

import numpy as np
import pytest
import skfem
from support import PI2, grid, jittered, moved, side_by_side, solve, values

import hho_skfem as hho
from hho_skfem import meshes

SHAKEN = jittered(grid("tri", 128), 0.001)


def counted(mesh, highest, **options):
    """All eigenvalues up to this one, as inertia counts them."""
    return values(mesh, interval=(-1e9, highest + 1e-4 * abs(highest)), **options)


def test_values_and_modes_meet_their_closed_forms():
    spectrum = solve(SHAKEN, 6)
    np.testing.assert_allclose(spectrum.eigenvalues, hho.exact.square(6).eigenvalues, rtol=5e-8)
    points = np.random.default_rng(0).random((2, 500))
    np.testing.assert_allclose(spectrum[0](points), 2 * np.sin(np.pi * points).prod(0), atol=1e-5)
    vectors = np.array([mode.cell_values.ravel() for mode in spectrum])
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(6), atol=1e-12)


def _inclusion(x):
    return np.where((abs(x[0] - 0.4) < 0.2) & (abs(x[1] - 0.3) < 0.1), 30.0, 1.0)


@pytest.mark.parametrize(
    "mesh, options",
    [
        (meshes.square(190), {}),
        (meshes.lshape(110), {}),
        (SHAKEN, {"boundary": hho.Neumann()}),
        (SHAKEN, {"boundary": hho.Robin(-2), "potential": lambda x: 50 * x[0]}),
        (SHAKEN, {"diffusion": _inclusion(SHAKEN.p[:, SHAKEN.t].mean(axis=1))}),
    ],
    ids=["double", "corner", "free", "robin", "kinks"],
)
@pytest.mark.long
def test_the_lowest_are_those_that_inertia_counts(mesh, options):
    found = values(mesh, 4, **options)
    np.testing.assert_allclose(found, counted(mesh, found[-1], **options), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("doublings", [1, 3])
@pytest.mark.long
def test_copies_are_all_found(doublings):
    mesh = grid("tri", int(160 / 2 ** (doublings / 2)))
    for doubling in range(doublings):
        mesh = side_by_side(mesh, [2.0 ** (doubling + 1), 0])
    expected = np.repeat(hho.exact.square(5).eigenvalues, 2**doublings)[:9]
    np.testing.assert_allclose(values(mesh, 9), expected, rtol=1e-6)


def _beside_a_light_square(side, cuts, weight, hidden, count=9):
    """Found and exact values for a free square, beside a small one whose lowest is `hidden`."""
    large, small = grid("tri", 190), moved(grid("tri", cuts), lambda p: side * p + [[1.001], [0.5]])
    cells = np.hstack([large.t, small.t + large.p.shape[1]])
    mesh = skfem.MeshTri(np.hstack([large.p, small.p]), cells)
    on_small = np.arange(mesh.nelements) >= large.nelements
    weight = np.where(on_small, weight, 1.0)
    options = {"diffusion": weight, "density": weight, "potential": hidden * weight * on_small}
    found = values(mesh, count, boundary=hho.Neumann(), **options)
    return found, np.sort([hidden, *PI2 * np.array([0, 1, 1, 2, 4, 4, 5, 5])])[:count]


@pytest.mark.parametrize("hidden", [15.0, 55.0], ids=["below the shift", "above the shift"])
@pytest.mark.long
def test_the_mode_of_a_light_speck_is_not_missed(hidden):
    found, expected = _beside_a_light_square(0.005, 1, 1e-30, hidden)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_mode_that_the_smooth_start_lacks_is_found():
    """An island is so light that smooth loads leave it at rest."""
    found, expected = _beside_a_light_square(0.1, 16, 1e-26, 48.0, count=7)
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_thirty_modes_meet_their_closed_forms():
    found = values(grid("tri", 64), 30)
    np.testing.assert_allclose(found, hho.exact.square(30).eigenvalues, rtol=1e-5)
