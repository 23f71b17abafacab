"""Bands and their gaps."""

import json
import logging

import numpy as np
import pytest
from crystals import SQUARE, TRIANGULAR, empty_lattice, rod, stack
from support import grid, values

import hho_skfem as hho
from hho_skfem import Periodic, bands, meshes
from hho_skfem.cli import main
from hho_skfem.eigen import constants


@pytest.fixture(params=["reduced", "point by point"])
def either_way(request, monkeypatch):
    if request.param != "reduced":
        monkeypatch.setattr(constants, "MOST_PERIODIC_UNKNOWNS", 0)
        monkeypatch.setattr(constants, "THREADED_BANDS", 0)
        monkeypatch.setenv("OMP_NUM_THREADS", "2")


@pytest.mark.parametrize(
    ("sides", "path", "gap"),
    [(4, SQUARE, [0.280662, 0.41716]), (6, TRIANGULAR, [0.274419, 0.44522])],
)
def test_crystals_of_rods(sides, path, gap):
    found = bands(rod(sides, 2), 3, path, steps=4, degree=7, density={"rod": 12})
    assert found.wavevectors.shape == (13, 2) and found.eigenvalues.shape == (13, 3)
    edges = np.sqrt(found.gaps[0]) / (2 * np.pi)
    assert (abs(edges - gap) < [1e-6, 5e-6]).all()


@pytest.mark.parametrize(("mesh", "degree"), [(meshes.voronoi(9), 8), (meshes.square(1), 18)])
def test_the_empty_lattice_has_every_band_and_no_gap(either_way, mesh, degree):
    found = bands(mesh, 7, SQUARE, steps=3, degree=degree)
    truth = [empty_lattice(np.eye(2), each, 7) for each in found.wavevectors]
    np.testing.assert_allclose(found.eigenvalues, truth, rtol=1e-7, atol=1e-9)
    assert found.gaps == []


def test_bands_that_cross_between_two_points_leave_no_gap():
    assert bands(meshes.interval(3), 3, [0.3, 8], steps=6, degree=9).gaps == []


def test_a_layered_bar_and_a_narrow_gap_between_two_points():
    mesh, densities = meshes.interval(4), [1.02, 1, 1, 1]
    found = bands(mesh, 2, [0.3, 4], steps=5, degree=9, equation=None, density=densities)
    np.testing.assert_allclose(found.gaps, [stack(np.pi, (0.25, 0.75), (1, 1), (1.02, 1), 2)], 1e-6)


def test_a_gap_of_five_digits():
    """Mathieu's second, which is q²/2 wide."""
    found = bands(
        meshes.interval(8),
        3,
        [0, np.pi],
        degree=8,
        potential=lambda x: 0.02 * np.pi**2 * np.cos(2 * np.pi * x[0]),
    )
    assert np.diff(found.gaps[1])[0] == pytest.approx(5e-5 * np.pi**2, rel=1e-3)


def test_states_that_the_sides_do_not_feel(either_way):
    """A deep well's bands are flat, at the oscillator's levels."""
    well = {"degree": 9, "potential": lambda x: 1e4 * ((x - 0.5) ** 2).sum(axis=0)}
    found = bands(meshes.square(5), 4, SQUARE[:3], steps=2, **well)
    np.testing.assert_allclose(found.eigenvalues, [[200, 400, 400, 600]] * 5, rtol=1e-6)
    assert len(found.gaps) == 2


def test_solids_in_space_and_other_conditions(either_way):
    solid = {"equation": hho.Elasticity(2.5, 0.25), "degree": 4}
    found = bands(meshes.cube(1), 3, [[0, 0, 0], [0.5, 0.2, 0.1]], steps=2, **solid)
    speeds = np.outer((found.wavevectors**2).sum(axis=1), [1, 1, 3])
    np.testing.assert_allclose(found.eigenvalues, speeds, atol=1e-7)
    guide = grid("tri", 2).with_boundaries({"walls": lambda x: x[1] % 1 == 0})
    found = bands(
        guide, 1, [[0, 0], [1, 0]], steps=1, degree=7, boundary={"walls": hho.Dirichlet()}
    )
    np.testing.assert_allclose(found.eigenvalues[:, 0], np.pi**2 + np.arange(2))


def test_each_point_is_what_eigensolve_gives():
    mesh, data = rod(4, 2), {"degree": 4, "diffusion": {"rod": 1 / 12}}
    found = bands(mesh, 6, [[1, 0.2], [-2, 3]], steps=2, **data)
    alone = [values(mesh, 6, boundary=Periodic(each), **data) for each in found.wavevectors]
    np.testing.assert_allclose(found.eigenvalues, alone, rtol=1e-8)


def test_files_the_diagram_and_progress(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "hho_skfem"):
        found = bands(
            meshes.interval(4), 3, [("$\\oops$", 0), ("X", np.pi)], degree=6, density=[5, 1, 1, 1]
        )
    assert "9 of 9 points" in caplog.text and "gap from" in repr(found)
    for suffix in ".csv", ".json", ".png":
        found.save(tmp_path / f"a{suffix}")
    table = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table, np.hstack([found.wavevectors, found.eigenvalues]))
    assert json.loads((tmp_path / "a.json").read_text())["gaps"] == [list(g) for g in found.gaps]
    assert len(found.plot().axes[0].patches) == len(found.gaps) == 2


def test_the_command(capsys, tmp_path):
    def solved(words):
        assert main([*words.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)["eigenvalues"]

    found = solved(
        f"bands square:2 -n 1 -k 6 --path -pi/2,0 2*pi/sqrt(9),1 --steps 1 --plot {tmp_path}/a.svg"
    )
    np.testing.assert_allclose(found, [[np.pi**2 / 4], [4 * np.pi**2 / 9 + 1]])
    found = solved("solve square:2 -n 1 -k 7 --boundary periodic:1,0 --lattice -1,0")
    np.testing.assert_allclose(found, 1 + np.pi**2)
    found = solved("solve disk:1 -n 2 -k 5 --boundary steklov:2 --density 0")
    np.testing.assert_allclose(found, [0, 0.5], atol=1e-7)


def test_refusals_and_a_coarse_mesh():
    mesh = meshes.square(2)
    for path, options, message in [
        ([[0, 0]], {}, "two or more"),
        ([[0, 0], [1]], {}, "needs 2 coordinates"),
        (SQUARE, {"boundary": Periodic([1, 0])}, "from the path"),
        (SQUARE, {"boundary": hho.Neumann()}, "needs periodic sides"),
        (SQUARE, {"potential": 1j}, "selfadjoint"),
    ]:
        with pytest.raises(ValueError, match=message):
            bands(mesh, 2, path, **options)
    with pytest.warns(UserWarning, match="not resolved"):
        bands(mesh, 8, SQUARE)
    for end in 2 * np.pi, 1e-8:
        with pytest.warns(UserWarning, match="Brillouin zone"):
            bands(meshes.interval(8), 1, [0, end], steps=1, degree=3)
