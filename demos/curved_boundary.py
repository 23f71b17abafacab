"""Curved cells keep the order 2k + 2, where straight sides hold it to 2.

−Δu = λu on the unit disk, and then on an ellipse,  u = 0 on the boundary
"""

import numpy as np

import hho_skfem as hho


def onto_ellipse(x: np.ndarray) -> np.ndarray:
    return x / np.hypot(x[0] / 1.5, x[1])


def main(levels: int = 4) -> hho.Convergence:
    for curved in (False, True):
        spectra = [
            hho.eigensolve(hho.meshes.disk(n, curved=curved), 2, degree=3) for n in range(levels)
        ]
        table = hho.convergence(spectra, hho.exact.disk(2))
        print("\ncurved cells:" if curved else "straight sides:", table)

    # Any smooth boundary needs only a function that moves nearby points onto it.
    plain = hho.meshes.disk(1, curved=False).to_skfem().scaled([1.5, 1])
    ellipse = hho.PolytopalMesh.from_skfem(plain).with_curved_boundary(onto_ellipse)
    hho.eigensolve(ellipse, 6, degree=4).save("curved_boundary.png")
    return table


if __name__ == "__main__":
    main()
