"""The tones of a steel tuning fork that is held by its stem, from a Gmsh file.

Any Gmsh file with the physical surfaces "grip" and "free" can take the place of fork.msh.
"""

import meshio
import numpy as np
import skfem

import hho_skfem as hho

YOUNG, POISSON, DENSITY = 200e9, 0.3, 7850  # SI units
PRONG, WIDTH = 0.08, 0.004


def write_fork(path: str) -> None:
    """Two prongs along x, on a base and a stem."""
    along = np.r_[-0.04:0:11j, np.linspace(0, PRONG, 11)[1:]]
    block = skfem.MeshTet.init_tensor(along, WIDTH * np.arange(-1.5, 2), [0, 1.5 * WIDTH])
    x, y, _ = block.p[:, block.t].mean(axis=1)
    middle = abs(y) < WIDTH / 2
    fork = block.restrict(np.flatnonzero(np.where(middle, x < 0, x > -2 * WIDTH)))
    faces = fork.facets[:, fork.boundary_facets()]
    groups = [np.full(fork.nelements, 1), np.where(fork.p[0, faces].max(axis=0) < -0.039, 2, 3)]
    meshio.Mesh(
        fork.p.T,
        [("tetra", fork.t.T), ("triangle", faces.T)],
        cell_data={"gmsh:physical": groups, "gmsh:geometrical": groups},
        field_data={"steel": np.array([1, 3]), "grip": np.array([2, 2]), "free": np.array([3, 2])},
    ).write(path, "gmsh22", binary=False)


def main(degree: int = 3) -> tuple[float, float]:
    write_fork("fork.msh")
    modes = hho.eigensolve(
        "fork.msh",
        6,
        degree=degree,
        equation=hho.Elasticity(YOUNG, POISSON, DENSITY),
        boundary={"grip": hho.Dirichlet(), "free": hho.Neumann()},
    )
    print(modes)
    modes.mesh.plot().savefig("tuning_fork_tags.png")
    modes.plot().savefig("tuning_fork.png")
    modes.save("tuning_fork.html")  # open it in a browser, and watch the fork vibrate
    modes.save("tuning_fork.vtu")  # in ParaView, warp by mode_1 and colour by von_mises_1

    # The fork sounds the mode in which the tips of the prongs move apart.
    tips = [[PRONG, PRONG], [-WIDTH, WIDTH], [WIDTH, WIDTH]]
    tone = modes.frequencies[np.argmax([abs(np.diff(u(tips)[1])) for u in modes])]
    beam = 1.8751**2 / (2 * np.pi * PRONG**2) * np.sqrt(YOUNG * WIDTH**2 / (12 * DENSITY))
    print(f"The fork sounds {tone:.0f} Hz. A prong alone, as a clamped beam, has {beam:.0f} Hz.")
    return tone, beam


if __name__ == "__main__":
    main()
