"""Periodic sides and Bloch waves."""

from itertools import product

import numpy as np
import pytest
import skfem
from crystals import empty_lattice, stack
from mesh_files import PLANE, gmsh2
from support import grid, jittered, order, solve, values

import hho_skfem as hho
from hho_skfem import MeshError, Neumann, Periodic, PolytopalMesh, meshes

OBLIQUE = {
    2: np.array([[1, 0], [0.4, 0.9]]),
    3: np.array([[1, 0, 0], [0.3, 1, 0], [0.2, -0.3, 0.8]]),
}


def sheared(kind, n, shuffle=True):
    """With its vertices in random order, so that opposite faces have different bases."""
    mesh = grid(kind, n)
    lattice = OBLIQUE[mesh.dim()]
    places = np.random.default_rng(1).permutation(mesh.nvertices)
    return type(mesh)(lattice.T @ mesh.p[:, np.argsort(places)], places[mesh.t]), lattice


def sides(mesh):
    names = [("left", "right"), ("bottom", "top")]
    return mesh.with_boundaries(
        {
            name: lambda x, axis=axis, end=end: np.isclose(x[axis], end)
            for axis, pair in enumerate(names)
            for end, name in enumerate(pair)
        }
    )


@pytest.mark.parametrize(
    ("wavevector", "truth"),
    [(0, [-0.4551386041074, 3.9170247729985]), (1, [-0.1102488169921, 1.8591080725144])],
)
@pytest.mark.parametrize("degree", [0, 1, 2])
def test_mathieu(wavevector, truth, degree):
    def errors(n, degree):
        mesh, potential = (
            skfem.MeshLine(np.linspace(0, np.pi, n + 1)),
            lambda x: 2 * np.cos(2 * x[0]),
        )
        return (
            values(mesh, 2, degree=degree, potential=potential, boundary=Periodic(wavevector))
            - truth
        )

    assert order(errors(24, degree), errors(48, degree)).min() > 2 * degree + 1.6
    assert abs(errors(1, 18)).max() < 1e-11


@pytest.mark.parametrize("wavenumber", [1.1, np.pi])
def test_a_stack_of_layers(wavenumber):
    truth = stack(wavenumber, (0.25, 0.75), (1, 2), (9, 1), 3)
    data = {"diffusion": lambda x: 1 + (x[0] > 0.25), "density": lambda x: 9 - 8 * (x[0] > 0.25)}
    coarse, fine = (
        values(meshes.interval(n), 3, degree=2, boundary=Periodic(wavenumber), **data) / truth - 1
        for n in (16, 32)
    )
    assert order(coarse, fine).min() > 5.7


def test_a_layered_bar():
    """With ν = 0 and sliding sides, a thin bar's lowest modes are those of the stack."""
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 9), [0, 0.02])
    mesh = mesh.with_boundaries({"ends": lambda x: x[0] % 1 == 0, "sides": lambda x: x[0] % 1 > 0})
    soft = mesh.p[0, mesh.t].mean(axis=0) < 0.25
    bar = hho.Elasticity(np.where(soft, 1, 2), 0, np.where(soft, 9, 1))
    boundary = {"ends": Periodic([1.1, 0]), "sides": hho.Sliding()}
    found = values(mesh, 3, degree=6, equation=bar, boundary=boundary)
    np.testing.assert_allclose(found, stack(1.1, (0.25, 0.75), (1, 2), (9, 1), 3), rtol=1e-9)


@pytest.mark.parametrize("part", [0, 0.5, 0.31], ids=["centre", "edge", "inside"])
@pytest.mark.parametrize(
    ("kind", "n", "degree"),
    [("tri", 4, 6), ("quad", 1, 16), ("tri", 1, 14), ("tet", 2, 5), ("hex", 1, 9), ("wedge", 2, 5)],
)
def test_the_empty_lattice(kind, n, degree, part):
    mesh, lattice = sheared(kind, n)
    wavevector = 2 * np.pi * part * np.linalg.inv(lattice)[:, 0]
    spectrum = solve(mesh, 7, degree=degree, boundary=Periodic(wavevector), estimate=True)
    truth = empty_lattice(lattice, wavevector, 7)
    errors = abs(spectrum.eigenvalues - truth) / np.maximum(truth, 1)
    assert errors.max() < (1e-7 if len(lattice) == 2 else 2e-3)
    assert (errors < spectrum.error_estimates + 1e-11).all()
    assert np.isrealobj(spectrum[0](lattice.mean(axis=0))) == (part != 0.31)


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize(
    "make",
    [lambda n: meshes.voronoi(n * n), lambda n: meshes.hexagonal(n // 16 + 1)],
    ids=["voronoi", "hexagons"],
)
def test_sides_that_do_not_match_keep_the_order(make, degree):
    truth = empty_lattice(np.eye(2), [np.pi, 0.7], 6)
    coarse, fine = (
        abs(
            values(make(n), 6, degree=degree, eta=1, boundary=Periodic([np.pi, 0.7])) / truth - 1
        ).max()
        for n in (16, 32)
    )
    assert order(coarse, fine) > 2 * degree + 1.5


def test_the_order_in_space():
    lattice, wavevector = OBLIQUE[3], [1, 2, 0.5]
    truth = empty_lattice(lattice, wavevector, 3)
    coarse, fine = (
        values(sheared("hex", n)[0], 3, eta=1, boundary=Periodic(wavevector)) - truth
        for n in (4, 8)
    )
    assert order(coarse, fine).min() > 3.5


def test_a_mode_is_a_bloch_wave_and_is_saved(tmp_path):
    boundary, x = Periodic([1.3, -0.4]), np.array([np.zeros(5), np.linspace(0.1, 0.9, 5)])
    spectrum = solve(
        meshes.voronoi(40), 2, degree=6, boundary=boundary, potential=lambda x: x[1] ** 2
    )
    np.testing.assert_allclose(
        spectrum[1](x + [[1], [0]]), np.exp(1.3j) * spectrum[1](x), atol=1e-6
    )
    spectrum.save(tmp_path / "a.npz")
    spectrum.save(tmp_path / "a.vtu")
    np.testing.assert_array_equal(hho.load_spectrum(tmp_path / "a.npz")[1](x), spectrum[1](x))


def test_cells_of_other_shapes_and_holes():
    corners = np.exp(1j * np.pi * np.arange(6) / 3)
    hexagon = PolytopalMesh([corners.real, corners.imag], [range(6)]).refined(1)
    lattice = np.array([[1.5, 0.75**0.5], [0, 3**0.5]])
    found = values(hexagon, 7, degree=9, boundary=Periodic([0.5, 1]))
    np.testing.assert_allclose(found, empty_lattice(lattice, [0.5, 1], 7), rtol=1e-8)

    square = grid("quad", 6)
    wavy = skfem.MeshQuad(square.p + 0.05 * np.sin(2 * np.pi * square.p[::-1]), square.t)
    found = values(wavy, 5, degree=6, boundary=Periodic([0.5, 1]))
    np.testing.assert_allclose(found, empty_lattice(np.eye(2), [0.5, 1], 5), rtol=1e-8)

    # By symmetry, the lowest mode around a square hole has no flux through the cell's sides.
    holed = square.remove_elements(
        square.elements_satisfying(lambda x: abs(x - 0.5).max(axis=0) < 0.2)
    )
    holed = holed.with_boundaries({"outer": lambda x: abs(x - 0.5).max(axis=0) > 0.4})
    np.testing.assert_allclose(
        values(holed, 1, boundary=Periodic()), values(holed, 1, boundary={"outer": Neumann()})
    )


@pytest.mark.parametrize(("dim", "count", "degree"), [(2, 12, 7), (3, 1, 8), (3, 5, 6)])
def test_voronoi_cells_of_a_periodic_set_of_points(dim, count, degree):
    """Their sides are jagged."""
    from scipy.spatial import ConvexHull, Voronoi

    lattice, wavevector = OBLIQUE[dim], [1, 2, 0.5][:dim]
    copies = np.array(list(product((0, -1, 1, -2, 2), repeat=dim)))[:, None]
    seeds = (copies + np.random.default_rng(3).random((count, dim))).reshape(-1, dim) @ lattice
    diagram, cells = Voronoi(seeds), [[] for _ in range(count)]
    for pair, loop in zip(diagram.ridge_points, diagram.ridge_vertices):
        for cell in pair[pair < count]:
            cells[cell].append(loop)
    if dim == 2:
        corners = [np.unique(each) for each in cells]
        cells = [own[ConvexHull(diagram.vertices[own]).vertices] for own in corners]
    mesh = PolytopalMesh(diagram.vertices.T, cells)
    found = values(mesh, 3, degree=degree, boundary=Periodic(wavevector))
    np.testing.assert_allclose(
        found, empty_lattice(lattice, wavevector, 3), rtol=10.0 ** (4 * dim - 16)
    )


@pytest.mark.parametrize("digits", [4, 5, 6])
def test_sides_that_neither_match_nor_have_all_their_digits(digits):
    mesh = meshes.voronoi(40).triangulated().to_skfem()
    lattice = np.array([[1, 0], [0.5, 0.75**0.5]]) * np.pi / 3
    mesh = skfem.MeshTri((lattice.T @ mesh.p + 1 / 3).round(digits), mesh.t)
    for given in None, lattice:
        found = values(mesh, 3, degree=4, boundary=Periodic([1, 0.2], given))
        np.testing.assert_allclose(found, empty_lattice(lattice, [1, 0.2], 3), 10.0 ** (1 - digits))


def test_a_cross_tiles_the_plane_but_may_be_a_square_with_holes():
    square = grid("quad", 3)
    cross = square.remove_elements(
        square.elements_satisfying(lambda x: abs(x - 0.5).min(axis=0) > 0.2)
    )
    with pytest.raises(MeshError, match=r"with holes on the lattice .* say which"):
        values(cross, 1, boundary=Periodic())
    skew = Periodic([1, 0], np.array([[2, 1], [-1, 2]]) / 3)
    assert values(cross, 1, degree=4, boundary=skew)[0] == pytest.approx(1)
    assert values(cross, 1, degree=4, boundary=Periodic([1, 0], np.eye(2)))[0] > 50


def test_one_direction_beside_other_conditions():
    mesh, along = sides(meshes.voronoi(60)), (1 + 2 * np.pi * np.arange(-2, 3)[:, None]) ** 2
    named = {"left": Periodic([1, 0]), "right": Periodic([1, 0]), "top": Neumann()}
    for boundary, first in (named, 0.5), (Periodic([1, 0], [[1, 0]]), 1):
        truth = np.sort(along + (np.pi * (first + np.arange(4))) ** 2, axis=None)[:4]
        np.testing.assert_allclose(values(mesh, 4, degree=5, boundary=boundary), truth, rtol=1e-8)


def test_targets_intervals_sources_and_convection():
    mesh, truth = meshes.square(6), empty_lattice(np.eye(2), [1, 2], 12)
    options = {"degree": 5, "boundary": Periodic([1, 2])}
    np.testing.assert_allclose(
        values(mesh, interval=(20, 70), **options), truth[(truth > 20) & (truth < 70)]
    )
    np.testing.assert_allclose(values(mesh, 1, target=truth[6] + 0.1, **options), truth[6])
    u = hho.solve_source(mesh, lambda x: 5 * np.exp(1j * (x[0] + 2 * x[1])), **options)
    assert u([0.3, 0.4]) == pytest.approx(np.exp(1.1j))
    drift = skfem.BilinearForm(lambda u, v, _: (u.grad * v.grad).sum(axis=0) + 3 * u.grad[0] * v)
    assert values(mesh, 1, equation=hho.Forms(drift), **options)[0] == pytest.approx(5 + 3j)
    blocks = hho.assemble(hho.HHOBasis(meshes.square(1), 8), boundary=Periodic([1, 2]))
    kk, kf, fk, ff, _ = (each.toarray() for each in blocks[:5])
    assert np.linalg.eigvalsh(kk - kf @ np.linalg.solve(ff, fk))[0] == pytest.approx(5)


def test_links_in_a_gmsh_file(tmp_path):
    west, east = (np.flatnonzero(PLANE.p[0] == end) + 1 for end in (0, 1))
    pairs = "".join(f"{a} {b}\n" for a, b in zip(east, west))
    affine = "Affine 1 0 0 1 0 1 0 0 0 0 1 0 0 0 0 1"
    path = tmp_path / "a.msh"
    path.write_text(gmsh2() + f"$Periodic\n1\n1 2 4\n{affine}\n4\n{pairs}$EndPeriodic\n", "utf-8")
    found = values(hho.read_mesh(path).refined(), 1, degree=4, boundary=Periodic([1, 0]))
    assert found[0] == pytest.approx(1 + np.pi**2)
    with pytest.warns(UserWarning, match="periodic links are ignored"):
        assert values(path, 1, degree=6)[0] == pytest.approx(2 * np.pi**2)


@pytest.mark.parametrize("kind", [skfem.MeshTri1DG, skfem.MeshQuad1DG])
def test_periodic_meshes_of_scikit_fem(kind):
    x = np.linspace(0, 1, 5)
    for directions, lowest in ([0], np.pi**2), ([0, 1], 0):
        mesh = kind.init_tensor(x, x, periodic=directions)
        assert values(mesh, 1, degree=5, boundary=Periodic([1, 0]))[0] == pytest.approx(1 + lowest)
    with pytest.raises(MeshError, match="needs boundary=Periodic"):
        values(mesh)


@pytest.mark.parametrize(
    ("mesh", "tol"),
    [(meshes.interval(2), 1e-9), (meshes.voronoi(9), 1e-7), (grid("tet", 1), 2e-2)],
    ids=["1D", "2D", "3D"],
)
def test_adapt(mesh, tol):
    """A well that straddles two sides, with Mathieu's value."""

    def well(x):
        return 2 * np.pi**2 * np.cos(2 * np.pi * x[0] + 2.5)

    dim = mesh.dim()
    found = hho.adapt(
        mesh, 1, tol=tol, degree=3, potential=well, boundary=Periodic([np.pi, 1, 0][:dim])
    )
    assert found.eigenvalues[0] == pytest.approx(
        -0.1102488169921 * np.pi**2 + (dim > 1), abs=2 * tol
    )


def test_the_lowest_band_keeps_its_digits_at_a_long_wavelength():
    """Obnosov's effective coefficient of square inclusions that fill a quarter."""
    mesh = meshes.square(4).with_subdomains({"rod": lambda x: abs(x - 0.5).max(axis=0) < 0.25})
    found = hho.adapt(mesh, 1, tol=1e-5, diffusion={"rod": 1 / 9}, boundary=Periodic([1e-3, 0]))
    assert found.eigenvalues[0] == pytest.approx(1e-6 * (12 / 28) ** 0.5, rel=1e-5, abs=0)
    with pytest.warns(UserWarning, match="round-off hides the lowest band"):
        solve(mesh, 1, equation=hho.Maxwell(), boundary=Periodic([1e-10, 0]))


def test_refusals():
    mesh, cube = sides(meshes.square(3)), grid("tet", 2)
    bent = cube.p + np.outer([0, 0.1, 0], (cube.p.T == [1, 0.5, 0.5]).all(axis=1))
    for domain, boundary, options, message in [
        (skfem.MeshTet(bent, cube.t), Periodic(), {}, r"do not match: the face at \("),
        (
            skfem.MeshTri(np.array([[0, 1, 0.0], [0, 0, 1]]), np.array([[0], [1], [2]])),
            Periodic(),
            {},
            "no periodic side",
        ),
        (mesh, {"left": Periodic()}, {}, "give both sides"),
        (mesh, dict.fromkeys(["left", "right", "top"], Periodic()), {}, "no opposite one"),
        (mesh, {"left": Periodic([1, 0]), "right": Periodic()}, {}, "different wavevectors"),
        (mesh, Periodic(lattice=[[1, 0], [0, 1.5]]), {}, "does not take each"),
        (mesh, Periodic(lattice=[[1, 0], [2, 0]]), {}, "independent"),
        (mesh, Periodic([1, 2, 3]), {}, "needs 2 coordinates"),
        (
            jittered(mesh.to_skfem(), 0.01),
            Periodic(),
            {"solver": "iterative"},
            "need a factorization",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            solve(domain, 1, boundary=boundary, **options)
    with pytest.raises(ValueError, match="finite real"):
        Periodic([1j, 0])
    with pytest.raises(ValueError, match="Periodic"):
        hho.enclose(mesh, boundary=Periodic())
    with pytest.warns(UserWarning, match="no opposite one.*Dirichlet"):
        solve(grid("quad", 4).remove_elements([0, 12]), 1, boundary=Periodic())


@pytest.mark.parametrize(("cells", "length"), [(20, 10), (200, 100), (2000, 100)])
def test_the_two_sides_of_a_long_strip_are_joined_straight_across(cells, length):
    strip = skfem.MeshQuad.init_tensor(np.linspace(0, length, cells + 1), [0, 0.5])
    strip = strip.with_boundaries({"long": lambda x: abs(x[1] - 0.25) > 0.2})
    found = values(strip, 1, degree=2, boundary={"long": Periodic()})
    np.testing.assert_allclose(found, (np.pi / length) ** 2, rtol=1e-6)
