"""Chladni's figures: the lines on which sand gathers when a free brass plate is bowed."""

import numpy as np
import skfem

import hho_skfem as hho

YOUNG, POISSON, DENSITY = 100e9, 0.3, 8500  # SI units
SIDE, THICKNESS = 0.24, 0.001


def main(count: int = 12, degree: int = 6) -> float:
    rigidity = YOUNG * THICKNESS**3 / (12 * (1 - POISSON**2))
    brass = hho.Plate(rigidity, POISSON, DENSITY * THICKNESS)
    square = skfem.MeshQuad.init_tensor(*[np.linspace(0, SIDE, 5)] * 2)
    modes = hho.eigensolve(square, 3 + count, degree=degree, equation=brass, boundary=hho.Neumann())
    tones = modes[3:]  # the first three are rigid motions
    print(tones)
    tones.plot(nodal_lines=True).savefig("chladni.png")

    # Tables list this number, which depends on Poisson's ratio alone.
    lowest = 2 * np.pi * tones.frequencies[0] * SIDE**2 * np.sqrt(DENSITY * THICKNESS / rigidity)
    print(f"The lowest tone has ω a² √(ρt/D) = {lowest:.5f}.")
    return lowest


if __name__ == "__main__":
    main()
