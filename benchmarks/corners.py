"""Workload G: the L-shape's 10 lowest modes to 1e-11, by `adapt` and by NGSolve.

python benchmarks/corners.py
python benchmarks/corners.py --tune     NGSolve's fastest mesh and order

`adapt` is given a coarse mesh and the tolerance. NGSolve is given a mesh that is graded toward the
corner, which is not timed, and an order, both tuned against the known answer.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from itertools import product

import numpy as np
import rslab  # noqa: F401 (or `adapt` would import it while timed, which no peer does)
from common import command, in_new_process, median_run
from scipy.sparse.linalg import LinearOperator, eigsh

import hho_skfem as hho

Work = Callable[[], np.ndarray]
MODES, TOL = 10, 1e-11
CORNERS = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]
# The rim as the corner sees it, in steps of 45°.
RIM = np.array([(0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0)], dtype=float)
JOBS = {
    "adapt, from lshape(1)": ["adapt", "lshape"],
    "adapt, from polygon": ["adapt", "polygon"],
    "NGSolve, triangles": ["ngsolve", 12, 10, 0.25, False, 1e-7],
    "NGSolve, quadrilaterals": ["ngsolve", 11, 13, 0.35, True, 1e-6],
}


def adapt(start: str) -> Work:
    mesh = hho.meshes.lshape(1) if start == "lshape" else hho.meshes.polygon(CORNERS)
    return lambda: hho.adapt(mesh, MODES, tol=TOL).eigenvalues


def rings(layers: int, factor: float, quadrilaterals: bool) -> tuple[np.ndarray, list, np.ndarray]:
    """Rings of six trapezoids, whole or cut along their shorter diagonals, around six tips.

    Returns the points, a table of cells for each shape, and the boundary's edges.
    """
    points = np.vstack([*(RIM * factor**layer for layer in range(layers + 1)), [0, 0]])
    grid = np.arange(len(points) - 1).reshape(-1, len(RIM))
    tips = np.column_stack([grid[-1, :-1], grid[-1, 1:], np.full(6, len(points) - 1)])
    quads = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=-1)
    quads[:, 1::2] = np.roll(quads[:, 1::2], -1, axis=-1)
    quads = quads.reshape(-1, 4)
    triangles = np.vstack([tips, quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]])
    outline = np.concatenate([grid[::-1, 0], grid[0, 1:-1], grid[:, -1], [len(points) - 1]])
    walls = np.column_stack([outline, np.roll(outline, -1)])
    return points, [tips, quads] if quadrilaterals else [triangles], walls


def ngsolve(order: int, layers: int, factor: float, quadrilaterals: bool, residual: float) -> Work:
    """Static condensation, its sparse Cholesky, and ARPACK's shift-invert down to a residual."""
    import netgen.meshing
    import ngsolve as ng

    points, cells, walls = rings(layers, factor, quadrilaterals)
    native = netgen.meshing.Mesh(dim=2)
    native.AddPoints(np.pad(points, [(0, 0), (0, 1)]))
    for dim, name, tables in ((2, "domain", cells), (1, "wall", [walls])):
        region = native.AddRegion(name, dim=dim)
        for table in tables:
            data = np.ascontiguousarray(table, dtype=np.int32)
            native.AddElements(dim=dim, index=region, data=data, base=0)
    mesh = ng.Mesh(native)
    ng.SetNumThreads(1)

    def work() -> np.ndarray:
        space = ng.H1(mesh, order=order, dirichlet="wall")
        u, v = space.TnT()
        a = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, condense=True).Assemble()
        m = ng.BilinearForm(u * v * ng.dx).Assemble().mat
        one = ng.IdentityMatrix(space.ndof)
        inverse = a.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
        inverse = (one + a.harmonic_extension) @ inverse @ (one + a.harmonic_extension_trans)
        free = np.flatnonzero(np.array(space.FreeDofs()))
        x, y = m.CreateColVector(), m.CreateColVector()
        x[:] = 0

        def wrapped(operator: object) -> LinearOperator:
            def product(vector: np.ndarray) -> np.ndarray:
                x.FV().NumPy()[free] = vector
                y.data = operator * x
                return y.FV().NumPy()[free]

            return LinearOperator((len(free), len(free)), product, dtype=float)

        mass, solve = wrapped(m), wrapped(inverse + a.inner_solve)
        start = np.random.default_rng(0).random(len(free))
        return np.sort(eigsh(mass, MODES, mass, sigma=0, OPinv=solve, tol=residual, v0=start)[0])

    return work


def measure(name: str, *choices: object) -> dict:
    work = {"adapt": adapt, "ngsolve": ngsolve}[name](*choices)
    start = time.perf_counter()
    values = work()
    seconds = time.perf_counter() - start
    return {
        "seconds": seconds,
        "error": abs(values / hho.exact.lshape(MODES).eigenvalues - 1).max(),
    }


def compare(repeats: int) -> None:
    runs: dict[str, list[dict]] = {title: [] for title in JOBS}
    for _, title in product(range(repeats), JOBS):
        runs[title].append(in_new_process(__file__, JOBS[title]))
    ours = median_run(runs[next(iter(JOBS))])["seconds"]
    print(f"G: one thread; median of {repeats}")
    for title, own in runs.items():
        run, times = median_run(own), [each["seconds"] for each in own]
        print(
            f"  {title:24} {run['seconds']:5.2f} s ({min(times):4.2f} to {max(times):4.2f}) "
            f"{run['seconds'] / ours:5.2f}x  error {run['error']:.1e}"
            + "  (misses the error)"
            * (run["error"] > TOL)
        )


def tune() -> None:
    """For each factor: the lowest order that meets the error, the fewest layers, and the loosest
    residual. A loose one makes ARPACK miss a copy of the double eigenvalue.
    """

    def meets(*choices: object) -> bool:
        return measure("ngsolve", *choices)["error"] <= TOL

    for quadrilaterals, factor in product((False, True), (0.15, 0.2, 0.25, 0.3, 0.35)):
        order, layers, shape = 9, int(np.log(1e-9) / np.log(factor)), (factor, quadrilaterals)
        while not meets(order, layers + 1, *shape, 0):
            order += 1
        while meets(order, layers, *shape, 0):
            layers -= 1
        residuals = [10.0**-digits for digits in range(5, 16)] + [0]
        residual = next(each for each in residuals if meets(order, layers + 1, *shape, each))
        job = ["ngsolve", order, layers + 1, *shape, residual]
        run = median_run([in_new_process(__file__, job) for _ in range(3)])
        print(f"{job}: {run['seconds']:.3f} s, error {run['error']:.1e}", flush=True)


if __name__ == "__main__":
    compare(command(__doc__, measure, tune, 7).repeats)
