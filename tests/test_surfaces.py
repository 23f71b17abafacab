"""Surfaces in 3D, against closed forms and against their flat equals."""

import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import lpmv
from skfem.helpers import dot, grad
from skfem.models import laplace
from support import dense_values, grid, jittered, order, rotation, solve, values
from surfaces import (
    SPHERE,
    TORUS,
    folded,
    hemisphere,
    loops_of,
    mapped,
    moebius,
    on_sphere,
    on_torus,
    torus,
)  # fmt: skip

import hho_skfem as hho
from hho_skfem import Dirichlet, Forms, MeshError, Neumann, PolytopalMesh, Robin, meshes


def errors(spectrum, exact):
    """Relative ones, but for the zero eigenvalue, which must be there."""
    assert abs(spectrum.eigenvalues[0]) < 1e-10
    return abs(spectrum.eigenvalues[1:] / exact[1 : len(spectrum)] - 1)


@pytest.mark.parametrize("degree", [0, 1, 2, 3])
def test_the_sphere_converges_at_full_order_and_within_its_estimate(degree):
    spectra = [solve(meshes.sphere(level), 9, degree=degree, estimate=True) for level in (1, 2)]
    coarse, fine = (errors(each, SPHERE) for each in spectra)
    assert order(coarse.max(), fine.max()) > 2 * degree + 1.7
    ratios = spectra[1].error_estimates[1:] / fine
    assert ratios.min() > 1 and ratios.max() < 30


def test_the_sphere_and_the_torus_reach_nine_digits():
    assert errors(solve(meshes.sphere(1), 16, degree=7), SPHERE).max() < 1e-9
    assert errors(solve(torus(6).with_curved_boundary(on_torus), 7, degree=7), TORUS).max() < 1e-9


def test_refinement_keeps_the_torus_and_its_order():
    mesh = torus(6).with_curved_boundary(on_torus)
    assert_allclose(on_torus(mesh.refined().p), mesh.refined().p, atol=1e-12)
    coarse, fine = (solve(each, 7, degree=1, estimate=True) for each in (mesh, mesh.refined()))
    assert order(errors(coarse, TORUS).max(), errors(fine, TORUS).max()) > 3.7
    assert (fine.error_estimates[1:] > errors(fine, TORUS)).all()


def test_flat_facets_converge_at_second_order():
    coarse, fine = (solve(meshes.sphere(level, curved=False), 4) for level in (2, 3))
    assert order(errors(coarse, SPHERE).max(), errors(fine, SPHERE).max()) == pytest.approx(2, 0.05)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_no_copy_of_a_multiple_eigenvalue_is_missing(solver):
    mesh = meshes.sphere(1, curved=False)
    reference = dense_values(mesh, 1)
    for n in (1, 3, 7, 14, 30):
        assert_allclose(values(mesh, n, solver=solver), reference[:n], rtol=1e-8, atol=1e-9)
    assert len(hho.eigensolve(meshes.sphere(1), interval=(15, 35), degree=2)) == 9 + 11


@pytest.mark.parametrize("kind", ["tri", "quad", "polygon"])
def test_a_folded_sheet_has_the_flat_one_s_spectrum_and_estimates(kind):
    if kind == "polygon":
        half = meshes.hexagonal(0)
        x, loops = half.p * [[0.5], [1]], loops_of(half)
        mirror = np.where(x[0] == 0.5, 0, x.shape[1]) + np.arange(x.shape[1])
        flat = PolytopalMesh(np.hstack([x, [1 - x[0], x[1]]]), loops + [mirror[c] for c in loops])
    else:
        flat = PolytopalMesh.from_skfem(grid(kind, 4))
    sides = {"a": lambda x: x[1] < 1e-9, "b": lambda x: x[1] > 1 - 1e-9}
    options = {
        "degree": 2,
        "boundary": {"a": Neumann(), "b": Robin(lambda x: 1 + x[1])},
        "diffusion": lambda x: 1 + x[1] ** 2,
        "potential": lambda x: 30 * x[1],
        "estimate": True,
    }
    expected = solve(flat.with_boundaries(sides), **options)
    found = solve(mapped(flat, folded).with_boundaries(sides), **options)
    assert_allclose(found.eigenvalues, expected.eigenvalues, rtol=1e-10)
    assert_allclose(found.error_estimates, expected.error_estimates, rtol=1e-4)
    x = np.hstack([flat.p[:, loops_of(flat)[3]], np.random.default_rng(0).random((2, 50))])
    assert_allclose(abs(found[0](folded(x))), abs(expected[0](x)), atol=1e-7)


def test_a_tensor_and_a_form_act_on_tangential_gradients():
    flat, turn = PolytopalMesh.from_skfem(jittered(grid("quad", 4), 0.05)), rotation(3, 1)
    tensor, wind = np.array([[3, 1, 0.5], [1, 2, 0.2], [0.5, 0.2, 9]]), np.array([2.0, -1, 7])
    mesh = mapped(flat, lambda x: turn[:, :2] @ x)
    assert_allclose(
        values(mesh, diffusion=turn @ tensor @ turn.T), values(flat, diffusion=tensor[:2, :2])
    )

    def drift(u, v, w):
        return dot(grad(u), grad(v)) + dot(w.wind, grad(u)) * v

    assert_allclose(
        values(mesh, 3, equation=Forms(drift, wind=turn @ wind)),
        values(flat, 3, equation=Forms(drift, wind=wind[:2])),
        rtol=1e-4,
    )


def test_forms_on_the_sphere():
    mesh = meshes.sphere(1)
    assert errors(solve(mesh, 9, degree=3, equation=Forms(laplace)), SPHERE).max() < 1e-5

    def spinning(u, v, w):
        return dot(grad(u), grad(v)) + 0.3j * (w.x[0] * grad(u)[1] - w.x[1] * grad(u)[0]) * v

    found = values(mesh, 4, degree=3, equation=Forms(spinning))
    assert_allclose(found, [0, 1.7, 2, 2.3], atol=1e-5)

    def coupled(u, v, w):
        return np.einsum("ij...,ij...", grad(u), grad(v)) + (u[0] - u[1]) * (v[0] - v[1]) / 4

    found = values(mesh, 6, degree=2, equation=Forms(coupled, components=2))
    assert_allclose(found, [0, 0.5, 2, 2, 2, 2.5], atol=1e-3)


def test_a_flat_surface_stays_in_3d():
    flat = meshes.voronoi(30)
    mesh = PolytopalMesh(flat.p, loops_of(flat), surface=True)
    assert (mesh.dim(), len(mesh.p)) == (2, 3) and "surface in 3D" in repr(mesh)
    found, expected = solve(mesh), solve(flat)
    assert_allclose(found.eigenvalues, expected.eigenvalues)
    assert_allclose(found[0].grad(mesh.centres)[:2], expected[0].grad(flat.centres), atol=1e-7)
    assert_allclose(values(mesh.refined()), values(flat.refined()))


def test_the_moebius_strip_has_the_even_modes_of_its_double_cover():
    mesh = moebius(2)
    assert mesh.nelements == 2 * 32
    points, cells = mesh.p, np.array(loops_of(mesh))
    # The cover has two of each vertex, and changes sheets on the cells that close the band.
    crossing = (np.ptp(cells, axis=1, keepdims=True) > 10) & (cells < 3)
    sheets = [cells + points.shape[1] * (crossing ^ upper) for upper in (False, True)]
    cover = PolytopalMesh(np.hstack([points, points]), np.vstack(sheets), surface=True)
    found = values(mesh, 5, degree=2, boundary=Neumann())
    with pytest.warns(UserWarning, match="touch another cell"):
        both = values(cover, 9, degree=2, boundary=Neumann())
    assert_allclose(found, both[[0, 3, 4, 7, 8]], atol=1e-9)
    assert_allclose(found, [0, 1, 1, 4, 4], rtol=0.05, atol=1e-9)


def test_conditions_on_the_rim_of_a_hemisphere():
    mesh = hemisphere(2).with_curved_boundary(on_sphere)
    assert_allclose(values(mesh, degree=4), [2, 6, 6, 12, 12, 12], rtol=1e-5)
    assert_allclose(values(mesh, degree=4, boundary=Neumann()), [0, 2, 2, 6, 6, 6], atol=1e-5)
    # On the equator the outward slope of P_ν is −ν P_(ν−1).
    nu = brentq(lambda nu: 3 * lpmv(0, nu, 0) - nu * lpmv(0, nu - 1, 0), 0.1, 1)
    assert_allclose(values(mesh, 1, degree=4, boundary=Robin(3)), nu * (nu + 1), rtol=1e-7)


def test_a_cap_is_curved_at_its_rim_and_then_all_over():
    def on_rim(x):
        return np.vstack([0.8 * x[:2] / np.hypot(x[0], x[1]), 0.6 + 0 * x[2]])

    cap = mapped(meshes.disk(0), lambda x: on_sphere(np.vstack([0.8 * x, 0.6 + 0 * x[0]])))
    cap = cap.with_boundaries({"rim": lambda x: True}).with_curved_boundary({"rim": on_rim})
    nu = brentq(lambda nu: lpmv(0, nu, 0.6), 1, 3)
    found = values(cap.with_curved_boundary(on_sphere), 1, degree=6)
    assert_allclose(found, nu * (nu + 1), rtol=1e-8)


def test_a_source_problem_with_data_on_the_rim():
    mesh = hemisphere(2).with_curved_boundary(on_sphere)
    mesh = mesh.with_boundaries({"east": lambda x: x[0] > 0, "west": lambda x: x[0] < 0})
    boundary = {"east": Dirichlet(lambda x: x[0]), "west": Neumann(-1)}
    u = hho.solve_source(mesh, lambda x: 2 * (x[0] + x[2]), degree=4, boundary=boundary)

    def slope(x):
        return np.array([[1], [0], [1]]) - (x[0] + x[2]) * x

    assert u.l2_error(lambda x: x[0] + x[2]) < 1e-5 and u.h1_error(slope) < 3e-4
    x = on_sphere(abs(np.random.default_rng(0).standard_normal((3, 200))))
    assert_allclose(u(x), x[0] + x[2], atol=1e-5)
    assert_allclose(u.grad(x), slope(x), atol=1e-3)
    assert_allclose(dot(u.grad(x), x), 0, atol=1e-9)


@pytest.mark.parametrize(("curved", "slack"), [(True, 1e-4), (False, 2e-2)])
def test_points_of_the_true_surface_are_found_and_others_are_not(curved, slack):
    mesh = meshes.sphere(3, curved=curved)
    u = hho.interpolate(hho.HHOBasis(mesh, 2), lambda x: x[0] * x[1])
    x = np.hstack([on_sphere(np.random.default_rng(0).standard_normal((3, 2000))), mesh.p])
    for points in (x, 1.0001 * x):
        assert_allclose(u(points), x[0] * x[1], atol=slack)
    for point in (0 * x[:, 0], 1.1 * x[:, 0]):
        with pytest.raises(ValueError, match="outside the mesh"):
            u(point)


def test_adapt_meets_its_tolerance_on_the_sphere():
    found = hho.adapt(meshes.sphere(0), 5, tol=1e-8)
    assert (errors(found, SPHERE) < found.error_estimates[1:]).all()
    assert found.error_estimates.max() < 1e-8


def test_adapt_finds_the_corner_of_a_folded_l_shape():
    mesh = mapped(meshes.lshape(2), folded).with_subdomains({"far": lambda x: x[2] > 0})
    found = hho.adapt(mesh, 1, tol=1e-6)
    assert_allclose(found.eigenvalues, hho.exact.lshape(1).eigenvalues, rtol=1e-6)
    assert found.mesh.nelements < 1000
    assert list(found.mesh.subdomains["far"]) == list(np.flatnonzero(found.mesh.centres[2] > 0))


def test_a_saved_surface_comes_back_in_a_version_of_its_own(tmp_path):
    spectrum = solve(hemisphere(1).with_curved_boundary(on_sphere), 3, degree=2)
    spectrum.save(tmp_path / "modes.npz")
    loaded, x = hho.load_spectrum(tmp_path / "modes.npz"), spectrum.mesh.centres
    assert_allclose(loaded[1].grad(x), spectrum[1].grad(x))
    assert_allclose(values(loaded.mesh, 3, degree=2), spectrum.eigenvalues)
    with np.load(tmp_path / "modes.npz") as arrays:
        assert arrays["version"] == 3


def test_paraview_gets_triangles_on_the_curved_surface(tmp_path):
    import meshio

    spectrum = solve(meshes.sphere(0), 2, degree=3)
    spectrum.save(tmp_path / "modes.vtu")
    written = meshio.read(tmp_path / "modes.vtu")
    assert list(written.cells_dict) == ["triangle"]
    assert_allclose(np.linalg.norm(written.points, axis=1), 1)
    assert_allclose(written.point_data["mode_1"], (4 * np.pi) ** -0.5, rtol=1e-6)


def test_a_seam_that_is_not_joined_draws_a_warning():
    mesh = meshes.sphere(0, curved=False)
    loose = mesh.p[:, np.concatenate(loops_of(mesh))]
    with pytest.warns(UserWarning, match="60 faces touch another cell"):
        solve(PolytopalMesh(loose, np.arange(60).reshape(-1, 3), surface=True))


def test_what_makes_no_sense_on_a_surface_is_refused():
    mesh, book = hemisphere(1), [[0, 0, 1, 0, -1], [0, 0, 0, 1, 0], [0, 1, 0, 0, 0]]
    steel, basis = hho.Elasticity(1, 0.3), skfem.Basis(skfem.MeshTri(), skfem.ElementTriP1())
    pages = [[0, 1, 2], [0, 1, 3], [0, 1, 4]]
    for message, call in {
        "Elasticity is not for a surface": lambda: solve(mesh, equation=steel),
        r"Sliding\(\) is not for a surface": lambda: solve(mesh, boundary=hho.Sliding()),
        "no bounds on a surface": lambda: hho.enclose(mesh, 1),
        "no meshes of surfaces": mesh.to_skfem,
        "no bases on surfaces": lambda: solve(mesh)[0].to_skfem(basis),
        r"shape \(3, n\)": lambda: solve(mesh)[0]([0.1, 0.1]),
        r"a \(3, 3\) tensor": lambda: solve(mesh, diffusion=np.eye(2)),
        "singular": lambda: hho.solve_source(meshes.sphere(0), 1.0),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    for message, call in {
        "surface=True": lambda: PolytopalMesh(mesh.p, loops_of(mesh)),
        "three or more cells: cells 0, 1, 2": lambda: PolytopalMesh(book, pages, surface=True),
        "zero measure": lambda: PolytopalMesh(book, [[0, 2, 4]], surface=True),
        "one loop of vertices": lambda: PolytopalMesh(book, [pages], surface=True),
        "second projection": lambda: mesh.with_curved_boundary(lambda x: 2 * x),
        "turns over": lambda: mesh.with_curved_boundary(lambda x: np.array([abs(x[0]), *x[1:]])),
    }.items():
        with pytest.raises(MeshError, match=message):
            call()
