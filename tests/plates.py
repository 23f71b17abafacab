"""Plates and beams with known spectra, for the tests."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import ivp, jvp

import hho_skfem as hho

# From fem4m/fem4m, but for each second value, which is from a Ritz method or graded elements.
CLAMPED_SQUARE = np.array([1294.93397959, 5386.656561, 5386.656561, 11710.811238])
CLAMPED_L = np.array([418.97529285, 690.90651])
# √λ at ν = 0.3, from a Ritz method: after the three zeros, and with one side clamped.
FREE_SQUARE = np.array([13.4681974, 19.59613736, 24.27020089, 34.800891, 34.800891])
CANTILEVER = np.array([3.47100, 8.5062, 21.2839, 27.1987])
SUPPORTED_SQUARE = np.pi**4 * np.sort(np.add.outer(*[np.arange(1, 9) ** 2] * 2), None)[:30] ** 2
BUT_LEFT = dict.fromkeys(("right", "top", "bottom"), hho.Neumann())


def roots(function, low, high):
    grid = np.linspace(low, high, 60)
    changes = np.flatnonzero(np.diff(np.sign([function(x) for x in grid])))
    return np.array([brentq(function, *grid[i : i + 2], xtol=1e-15) for i in changes])


def disk(condition, poisson=0.3):
    """The lowest four of the unit disk that are not zero."""

    def determinant(x, m):
        u, slope, second, third = (x**n * np.array([jvp(m, x, n), ivp(m, x, n)]) for n in range(4))
        moment = second + poisson * (slope - m**2 * u)
        shear = third + second - (1 + (2 - poisson) * m**2) * slope + (3 - poisson) * m**2 * u
        rows = {hho.Dirichlet: (u, slope), hho.Supported: (u, moment), hho.Neumann: (moment, shear)}
        return np.linalg.det(rows[type(condition)])

    found = [
        np.repeat(roots(lambda x, m=m: determinant(x, m), 1, 6), 1 + (m > 0)) for m in range(4)
    ]
    return np.sort(np.concatenate(found))[:4] ** 4


def stepped():
    """λ₁ of the supported square with (D, ν, ρ) = (8, 0.1, 2) for x < 1/2, and else (1, 0.3, 1)."""

    def mismatch(value):
        # Of u(x) sin(πy): u, its slope, the moment and Kirchhoff's shear.
        state, q = np.eye(4)[:, [1, 3]], np.pi**2
        for d, nu, density in (8, 0.1, 2), (1, 0.3, 1):
            system = [
                [0, 1, 0, 0],
                [nu * q, 0, 1 / d, 0],
                [0, 2 * d * (1 - nu) * q, 0, 1],
                [value * density - d * (1 - nu**2) * q**2, 0, nu * q, 0],
            ]
            state = expm(np.array(system) / 2) @ state
        return np.linalg.det(state[[0, 2]])

    return roots(mismatch, 300, 1500)[0]


def beam_mismatch(value, wavenumber, bottom, top, poisson=0.3):
    """It is zero if a unit plate has a mode exp(iκx) u(y) with these conditions at y = 0 and 1."""
    q = wavenumber**2

    def rows(condition, outward):
        # They act on u and its first three derivatives. The shear force is Kirchhoff's.
        u, slope = np.eye(4)[:2]
        moment, shear = np.array([[-poisson * q, 0, 1, 0], [0, (2 - poisson) * q, 0, -1]])
        spring = getattr(condition, "alpha", 0) - value * getattr(condition, "weight", 0)
        held = {hho.Dirichlet: (u, slope), hho.Supported: (u, moment), hho.Sliding: (slope, shear)}
        return np.array(held.get(type(condition), (moment, outward * shear + spring * u)))

    system = np.vstack([np.eye(4)[1:], [value - q**2, 0, 2 * q, 0]])
    return np.linalg.det(np.vstack([rows(bottom, -1), rows(top, 1) @ expm(system)]))


def levy(wavenumber, bottom, top):
    """The lowest λ of such modes."""
    return roots(lambda x: beam_mismatch(x**4, wavenumber, bottom, top), 0.5, 6)[0] ** 4


def on_plates():
    """Under mpirun. A free edge borrows the value at its end from an edge of another rank."""
    for whole, rigidity, boundary in (
        (hho.meshes.interval(1), 1, hho.Neumann()),  # which leaves ranks with no cell
        (hho.meshes.disk(0), 1, hho.Neumann()),
        (hho.meshes.square(3), 1, BUT_LEFT | {"top": hho.Steklov(2), "right": hho.Robin(9)}),
        (
            hho.meshes.square(3),
            lambda x: 1 + (x[0] < 1 / 3),
            BUT_LEFT | dict.fromkeys(["left", "right"], hho.Periodic([np.pi, 0])),
        ),
        (
            hho.meshes.square(4),
            lambda x: 1 + x[1] + (x[0] < 0.5),
            BUT_LEFT | {"top": hho.Supported()},
        ),
    ):
        plate = hho.Plate(rigidity)
        options = {"equation": plate, "boundary": boundary, "degree": 4, "estimate": True}
        alone = hho.eigensolve(whole.refined(), 5, backend="scipy", **options)
        shared = hho.eigensolve(hho.distribute(whole).refined(), 5, **options)
        assert_allclose(shared.eigenvalues, alone.eigenvalues, rtol=1e-9, atol=1e-9)
        assert_allclose(shared.error_estimates, alone.error_estimates, rtol=0.02, atol=1e-12)
    held = {
        "equation": hho.Plate(),
        "boundary": BUT_LEFT | {"left": hho.Dirichlet(0.1)},
        "degree": 3,
    }
    whole, parts = whole.refined(), hho.distribute(whole).refined()
    one, all_ranks = (
        hho.solve_source(whole, 1, backend="scipy", **held),
        hho.solve_source(parts, 1, **held),
    )
    assert_allclose(all_ranks(whole.p), one(whole.p), atol=1e-10)
    shared.save("plate.npz")
    assert_allclose(hho.load_spectrum("plate.npz")[1](whole.p), alone[1](whole.p), atol=1e-6)
