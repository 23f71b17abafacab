"""The unit cube in random Voronoi polyhedra, which need no special care.

−Δu = λu,  u = 0 on the boundary
"""

import hho_skfem as hho


def main(counts: tuple[int, ...] = (64, 256, 1024)) -> hho.Convergence:
    spectra = [hho.eigensolve(hho.meshes.voronoi(count, dim=3), 4, degree=2) for count in counts]
    table = hho.convergence(spectra, hho.exact.cube(4), modes=[0, 3])

    print(table)
    spectra[0].save("voronoi_polyhedra.png")
    spectra[0].save("voronoi_polyhedra.vtu")
    return table


if __name__ == "__main__":
    main()
