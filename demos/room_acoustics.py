"""The resonances of a room with hard walls and one open door, from a tagged mesh file.

    −c² Δp = (2πf)² p,  ∂p/∂n = 0 on the walls,  p = 0 in the doorway

Any Gmsh file with the physical surfaces "walls" and "door" can take the place of room.msh.
"""

import meshio
import numpy as np
import skfem

import hho_skfem as hho

SOUND = 343.0  # m/s


def write_room(path: str) -> None:
    """A box of 5 × 4 × 3 m, with a door of 1 × 2 m in the wall x = 0."""
    box = skfem.MeshTet.init_tensor(np.arange(6.0), np.arange(5.0), np.arange(4.0))
    faces = box.facets[:, box.boundary_facets()]
    x, y, z = box.p[:, faces].mean(axis=1)
    groups = [np.full(box.nelements, 1), np.where((x == 0) & (abs(y - 1.5) < 0.5) & (z < 2), 3, 2)]
    meshio.Mesh(
        box.p.T,
        [("tetra", box.t.T), ("triangle", faces.T)],
        cell_data={"gmsh:physical": groups, "gmsh:geometrical": groups},
        field_data={"air": np.array([1, 3]), "walls": np.array([2, 2]), "door": np.array([3, 2])},
    ).write(path, "gmsh22", binary=False)


def main(refinements: int = 1) -> tuple[np.ndarray, np.ndarray]:
    write_room("room.msh")
    mesh = hho.read_mesh("room.msh").refined(refinements)
    closed, opened = (
        hho.eigensolve(
            mesh, 6, degree=3, diffusion=SOUND**2, boundary={"walls": hho.Neumann(), "door": door}
        )
        for door in (hho.Neumann(), hho.Dirichlet())
    )
    hertz = closed.frequencies, opened.frequencies

    print("door closed   door open")
    for row in zip(*hertz):
        print("{:8.2f} Hz {:8.2f} Hz".format(*row))
    mesh.plot().savefig("room_tags.png")
    opened.plot().savefig("room_acoustics.png")
    opened.save("room_acoustics.vtu")
    return hertz


if __name__ == "__main__":
    main()
