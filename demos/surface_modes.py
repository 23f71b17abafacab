"""Laplace–Beltrami modes: a sphere and a torus against known values, and a Möbius strip."""

import numpy as np

import hho_skfem as hho

# For radii 1 and 1/4, from fem4m/fem4m. Each is double.
TORUS = np.array([1.02421785477, 3.9994799947, 8.6784015631])


def quadrilaterals(vertices):
    """The cells of a table of vertices."""
    corners = vertices[:-1, :-1], vertices[1:, :-1], vertices[1:, 1:], vertices[:-1, 1:]
    return np.stack(corners, axis=-1).reshape(-1, 4)


def onto_torus(x):
    ring = x * [[1], [1], [0]] / np.hypot(x[0], x[1])
    return ring + 0.25 * (x - ring) / np.linalg.norm(x - ring, axis=0)


def torus(along, around):
    u, v = 2 * np.pi * np.indices((along, around)).reshape(2, -1) / [[along], [around]]
    radii = 1 + 0.25 * np.cos(v)
    points = [radii * np.cos(u), radii * np.sin(u), 0.25 * np.sin(v)]
    vertices = np.pad(np.arange(len(u)).reshape(along, around), (0, 1), "wrap")
    facets = hho.PolytopalMesh(points, quadrilaterals(vertices), surface=True)
    return facets.with_curved_boundary(onto_torus)


def moebius(along, across):
    u, v = np.indices((along, across + 1)).reshape(2, -1)
    u, v = 2 * np.pi * u / along, 0.8 * (v / across - 0.5)
    radii = 1 + v * np.cos(u / 2)
    points = [radii * np.cos(u), radii * np.sin(u), v * np.sin(u / 2)]
    vertices = np.arange(len(u)).reshape(along, -1)
    vertices = np.vstack([vertices, vertices[0, ::-1]])  # the ends meet with half a turn
    return hho.PolytopalMesh(points, quadrilaterals(vertices), surface=True)


def main(degree=7):
    sphere = hho.eigensolve(hho.meshes.sphere(1), 16, degree=degree)
    print("Sphere:", sphere.eigenvalues[[1, 4, 9]].round(8), "for j(j + 1)")

    ring = hho.eigensolve(torus(18, 6), 24, degree=degree)
    error = abs(ring.eigenvalues[1:7:2] / TORUS - 1).max()
    print("Torus: ", ring.eigenvalues[1:7:2].round(8), f"with errors up to {error:.0e}")
    ring.plot([5, 10, 23]).savefig("torus.png", dpi=70)

    strip = hho.eigensolve(moebius(12 * degree, 2 * degree), 9, boundary=hho.Neumann())
    print("Möbius:", strip.eigenvalues[1::2].round(3))
    strip.plot([1, 8]).savefig("moebius.png", dpi=70)
    return error


if __name__ == "__main__":
    main()
