"""Check the readers on a folder of other projects' mesh files, and the paper's tables.

    python .ci/check_meshes.py FOLDER

FOLDER has paper_tables.json, and meshes/ with expected.json.
"""

import json
import sys
import tempfile
import warnings
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np

import hho_skfem as hho
from hho_skfem.cli import main

PI2 = np.pi**2
# Warped or curved cells: the first eigenvalue where it is known, and how near k = 2 must come.
OTHERS = {
    "tnl/cube1m_1.vtu": (3 * PI2, 1e-3),
    "tnl/two_polyhedra.vtu": None,
    "tnl/hexahedron_and_two_polyhedra.vtu": None,
    "solverlab/RandMesh4.msh": None,
    "petsc/hybrid_3d_cube.msh": None,
    "petsc/cube_q2.msh": (3 * PI2, 1e-2),
    "petsc/gmsh-qua-8node.msh": (2 * PI2, 1e-2),
    "scikit-fem/quadratic_tri.msh": (4 * hho.exact.disk(1).eigenvalues[0], 2e-5),
    "scikit-fem/quadratic_quad.msh": (4 * hho.exact.disk(1).eigenvalues[0], 2e-5),
    "scikit-fem/quadratic_sphere_tet.msh": (4 * PI2, 1e-3),
}
RESAVED = {
    "byte-order mark": lambda data: b"\xef\xbb\xbf" + data,
    "CRLF": lambda data: data.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"),
    "blank lines": lambda data: data.replace(b"\n", b"\n\n") + b"\n",
    "Latin-1": lambda data: data.replace(b'"\n', b'\xe9"\n') if data.startswith(b"$") else data,
}


def solved(path, *options):
    with redirect_stdout(StringIO()) as output:
        assert main(["solve", str(path), "--json", *options]) == 0, path
    return json.loads(output.getvalue())


def check_resaved(path):
    """Each way also puts the suffix in upper case."""
    original, family = (
        hho.read_mesh(path),
        [each for each in path.parent.iterdir() if each.stem == path.stem],
    )
    for way, change in RESAVED.items():
        with tempfile.TemporaryDirectory() as folder:
            for each in family:
                data = each.read_bytes()
                Path(folder, each.stem + each.suffix.upper()).write_bytes(
                    data if b"\0" in data else change(data)
                )
            copy = hho.read_mesh(Path(folder, path.stem + path.suffix.upper()))
        assert np.array_equal(copy.centres, original.centres), (path, way)
        for kind in ("boundaries", "subdomains"):
            members = (
                [each.tolist() for each in getattr(mesh, kind).values()]
                for mesh in (copy, original)
            )
            assert next(members) == next(members), (path, way)


def check_meshes(folder):
    listed = json.loads((folder / "expected.json").read_text())
    for entry in listed:
        record = solved(folder / entry["file"], "-n", "3", "--eta", "5")
        assert record["cells"] == entry["cells"], entry
        np.testing.assert_allclose(
            record["eigenvalues"], entry["eigenvalues"], rtol=1e-8, err_msg=entry["file"]
        )
    for name, known in OTHERS.items():
        first = solved(folder / name, "-n", "1", "-k", "2")["eigenvalues"][0]
        assert first > 0 and (known is None or abs(first / known[0] - 1) < known[1]), (name, first)
    for name in [entry["file"] for entry in listed] + list(OTHERS):
        check_resaved(folder / name)
    with np.testing.assert_raises_regex(hho.MeshError, "surface in 3D"):
        hho.read_mesh(folder / "petsc/surfacesphere_bin.msh")

    disk, truth = (
        hho.read_mesh(folder / "scikit-fem/quadratic_tri.msh"),
        OTHERS["scikit-fem/quadratic_tri.msh"][0],
    )
    curved, straight = (
        hho.eigensolve(each, 1, degree=2).eigenvalues[0] - truth for each in (disk, disk.to_skfem())
    )
    assert abs(straight) > 100 * abs(curved)
    print(f"all mesh files behave; curvature gains {abs(straight / curved):.0f} times")


def check_tables(path):
    kinds = {
        "interval": (hho.meshes.interval, hho.exact.interval),
        "squares": (hho.meshes.square, hho.exact.square),
        "hexagonal": (hho.meshes.hexagonal, hho.exact.square),
    }
    rows = json.loads(path.read_text())
    for row in rows:
        (mesh, truth), count = kinds[row["mesh"]], max(row["modes"])
        found = hho.eigensolve(mesh(row["size"]), count, degree=row["degree"], eta=row["eta"])
        errors = abs(found.eigenvalues / truth(count).eigenvalues - 1)[np.array(row["modes"]) - 1]
        np.testing.assert_allclose(errors, row["errors"], rtol=6e-3, atol=2e-12, err_msg=str(row))
    print(f"{sum(len(row['errors']) for row in rows)} printed errors match")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    check_tables(Path(sys.argv[1], "paper_tables.json"))
    check_meshes(Path(sys.argv[1], "meshes"))
