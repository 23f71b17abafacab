"""Fields, tables, pictures and saved files."""

import json
import zipfile

import meshio
import numpy as np
import pytest
import skfem
from forms import lame, magnetic
from matplotlib import pyplot
from skfem.models.poisson import vector_laplace
from support import PI2, ROOT, grid, solve

import hho_skfem as hho
from hho_skfem import exact, meshes

BOXES = [
    meshes.interval(6),
    grid("tri", 5),
    meshes.voronoi(20),
    grid("tet", 2),
    meshes.voronoi(12, 3),
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("mesh", BOXES)
def test_values_and_gradients_in_the_closed_domain(mesh):
    dim = mesh.dim()
    mode, truth = solve(mesh, 1, degree=5)[0], exact.box([1] * dim, 1)[0]
    x = np.hstack([mesh.p, np.random.default_rng(0).random((dim, 50))])
    assert (mode(x).shape, mode.grad(x).shape) == (x.shape[1:], x.shape)
    np.testing.assert_allclose(mode(x), truth(x), atol=1e-2)
    np.testing.assert_allclose(mode.grad(x), truth.grad(x), atol=0.2)
    assert mode.l2_error(truth) < 2e-4
    assert mode(np.zeros((dim, 0))).shape == (0,)
    with pytest.raises(ValueError, match=r"\(1.5.* is outside"):
        mode(np.full((dim, 1), 1.5))


def test_a_point_in_the_notch_is_outside():
    with pytest.raises(ValueError, match="outside"):
        solve(meshes.lshape(2), 1)[0]([1.5, 1.5])


def test_transfer_to_a_scikit_fem_basis():
    mesh = grid("tri", 3)
    field = hho.interpolate(hho.HHOBasis(mesh, 1), lambda x: x[0] * x[1])
    basis = skfem.Basis(mesh.refined(), skfem.ElementTriP2())
    np.testing.assert_allclose(field.to_skfem(basis), basis.doflocs.prod(axis=0), atol=1e-12)


def test_a_spectrum_is_a_sequence_and_prints_as_a_table():
    spectrum = hho.eigensolve(meshes.square(6), 3, degree=5)
    assert len(list(spectrum)) == 3 and len(spectrum[1:]) == 2 and spectrum[[2, 1]] == spectrum[1:]
    assert repr(spectrum).splitlines()[2].split() == ["1", "19.7392088022"]
    assert "<td>19.7392088022</td>" in spectrum._repr_html_()
    with pytest.raises(IndexError):
        spectrum[3]


@pytest.mark.parametrize("mesh", BOXES)
def test_vtu_holds_every_mode_with_detail_inside_cells(tmp_path, mesh):
    solve(mesh, 2, degree=4).save(tmp_path / "modes.vtu")
    found, dim = meshio.read(tmp_path / "modes.vtu"), mesh.dim()
    corners = found.points[found.cells[0].data][..., :dim]
    assert np.linalg.det(corners[:, 1:] - corners[:, :1]).sum() == pytest.approx([1, 2, 6][dim - 1])
    assert len(corners) >= 5**dim * mesh.nelements
    np.testing.assert_allclose(
        found.point_data["mode_1"], exact.box([1] * dim, 1)[0](found.points.T[:dim]), atol=0.06
    )
    assert set(found.point_data) == {"mode_1", "mode_2", "cell"}
    assert found.field_data["eigenvalues"][0] == pytest.approx(dim * PI2, rel=1e-4)


def test_tables_keep_every_digit(tmp_path):
    spectrum = solve(meshes.square(4))
    spectrum.save(tmp_path / "a.csv")
    spectrum.save(tmp_path / "a.JSON")
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    assert table["eigenvalue"].tolist() == spectrum.eigenvalues.tolist()
    assert (
        json.loads((tmp_path / "a.JSON").read_text())["eigenvalues"]
        == spectrum.eigenvalues.tolist()
    )


@pytest.mark.parametrize("mesh", [*BOXES, meshes.disk(0)])
def test_a_saved_spectrum_loads_back_equal(tmp_path, mesh):
    name = '<"é\0,\n=1>'
    mesh = hho.HHOBasis(mesh).mesh.with_subdomains({name: [0, 1]})
    spectrum = solve(mesh, 3, degree=2, cell_degree=3)
    spectrum.save(tmp_path / "a.npz")
    loaded = hho.load_spectrum(tmp_path / "a.npz")
    assert loaded == spectrum and loaded != spectrum[:2]
    assert loaded.mesh.subdomains[name].tolist() == [0, 1]
    np.testing.assert_array_equal(loaded[2].grad(mesh.centres), spectrum[2].grad(mesh.centres))
    np.testing.assert_allclose(
        solve(loaded.mesh, 3, degree=2, cell_degree=3).eigenvalues, spectrum.eigenvalues
    )


OTHER_EQUATIONS = {
    "solid": {"equation": lame(1)},
    "damped": {"equation": hho.Elasticity(1 + 0.1j, 0.3)},
    "absorbing": {"boundary": hho.Robin(1j)},
    "magnetic": {"equation": hho.Forms(magnetic, field=9)},
    "system": {"equation": hho.Forms(vector_laplace, components=4)},
}


@pytest.mark.parametrize("name", OTHER_EQUATIONS)
def test_results_of_other_equations_are_saved_whole(name, tmp_path):
    spectrum = solve(meshes.voronoi(9), 3, degree=4, **OTHER_EQUATIONS[name])
    spectrum.save(tmp_path / "a.npz")
    loaded = hho.load_spectrum(tmp_path / "a.npz")
    assert loaded == spectrum and repr(loaded) == repr(spectrum)
    for suffix in ("vtu", "json", "csv", "png", "html"):
        loaded[1:].save(tmp_path / f"a.{suffix}")
    record = json.loads((tmp_path / "a.json").read_text())
    stored = record["eigenvalues"] + 1j * np.array(record.get("imaginary_parts", 0))
    assert (stored == spectrum.eigenvalues[1:]).all()
    grid = meshio.read(tmp_path / "a.vtu")
    shown = grid.point_data["mode_2"] + 1j * grid.point_data.get("mode_2_imag", 0)
    mode = np.atleast_2d(spectrum[2](grid.points.T[:2]))
    np.testing.assert_allclose(np.atleast_2d(shown.T)[: len(mode)], mode, atol=0.03)
    assert (
        ("stress_2" in grid.point_data)
        == ("frequencies" in record)
        == (name in ("solid", "damped"))
    )
    assert spectrum.plot().axes[2].images[0].get_clim() == pytest.approx(
        (0, np.linalg.norm(mode, axis=0).max()), rel=0.05
    )


def test_a_vector_mode_in_scikit_fem_and_in_a_convergence_table():
    spectra = [
        solve(meshes.square(n), 1, degree=2, equation=lame(1), boundary=hho.Sliding())
        for n in (4, 8, 24)
    ]
    assert hho.convergence(spectra[:2], spectra[2], error="h1").orders[0, 0] == pytest.approx(
        3, abs=0.3
    )
    basis = skfem.Basis(skfem.MeshTri().refined(4), skfem.ElementVector(skfem.ElementTriP2()))
    nodal = spectra[2][0].to_skfem(basis)[basis.nodal_dofs]
    np.testing.assert_allclose(nodal, spectra[2][0](basis.mesh.p), atol=2e-3)


def test_a_negative_eigenvalue_has_no_frequency():
    found = solve(meshes.interval(8), 2, degree=4, potential=-2 * np.pi**2).frequencies
    assert np.isnan(found[0]) and found[1] == pytest.approx(0.5**0.5)


def test_an_empty_spectrum_can_be_saved(tmp_path):
    empty = hho.eigensolve(meshes.square(4), interval=(1, 2))
    for suffix in ("csv", "json", "vtu", "npz", "html"):
        empty.save(tmp_path / f"a.{suffix}")
    assert hho.load_spectrum(tmp_path / "a.npz") == empty


@pytest.mark.parametrize(
    ("name", "truth"),
    [("disk", exact.disk(1)), ("polygons", exact.square(1)), ("polyhedra", exact.cube(1))],
)
def test_files_of_format_1_still_load(name, truth):
    """These files must never be written anew."""
    spectrum = hho.load_spectrum(ROOT / f"tests/data/format1_{name}.npz")
    assert spectrum.eigenvalues[0] == pytest.approx(truth.eigenvalues[0], rel=2e-3)
    assert spectrum[0].l2_error(truth[0]) < 0.02
    assert len(spectrum.mesh.boundaries["left"]) > 0
    again = solve(spectrum.mesh, 1, degree=spectrum.degree, eta=9)[0]
    np.testing.assert_allclose(spectrum[0].cell_values, again.cell_values, atol=1e-8)
    np.testing.assert_allclose(spectrum[0].face_values, again.face_values, atol=1e-8)


def test_foreign_newer_and_damaged_files_are_refused(tmp_path):
    path = tmp_path / "a.npz"
    solve(meshes.square(2), 1).save(path)
    data, arrays = path.read_bytes(), dict(np.load(path))
    assert all(name.endswith(".npy") for name in zipfile.ZipFile(path).namelist())
    changes = {
        "newer": {"version": 99},
        "other data": {"format": "x"},
        "allow_pickle": {"unknowns": np.array(None)},
    }
    for message, change in changes.items():
        np.savez(path, **(arrays | change))
        with pytest.raises(ValueError, match=message):
            hho.load_spectrum(path)
    path.write_bytes(data[:500])
    with pytest.raises(ValueError, match="cannot be loaded"):
        hho.load_spectrum(path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(file, **arrays):
        file.write(b"half")
        raise OSError("the disk is full")

    monkeypatch.setattr(np, "savez", fail)
    (tmp_path / "a.npz").write_bytes(b"old")
    with pytest.raises(OSError, match="full"):
        solve(meshes.square(2), 1).save(tmp_path / "a.npz")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]
    with pytest.raises(ValueError, match="suffix must be one of"):
        solve(meshes.square(2), 1).save(tmp_path / "a.xyz")


@pytest.mark.parametrize("mesh", [meshes.interval(8), meshes.hexagonal(0), meshes.cube(3)])
def test_plots(mesh):
    spectrum, dim = solve(mesh, 4, degree=3), mesh.dim()
    panels = [axes for axes in spectrum.plot().axes if axes.get_title()]
    assert len(panels) == 4 and f"λ = {spectrum.eigenvalues[3]:.8g}" in panels[3].get_title()
    if dim == 1:
        assert np.nanmax(panels[0].lines[0].get_ydata()) == pytest.approx(2**0.5, rel=1e-3)
    else:
        low, high = panels[0].images[0].get_clim()
        assert -low == high == pytest.approx(2 ** (dim / 2), rel=1e-2)


def test_a_chosen_slice_and_a_convergence_plot():
    spectra = [solve(meshes.cube(n), 1, degree=2) for n in (2, 4)]
    image = spectra[1].plot(plane=("x", 1 / 6)).axes[0].images[0]
    assert image.get_clim()[1] == pytest.approx(2**0.5, rel=1e-2)
    with pytest.raises(ValueError, match="misses the mesh"):
        spectra[0].plot(plane=("z", 7))
    table = hho.convergence(spectra, exact.cube(1))
    np.testing.assert_array_equal(table.plot().axes[0].lines[0].get_ydata(), table.errors[:, 0])
    assert f"{table.orders[0, 0]:.2f}" in repr(table)
