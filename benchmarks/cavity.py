"""The 20 lowest Maxwell modes of the unit cube to 1e-6, by hho_skfem and by NGSolve.

python benchmarks/cavity.py
python benchmarks/cavity.py --tune     each one's fastest mesh and degree, by CPU time (slow)

Both are given a mesh, which is not timed, and a degree, both tuned against the known answer.
NGSolve is also given a shift in the middle of the wanted modes, which keeps its null space away.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from itertools import product

import numpy as np
import rslab  # noqa: F401 (or `eigensolve` would import it while timed, which no peer does)
import scipy.sparse.csgraph  # noqa: F401 (likewise)
import skfem
from common import command, in_new_process, median_run
from scipy.sparse.linalg import LinearOperator, eigs

import hho_skfem as hho

Work = Callable[[], np.ndarray]
EXACT, TOL = np.pi**2 * np.repeat([2, 3, 5, 6, 8], [3, 2, 6, 6, 3]), 1e-6
JOBS = {
    "hho_skfem": ["hho_skfem", "forty", 5],
    "NGSolve, hexahedra": ["ngsolve", 2, 5, True, 1e-4],
    "NGSolve, tetrahedra": ["ngsolve", "five", 10, False, 1e-4],
}


def mirrored(octant: skfem.MeshTet) -> skfem.MeshTet:
    """A mesh of the cube, halved and reflected into each of its octants."""
    signs = np.array(list(product((-0.5, 0.5), repeat=3)))[..., None]
    points, numbers = np.unique(np.hstack(0.5 + signs * octant.p), axis=1, return_inverse=True)
    cells = np.hstack(numbers.reshape(8, -1)[:, octant.t])
    return skfem.MeshTet(np.ascontiguousarray(points), np.ascontiguousarray(cells))


MESHES = {
    "five": skfem.MeshTet,
    "six": lambda: skfem.MeshTet.init_tensor(*[[0.0, 1.0]] * 3),
    "forty": lambda: mirrored(skfem.MeshTet()),
    "forty-eight": lambda: mirrored(MESHES["six"]()),
}


def ours(tetrahedra: str, degree: int) -> Work:
    mesh, cavity = MESHES[tetrahedra](), hho.Maxwell()
    return lambda: hho.eigensolve(mesh, len(EXACT), degree=degree, equation=cavity).eigenvalues


def ngsolve(cells: int | str, order: int, first_kind: bool, residual: float) -> Work:
    """Static condensation, its sparse LDLᵀ, a mass that is not assembled, and ARPACK.

    `cells` names a mesh of tetrahedra, or counts hexahedra along an edge. ARPACK's Arnoldi
    iteration needs a third of the products with the mass that its Lanczos iteration does.
    """
    import netgen.meshing
    import ngsolve as ng
    from ngsolve.meshes import MakeStructured3DMesh

    if isinstance(cells, int):
        mesh = MakeStructured3DMesh(hexes=True, nx=cells)
    else:
        tetrahedra, native = MESHES[cells](), netgen.meshing.Mesh(dim=3)
        native.AddPoints(np.ascontiguousarray(tetrahedra.p.T))
        walls = tetrahedra.facets[:, tetrahedra.boundary_facets()]
        for dim, table in ((3, tetrahedra.t), (2, walls)):
            data = np.ascontiguousarray(table.T, dtype=np.int32)
            native.AddElements(dim=dim, index=native.AddRegion("all", dim=dim), data=data, base=0)
        mesh = ng.Mesh(native)
    shift = 5.3 * np.pi**2
    ng.SetNumThreads(1)
    ng.SetHeapSize(500_000_000)

    def work() -> np.ndarray:
        space = ng.HCurl(mesh, order=order, dirichlet=".*", type1=first_kind)
        u, v = space.TnT()
        form = (ng.curl(u) * ng.curl(v) - shift * u * v) * ng.dx
        a = ng.BilinearForm(form, condense=True, symmetric=True).Assemble()
        m = ng.BilinearForm(u * v * ng.dx, nonassemble=True).Assemble().mat
        one = ng.IdentityMatrix(space.ndof)
        inverse = a.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
        inverse = (one + a.harmonic_extension) @ inverse @ (one + a.harmonic_extension_trans)
        free = np.flatnonzero(np.array(space.FreeDofs()))
        x, y = a.mat.CreateColVector(), a.mat.CreateColVector()
        x[:] = 0
        shifted = (inverse + a.inner_solve) @ m

        def product(vector: np.ndarray) -> np.ndarray:
            x.FV().NumPy()[free] = vector
            y.data = shifted * x
            return y.FV().NumPy()[free]

        operator = LinearOperator((len(free), len(free)), product, dtype=float)
        start = np.random.default_rng(0).random(len(free))
        return np.sort(shift + 1 / eigs(operator, len(EXACT), tol=residual, v0=start)[0].real)

    return work


def measure(name: str, *choices: object) -> dict:
    work = {"hho_skfem": ours, "ngsolve": ngsolve}[name](*choices)
    start, cpu = time.perf_counter(), time.process_time()
    values = work()
    return {
        "seconds": time.perf_counter() - start,
        "cpu": time.process_time() - cpu,
        "error": abs(values / EXACT - 1).max(),
    }


def compare(repeats: int) -> None:
    runs: dict[str, list[dict]] = {title: [] for title in JOBS}
    for _, title in product(range(repeats), JOBS):
        runs[title].append(in_new_process(__file__, JOBS[title]))
    first = median_run(runs["hho_skfem"])["seconds"]
    print(f"The cube's {len(EXACT)} Maxwell modes: one thread; median of {repeats}")
    for title, own in runs.items():
        run, times = median_run(own), [each["seconds"] for each in own]
        print(
            f"  {title:20} {run['seconds']:5.2f} s ({min(times):4.2f} to {max(times):4.2f}) "
            f"{run['seconds'] / first:5.2f}x  CPU {median_run(own, 'cpu')['cpu']:4.2f} s  "
            f"error {run['error']:.1e}" + "  (misses the error)" * (run["error"] > TOL)
        )


def tune() -> None:
    """For each mesh: the lowest degree that meets the error, and then the loosest residual.

    A loose one makes ARPACK miss copies of the multiple eigenvalues.
    """

    def first_good(jobs: list[list]) -> list:
        return next(job for job in jobs if measure(*job)["error"] <= TOL)

    def report(job: list) -> None:
        run = median_run([in_new_process(__file__, job) for _ in range(3)], "cpu")
        print(f"{job}: {run['cpu']:.3f} s, error {run['error']:.1e}", flush=True)

    for name in MESHES:
        report(first_good([["hho_skfem", name, degree] for degree in range(4, 12)]))
    for cells, kind in product((2, 3, "five", "forty", "forty-eight"), (True, False)):
        job = first_good([["ngsolve", cells, order, kind, 1e-12] for order in range(4, 13)])
        report(first_good([[*job[:-1], 10.0**-digits] for digits in range(2, 13)]))


if __name__ == "__main__":
    compare(command(__doc__, measure, tune, 5).repeats)
