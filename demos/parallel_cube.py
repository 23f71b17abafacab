"""A mesh that is refined after it is distributed, so that no rank ever holds it whole.

−Δu = λu on the unit cube,  u = 0 on the boundary

mpirun -n 2 python demos/parallel_cube.py
"""

import hho_skfem as hho


def main(refinements: int = 2) -> hho.Spectrum:
    mesh = hho.distribute(hho.meshes.cube(6)).refined(refinements)
    spectrum = hho.eigensolve(mesh, 4, degree=1)

    # Every rank makes these calls, and every rank gets the answers.
    centre = spectrum[0]([0.5, 0.5, 0.5])
    spectrum.save("parallel_cube.pvtu")
    spectrum.save("parallel_cube.png")
    if mesh.rank == 0:
        print(spectrum, f"first mode at the centre: {centre:.5f} (exact {8**0.5:.5f})", sep="\n")
    return spectrum


if __name__ == "__main__":
    main()
