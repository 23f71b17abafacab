"""One cannot hear the shape of a drum: two different polygons with the same spectrum.

    −Δu = λu,  u = 0 on the rim

The corners and the reference values are from Driscoll, "Eigenmodes of isospectral drums".
"""

import hho_skfem as hho

DRUMS = {
    "first": [(1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1), (-1, -1), (1, -1)],
    "second": [(1, -3), (1, -1), (3, -1), (1, 1), (-1, 1), (-1, 3), (-3, 3), (-3, 1)],
}
PUBLISHED = [
    2.53794399980,
    3.65550971352,
    5.17555935622,
    6.53755744376,
    7.24807786256,
    9.20929499840,
]


def main(tol: float = 1e-9) -> float:
    spectra = {
        name: hho.adapt(hho.meshes.polygon(corners), 6, tol=tol) for name, corners in DRUMS.items()
    }
    first, second = (spectrum.eigenvalues for spectrum in spectra.values())

    print("   first drum    second drum      published")
    for row in zip(first, second, PUBLISHED):
        print("  ".join(f"{value:.11f}" for value in row))
    for name, spectrum in spectra.items():
        spectrum[:3].save(f"drum_{name}.png")
    return abs(first / second - 1).max()


if __name__ == "__main__":
    main()
