"""8 bands of the square crystal of rods at 25 points, to 1e-4 in λ: by us, NGSolve and MPB.

python benchmarks/crystal.py
python benchmarks/crystal.py --tune ngsolve    the error and time of each mesh and order

Curved meshes are made beforehand, each library's by itself. MPB is Debian's `mpb`, and takes
minutes. The truth is ours at degree 7 on a finer mesh, which both peers approach.
"""

from __future__ import annotations

import argparse
import json
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import rslab  # noqa: F401 (or it would be imported while timed, which no peer does)
import scipy.spatial  # noqa: F401
from common import in_new_process, median_run
from scipy.sparse import csr_matrix
from scipy.sparse.linalg import LinearOperator, eigs, splu

import hho_skfem as hho

Work = Callable[[], np.ndarray]
BANDS, TOL, RADIUS, EPSILON = 8, 1e-4, 0.2, 12
CORNERS = np.pi * np.array([(0, 0), (1, 0), (1, 1), (0, 0)])
POINTS = np.column_stack([np.interp(np.arange(25) / 8, range(4), k) for k in CORNERS.T])
JOBS = {"hho_skfem": [1, 7, 8], "ngsolve": [0.3, 6, 1e-5], "mpb": [256, 1e-5]}
TRIED = {
    "hho_skfem": [(1, 7, 8), (1, 8, 8), (2, 5, 6), (2, 6, 6), (2, 4, 4, 1)],
    "ngsolve": list(product((0.4, 0.3, 0.2), (5, 6, 7, 8), (1e-5, 1e-8))),
    "mpb": list(product((128, 192, 256), (1e-4, 1e-5))),
}


def cell(per_side: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and triangles: eight in the rod, and then a ring, with so many edges on each side."""
    circle, this = np.exp(1j * np.pi * np.arange(8) / 4), np.arange(8)
    rim = circle / np.maximum(abs(circle.real), abs(circle.imag)) / 2
    after, before, middles, corners = (this + 1) % 8, (this - 1) % 8, this[::2], this[1::2]
    beside = np.where(this % 2, this, after)
    cells = [(this, after, 16 + 0 * this), (this, 8 + beside, after)]
    if per_side == 1:
        cells.append((middles, 8 + before[middles], 8 + after[middles]))
    else:
        cells.append((middles, 8 + middles, 8 + corners))
        cells.append((middles, 8 + before[middles], 8 + middles))
    points = np.r_[RADIUS * circle, rim, 0]
    return np.array([points.real, points.imag]).T, np.hstack(cells).T


def ours(per_side: int, degree: int, cell_degree: int, refinements: int = 0) -> Work:
    points, cells = cell(per_side)
    mesh = hho.PolytopalMesh(points.T, cells.tolist()).with_subdomains({"rod": range(8)})
    mesh = mesh.with_boundaries({"wall": lambda x: abs(np.hypot(*x) - 0.185) < 0.005}, False)
    mesh = mesh.with_curved_boundary({"wall": lambda x: RADIUS * x / np.hypot(*x)})
    mesh, data = mesh.refined(refinements), {"density": {"rod": EPSILON}}
    degrees = {"degree": degree, "cell_degree": cell_degree}
    return lambda: hho.bands(mesh, BANDS, CORNERS, **degrees, **data).eigenvalues


def ngsolve(size: float, order: int, residual: float) -> Work:
    """Bloch's factor is in the form, whose parts are assembled once. Its sparse Cholesky does not
    take Hermitian matrices, so SuperLU inverts, which here is faster than its UMFPACK.
    """
    import ngsolve as ng
    from netgen import occ

    square, rod = occ.MoveTo(-0.5, -0.5).Rectangle(1, 1).Face(), occ.Circle((0, 0), RADIUS).Face()
    air, rod.name = square - rod, "rod"
    for axis in occ.X, occ.Y:
        air.edges.Min(axis).Identify(
            air.edges.Max(axis), str(axis), occ.IdentificationType.PERIODIC
        )
    geometry = occ.OCCGeometry(occ.Glue([air, rod]), dim=2)
    mesh = ng.Mesh(
        geometry.GenerateMesh(maxh=size, curvaturesafety=0.3 / size, segmentsperedge=0.2)
    )
    mesh.Curve(order)
    ng.SetNumThreads(1)

    def work() -> np.ndarray:
        space = ng.Compress(ng.Periodic(ng.H1(mesh, order=order, complex=True)))
        (u, v), dx = space.TnT(), ng.dx(bonus_intorder=2)
        forms = [ng.grad(u) * ng.grad(v), u * v, mesh.MaterialCF({"rod": EPSILON}, 1) * u * v]
        forms += [1j * (u * ng.grad(v)[i] - ng.grad(u)[i] * v) for i in range(2)]
        assembled = [ng.BilinearForm(each * dx).Assemble() for each in forms]
        parts = [csr_matrix(each.mat.CSR(), copy=True) for each in assembled]
        mass, found = parts.pop(2), []
        for k in POINTS:
            matrix = sum(c * each for c, each in zip([1, k @ k, *k], parts)) + mass
            factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            inverse = LinearOperator(mass.shape, lambda x: factors.solve(mass @ x), dtype=complex)  # noqa: B023
            theta = eigs(inverse, BANDS + 1, tol=residual, return_eigenvectors=False)
            found.append(np.sort(1 / theta.real - 1)[:BANDS])
        return np.array(found)

    return work


def mpb(resolution: int, tolerance: float) -> dict:
    control = f"""
        (set! geometry-lattice (make lattice (size 1 1 no-size)))
        (set! geometry (list (make cylinder (center 0 0 0) (radius {RADIUS}) (height infinity)
            (material (make dielectric (epsilon {EPSILON}))))))
        (set! k-points (interpolate 7
            (list (vector3 0 0) (vector3 0.5 0) (vector3 0.5 0.5) (vector3 0 0))))
        (set! num-bands {BANDS}) (set! resolution {resolution}) (set! tolerance {tolerance})
        (set! output-epsilon (lambda () #t))
        (run-tm)"""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rods.ctl").write_text(control)
        start = time.perf_counter()
        text = subprocess.check_output(["mpb", "rods.ctl"], cwd=folder, text=True)
        seconds = time.perf_counter() - start
    rows = np.array([line.split(",")[6:] for line in re.findall(r"tmfreqs:, \d.*", text)], float)
    return {"seconds": seconds, "values": ((2 * np.pi * rows) ** 2).tolist()}


def measure(name: str, *choices: float) -> dict:
    if name == "mpb":
        return mpb(*choices)
    work = {"hho_skfem": ours, "ngsolve": ngsolve}[name](*choices)
    start = time.perf_counter()
    values = work()
    return {"seconds": time.perf_counter() - start, "values": values.tolist()}


def compare(jobs: list[list], repeats: int) -> None:
    truth, runs = ours(2, 7, 7, 1)(), [[] for _ in jobs]
    for repeat, (job, own) in product(range(repeats), zip(jobs, runs)):
        if job[0] != "mpb" or not repeat:
            own.append(in_new_process(__file__, job))
    for job, own in zip(jobs, runs):
        run = median_run(own)
        error = (abs(run["values"] - truth) / np.maximum(truth, 0.1)).max()
        ratio = run["seconds"] / median_run(runs[0])["seconds"]
        line = f"{job!s:32} {run['seconds']:6.2f} s {ratio:6.1f}x  error {error:.1e}"
        print(line + "  (misses the error)" * int(error > TOL))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=9, help="MPB runs once")
    parser.add_argument("--tune", choices=list(JOBS))
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        print(json.dumps(measure(*options.job)))
    elif options.tune:
        compare([[options.tune, *each] for each in TRIED[options.tune]], 1)
    else:
        present = {"hho_skfem": True, "ngsolve": find_spec("ngsolve"), "mpb": shutil.which("mpb")}
        compare([[name, *job] for name, job in JOBS.items() if present[name]], options.repeats)
