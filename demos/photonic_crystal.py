"""The TM bands of a square lattice of dielectric rods, and the two lowest modes at X.

−Δu = (ω/c)² ε u,  with ε = 12 in rods of radius 0.2
"""

import numpy as np

import hho_skfem as hho

RADIUS = 0.2
PATH = [("Γ", [0, 0]), ("X", [np.pi, 0]), ("M", [np.pi, np.pi]), ("Γ", [0, 0])]


def unit_cell() -> hho.PolytopalMesh:
    """An octagon in a ring of quadrilaterals, with the edges between them bent onto the circle."""
    directions = np.exp(1j * np.pi * np.arange(8) / 4)
    rim = directions / np.maximum(abs(directions.real), abs(directions.imag)) / 2
    points = np.r_[RADIUS * directions, rim, 0]
    sectors = [(i, (i + 1) % 8) for i in range(8)]
    cells = [[i, j, 16] for i, j in sectors] + [[i, 8 + i, 8 + j, j] for i, j in sectors]
    mesh = hho.PolytopalMesh([points.real, points.imag], cells).with_subdomains({"rod": range(8)})
    mesh = mesh.with_boundaries(
        {"wall": lambda x: abs(np.hypot(*x) / RADIUS - 0.92) < 0.02}, boundaries_only=False
    )
    return mesh.with_curved_boundary({"wall": lambda x: RADIUS * x / np.hypot(*x)})


def main(steps: int = 16) -> np.ndarray:
    mesh, crystal = unit_cell(), {"degree": 7, "density": {"rod": 12}}
    bands = hho.bands(mesh, 6, PATH, steps=steps, **crystal)
    print(bands)
    bands.save("photonic_crystal.png")
    at_x = hho.eigensolve(mesh, 2, boundary=hho.Periodic([np.pi, 0]), **crystal)
    at_x.save("photonic_crystal_modes.png")
    return np.sqrt(bands.gaps[0]) / (2 * np.pi)


if __name__ == "__main__":
    main()
