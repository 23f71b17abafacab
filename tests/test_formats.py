"""Each format's own ways, in files written here by its manual."""

import re
import sys
import warnings

import meshio
import numpy as np
import pytest
from mesh_files import PLANE, POINTS, SOLID, WEST, counted, gmsh2, rows
from scipy.io import netcdf_file, savemat
from support import PI2, values
from test_reading import SAVED, damaged, written

import hho_skfem as hho
from hho_skfem import MeshError, read_mesh
from hho_skfem.domains.polytopal import unwrap

CELLS = PLANE.t.T + 1
# Cells 0 to 5 are of material 7, and the others of 8. The side x = 0 is number 5.
MATERIALS = np.where(np.arange(len(CELLS)) < 6, 7, 8)
FIVES = np.full(len(WEST), 5)
EXPECTED = values(
    PLANE.with_boundaries({"west": lambda x: x[0] == 0}),
    2,
    density=np.where(MATERIALS == 7, 3, 1),
    boundary={"west": hho.Neumann()},
)


def stack(*columns):
    return np.column_stack([np.asarray(each).astype(object) for each in columns])


def abaqus(family="CPE3"):
    def data(table):
        return rows(table, 1).replace(" ", ", ")

    return (
        f"*Heading\n** A remark\n*Part, name=Sheet\n*Node\n{data(PLANE.p.T)}"
        f"*Element, type={family}\n{data(CELLS)}*Elset, elset=steel, generate\n1, 6, 1\n*End Part\n"
        "*Assembly, name=All\n*Instance, name=One, part=Sheet\n*End Instance\n"
        f'*Nset, nset="côté", instance=One\n{", ".join(map(str, np.unique(WEST)))},\n'
        "*End Assembly\n"
    )


def nastran():
    """Large fields for the points, small ones for the cells, and free ones for the side."""
    return (
        '$ A remark\n$HMNAME PROP 7"steel"\nBEGIN BULK\n'
        + "".join(
            f"GRID*   {n:16}{'':16}{x:16.13f}{y:16.13f}\n*       {'0.-3':>16}\n"
            for n, (x, y) in enumerate(PLANE.p.T, 1)
        )
        + "".join(
            "CTRIA3  " + "".join(f"{each:8}" for each in (n, *row)) + "\n"
            for n, row in enumerate(stack(MATERIALS, CELLS), 1)
        )
        + "".join(f"CROD,{n},5,{a},{b}\n" for n, (a, b) in enumerate(WEST, 100))
        + "ENDDATA\n"
    )


def xdmf():
    def item(table, kind="Int"):
        shape = " ".join(map(str, np.shape(table)))
        return f'<DataItem Dimensions="{shape}" NumberType="{kind}">{rows(table)}</DataItem>'

    def tags(name, kind, nodes, numbers):
        return (
            f'<Grid Name="{name}"><Topology TopologyType="{kind}">{item(nodes - 1)}</Topology>'
            '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
            f'<Attribute Name="{name}" Center="Cell">{item(numbers[:, None])}</Attribute></Grid>'
        )

    return (
        '<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain><Grid Name="mesh">'
        f'<Topology TopologyType="Triangle">{item(CELLS - 1)}</Topology>'
        f'<Geometry GeometryType="XY">{item(PLANE.p.T, "Float")}</Geometry></Grid>'
        + tags("cells", "Triangle", CELLS[::-1], MATERIALS[::-1])
        + tags("facets", "PolyLine", WEST, FIVES)
        + "</Domain></Xdmf>"
    )


def legacy_vtk():
    count = len(CELLS) + len(WEST)
    return (
        f"# vtk DataFile Version 4.2\nA title\nASCII\nDATASET UNSTRUCTURED_GRID\n"
        f"POINTS {len(POINTS)} double\n{rows(POINTS)}METADATA\nINFORMATION 0\n\n"
        f"CELLS {count} {count + CELLS.size + WEST.size}\n"
        f"{rows(CELLS - 1, prefix='3 ')}{rows(WEST - 1, prefix='2 ')}"
        f"CELL_TYPES {count}\n{rows([[5] * len(CELLS) + [3] * len(WEST)])}CELL_DATA {count}\n"
        f"SCALARS voltage double\nLOOKUP_TABLE default\n{rows([np.arange(count) * 1.0])}"
        f"SCALARS material int\nLOOKUP_TABLE default\n{rows([[*MATERIALS, *FIVES]])}"
    )


def netgen():
    ones = np.ones(len(CELLS), dtype=int)
    return (
        "# A remark\nmesh3d\ndimension\n2\n"
        + counted("surfaceelements", stack(ones, MATERIALS, 0 * ones, 0 * ones, 3 * ones, CELLS))
        + counted("edgesegmentsgi2", stack(FIVES, 0 * FIVES, WEST, np.zeros((len(WEST), 8))))
        + counted("points", POINTS)
        + "materials\n1\n7 steel\nbcnames\n1\n5 côté\nendmesh\n"
    )


NODES = stack(PLANE.p.T, np.zeros(len(POINTS), dtype=int))
TRIANGLE = {
    "a.ele": f"{len(CELLS)} 3 1\n{rows(stack(CELLS, MATERIALS), 1)}",
    "a.node": f"{len(POINTS)} 2 0 1\n" + rows(stack(PLANE.p.T, np.where(PLANE.p[0] == 0, 5, 0)), 1),
}
# By format: the tags of the material and of the side, and the files.
TEXTS = {
    "abaqus": ("steel", "côté", {"a.inp": abaqus()}),
    "nastran": ("steel", 5, {"a.bdf": nastran()}),
    "xdmf": (7, 5, {"a.xdmf": xdmf()}),
    "vtk": (7, 5, {"a.vtk": legacy_vtk()}),
    "netgen": ("steel", "côté", {"a.vol": netgen()}),
    "marked vertices": (7, 5, TRIANGLE),
    "marked edges": (7, 4, TRIANGLE | {"a.edge": f"3 1\n{rows(stack(WEST, FIVES - 1), 1)}"}),
    "medit": (7, 5, {"a.mesh": "MeshVersionFormatted 2\nDimension 2\n" + counted("Vertices", NODES)
        + counted("Edges", stack(WEST, FIVES)) + counted("Triangles", stack(CELLS, MATERIALS))}),
    "freefem": (7, 5, {"a.msh": f"{len(POINTS)} {len(CELLS)} {len(WEST)}\n" + rows(NODES)
        + rows(stack(CELLS, MATERIALS)) + rows(stack(WEST, FIVES))}),
    "mfem": (7, 5, {"a.mesh": "MFEM mesh v1.0\ndimension\n2\n"
        + counted("elements", stack(MATERIALS, 0 * MATERIALS + 2, CELLS - 1))
        + counted("boundary", stack(FIVES, FIVES - 4, WEST - 1))
        + f"vertices\n{len(POINTS)}\n2\n{rows(PLANE.p.T)}"}),
}  # fmt: skip


def check(path, material, side):
    found = values(path, 2, density={material: 3}, boundary={side: hho.Neumann()})
    np.testing.assert_allclose(found, EXPECTED, rtol=1e-10)


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("name", TEXTS)
def test_cells_and_tags(tmp_path, name, way):
    *tags, files = TEXTS[name]
    check(written(tmp_path, files, way), *tags)


@pytest.mark.parametrize("name", TEXTS)
def test_damage_is_a_mesh_error(tmp_path, name):
    path, rng = written(tmp_path, TEXTS[name][2]), np.random.default_rng(0)
    data, refused = path.read_bytes(), 0
    for _ in range(120):
        path.write_bytes(damaged(data, rng))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                read_mesh(path)
        except MeshError:
            refused += 1
    assert refused > 40


@pytest.mark.parametrize("name", TEXTS)
def test_a_file_that_was_cut_is_called_truncated(tmp_path, name):
    path = written(tmp_path, TEXTS[name][2])
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * 0.8)])
    with pytest.raises(MeshError, match="truncated"):
        read_mesh(path)


@pytest.mark.parametrize("family", ["CPS3", "DC2D3", "AC2D3", "CAX3H", "S3R", "M3D3"])
def test_abaqus_families(tmp_path, family):
    check(written(tmp_path, {"a.inp": abaqus(family)}), "steel", "côté")


def test_abaqus_instances_are_moved_and_turned_and_files_included(tmp_path):
    second = "*Instance, name=Two, part=Sheet\n3, 0, 0\n3, 0, 0, 3, 0, 1, 90\n*End Instance\n"
    text = abaqus().replace("*End Assembly", "*Include, input=two.txt\n*End Assembly")
    mesh = read_mesh(written(tmp_path, {"a.inp": text, "two.txt": second}))
    np.testing.assert_allclose(values(mesh, 2, degree=5), [2 * PI2] * 2, rtol=1e-8)
    moved = mesh.centres[:, mesh.subdomains["Two.steel"]]
    x, y = mesh.centres[:, mesh.subdomains["One.steel"]]
    np.testing.assert_allclose(moved, [3 - y, x])


BOX = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
# The corners in the unit box, and the nodes of each side as the two manuals number them.
SIDES = {
    ("CPS3", "TRI3"): ("013", "12 23 31", "12 23 31"),
    ("CPS4", "QUAD4"): ("0123", "12 23 34 41", "12 23 34 41"),
    ("C3D4", "TETRA"): ("0134", "123 142 243 341", "124 234 143 132"),
    ("C3D6", "WEDGE"): ("013457", "123 465 1452 2563 3641", "1254 2365 1463 132 456"),
    ("C3D5", "PYRAMID5"): ("01234", "1234 152 253 354 451", "125 235 345 415 1432"),
    ("C3D8", "HEX8"): (
        "01234567",
        "1234 5876 1562 2673 3784 4851",
        "1265 2376 3487 1584 1432 5678",
    ),
}


def write_exodus(path, points, blocks, side_sets):
    """`blocks` are (type, name, nodes), and `side_sets` (name, elements, sides)."""
    with netcdf_file(path, "w") as file:

        def put(name, array, kind="i"):
            axes = [f"{name}_{axis}" for axis in range(np.ndim(array))]
            for axis, size in zip(axes, np.shape(array)):
                file.createDimension(axis, size)
            file.createVariable(name, kind, axes)[:] = array
            return file.variables[name]

        put("coord", np.transpose(points), "d")
        for number, (kind, _, nodes) in enumerate(blocks, 1):
            put(f"connect{number}", nodes).elem_type = kind
        for number, (_, elements, sides) in enumerate(side_sets, 1):
            put(f"elem_ss{number}", elements)
            put(f"side_ss{number}", sides)
        for prefix, names in ("eb", [b[1] for b in blocks]), ("ss", [s[0] for s in side_sets]):
            put(f"{prefix}_names", np.array(names, "S33").view("S1").reshape(-1, 33), "c")
            put(f"{prefix}_prop1", 10 * np.arange(1, len(names) + 1))
    return path


@pytest.mark.parametrize("types", SIDES, ids=" ".join)
def test_sides_are_numbered_as_in_the_manuals(tmp_path, types):
    corners, *manuals = SIDES[types]
    points, count = np.array(BOX)[list(map(int, corners))], len(manuals[0].split())
    nodes = np.arange(1, len(points) + 1)
    text = f"*Node\n{rows(points, 1)}*Element,type={types[0]}\n{rows([nodes], 1)}".replace(" ", ",")
    text += "".join(f"*Surface, name=s{n}\n1, S{n + 1}\n" for n in range(count))
    sets = [(f"s{n}", [1], [n + 1]) for n in range(count)]
    exodus = write_exodus(tmp_path / "a.e", points, [(types[1], "all", [nodes])], sets)
    for path, manual in zip((written(tmp_path, {"a.inp": text}), exodus), manuals):
        mesh = unwrap(read_mesh(path))
        for n, side in enumerate(manual.split()):
            found = mesh.faces.take(mesh.boundaries.members[f"s{n}"]).values
            assert sorted(found + 1) == sorted(map(int, side)), (path.name, n)


def test_exodus_blocks_and_side_sets(tmp_path):
    on_west = np.isin(CELLS, WEST)
    elements, sides = np.nonzero(on_west & np.roll(on_west, -1, axis=1))
    blocks = [("TRI3", "steel", CELLS[:6]), ("TRI3", "", CELLS[6:])]
    path = write_exodus(tmp_path / "a.exo", PLANE.p.T, blocks, [("left", elements + 1, sides + 1)])
    check(path, "steel", "left")
    check(path, 10, 10)


def test_med_groups_by_name_and_by_family(tmp_path):
    pytest.importorskip("h5py")
    cells = [("triangle", CELLS - 1), ("line", WEST - 1)]
    mesh = meshio.Mesh(PLANE.p.T, cells, cell_data={"cell_tags": [-MATERIALS, -FIVES]})
    mesh.cell_tags = {-7: ["steel", "all"], -8: ["all"], -5: ["left"]}
    mesh.write(tmp_path / "a.med")
    check(tmp_path / "a.med", "steel", "left")
    check(tmp_path / "a.med", -7, -5)
    found = read_mesh(tmp_path / "a.med").subdomains
    assert {name: len(each) for name, each in found.items()} == {"steel": 6, "all": 18}
    assert len(found["-8"]) == 12


@pytest.mark.parametrize(
    ("suffix", "package"),
    [(".xdmf", "h5py"), (".exo", "netCDF4"), (".h5m", "h5py"), (".dat", ""), (".mdpa", ""),
     (".meshb", ""), (".avs", ""), (".post", ""), (".su2", ""), (".bdf", ""), (".f3grid", "")],
)  # fmt: skip
def test_other_files_that_meshio_writes(tmp_path, suffix, package):
    pytest.importorskip(package or "meshio")
    meshio.write_points_cells(tmp_path / f"a{suffix}", SOLID.p.T, [("tetra", SOLID.t.T)])
    np.testing.assert_allclose(values(tmp_path / f"a{suffix}", 2), values(SOLID, 2), rtol=1e-8)


def test_a_missing_package_is_named_with_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(MeshError, match=r"h5py.*\[formats\]"):
        read_mesh(written(tmp_path, {"a.med": "HDF"}))


def test_polygons_from_off_and_polymesher(tmp_path):
    points, loops = [(0, 0), (1, 0), (1, 1), (0, 1), (0.6, 0.3)], [(0, 1, 2, 4), (0, 4, 2, 3)]
    text = "OFF\n5 2 0\n" + rows(np.pad(points, [(0, 0), (0, 1)])) + rows(loops, prefix="4 ")
    elem = np.empty((2, 1), dtype=object)
    elem[:, 0] = [np.add(loop, 1.0) for loop in loops]
    savemat(tmp_path / "a.mat", {"node": points, "elem": elem})
    for path in written(tmp_path, {"a.off": text}), tmp_path / "a.mat":
        assert values(path, 1, degree=8)[0] == pytest.approx(2 * PI2, rel=1e-6)


def test_edges_among_the_faces_of_a_ply_file(tmp_path):
    meshio.write_points_cells(
        tmp_path / "a.ply", POINTS, [("triangle", CELLS - 1), ("line", WEST - 1)]
    )
    assert read_mesh(tmp_path / "a.ply").nelements == len(CELLS)


def piece(folder, name, cells, **data):
    used, local = np.unique(PLANE.t.T[cells], return_inverse=True)
    arrays = {key: [each] for key, each in data.items()}
    meshio.Mesh(POINTS[used], [("triangle", local.reshape(-1, 3))], cell_data=arrays).write(
        folder / name, binary=False
    )
    return folder / name


def test_pieces_are_joined_without_their_ghosts(tmp_path):
    ghosts = (np.arange(12) >= 9).astype(np.uint8)
    first = piece(tmp_path, "0.vtu", slice(12), vtkGhostType=ghosts, material_id=np.zeros(12, int))
    second = piece(tmp_path, "1.vtu", slice(9, 18), material_id=np.ones(9, int))
    more = re.search(r"(?s)<Piece.*</Piece>", second.read_text())[0]
    files = {
        "a.vtu": first.read_text().replace("</Piece>", "</Piece>" + more),
        "a.pvtu": '<VTKFile><PUnstructuredGrid><Piece Source="0.vtu"/><Piece Source="1.vtu"/>'
        "</PUnstructuredGrid></VTKFile>",
    }
    written(tmp_path, files)
    for name in files:
        found = values(tmp_path / name, 2, density={0: 2})
        expected = values(PLANE, 2, density=np.repeat([2, 1], 9))
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_what_is_left_out_draws_a_warning(tmp_path):
    flags = np.where(MATERIALS == 7, 32, 0).astype(np.uint8)
    with pytest.warns(UserWarning, match="6 cells that it marks as hidden"):
        assert read_mesh(piece(tmp_path, "a.vtu", slice(18), vtkGhostType=flags)).nelements == 12
    with pytest.warns(UserWarning, match="'region' gives the tags.*'colour'"):
        read_mesh(piece(tmp_path, "a.vtu", slice(18), colour=MATERIALS, region=MATERIALS))
    for more, name in [("*Nset, nset=tip\nOne.1\n", "'tip'"), ("*Tie, name=glue\n", "TIE")]:
        with pytest.warns(UserWarning, match=f"left out.*{name}"):
            read_mesh(written(tmp_path, {"a.inp": abaqus() + more}))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.msh", "(2 3)\n(10 (0 1 8 0 3))\n(13 (0 1 10 0))\n", "Fluent.*ParaView"),
        ("a.mesh", "MFEM NURBS mesh v1.0\ndimension\n2\n", "NURBS.*mesh-explorer"),
        ("a.step", "ISO-10303-21;", "geometry.*gmsh"),
        ("a.mphtxt", "0 1", "COMSOL.*Nastran"),
        ("a.msh", gmsh2().replace("$Nodes\n16", "$Nodes\n17"), "fewer than the"),
    ],
    ids=range(5),
)
def test_a_refusal_names_the_cause_and_does_not_say_truncated(tmp_path, name, text, message):
    with pytest.raises(MeshError, match=message) as caught:
        read_mesh(written(tmp_path, {name: text}))
    assert "truncated" not in str(caught.value).replace(str(tmp_path), "")
