"""Let Gmsh and Netgen write one mesh in each format, and check that it reads back the same.

pip install gmsh netgen-mesher && python .ci/check_writers.py
"""

import subprocess
import sys
import tempfile
import warnings
from itertools import product
from pathlib import Path

import numpy as np

import hho_skfem as hho

# By the file's name: Gmsh's options, and what it keeps of the groups of cells and of faces.
NAMES, NUMBERS = ("steel", "left"), (7, 5)
GMSH = {
    "41.msh": ({}, NAMES),
    "41b.msh": ({"Binary": 1}, NAMES),
    "41p.msh": ({"SaveParametric": 1}, NAMES),
    "40.msh": ({"MshFileVersion": 4.0}, NAMES),
    "22.msh": ({"MshFileVersion": 2.2}, NAMES),
    "22b.msh": ({"MshFileVersion": 2.2, "Binary": 1}, NAMES),
    "22p.msh": ({"MshFileVersion": 2.2, "SaveParametric": 1}, NAMES),
    "22pb.msh": ({"MshFileVersion": 2.2, "SaveParametric": 1, "Binary": 1}, NAMES),
    "1.msh": ({"MshFileVersion": 1.0}, NUMBERS),
    "a.inp": ({}, NAMES),
    "nodes.inp": ({"SaveGroupsOfNodes": 1}, NAMES),
    "a.med": ({}, NAMES),
    "a.unv": ({}, NAMES),
    "nodes.unv": ({"SaveGroupsOfNodes": 1}, NAMES),
    "a.vtk": ({}, NUMBERS),
    "b.vtk": ({"Binary": 1}, NUMBERS),
    "a.mesh": ({"SaveElementTagType": 2}, NUMBERS),
    "free.bdf": ({"SaveElementTagType": 2, "BdfFieldFormat": 0}, NUMBERS),
    "small.bdf": ({"SaveElementTagType": 2, "BdfFieldFormat": 1}, NUMBERS),
    "large.bdf": ({"SaveElementTagType": 2, "BdfFieldFormat": 2}, NUMBERS),
    "a.su2": ({}, (None, "left")),
    "a.off": ({}, (None, None)),
}
# Gmsh's writers that leave out the middle nodes, or the cells that have any.
STRAIGHT = (".su2", ".off")
NETGEN = {
    "a.vol": (None, NAMES),
    "a.vol.gz": (None, NAMES),
    "neutral.mesh": ("Neutral Format", (1, None)),
    "a.gmsh2": ("Gmsh2 Format", (None, None)),
    "medit.mesh": ("Medit Format", (None, None)),
    "a.gmsh": ("Gmsh Format", (None, None)),
    "abaqus.mesh": ("Abaqus Format", NAMES),
}


def write_with_gmsh(folder, dim, boxes, order):
    """A half disk or half cylinder beside a rectangle or a block."""
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    geo = gmsh.model.geo
    for x, y in (0, 0), (1, 0), (1, 1), (0, 1), (0.5, 0.5):
        geo.addPoint(x, y, 0, 0.5)
    for ends in (1, 2), (2, 3), (3, 4), (4, 1):
        geo.addLine(*ends)
    geo.addCircleArc(2, 5, 3)
    for loop in [1, 2, 3, 4], [5, -2]:
        geo.addPlaneSurface([geo.addCurveLoop(loop)])
    geo.translate([(0, 5)], 0.4, 0, 0)
    cells, left = [1, 2], 4
    if dim == 3:
        made = geo.extrude([(2, 1), (2, 2)], 0, 0, 0.5, [1] * boxes, recombine=boxes)
        left = made[5][1]
    geo.synchronize()
    gmsh.model.addPhysicalGroup(dim, cells[:1], 7, "steel")
    gmsh.model.addPhysicalGroup(dim, cells[1:], 8, "air")
    gmsh.model.addPhysicalGroup(dim - 1, [left], 5, "left")
    gmsh.option.setNumber("Mesh.RecombineAll", boxes)
    gmsh.option.setNumber("Mesh.RecombinationAlgorithm", 3)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
    gmsh.model.mesh.generate(dim)
    gmsh.model.mesh.setOrder(order)
    for name, (options, _) in GMSH.items():
        if name.endswith(STRAIGHT) and order > 1 or name.endswith(".off") and dim == 3:
            continue
        before = {key: gmsh.option.getNumber(f"Mesh.{key}") for key in options}
        for settings in options, before:
            for key, value in settings.items():
                gmsh.option.setNumber(f"Mesh.{key}", value)
            if settings is options:
                gmsh.write(f"{folder}/{name}")
    gmsh.finalize()


def write_with_netgen(folder, dim, boxes, order):
    from netgen import occ

    block = occ.Box((0, 0, 0), (1, 1, 0.5)) if dim == 3 else occ.Rectangle(1, 1).Face()
    ball = occ.Sphere((1, 0.5, 0.25), 0.2) if dim == 3 else occ.Circle((1, 0.5), 0.3).Face()
    (block.faces if dim == 3 else block.edges).Min(occ.X).name = "left"
    rest = ball - block
    for part, name in (block, "steel"), (rest, "air"):
        (part.solids if dim == 3 else part.faces).name = name
    geometry = occ.OCCGeometry(occ.Glue([block, rest]), dim=dim)
    mesh = geometry.GenerateMesh(maxh=0.5, quad_dominated=boxes and dim == 2)
    if order == 2:
        mesh.SecondOrder()
    # The last writers take straight simplices only, and that for Gmsh 1 only those in the plane.
    for name, (kind, _) in list(NETGEN.items())[: None if (boxes, order) == (0, 1) else 4]:
        if (kind, dim) != ("Gmsh Format", 3):
            mesh.Export(f"{folder}/{name}", kind) if kind else mesh.Save(f"{folder}/{name}")


def spectrum(path, cells, faces):
    return hho.eigensolve(
        path,
        2,
        density={cells: 3} if cells else 1,
        boundary={faces: hho.Neumann()} if faces else {},
    ).eigenvalues


def check(writer, files, *case):
    with tempfile.TemporaryDirectory() as folder:
        # Each has its own build of Open CASCADE, and the two do not share a process.
        job = [sys.executable, __file__, writer, folder, *map(str, case)]
        subprocess.run(job, check=True, stdout=subprocess.DEVNULL)
        first = Path(folder, next(iter(files)))
        for name, (_, tags) in files.items():
            if Path(folder, name).exists():
                expected = spectrum(first, *(tag and own for tag, own in zip(tags, NAMES)))
                found = spectrum(Path(folder, name), *tags)
                # Nastran's small fields have five digits.
                np.testing.assert_allclose(found, expected, 1e-4, err_msg=f"{name} {case}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    if sys.argv[1:]:
        write = {"gmsh": write_with_gmsh, "netgen": write_with_netgen}[sys.argv[1]]
        write(sys.argv[2], *map(int, sys.argv[3:]))
    else:
        for case in product((2, 3), (0, 1), (1, 2)):
            check("gmsh", GMSH, *case)
            check("netgen", NETGEN, *case)
        print("all that Gmsh and Netgen wrote reads the same")
