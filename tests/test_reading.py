"""Mesh files: as written, as people save them, and broken."""

import bz2
import gzip
import re
import warnings

import meshio
import numpy as np
import pytest
from mesh_files import PLANE, POINTS, SAMPLES, SOLID, gmsh2, gmsh4, typ2
from support import PI2, grid, jittered, values

import hho_skfem as hho
from hho_skfem import MeshError, read_mesh

SAVED = {
    "plain": lambda name, text: (name, text.encode()),
    "mark": lambda name, text: (name, text.encode("utf-8-sig")),
    "crlf": lambda name, text: (name, text.replace("\n", "\r\n").encode()),
    "latin1": lambda name, text: (name, text.encode("latin-1")),
    "upper": lambda name, text: (name.upper(), text.encode()),
    "blank lines": lambda name, text: (name, ("\n" + text.replace("\n", " \n\n")).encode()),
    "gzip": lambda name, text: (name + ".gz", gzip.compress(text.encode())),
    "bzip2": lambda name, text: (name + ".bz2", bz2.compress(text.encode())),
}


def written(folder, files, way="plain"):
    saved = [SAVED[way](*each) for each in files.items()]
    for name, data in saved:
        (folder / name).write_bytes(data)
    return folder / saved[0][0]


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("sample", SAMPLES)
def test_own_formats(tmp_path, sample, way):
    mesh, files = SAMPLES[sample]
    found = read_mesh(written(tmp_path, files, way))
    assert found.nelements == mesh.nelements
    np.testing.assert_allclose(values(found, 3), values(mesh, 3), rtol=1e-11)
    if "gmsh" in sample:
        assert list(found.boundaries) == ["côté libre"]


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        (".vtk", {"binary": False}),
        (".vtk", {"binary": True}),
        (".vtu", {"compression": "zlib"}),
        (".vtu", {"compression": None}),
        (".mesh", {}),
        (".inp", {}),
        (".vol", {}),
        (".node", {}),
        (".msh", {"file_format": "gmsh22", "binary": True}),
        (".msh", {"file_format": "gmsh", "binary": True}),
    ],
)
def test_files_that_meshio_writes(tmp_path, suffix, options, capsys):
    path = tmp_path / f"cube{suffix}"
    meshio.write_points_cells(path, SOLID.p.T, [("tetra", SOLID.t.T)], **options)
    capsys.readouterr()
    np.testing.assert_allclose(values(path, 3), values(SOLID, 3), rtol=1e-11)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(MeshError, match="cube"):
        read_mesh(path)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("text", "tag"), [(gmsh2(), "côté libre"), (gmsh2(), 5), (gmsh2(False), 5), (gmsh4(), "5")]
)
def test_gmsh_groups_by_name_and_number(tmp_path, text, tag):
    mesh = read_mesh(written(tmp_path, {"a.msh": text})).refined()
    found = values(mesh, 1, degree=4, boundary={tag: hho.Neumann()}, diffusion={1: 2})
    assert found[0] == pytest.approx(2 * 1.25 * PI2, rel=1e-9)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".msh"])
@pytest.mark.parametrize("kind", ["tri", "quad", "tet", "hex"])
def test_tags_saved_by_scikit_fem(tmp_path, kind, suffix):
    mesh = grid(kind, 4).with_boundaries({"east": lambda x: x[0] == 1})
    mesh = mesh.with_subdomains({"region": lambda x: x[0] < 0.3})
    mesh.save(tmp_path / f"a{suffix}")
    options = {"boundary": {"east": hho.Neumann()}, "density": {"region": 3}}
    np.testing.assert_allclose(
        values(tmp_path / f"a{suffix}", 2, **options), values(mesh, 2, **options)
    )


def test_periodic_links_draw_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="periodic"):
        read_mesh(written(tmp_path, {"a.msh": gmsh2() + "$Periodic\n1\n1 1 2\n0\n$EndPeriodic\n"}))


def test_a_cell_in_two_groups_is_one_cell(tmp_path):
    mesh = read_mesh(written(tmp_path, {"a.msh": gmsh2()}))
    assert {name: len(cells) for name, cells in mesh.subdomains.items()} == {"plate": 18, "2": 2}
    with pytest.raises(MeshError, match=r"unknown subdomain 'steel'.*'plate' \(1\), '2'"):
        hho.eigensolve(mesh, density={"steel": 2})


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.msh", "", "empty"),
        ("a.msh", gmsh2()[:-200], "truncated"),
        ("a.msh", gmsh2().replace("$Nodes\n16", "$Nodes\n9000000000000"), "fewer than.*announces"),
        ("a.typ2", typ2().replace("cells\n18", "cells\n18000000000"), "18000000000"),
        ("a.typ2", typ2().replace("1.0 1.0", "nan 1.0"), "not finite"),
        ("a.typ2", typ2().replace("cells\n18\n3 1 ", "cells\n18\n3 99 "), "out of range"),
        ("a.ele", "1 0\n", "a.node is missing"),
        ("a.txt", "1 2 3", "not a known mesh format"),
        ("a.vtk", "not a mesh\n", "not a valid vtk"),
    ],
    ids=range(9),
)
def test_broken_files_are_named(tmp_path, name, text, message):
    with pytest.raises(MeshError, match=message) as caught:
        read_mesh(written(tmp_path, {name: text}))
    assert name in str(caught.value) and "\n" not in str(caught.value)


def test_a_missing_file_and_a_surface(tmp_path):
    with pytest.raises(MeshError, match="no such file"):
        read_mesh(tmp_path / "none.msh")
    bent = POINTS + np.outer(POINTS[:, 0] ** 2, [0, 0, 1])
    meshio.write_points_cells(tmp_path / "bent.vtu", bent, [("triangle", PLANE.t.T)])
    with pytest.raises(MeshError, match="surface in 3D"):
        read_mesh(tmp_path / "bent.vtu")


ODD_WORDS = [
    b"-1",
    b"0",
    b"1",
    b"3",
    b"99",
    b"1e400",
    b"nan",
    b"2.5",
    b"9" * 25,
    b"4000000000",
    b"x",
    b"",
    b"\xff\0",
]


def damaged(data, rng):
    words, cut = re.split(rb"(\s+)", data), int(rng.integers(len(data)))
    way = rng.integers(6)
    if way == 0:
        return data[:cut]
    if way == 1:
        return data[:cut] + data[cut + int(rng.integers(1, 60)) :]
    if way == 2:
        return data[:cut] + rng.bytes(1) + data[cut + 1 :]
    for slot in 2 * rng.integers(min(len(words) // 2, 40 if way == 3 else 10**6), size=2):
        words[slot] = ODD_WORDS[rng.integers(len(ODD_WORDS))]
    return b"".join(words)


@pytest.mark.parametrize("sample", [*SAMPLES, "gmsh22", "gmsh", "packed vtu"])
def test_fuzzed_files_raise_only_mesh_error(tmp_path, sample):
    rng, refused = np.random.default_rng(0), 0
    if sample in SAMPLES:
        path = written(tmp_path, SAMPLES[sample][1])
    else:
        path, kind = (
            (tmp_path / "a.msh", sample) if "gmsh" in sample else (tmp_path / "a.vtu", "vtu")
        )
        meshio.write_points_cells(path, SOLID.p.T, [("tetra", SOLID.t.T)], file_format=kind)
    originals = [(each, each.read_bytes()) for each in sorted(tmp_path.iterdir())]
    for trial in range(400):
        victim, data = originals[trial % len(originals)]
        victim.write_bytes(damaged(data, rng))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                assert read_mesh(path).nelements > 0
        except MeshError:
            refused += 1
        victim.write_bytes(data)
    assert refused > 150


def test_a_file_of_megabytes_keeps_every_digit(tmp_path):
    mesh = jittered(grid("tri", 120), 0.001)
    points = np.pad(mesh.p.T, [(0, 0), (0, 1)])
    meshio.Mesh(points, [("triangle", mesh.t.T)]).write(tmp_path / "a.msh", "gmsh", binary=False)
    assert (tmp_path / "a.msh").stat().st_size > 1e6
    read = read_mesh(tmp_path / "a.msh")
    assert read.nelements == mesh.nelements
    np.testing.assert_array_equal(read.p, mesh.p)
