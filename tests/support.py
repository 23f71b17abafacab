"""Meshes, reference values and small tools that several test files use."""

import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import skfem
from scipy.linalg import eigh

import hho_skfem as hho

ROOT = Path(__file__).parents[1]
PI2 = np.pi**2

# Driscoll, "Eigenmodes of isospectral drums", SIAM Review 39 (1997).
DRUMS = (
    [(1, -3), (3, -1), (3, 1), (-1, 1), (-1, 3), (-3, 1), (-1, -1), (1, -1)],
    [(1, -3), (1, -1), (3, -1), (1, 1), (-1, 1), (-1, 3), (-3, 3), (-3, 1)],
)
DRUM_VALUES = [
    2.53794399980,
    3.65550971352,
    5.17555935622,
    6.53755744376,
    7.24807786256,
    9.20929499840,
]
SLIT_VALUE = 8.3713297112


def solve(mesh, n=6, **options):
    """`eigensolve` on a mesh that may be too coarse, as a test may well intend."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not resolved")
        return hho.eigensolve(mesh, n, **options)


def values(mesh, n=6, **options):
    return solve(mesh, n, **options).eigenvalues


def dense_values(mesh, degree, cell_degree=None, **options):
    """All eigenvalues, from the assembled blocks by dense algebra."""
    blocks = hho.assemble(hho.HHOBasis(mesh, degree, cell_degree=cell_degree), **options)
    kk, kf, fk, ff, mass = (block.toarray() for block in blocks[:5])
    return eigh(kk - kf @ np.linalg.solve(ff, fk), mass, eigvals_only=True)


def order(coarse_error, fine_error, ratio=2):
    return np.log(np.abs(coarse_error / fine_error)) / np.log(ratio)


def grid(kind, n):
    """The unit box in scikit-fem's cells of this kind."""
    x = np.linspace(0, 1, n + 1)
    if kind == "wedge":
        return grid("tri", n) * grid("line", n)
    if kind == "line":
        return skfem.MeshLine(x)
    dim = 2 if kind in ("tri", "quad") else 3
    return getattr(skfem, f"Mesh{kind.title()}").init_tensor(*[x] * dim)


def moved(mesh, change):
    """A scikit-fem mesh with its points mapped."""
    return type(mesh)(np.ascontiguousarray(change(mesh.p.copy())), mesh.t)


def jittered(mesh, amount, seed=0):
    def shake(p):
        inside = ((p > 1e-12) & (p < 1 - 1e-12)).all(axis=0)
        return p + inside * np.random.default_rng(seed).uniform(-amount, amount, p.shape)

    return moved(mesh, shake)


def rotation(dim, seed):
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((dim, dim)))[0]


def side_by_side(mesh, shift):
    """Two copies of a scikit-fem mesh that share no vertex."""
    p = np.hstack([mesh.p, mesh.p + np.array(shift)[:, None]])
    return type(mesh)(p, np.hstack([mesh.t, mesh.t + mesh.p.shape[1]]))


def deep_well():
    """A fine mesh, and a potential whose one bound state lies far below the next modes."""
    mesh = grid("tri", 92)
    distances = np.linalg.norm(mesh.p[:, mesh.t].mean(axis=1).T - [0.31, 0.43], axis=1)
    return mesh, np.where(distances < 0.02, -1e4, 0)


def slit_square(n):
    """(−1, 1)² with the vertices on (0, 1] × {0} doubled."""
    mesh = moved(grid("tri", 2 * n), lambda p: 2 * p - 1)
    on_slit = (abs(mesh.p[1]) < 1e-12) & (mesh.p[0] > 1e-12)
    below = mesh.p[1, mesh.t].mean(axis=0) < 0
    copies = mesh.p.shape[1] + np.cumsum(on_slit) - 1
    cells = np.where(on_slit[mesh.t] & below, copies[mesh.t], mesh.t)
    return hho.PolytopalMesh(np.hstack([mesh.p, mesh.p[:, on_slit]]), cells.T)


def run(*arguments, ranks=None, limit=120, cwd=None, **environment):
    """Python in a new process, under mpirun if `ranks` is given. A hang is a failure."""
    open_mpi = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "OMPI_MCA_mpi_yield_when_idle": "1",
    }
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command,
        cwd=cwd,
        env=os.environ | open_mpi | {"PYTHONUTF8": "1"} | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    ) as process:
        try:
            output, errors = process.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            process.send_signal(signal.SIGTERM)  # mpirun passes this on to its ranks
            raise
    return subprocess.CompletedProcess(command, process.returncode, output, errors)


def output_of(*arguments, **options):
    done = run(*arguments, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
