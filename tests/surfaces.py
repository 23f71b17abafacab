"""Surfaces in 3D with known spectra, for the tests."""

import numpy as np
from numpy.testing import assert_allclose

import hho_skfem as hho
from hho_skfem.domains.polytopal import unwrap

SPHERE = np.repeat([j * (j + 1.0) for j in range(9)], range(1, 18, 2))
# Of radii 1 and 1/4, from fem4m/fem4m.
TORUS = np.repeat([0, 1.02421785477, 3.9994799947, 8.6784015631], [1, 2, 2, 2])


def loops_of(mesh):
    corners = unwrap(mesh).corners
    return np.split(corners.values, corners.offsets[1:-1])


def mapped(mesh, change):
    """The cells of a mesh as a surface, with its points mapped."""
    return hho.PolytopalMesh(change(mesh.p), loops_of(mesh), surface=True)


def folded(x, angle=2.0):
    """The plane, bent along x = 1/2 without stretching."""
    beyond = np.maximum(x[0] - 0.5, 0)
    return np.array([x[0] - beyond + beyond * np.cos(angle), x[1], beyond * np.sin(angle)])


def quads(vertices):
    """Those of a table of vertices."""
    corners = vertices[:-1, :-1], vertices[1:, :-1], vertices[1:, 1:], vertices[:-1, 1:]
    return np.stack(corners, axis=-1).reshape(-1, 4)


def on_torus(x):
    centres = x * [[1], [1], [0]] / np.hypot(x[0], x[1])
    return centres + (x - centres) / np.linalg.norm(x - centres, axis=0) / 4


def torus(n):
    """Flat quadrilaterals, n around the tube."""
    u, v = 2 * np.pi * np.indices((3 * n, n)).reshape(2, -1) / [[3 * n], [n]]
    radii = 1 + np.cos(v) / 4
    vertices = np.pad(np.arange(3 * n * n).reshape(-1, n), (0, 1), "wrap")
    points = [radii * np.cos(u), radii * np.sin(u), np.sin(v) / 4]
    return hho.PolytopalMesh(points, quads(vertices), surface=True)


def moebius(n):
    """A band of width 0.6 around the unit circle, in warped quadrilaterals, n across."""
    u, v = np.indices((8 * n, n + 1)).reshape(2, -1)
    u, v = 2 * np.pi * u / (8 * n), 0.6 * (v / n - 0.5)
    radii, vertices = 1 + v * np.cos(u / 2), np.arange(len(u)).reshape(-1, n + 1)
    points = [radii * np.cos(u), radii * np.sin(u), v * np.sin(u / 2)]
    return hho.PolytopalMesh(points, quads(np.vstack([vertices, vertices[0, ::-1]])), surface=True)


def on_sphere(x):
    return x / np.linalg.norm(x, axis=0)


def hemisphere(level):
    """Flat triangles, from half an octahedron."""
    points = [[1, 0, -1, 0, 0], [0, 1, 0, -1, 0], [0, 0, 0, 0, 1]]
    cells = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
    return mapped(hho.PolytopalMesh(points, cells, surface=True).refined(level), on_sphere)


def on_surfaces():
    """Under mpirun. A refined part must still know which of a shared edge's cells is the first."""
    for whole in (hho.meshes.sphere(0), moebius(2), torus(4)):
        options = {"potential": lambda x: 1 + x[0] + x[1] * x[2], "estimate": True}
        alone = hho.eigensolve(whole.refined(), 3, backend="scipy", **options)
        shared = hho.eigensolve(hho.distribute(whole).refined(), 3, **options)
        assert_allclose(shared.eigenvalues, alone.eigenvalues, rtol=1e-10)
        assert_allclose(shared.error_estimates, alone.error_estimates, rtol=0.02)
    near = 1.0003 * alone.mesh.p
    assert_allclose(shared[0](near), alone[0](near), atol=1e-7)
    shared.save("torus.npz")
    shared.save("torus.pvtu")
    shared[:1].save("torus.png")
    shared[:1].save("torus.html")
    loaded = hho.load_spectrum("torus.npz")
    assert_allclose(loaded[0].grad(near), alone[0].grad(near), atol=1e-5)
    again = hho.eigensolve(loaded.mesh, 3, backend="scipy", **options)
    assert_allclose(again.error_estimates, alone.error_estimates, rtol=0.02)
