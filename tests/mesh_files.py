"""The unit square and cube, written out in each format that has a parser of ours."""

import numpy as np
from support import grid, jittered

PLANE = jittered(grid("tri", 3), 0.05)
SOLID = jittered(grid("tet", 2), 0.05)


def rows(table, numbered_from=None, prefix=""):
    lines = [prefix + " ".join(map(repr, row)) for row in np.asarray(table).tolist()]
    if numbered_from is not None:
        lines = [f"{number} {line}" for number, line in enumerate(lines, numbered_from)]
    return "\n".join(lines) + "\n"


def counted(keyword, table, separator="\n", prefix=""):
    return f"{keyword}{separator}{len(table)}\n" + rows(table, prefix=prefix)


POINTS = np.vstack([PLANE.p, np.zeros(PLANE.p.shape[1])]).T
WEST = PLANE.facets[:, PLANE.facets_satisfying(lambda x: x[0] == 0)].T + 1


def gmsh2(names=True):
    """Boundary 5 is x = 0. All cells are in group 1, and the first two in group 2 as well."""
    elements = [[1, 2, 5, 1, *edge] for edge in WEST.tolist()]
    for group, cells in ((1, PLANE.t.T), (2, PLANE.t.T[:2])):
        elements += [[2, 2, group, 1, *cell] for cell in (cells + 1).tolist()]
    lines = "".join(
        f"{number} {' '.join(map(str, row))}\n" for number, row in enumerate(elements, 1)
    )
    named = '$PhysicalNames\n2\n1 5 "côté libre"\n2 1 "plate"\n$EndPhysicalNames\n' * names
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{named}$Nodes\n{len(POINTS)}\n{rows(POINTS, 1)}"
        f"$EndNodes\n$Elements\n{len(elements)}\n{lines}$EndElements\n"
    )


def gmsh4():
    nodes, edges, cells = len(POINTS), len(WEST), PLANE.nelements
    return (
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n"
        '$PhysicalNames\n1\n1 5 "côté libre"\n$EndPhysicalNames\n'
        "$Entities\n0 1 1 0\n1 0 0 0 0 1 0 1 5 0\n1 0 0 0 1 1 0 2 1 2 0\n$EndEntities\n"
        f"$Nodes\n1 {nodes} 1 {nodes}\n2 1 0 {nodes}\n"
        f"{rows(np.arange(nodes)[:, None] + 1)}{rows(POINTS)}"
        f"$EndNodes\n$Elements\n2 {edges + cells} 1 {edges + cells}\n1 1 1 {edges}\n{rows(WEST, 1)}"
        f"2 1 2 {cells}\n{rows(PLANE.t.T + 1, edges + 1)}$EndElements\n"
    )


def typ1():
    edges = PLANE.facets.T + 1
    return (
        counted("vertices", PLANE.p.T)
        + counted("triangles", PLANE.t.T + 1)
        + "quadrangles\n0\n"
        + counted("edges of the boundary", edges[PLANE.boundary_facets()])
        + counted("all edges", np.column_stack([edges, PLANE.f2t.T + 1]))
    )


def typ2():
    return counted("Vertices", PLANE.p.T) + counted("cells", PLANE.t.T + 1, prefix="3 ")


def fvca6():
    return (
        "Maillage créé pour un test\n"
        + counted("Vertices", SOLID.p.T, " ")
        + counted("Volumes->faces", SOLID.t2f.T + 1, " ", "4 ")
        + counted("Faces->Vertices", SOLID.facets.T + 1, " ", "3 ")
    )


def regn_node():
    return f"# vertices\n{SOLID.p.shape[1]} 3 0 0\n" + rows(SOLID.p.T, 0)


def regn_ele():
    cells = (
        f"{cell} 4\n" + rows(SOLID.facets.T[faces], 0, "3 ")
        for cell, faces in enumerate(SOLID.t2f.T)
    )
    return f"{SOLID.nelements} 0\n" + "".join(cells)


def vtu():
    """The first cell is a polyhedron and the rest are tetrahedra, a mix that meshio refuses."""
    count = SOLID.nelements
    faces = [4, *np.column_stack([[3] * 4, SOLID.facets.T[SOLID.t2f[:, 0]]]).ravel().tolist()]
    arrays = {
        "connectivity": SOLID.t.T,
        "offsets": [4 * np.arange(1, count + 1)],
        "types": [[42] + [10] * (count - 1)],
        "faces": [faces],
        "faceoffsets": [[len(faces)] + [-1] * (count - 1)],
    }
    cells = "".join(
        f'<DataArray type="Int64" Name="{name}" format="ascii">\n{rows(table)}</DataArray>\n'
        for name, table in arrays.items()
    )
    return (
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1">\n'
        "<UnstructuredGrid>\n"
        f'<Piece NumberOfPoints="{SOLID.p.shape[1]}" NumberOfCells="{count}">\n<Points>\n'
        f'<DataArray type="Float64" NumberOfComponents="3" format="ascii">\n'
        f"{rows(SOLID.p.T)}</DataArray>\n"
        f"</Points>\n<Cells>\n{cells}</Cells>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"
    )


# By format: the mesh, and its files, of which the first is the one to open.
SAMPLES = {
    "gmsh2": (PLANE, {"a.msh": gmsh2()}),
    "gmsh4": (PLANE, {"a.msh": gmsh4()}),
    "typ1": (PLANE, {"a.typ1": typ1()}),
    "typ2": (PLANE, {"a.typ2": typ2()}),
    "fvca6": (SOLID, {"a.msh": fvca6()}),
    "regn_face": (SOLID, {"a.ele": regn_ele(), "a.node": regn_node()}),
    "vtu": (SOLID, {"a.vtu": vtu()}),
}
