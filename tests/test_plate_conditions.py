"""Plates and beams with periodic sides, springs, edge masses and loads, against closed forms."""

from itertools import product

import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose
from plates import levy, roots
from support import grid, jittered, order, solve, values

import hho_skfem as hho
from hho_skfem import (
    Dirichlet,
    Neumann,
    Periodic,
    Plate,
    Robin,
    Sliding,
    Steklov,
    Supported,
    meshes,
)

SIDES = {
    "left": lambda x: x[0] == 0,
    "right": lambda x: x[0] == 1,
    "bottom": lambda x: x[1] == 0,
    "top": lambda x: x[1] == 1,
}
HINGED = dict.fromkeys(["left", "right"], Supported())


def shuffled(n):
    """Triangles whose vertices are in no order, so that opposite edges often run opposite ways."""
    mesh = jittered(grid("tri", n), 0.1 / n)
    new = np.random.default_rng(n).permutation(mesh.nvertices)
    return skfem.MeshTri(mesh.p[:, np.argsort(new)].copy(), new[mesh.t]).with_boundaries(SIDES)


def plate_values(mesh, n, degree, boundary, plate=None, **options):
    return values(mesh, n, degree=degree, equation=plate or Plate(), boundary=boundary, **options)


def plane_waves(wavevector, n):
    shifted = wavevector + 2 * np.pi * np.array(list(product(range(-2, 3), repeat=len(wavevector))))
    return np.sort((shifted**2).sum(axis=1))[:n] ** 2


@pytest.mark.parametrize("wavevector", [[0, 0], [np.pi, 0], [1, 2]])
@pytest.mark.parametrize("mesh", [shuffled(3), meshes.voronoi(12), meshes.square(2)])
def test_a_periodic_plate_has_plane_waves(mesh, wavevector):
    found = plate_values(mesh, 4, 7, Periodic(wavevector))
    assert_allclose(found, plane_waves(wavevector, 4), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("edge", [Neumann(), Sliding(), Robin(40), Steklov(0.3), Supported()])
@pytest.mark.parametrize("k", [1, 2])
def test_a_periodic_strip_keeps_the_order_on_any_edge(edge, k):
    """Where an edge that moves meets the periodic sides, its two ends share one value."""
    boundary = {"left": Periodic([2, 0]), "right": Periodic([2, 0]), "bottom": edge, "top": edge}
    exact = levy(2, edge, edge)
    errors = [plate_values(shuffled(n), 1, k, boundary)[0] / exact - 1 for n in (4, 8)]
    assert order(*errors) > 2 * k + 1.4 and abs(errors[1]) < 10.0 ** (-2 * k - 1)


def test_a_strip_of_one_cell_ties_an_edge_to_itself():
    boundary = dict.fromkeys(["left", "right"], Periodic([2, 0])) | {"top": Neumann()}
    assert_allclose(
        plate_values(meshes.square(1), 1, 10, boundary), levy(2, Dirichlet(), Neumann())
    )


def test_a_hole_at_the_corner_of_a_cell_is_the_same_crystal_as_one_in_the_middle():
    def crystal(removed):
        mesh = grid("quad", 3).remove_elements([removed])
        inner = mesh.p[:, mesh.facets].mean(axis=1)
        hole = grid("quad", 3).p[:, grid("quad", 3).t[:, removed]].mean(axis=1, keepdims=True)
        rim = np.flatnonzero(abs((inner - hole + 0.5) % 1 - 0.5).max(axis=0) < 0.17)
        rest = np.setdiff1d(mesh.boundary_facets(), rim)
        boundary = {"rim": Neumann(), "rest": Periodic([1, 2], lattice=np.eye(2))}
        return plate_values(mesh.with_boundaries({"rim": rim, "rest": rest}), 3, 3, boundary)

    assert_allclose(crystal(0), crystal(4), rtol=1e-9)


def test_materials_may_meet_along_the_periodic_sides():
    """A shift by one column of cells moves the seam inside, and must change nothing."""
    mesh, boundary = meshes.square(4), Periodic([1, 2])
    on_side, inside = (
        plate_values(mesh, 3, 3, boundary, Plate(np.where(abs(mesh.centres[0] - x) < 0.25, 8, 1)))
        for x in (0.25, 0.5)
    )
    assert_allclose(on_side, inside, rtol=1e-9)


@pytest.mark.parametrize("mesh", [meshes.interval(3), meshes.square(2)])
def test_the_bands_of_an_empty_lattice(mesh):
    path = np.array([[0, 0], [np.pi, 1]])[:, : mesh.dim()]
    found = hho.bands(mesh, 3, path, steps=3, degree=7, equation=Plate())
    expected = [plane_waves(each, 3) for each in found.wavevectors]
    assert_allclose(found.eigenvalues, expected, rtol=1e-6, atol=1e-6)


def test_the_bands_of_a_strip_with_free_edges():
    edges = dict.fromkeys(["bottom", "top"], Neumann())
    found = hho.bands(
        meshes.square(2), 1, [[1, 0], [3, 0]], steps=2, degree=6, equation=Plate(), boundary=edges
    )
    assert_allclose(found.eigenvalues[:, 0], [levy(k, Neumann(), Neumann()) for k in (1, 2, 3)])


@pytest.mark.parametrize(
    "edge", [Robin(500), Robin(-20), Steklov(2), Robin(lambda x: 30 + 0 * x[0])]
)
def test_springs_and_masses_on_an_edge(edge):
    exact = levy(np.pi, Dirichlet(), Robin(30) if callable(getattr(edge, "alpha", 0)) else edge)
    assert_allclose(plate_values(shuffled(3), 1, 6, HINGED | {"top": edge}), exact, rtol=1e-8)


def test_a_cantilever_with_a_mass_at_its_tip():
    def mismatch(x):
        c, s, ch, sh = np.cos(x), np.sin(x), np.cosh(x), np.sinh(x)
        return 1 + c * ch + 0.5 * x * (c * sh - s * ch)

    found = plate_values(meshes.interval(6), 3, 6, {"right": Steklov(0.5)})
    assert_allclose(found, roots(mismatch, 0.5, 8) ** 4, rtol=1e-9)


def test_a_damped_spring_at_the_tip():
    (value,) = plate_values(meshes.interval(4), 1, 6, {"right": Robin(3 + 2j)})
    x = value**0.25
    stiffness = (
        x**3 * (1 + np.cos(x) * np.cosh(x)) / (np.cos(x) * np.sinh(x) - np.sin(x) * np.cosh(x))
    )
    assert stiffness == pytest.approx(3 + 2j, rel=1e-8)


@pytest.mark.parametrize(
    ("edge", "centre"),
    [(Dirichlet(), 1 / 64), (Supported(), 5.3 / 1.3 / 64), (Robin(5), 5.3 / 1.3 / 64 + 0.1)],
)
def test_a_disk_under_pressure(edge, centre):
    """Timoshenko and Woinowsky-Krieger, Theory of plates and shells, section 16."""
    u = hho.solve_source(meshes.disk(1), 0.5, degree=4, equation=Plate(density=2), boundary=edge)
    assert u([0, 0]) == pytest.approx(centre, rel=1e-6)


def test_a_source_problem_converges_at_the_order_of_its_cells():
    def exact(x):
        return np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])

    options = {"degree": 2, "equation": Plate(), "boundary": Supported()}
    errors = [
        hho.solve_source(shuffled(n), lambda x: 4 * np.pi**4 * exact(x), **options).l2_error(exact)
        for n in (4, 8)
    ]
    assert order(*errors) > 4.6


def test_a_line_load_and_a_settled_support():
    """With ν = 0 the plate bends as a beam: u = 0.2 + x²(3 − x)/2 under the load 3 at its tip."""
    free = dict.fromkeys(["bottom", "top"], Neumann())
    for mesh, sides in (meshes.interval(2), {}), (shuffled(3), free):
        boundary = sides | {"left": Dirichlet(0.2), "right": Neumann(3)}
        u = hho.solve_source(mesh, 0, equation=Plate(poisson=0), boundary=boundary)
        assert u.l2_error(lambda x: 0.2 + x[0] ** 2 * (3 - x[0]) / 2) < 1e-10


def test_a_plate_that_is_free_to_move_has_no_static_solution():
    with pytest.raises(ValueError, match="singular"):
        hho.solve_source(meshes.square(3), 1, equation=Plate(), boundary=Neumann())


def test_modes_are_orthonormal_in_both_masses():
    spectrum = solve(
        meshes.interval(4), 3, degree=5, equation=Plate(), boundary={"right": Steklov(2)}
    )
    vectors = np.array([[*u.cell_values.ravel(), 2**0.5 * u.face_values[-1, 0]] for u in spectrum])
    assert_allclose(vectors @ vectors.T, np.eye(3), atol=1e-10)


def test_a_curved_plate_may_have_a_function_in_one_subdomain_only():
    mesh = meshes.disk(1).with_subdomains({"east": lambda x: x[0] > 0, "west": lambda x: x[0] < 0})
    expected = plate_values(mesh, 2, 3, Dirichlet(), Plate({"east": 5}))
    for side in "east", "west":
        rigidity = {"east": 5, "west": 1}
        rigidity[side] = lambda x, value=rigidity[side]: value * (1 + 1e-12 * x[0])
        assert_allclose(plate_values(mesh, 2, 3, Dirichlet(), Plate(rigidity)), expected, rtol=1e-8)


def test_a_hole_that_is_clamped_by_default_draws_a_warning():
    with pytest.warns(UserWarning, match="no opposite one are clamped"):
        plate_values(grid("quad", 3).remove_elements([4]), 1, 3, Periodic())
