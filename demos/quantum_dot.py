"""The bound states of an electron in a round GaAs dot within AlGaAs, in nanometres and eV.

    −div(ħ²/2m ∇ψ) + Vψ = Eψ,  with m and V constant in each material

The states are those with E below the barrier, so an interval asks for them all.
"""

import numpy as np

import hho_skfem as hho

KINETIC = 0.0380998  # ħ²/2mₑ in eV nm²
RADIUS, BARRIER = 10.0, 0.23
MASSES = {"dot": 0.067, "barrier": 0.092}


def rings(sectors: int, radii: np.ndarray) -> hho.PolytopalMesh:
    """One polygon in the middle, and rings of quadrilaterals around it."""
    angles = 2 * np.pi * np.arange(sectors) / sectors
    points = np.array(
        [np.outer(radii, np.cos(angles)).ravel(), np.outer(radii, np.sin(angles)).ravel()]
    )
    inner = np.arange(sectors * len(radii)).reshape(-1, sectors)[:-1]
    beside = np.roll(inner, -1, axis=1)
    quadrilaterals = np.stack([inner, beside, beside + sectors, inner + sectors], axis=-1)
    return hho.PolytopalMesh(points, [inner[0], *quadrilaterals.reshape(-1, 4)])


def main(degree: int = 4) -> hho.Spectrum:
    sectors = 24
    chord = RADIUS * np.cos(
        np.pi / sectors
    )  # where the interface's straight faces have their centres
    mesh = (
        rings(sectors, RADIUS * np.array([0.3, 0.65, 1, 1.3, 1.7, 2.2, 3]))
        .with_subdomains(
            {"dot": lambda x: np.hypot(*x) < chord, "barrier": lambda x: np.hypot(*x) > chord}
        )
        .with_boundaries(
            {"interface": lambda x: np.isclose(np.hypot(*x), chord)}, boundaries_only=False
        )
        .with_curved_boundary({"interface": lambda x: RADIUS * x / np.hypot(*x)})
    )
    states = hho.eigensolve(
        mesh,
        interval=(0, BARRIER),
        degree=degree,
        diffusion={name: KINETIC / mass for name, mass in MASSES.items()},
        potential={"barrier": BARRIER},
    )

    print(states)
    states[:6].save("quantum_dot.png")
    return states


if __name__ == "__main__":
    main()
