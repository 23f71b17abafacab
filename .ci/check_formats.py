"""Check the readers on files that other tools wrote, one of each kind that is easy to misread.

python .ci/check_formats.py FOLDER
"""

import resource
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import hho_skfem as hho
from hho_skfem.domains.polytopal import unwrap

PI2, DISK = np.pi**2, hho.exact.disk(1).eigenvalues[0]
SIDES = {"Left", "Bottom", "Top", "Right"}


class Truth(NamedTuple):
    lowest: list = []
    measure: float | None = None
    boundaries: set = set()
    subdomains: set = set()
    #: With a Neumann condition on this side of the unit square, λ₁ is 5π²/4.
    side: str | None = None
    #: What a warning must say. Any other is a failure.
    warning: str | None = None


SQUARE = Truth([2 * PI2], 1)
STEEL = SQUARE._replace(side="left", subdomains={"steel", "air"})
FILES = {
    "two_parts.inp": Truth([2 * PI2], 1.25),
    "two_instances.inp": Truth([2 * PI2] * 2, 2),
    "sets.inp": SQUARE._replace(boundaries={"RIGHT"}, side="LEFT"),
    "heat.inp": SQUARE,
    "gmsh_disk_o2.inp": Truth([DISK]),
    "ng_occ_square.vol": STEEL,
    "ng_csg_cube.vol": Truth([3 * PI2], 1),
    "cylinder_hex.msh": Truth(boundaries={"top", "bottom", "exterior"}),
    "read_exodus_HEX20.e": Truth([3 * PI2 / 16], 64),
    "read_exodus_QUAD4.e": Truth(boundaries={"bottom", "right", "top", "left"}),
    "read_exodus_TET4.e": Truth([3 * PI2 / 16], 64),
    "meshSquare.med": SQUARE._replace(boundaries=SIDES, side="Left"),
    "squareWithHexagons_1.med": Truth(boundaries=SIDES),
    "cubeWithCheckerboardCubes_4x4x4.med": Truth([3 * PI2], 1, SIDES),
    "box.1.ele": Truth(boundaries={"1", "5", "10"}, warning="different markers"),
    "beam-quad.vtk": Truth([65 * PI2 / 64], 8, subdomains={"1", "2"}),
    "version_5.1_ascii.vtk": Truth([2 * PI2 / 2500], 2500),
    "two_polyhedra.vtk": Truth(warning="were moved"),
    "gmsh_square.bdf": SQUARE,
    "dolfinx_tags.xdmf": SQUARE._replace(boundaries={"1"}),
    "gmsh_disk_o2.mesh": Truth([DISK]),
    "polygons.off": SQUARE,
    "Th.msh": SQUARE._replace(boundaries=set("1234")),
    "square01.mesh": SQUARE._replace(boundaries={"1"}, subdomains={"1"}),
    "meshdataLshape1.mat": Truth(measure=3),
    "gmsh_square.unv": STEEL,
    "gmsh40.msh": Truth(boundaries={"bottom", "all"}, subdomains={"plate", "again"}),
    "gmsh22_parametric.msh": SQUARE,
    "pieces.vtu": SQUARE,
    "ghost.vtu": SQUARE,
    "hidden.vtu": Truth(measure=0.75, warning="hidden"),
    "lz4.vtu": SQUARE,
    "voltage.vtu": Truth(subdomains={"1", "2"}),
    "material0.vtu": Truth(subdomains={"0"}),
}


def check(path, truth):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mesh = hho.read_mesh(path)
    said = " ".join(str(each.message) for each in caught)
    assert truth.warning in said if truth.warning else not said, said
    assert truth.boundaries <= set(mesh.boundaries), mesh.boundaries
    assert truth.subdomains <= set(mesh.subdomains), mesh.subdomains
    if truth.measure:
        np.testing.assert_allclose(unwrap(mesh).measures.sum(), truth.measure, rtol=1e-6)
    degree = 8 if mesh.nelements < 20 else 3
    found = hho.eigensolve(mesh, len(truth.lowest) or 1, degree=degree).eigenvalues
    np.testing.assert_allclose(found, truth.lowest or abs(found), rtol=1e-3)
    if truth.side:
        found = hho.eigensolve(mesh, 1, degree=degree, boundary={truth.side: hho.Neumann()})
        np.testing.assert_allclose(found.eigenvalues, 1.25 * PI2, rtol=1e-3)


def check_particulars(folder):
    assert len(hho.read_mesh(folder / "read_exodus_QUAD4.e").subdomains) == 4
    legacy, xml = (
        hho.read_mesh(path)
        for path in (folder / "two_polyhedra.vtk", folder.parent / "tnl/two_polyhedra.vtu")
    )
    np.testing.assert_allclose(legacy.centres, xml.centres, rtol=1e-6)
    with np.testing.assert_raises_regex(hho.MeshError, "Fluent.*ParaView"):
        hho.read_mesh(folder / "fluent_cube.msh")
    limited = subprocess.run(
        [sys.executable, "-m", "hho_skfem", "info", folder / "img400.vtk"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30)),
        capture_output=True,
        text=True,
    )
    assert limited.returncode == 1 and "too large" in limited.stderr, limited


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    folder = Path(sys.argv[1])
    for name, truth in FILES.items():
        print(name, flush=True)
        check(folder / name, truth)
    check_particulars(folder)
    print(f"{len(FILES) + 2} files behave")
