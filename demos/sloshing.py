"""Water sloshing in a tank: a Steklov problem for the potential of its velocity.

Δφ = 0,  ∂φ/∂n = 0 on the walls,  g ∂φ/∂n = ω² φ on the free surface
"""

import numpy as np

import hho_skfem as hho

GRAVITY, WIDTH, DEPTH = 9.81, 2.0, 1.0


def sloshing(right_depth: float, tol: float) -> hho.Spectrum:
    """The first mode is still water, and is left out."""
    tank = hho.meshes.polygon([(0, 0), (0, -DEPTH), (WIDTH, -right_depth), (WIDTH, 0)])
    tank = tank.with_boundaries({"walls": lambda x: x[1] < 0, "surface": lambda x: x[1] == 0})
    boundary = {"walls": hho.Neumann(), "surface": hho.Steklov(1 / GRAVITY)}
    return hho.adapt(tank, 4, tol=tol, density=0, boundary=boundary)[1:]


def main(tol: float = 1e-8) -> np.ndarray:
    level, sloping = sloshing(DEPTH, tol), sloshing(DEPTH / 4, tol)
    waves = np.pi * np.arange(1, 4) / WIDTH
    exact = np.sqrt(GRAVITY * waves * np.tanh(waves * DEPTH)) / (2 * np.pi)
    print("  level floor    closed form  sloping floor")
    for row in zip(level.frequencies, exact, sloping.frequencies):
        print("{:10.8f} Hz  {:10.8f} Hz  {:10.8f} Hz".format(*row))
    sloping.save("sloshing.png")
    return level.frequencies / exact


if __name__ == "__main__":
    main()
