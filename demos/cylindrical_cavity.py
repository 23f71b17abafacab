"""The resonances of a metal cylinder that is filled with Teflon, with their quality factors."""

import numpy as np
import skfem
from scipy.special import jn_zeros, jnp_zeros

import hho_skfem as hho

RADIUS, HEIGHT = 0.0274, 0.0548  # SI units
EPSILON, MU = 2.08 * 8.8541878128e-12, 1.25663706212e-6
LOSS_TANGENT = 4e-4


def cylinder() -> hho.PolytopalMesh:
    """Two layers of six prisms, cut into tetrahedra, whose outer wall is then made round."""
    angles = np.arange(6) * np.pi / 3
    disk = RADIUS * np.column_stack([[0, 0], [np.cos(angles), np.sin(angles)]])
    fan = skfem.MeshTri(disk, np.array([[0, 1 + n, 1 + (n + 1) % 6] for n in range(6)]).T.copy())
    prisms = fan * skfem.MeshLine(np.linspace(0, HEIGHT, 3))
    mesh = hho.PolytopalMesh.from_skfem(prisms.to_meshtet())
    mesh = mesh.with_boundaries({"wall": lambda x: abs(x[2] - HEIGHT / 2) < 0.49 * HEIGHT})

    def onto_wall(x: np.ndarray) -> np.ndarray:
        return np.vstack([RADIUS * x[:2] / np.hypot(*x[:2]), x[2]])

    return mesh.with_curved_boundary({"wall": onto_wall})


def main(degree: int = 4) -> np.ndarray:
    mesh = cylinder()
    modes = hho.eigensolve(mesh, 6, degree=degree, equation=hho.Maxwell(EPSILON, MU))
    print(modes)
    modes[:2].plot(view="cutaway").savefig("cylindrical_cavity.png")
    modes.save("cylindrical_cavity.vtu")  # mode_1 is E, and curl_1 is a multiple of B

    tm010, te111 = jn_zeros(0, 1)[0] / RADIUS, np.hypot(jnp_zeros(1, 1)[0] / RADIUS, np.pi / HEIGHT)
    exact = np.array([tm010, te111, te111]) / (2 * np.pi * np.sqrt(EPSILON * MU))
    print("TM010 and TE111, in GHz:", modes.frequencies[:3] / 1e9, "exact:", exact / 1e9)

    lossy = hho.Maxwell(EPSILON * (1 + 1j * LOSS_TANGENT), MU)
    hertz = hho.eigensolve(mesh, 1, degree=degree // 2, equation=lossy).frequencies[0]
    print(f"With losses, Q = {hertz.real / abs(2 * hertz.imag):.0f}, which is 1/tan δ.")
    return modes.frequencies[:3] / exact


if __name__ == "__main__":
    main()
