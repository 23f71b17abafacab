"""Surfaces from files, written as each format's manual describes it."""

import json
import struct

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import order, values
from surfaces import SPHERE, loops_of, on_sphere, quads

from hho_skfem import MeshError, PolytopalMesh, meshes, read_mesh
from hho_skfem.cli import main

# A house without a floor: four walls and four roofs.
POINTS = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], float)
POINTS = np.vstack([POINTS, [0.5, 0.5, 1.75]])
WALLS = [[i, (i + 1) % 4, 4 + (i + 1) % 4, 4 + i] for i in range(4)]
ROOFS = [[4 + i, 4 + (i + 1) % 4, 8] for i in range(4)]
HOUSE = PolytopalMesh(POINTS.T, WALLS + ROOFS, surface=True)
TRIANGLES = np.array(loops_of(HOUSE.triangulated()))


def rows(table, lead="", tail=""):
    return "".join(f"{lead}{' '.join(map(str, row))}{tail}\n" for row in table)


def off():
    return "OFF\n9 8 0\n" + rows(POINTS) + rows([len(c), *c] for c in WALLS + ROOFS)


def obj():
    walls = rows(([f"{v + 1}/1/1" for v in cell] for cell in WALLS), "f ")
    roofs = rows(([f"{v - 9}//1" for v in cell] for cell in ROOFS), "f ")
    vertices = rows(POINTS, "v ", " 0.5 0.5 0.5") + "vt 0 0\nvn 0 0 1\n"
    return f"# a house\no house\n{vertices}g walls\nusemtl brick\n{walls}g roofs\n{roofs}v 9 9 9\n"


def ply(form):
    header = (
        f"ply\nformat {form} 1.0\ncomment a house\nelement vertex 9\nproperty float x\n"
        "property float32 y\nproperty double z\nproperty uchar red\nelement face 8\n"
        "property short region\nproperty list uchar int vertex_index\n"
        "property list uint8 float texcoord\nelement edge 1\nproperty int vertex1\nend_header\n"
    )
    records = [("ffdB", *point, 200) for point in POINTS]
    records += [(f"hB{len(c)}iBff", len(c), len(c), *c, 2, 0.5, 0.5) for c in WALLS + ROOFS]
    records.append(("i", 0))
    if form == "ascii":
        return header + rows(record[1:] for record in records)
    ends = ">" if "big" in form else "<"
    return header.encode() + b"".join(struct.pack(ends + r[0], *r[1:]) for r in records)


def stl_text():
    def solid(name, cells):
        corners = POINTS[cells] + np.random.default_rng(0).uniform(
            -1e-16, 1e-16, (len(cells), 3, 3)
        )
        facet = "facet normal 0 0 0\n outer loop\n{} endloop\nendfacet\n"
        facets = "".join(facet.format(rows(each, "  vertex ")) for each in corners)
        return f"solid {name}\n{facets}endsolid {name}\n"

    return solid("walls", TRIANGLES[:8]) + solid("roofs", [*TRIANGLES[8:], [8, 8, 4]])


def stl_binary():
    facets = [struct.pack("<12fH", 0, 0, 0, *POINTS[cell].ravel(), 0) for cell in TRIANGLES]
    return b"solid all the same".ljust(80) + struct.pack("<I", 12) + b"".join(facets)


def gmsh():
    nodes = rows([n + 1, *point] for n, point in enumerate(POINTS))
    cells = [[1, 2, 7, 1, 1, 2]]
    cells += [[len(c) - 1, 2, len(c), 1, *np.add(c, 1)] for c in WALLS + ROOFS]
    return (
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n1 7 "door"\n2 3 "roofs"\n'
        f"$EndPhysicalNames\n$Nodes\n9\n{nodes}$EndNodes\n$Elements\n9\n"
        f"{rows([n + 1, *cell] for n, cell in enumerate(cells))}$EndElements\n"
    )


def vtk():
    return (
        "# vtk DataFile Version 3.0\nhouse\nASCII\nDATASET POLYDATA\nPOINTS 9 double\n"
        f"{rows(POINTS)}POLYGONS 8 36\n{rows([len(c), *c] for c in WALLS + ROOFS)}"
    )


FILES = {
    "house.off": (off(), None),
    "house.obj": (obj(), "roofs"),
    "text.ply": (ply("ascii"), 3),
    "little.ply": (ply("binary_little_endian"), 3),
    "big.ply": (ply("binary_big_endian"), 3),
    "text.stl": (stl_text(), "roofs"),
    "binary.stl": (stl_binary(), None),
    "house.msh": (gmsh(), "roofs"),
    "house.vtk": (vtk(), None),
}


def written(folder, name, cut=0):
    data = FILES[name][0]
    data = data if isinstance(data, bytes) else data.encode()
    (folder / name).write_bytes(data[: len(data) - cut])
    return folder / name


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_house(name, tmp_path):
    mesh, roofs = read_mesh(written(tmp_path, name), surface=True), FILES[name][1]
    assert_allclose(values(mesh), values(HOUSE.triangulated() if "stl" in name else HOUSE))
    if roofs:
        assert list(mesh.subdomains[roofs]) == list(np.flatnonzero(mesh.centres[2] > 1))
    with pytest.raises(MeshError, match="surface=True .* --surface"):
        read_mesh(tmp_path / name)


@pytest.mark.parametrize("name", [name for name in FILES if name.endswith(("ply", "stl"))])
def test_a_truncated_file_is_refused(name, tmp_path):
    with pytest.raises(MeshError, match="truncated"):
        read_mesh(written(tmp_path, name, cut=30), surface=True)


def test_tags_outlast_the_cutting_of_warped_cells(tmp_path):
    (tmp_path / "bent.msh").write_text(gmsh().replace("\n1 0.0 0.0 0.0", "\n1 -0.1 -0.1 0.0"))
    mesh = read_mesh(tmp_path / "bent.msh", surface=True)
    assert list(mesh.subdomains["roofs"]) == [6, 7, 8, 9]
    door = mesh.with_boundaries({"found": lambda x: (x[1] < 0) & (x[0] > 0)}).boundaries
    assert list(door["door"]) == list(door["found"]) and len(door["door"]) == 1


def second_order_sphere(kind, level):
    if kind == "triangle6":
        mesh = meshes.sphere(level, curved=False)
        corners = mesh.p.T[np.array(loops_of(mesh))]
    else:
        x = np.linspace(-1, 1, 2 ** (level + 1) + 1)
        side = np.stack(np.broadcast_arrays(x[:, None], x, 1), axis=-1).reshape(-1, 3)
        side = side[quads(np.arange(len(side)).reshape(len(x), -1))]
        corners = np.vstack([sign * np.roll(side, n, 2) for sign in (1, -1) for n in range(3)])
    nodes = [corners, (corners + np.roll(corners, -1, 1)) / 2, corners.mean(1, keepdims=True)]
    nodes = np.hstack(nodes)[:, : int(kind[-1])]
    points, cells = np.unique(nodes.reshape(-1, 3) + 0.0, axis=0, return_inverse=True)
    return meshio.Mesh(on_sphere(points.T).T, [(kind, cells.reshape(len(nodes), -1))])


@pytest.mark.parametrize("kind", ["triangle6", "quad8", "quad9"])
def test_second_order_cells_converge_at_fourth_order(kind, tmp_path):
    errors = []
    for level in (1, 2):
        second_order_sphere(kind, level).write(tmp_path / "sphere.vtu")
        found = values(read_mesh(tmp_path / "sphere.vtu", surface=True), 4, degree=2)
        errors.append(abs(found - SPHERE[:4]).max())
    assert order(*errors) > 3.6 and errors[1] < 2e-4


def test_of_a_volume_mesh_the_listed_faces_are_the_surface(tmp_path):
    solid, path = ("hexahedron", [range(8)]), tmp_path / "solid.vtu"
    meshio.Mesh(POINTS, [solid, ("quad", WALLS)]).write(path)
    with pytest.warns(UserWarning, match="1 volume cells"):
        tube = read_mesh(path, surface=True)
    assert_allclose(values(tube, 3, degree=6) / np.pi**2, [1, 1.25, 1.25], rtol=1e-7)
    meshio.Mesh(POINTS, [solid]).write(path)
    with pytest.raises(MeshError, match="lists no triangles or polygons"):
        read_mesh(path, surface=True)


def test_the_command_takes_a_surface_when_asked(tmp_path, capsys):
    path = str(written(tmp_path, "house.obj"))
    assert main(["solve", path, "--surface", "--refine", "1", "--degree", "3", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["eigenvalues"]
    assert_allclose(found, values(HOUSE.refined(), degree=3))
    assert main(["info", "sphere:0"]) == 0 and "a surface in 3D" in capsys.readouterr().out
    for words, message in (
        (["solve", path], "--surface"),
        (["solve", "cube", "--surface"], "not a surface"),
        (["compare", path, "--surface"], "no meshes of surfaces"),
    ):
        assert main(words) != 0 and message in capsys.readouterr().err
