"""Cells of crystals, and the closed forms of periodic problems."""

from itertools import product

import numpy as np
from scipy.optimize import brentq

import hho_skfem as hho

SQUARE = [("Γ", [0, 0]), ("X", [np.pi, 0]), ("M", [np.pi, np.pi]), ("Γ", [0, 0])]
TRIANGULAR = [[0, 0], [np.pi, np.pi / 3**0.5], [4 * np.pi / 3, 0], [0, 0]]


def rod(sides, per_side=1, radius=0.2):
    """A square or a hexagon with opposite sides 1 apart, around the subdomain "rod"."""
    corners = np.exp(1j * np.pi * (2 * np.arange(sides) + 1) / sides) / (2 * np.cos(np.pi / sides))
    rim = np.linspace(corners, np.roll(corners, -1), per_side, endpoint=False).T.ravel()
    points, count = np.r_[radius * rim / abs(rim), rim, 0], len(rim)
    this, following = np.arange(count), np.roll(np.arange(count), -1)
    cells = np.vstack(
        [
            np.column_stack([this, following, np.full(count, 2 * count)]),
            np.column_stack([this, count + this, count + following]),
            np.column_stack([this, count + following, following]),
        ]
    )
    mesh = hho.PolytopalMesh([points.real, points.imag], cells.tolist())
    mesh = mesh.with_subdomains({"rod": this})
    inside = np.cos(np.pi / count) * radius

    def on_wall(x):
        return (np.hypot(*x) > 0.9 * inside) & (np.hypot(*x) < radius)

    mesh = mesh.with_boundaries({"wall": on_wall}, boundaries_only=False)
    return mesh.with_curved_boundary({"wall": lambda x: radius * x / np.hypot(*x)})


def empty_lattice(lattice, wavevector, count):
    """|k + G|² over the reciprocal lattice."""
    whole = np.array(list(product(range(-4, 5), repeat=len(lattice))))
    waves = wavevector + 2 * np.pi * whole @ np.linalg.inv(lattice).T
    return np.sort((waves**2).sum(axis=1))[:count]


def stack(wavenumber, lengths, stiffnesses, densities, count):
    """The roots of Kronig and Penney's relation for two layers."""
    speeds = np.sqrt(np.divide(stiffnesses, densities))
    ratio = np.divide(*(speeds * densities))

    def miss(omega):
        a, b = (omega * size / speed for size, speed in zip(lengths, speeds))
        half_trace = np.cos(a) * np.cos(b) - (ratio + 1 / ratio) / 2 * np.sin(a) * np.sin(b)
        return half_trace - np.cos(wavenumber * sum(lengths))

    points = np.linspace(1e-9, 40, 8000)
    changes = np.flatnonzero(np.diff(np.sign(miss(points))))[:count]
    return np.array([brentq(miss, *points[i : i + 2], xtol=1e-14) for i in changes]) ** 2


def on_all_ranks(same, world):
    """For parallel_cases.py. Sides that match or not, a Steklov mass, and bands."""
    from numpy.testing import assert_allclose
    from petsc4py import PETSc

    part = 0.3 if np.iscomplexobj(PETSc.ScalarType()) else 1

    def well(x):
        return 9 * np.sin(5 * x[0] + 1) * np.cos(3 * x[-1])

    for mesh in hho.meshes.voronoi(40), hho.meshes.cube(3), hho.meshes.interval(7), rod(4, 2):
        bloch = hho.Periodic([part * np.pi, 0, np.pi][: mesh.dim()])
        same(mesh, 3, potential=well, boundary=bloch, degree=2)
    same(hho.meshes.voronoi(40), 3, density=0, boundary=hho.Steklov(lambda x: 1 + x[0] + 3 * x[1]))
    fine = hho.distribute(hho.meshes.voronoi(20)).refined()
    found, alone = (
        hho.eigensolve(
            mesh,
            3,
            boundary=hho.Periodic([np.pi, 0]),
            potential=well,
            estimate=True,
            backend=backend,
        )
        for mesh, backend in [(fine, "slepc"), (hho.meshes.voronoi(20).refined(), "scipy")]
    )
    assert_allclose(found.error_estimates, alone.error_estimates, rtol=1e-5)
    crystal = hho.bands(
        rod(4, 2) if world.rank == 0 else None, 3, SQUARE, degree=6, density={"rod": 12}
    )
    assert_allclose(np.sqrt(crystal.gaps[0]) / (2 * np.pi), [0.280662, 0.41716], atol=1e-5)
    crystal.save("bands.csv")
    assert_allclose(np.loadtxt("bands.csv", delimiter=",", skiprows=1)[:, 2:], crystal.eigenvalues)
