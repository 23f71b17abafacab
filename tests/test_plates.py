"""Plates and beams, against closed forms, published values and scikit-fem's elements."""

import json

import meshio
import numpy as np
import pytest
import skfem
from matplotlib import pyplot
from numpy.testing import assert_allclose
from plates import (
    BUT_LEFT,
    CANTILEVER,
    CLAMPED_L,
    CLAMPED_SQUARE,
    FREE_SQUARE,
    SUPPORTED_SQUARE,
    disk,
    roots,
    stepped,
)
from scipy.linalg import expm
from scipy.sparse.linalg import eigsh
from scipy.special import i0, j0
from skfem.helpers import dd, ddot, trace

import hho_skfem as hho
from hho_skfem import Dirichlet, Neumann, Plate, Sliding, Supported, meshes
from hho_skfem.cli import main

BEAM = roots(lambda x: np.cos(x) * np.cosh(x) + 1, 1, 9) ** 4


def solve(mesh, n, degree, boundary=Dirichlet(), plate=Plate(), **options):  # noqa: B008
    return hho.eigensolve(
        mesh, n, degree=degree, equation=plate, boundary=boundary, estimate=True, **options
    )


def triangles(n):
    return meshes.square(n).triangulated()


def by_skfem(mesh, element, count, held, rigidity=lambda x: 1, density=lambda x: 1):
    @skfem.BilinearForm
    def bending(u, v, w):
        return rigidity(w.x) * (0.7 * ddot(dd(u), dd(v)) + 0.3 * trace(dd(u)) * trace(dd(v)))

    basis = skfem.Basis(mesh, element)
    mass = skfem.BilinearForm(lambda u, v, w: density(w.x) * u * v).assemble(basis)
    matrices = skfem.condense(bending.assemble(basis), mass, D=held(basis), expand=False)
    return np.sort(eigsh(matrices[0], count, matrices[1], sigma=-1)[0])


@pytest.mark.filterwarnings("ignore:.*not resolved")
@pytest.mark.parametrize("make", [triangles, meshes.square])
@pytest.mark.parametrize(("degree", "size"), [(0, 12), (1, 8), (2, 5), (3, 4)])
def test_the_order_is_2k_plus_2_and_the_estimate_follows(make, degree, size):
    runs = [solve(make(n), 1, degree, Supported(), eta=degree + 2.5) for n in (size, 2 * size)]
    errors = [abs(run.eigenvalues[0] / SUPPORTED_SQUARE[0] - 1) for run in runs]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * degree + 2, abs=0.35)
    assert errors[1] < runs[1].error_estimates[0] < 40 * errors[1]


def test_the_clamped_square_on_polygons():
    assert_allclose(solve(meshes.voronoi(50), 4, 11).eigenvalues, CLAMPED_SQUARE, rtol=1e-8)


@pytest.mark.parametrize("mesh", [triangles(5), meshes.voronoi(25), meshes.square(1)])
def test_a_free_plate_has_three_zeros(mesh):
    values = solve(mesh, 8, 6 if mesh.nelements > 1 else 16, Neumann()).eigenvalues
    assert abs(values[:3]).max() < 1e-11
    assert_allclose(np.sqrt(values[3:]), FREE_SQUARE, rtol=1e-6)


@pytest.mark.parametrize("condition", [Dirichlet(), Supported(), Neumann()])
def test_the_disk_keeps_the_order(condition):
    zeros, exact = 3 * isinstance(condition, Neumann), disk(condition)
    runs = [solve(meshes.disk(1).refined(n), zeros + 4, 2, condition).eigenvalues for n in (0, 1)]
    errors = [abs(run[zeros:] / exact - 1).max() for run in runs]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.5)
    values = solve(meshes.disk(0), zeros + 4, 8, condition).eigenvalues
    assert_allclose(values, [*[0] * zeros, *exact], rtol=1e-11, atol=1e-12)


def test_the_first_mode_of_the_clamped_disk():
    mode, k = solve(meshes.disk(1), 1, 6)[0], disk(Dirichlet())[0] ** 0.25
    radii = np.linspace(0, 1, 9)
    exact, found = j0(k * radii) / j0(k) - i0(k * radii) / i0(k), mode(np.outer([0.6, 0.8], radii))
    assert_allclose(found / found[0], exact / exact[0], atol=1e-7)
    assert mode.l2_error() == pytest.approx(1)


def test_beams():
    steel = Plate(rigidity=7, poisson=0.1, density=2)
    cantilever = solve(meshes.interval(6), 3, 6, {"right": Neumann()}, steel)
    assert_allclose(cantilever.frequencies, np.sqrt(3.5 * BEAM) / (2 * np.pi), rtol=1e-11)
    free = roots(lambda x: np.cos(x) * np.cosh(x) - 1, 1, 9) ** 4
    assert_allclose(
        solve(meshes.interval(6), 4, 6, Neumann()).eigenvalues, [0, 0, *free], atol=1e-7
    )
    # Over a prop in the middle, each span is supported or clamped there.
    spans = meshes.interval(6).with_boundaries(
        {"prop": lambda x: np.isclose(x[0], 0.5)}, boundaries_only=False
    )
    found = solve(spans, 2, 6, dict.fromkeys(("left", "prop", "right"), Supported())).eigenvalues
    clamped = roots(lambda x: np.sin(x) - np.cos(x) * np.tanh(x), 3, 5)[0]
    assert_allclose(found, (2 * np.array([np.pi, clamped])) ** 4, rtol=1e-11)


def test_sliding_edges_are_lines_of_symmetry():
    quarter = {"left": Supported(), "bottom": Supported(), "top": Sliding(), "right": Sliding()}
    found = solve(meshes.voronoi(12), 4, 6, quarter).eigenvalues
    assert_allclose(found, np.pi**4 / 16 * np.array([2, 10, 10, 18]) ** 2, rtol=1e-9)


def test_two_supported_and_two_free_edges_meet_levy():
    def symmetric(root):
        a, b = np.sqrt([np.pi**2 + root, np.pi**2 - root])
        plus, minus = root + 0.7 * np.pi**2, root - 0.7 * np.pi**2
        return plus**2 * b * np.tanh(b / 2) - minus**2 * a * np.tanh(a / 2)

    edges = {"left": Supported(), "right": Supported(), "top": Neumann(), "bottom": Neumann()}
    found = solve(meshes.voronoi(12), 1, 6, edges).eigenvalues
    assert_allclose(found, roots(symmetric, 5, 9.8) ** 2, rtol=1e-10)


def test_smooth_materials_agree_with_argyris():
    data = {
        "rigidity": lambda x: np.exp(x[0] + x[1] / 2),
        "density": lambda x: 2 + np.sin(3 * x[1]),
    }
    mesh = skfem.MeshTri().refined(3)
    theirs = by_skfem(mesh, skfem.ElementTriArgyris(), 6, lambda _: np.zeros(0, int), **data)
    assert_allclose(solve(mesh, 6, 3, Neumann(), Plate(**data)).eigenvalues[3:], theirs[3:], 1e-5)


@pytest.mark.parametrize("as_function", [False, True])
def test_a_stepped_plate_keeps_the_order(as_function):
    """The twisting moment jumps at the step."""
    exact, errors = stepped(), []
    rigidity = (lambda x: np.where(x[0] < 0.5, 8, 1)) if as_function else {"thick": 8}
    plate = Plate(rigidity, {"thick": 0.1}, {"thick": 2})
    for n in 6, 12:
        mesh = triangles(n).with_subdomains({"thick": lambda x: x[0] < 0.5})
        errors += [solve(mesh, 1, 2, Supported(), plate, eta=4).eigenvalues[0] / exact - 1]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.4)


def test_a_stepped_beam():
    def mismatch(x):
        """From the clamped end, (u, u', moment, shear) must reach the free one with no load."""
        state = np.eye(4)[:, 2:]
        for rigidity, density in (8, 2), (1, 1):
            system = np.diag([1, 1 / rigidity, 1], 1) + np.diag([x**4 * density], -3)
            state = expm(system / 2) @ state
        return np.linalg.det(state[2:])

    mesh = meshes.interval(4).with_subdomains({"root": lambda x: x[0] < 0.5})
    found = solve(mesh, 2, 7, {"right": Neumann()}, Plate({"root": 8}, density={"root": 2}))
    assert_allclose(found.eigenvalues, roots(mismatch, 1, 7) ** 4, rtol=1e-10)


def test_adapt_meets_the_singular_references():
    clamped = hho.adapt(meshes.lshape(1), 2, equation=Plate())
    assert (abs(clamped.eigenvalues / CLAMPED_L - 1) < clamped.error_estimates).all()
    assert clamped.error_estimates.max() < 1e-6
    wing = hho.adapt(meshes.square(2), 4, equation=Plate(), boundary=BUT_LEFT)
    assert (abs(np.sqrt(wing.eigenvalues) - CANTILEVER) < [5e-6, 5e-5, 5e-5, 5e-5]).all()


def test_the_supported_l_is_not_the_membrane_squared():
    ours = hho.adapt(meshes.lshape(1), 1, tol=1e-4, equation=Plate(), boundary=Supported())
    morley = []
    for mesh in map(skfem.MeshTri.init_lshaped().refined, (4, 5)):
        # Graded toward the corner, so that the order is 2.
        graded = skfem.MeshTri(mesh.p * abs(mesh.p).max(axis=0) ** 2.5, mesh.t)
        element = skfem.ElementTriMorley()
        morley += [by_skfem(graded, element, 1, lambda basis: basis.get_dofs().all("u"))[0]]
    assert ours.eigenvalues[0] == pytest.approx((4 * morley[1] - morley[0]) / 3, rel=0.01)
    assert ours.eigenvalues[0] > 1.7 * hho.exact.lshape(1).eigenvalues[0] ** 2


def test_target_and_interval():
    mesh, exact = triangles(4), SUPPORTED_SQUARE
    assert_allclose(solve(mesh, 3, 6, Supported(), target=exact[4]).eigenvalues, exact[3:6], 1e-8)
    inside = solve(mesh, 1, 6, Supported(), interval=(2000, 0.999 * exact[6])).eigenvalues
    assert_allclose(inside, exact[1:6], rtol=1e-8)
    assert len(solve(mesh, 1, 3, Supported(), interval=(400, 2400))) == 0
    assert len(solve(mesh, 1, 3, Neumann(), interval=(0, 200))) == 4
    assert solve(mesh, 3, 3, Neumann(), target=0).eigenvalues.max() < 1e-11


@pytest.mark.parametrize("metre", [1, 1e3, 1e-6])
def test_units_do_not_matter(metre):
    side, rigidity, density = 0.5 * metre, 146.5 * metre**2, 15.7 / metre**2
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, side, 7)] * 2)
    found = solve(mesh, 6, 2, Neumann(), Plate(rigidity, 0.3, density)).eigenvalues
    unit = solve(skfem.MeshTri(mesh.p / side, mesh.t), 6, 2, Neumann()).eigenvalues
    assert_allclose(found * density * side**4 / rigidity, unit, rtol=1e-11, atol=1e-11)


def test_round_off_is_mended_or_refused():
    free_end = {"right": Neumann()}
    assert_allclose(solve(meshes.interval(1000), 3, 3, free_end).eigenvalues, BEAM, rtol=1e-11)
    for options in {}, {"interval": (12, 13)}:
        with pytest.raises(hho.ConvergenceError, match="double precision"):
            solve(meshes.interval(12000), 3, 1, free_end, **options)


def test_a_coarse_mesh_and_a_faceted_curve_draw_warnings():
    with pytest.warns(UserWarning, match="not resolved"):
        solve(triangles(2), 8, 1)
    with (
        pytest.warns(UserWarning, match="not resolved"),
        pytest.warns(UserWarning, match="slight angle"),
    ):
        solve(meshes.disk(2, curved=False), 1, 1, Supported())
    with pytest.warns(UserWarning, match="a coefficient is singular or varies too fast"):
        solve(triangles(4), 1, 3, plate=Plate(lambda x: 1 + 20 * (x[0] < 0.4)))


def test_files_and_nodal_lines(tmp_path):
    modes, x = solve(meshes.voronoi(12), 4, 6, Supported()), np.array([[0.2, 0.7], [0.3, 0.9]])
    modes.save(tmp_path / "plate.npz")
    assert hho.load_spectrum(tmp_path / "plate.npz") == modes
    assert np.load(tmp_path / "plate.npz")["version"] == 4
    slopes = 2 * np.pi * np.cos(np.pi * x) * np.sin(np.pi * x[::-1])
    assert_allclose(hho.load_spectrum(tmp_path / "plate.npz")[0].grad(x), slopes, atol=1e-4)
    modes.save(tmp_path / "plate.vtu")
    grid = meshio.read(tmp_path / "plate.vtu")
    exact = 2 * np.sin(np.pi * grid.points[:, :2]).prod(axis=1)
    assert_allclose(grid.point_data["mode_1"].ravel(), exact, atol=1e-5)
    plain, figure = modes.plot([3]), modes.plot([0, 3], nodal_lines=True)
    drawn = len(plain.axes[0].collections)
    assert len(figure.axes[0].collections) == drawn
    (lines,) = figure.axes[1].collections[: len(figure.axes[1].collections) - drawn]
    points = np.vstack([path.vertices for path in lines.get_paths()])
    assert len(points) > 400
    assert abs(points - 0.5).min(axis=1).max() < 0.005
    pyplot.close("all")


def test_the_command(capsys):
    words = "solve square:3 -n 1 -k 5 --equation plate --rigidity 6 --density 2 --poisson 0.2"
    assert main([*words.split(), "--boundary", "supported", "--json"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["eigenvalues"], 12 * np.pi**4)


SQUARE = meshes.square(2)
BOW_TIE = hho.PolytopalMesh([[0, 1, 1, -1, -1], [0, -1, 1, 1, -1]], [[0, 1, 2], [0, 3, 4]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(meshes.cube(1), 1, 1), "Plate needs a 2D mesh"),
        (lambda: solve(meshes.sphere(0), 1, 1), "Plate is not for a surface"),
        (lambda: hho.eigensolve(SQUARE, boundary=Supported()), r"Supported\(\) is not a cond"),
        (lambda: solve(SQUARE, 1, 1, solver="iterative"), "fourth order"),
        (lambda: solve(SQUARE, 1, 1, cell_degree=2), "Plate takes no cell_degree"),
        (lambda: solve(SQUARE, 1, 1, plate=Plate(1 + 1j)), "rigidity is not real"),
        (lambda: solve(SQUARE, 1, 1, plate=Plate(density=0)), "density is not positive"),
        (lambda: solve(SQUARE, 1, 1, plate=Plate(poisson=0.7)), "poisson is not between"),
        (lambda: solve(BOW_TIE, 1, 1, Neumann()), r"touches itself at \(0, 0\)"),
        (lambda: solve(meshes.interval(4), 1, 3).plot(nodal_lines=True), "nodal_lines needs"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
