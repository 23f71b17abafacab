"""Cavities whose resonances are known."""

from itertools import product

import numpy as np
import skfem
from numpy.testing import assert_allclose

import hho_skfem as hho
from hho_skfem import Maxwell, Periodic


def simplices(*counts):
    kind = skfem.MeshTri if len(counts) == 2 else skfem.MeshTet
    return kind.init_tensor(*(np.linspace(0, 1, n + 1) for n in counts))


def without(mesh, where):
    return mesh.remove_elements(np.flatnonzero(where(mesh.p[:, mesh.t].mean(axis=1))))


def in_middle(x):
    return (abs(x - 0.5) < 1 / 6).all(axis=0)


def box(dim, n):
    """The unit square's or cube's: a wave has two polarizations if it varies along three axes."""
    waves = np.array(list(product(range(8), repeat=dim)))
    copies = np.clip(np.count_nonzero(waves, axis=1) - dim + 2, 0, dim - 1)
    return np.pi**2 * np.sort(np.repeat((waves**2).sum(axis=1), copies))[:n]


def plane_waves(wavevector, n):
    """Those of the empty periodic cube or square."""
    dim = len(wavevector)
    shifted = wavevector + 2 * np.pi * np.array(list(product(range(-2, 3), repeat=dim)))
    return np.sort(np.repeat((shifted**2).sum(axis=1), dim - 1))[:n]


def in_cavities():
    """Under mpirun. The null space is counted across ranks, with a conductor afloat in it."""
    hollow = without(simplices(3, 3, 3), in_middle)
    filled = Maxwell(1 + np.arange(8) % 3, lambda x: 1 + x[0] * (1 - x[0]))
    for mesh, options in (
        (hollow, {"equation": Maxwell(), "degree": 0, "target": 20}),
        (hho.meshes.cube(2), {"equation": filled, "boundary": Periodic([np.pi, 0, 0])}),
        (hho.meshes.disk(1), {"equation": Maxwell([[2, 1], [1, 3]]), "interval": (0, 9)}),
    ):
        alone = hho.eigensolve(mesh, 3, backend="scipy", estimate=True, **options)
        shared = hho.eigensolve(mesh, 3, estimate=True, **options)
        assert_allclose(shared.eigenvalues, alone.eigenvalues, rtol=1e-9)
        assert_allclose(shared.error_estimates, alone.error_estimates, rtol=0.1)
    shared.save("cavity.npz")
    shared.save("cavity.pvtu")
    x = [[0.3], [0.2]]
    assert_allclose(hho.load_spectrum("cavity.npz")[0].curl(x), alone[0].curl(x), rtol=1e-6)
