"""The free square plate's 20 lowest tones to 1e-6, by `Plate` and by scikit-fem's Argyris element.

python benchmarks/plate.py
python benchmarks/plate.py --tune     each one's fastest mesh and degree, by CPU time

Both are given a grid, which is not timed, and which may be graded toward the sides. The answer
comes from Ritz's method with polynomials of degree 43 in x and in y.
"""

from __future__ import annotations

import time
from itertools import product

import numpy as np
import rslab  # noqa: F401 (or `eigensolve` would import it while timed, which no peer does)
import skfem
from common import command, in_new_process, median_run
from numpy.polynomial import legendre
from scipy.linalg import eigh
from scipy.sparse.linalg import eigsh

import hho_skfem as hho

RIGID, MODES, TOL, POISSON = 3, 20, 1e-6, 0.3
# The method, the cells along a side, the grading from 0 to 1, and the degree.
JOBS = {
    "Plate, quadrilaterals": ["quadrilaterals", 2, 0, 10],
    "Plate, triangles": ["triangles", 3, 0.4, 7],
    "Argyris": ["argyris", 14, 0.4, 5],
}


def ritz(size: int = 44) -> np.ndarray:
    """On 1, x and Legendre's polynomials integrated twice, which keep the digits."""
    twice = legendre.legint(np.diag(np.sqrt(np.arange(size - 2) + 0.5)), 2)
    basis, (x, weights) = np.hstack([np.eye(size, 2), twice]), legendre.leggauss(size)
    u, du, ddu = (
        legendre.legval(x, legendre.legder(basis, n, scl=2)) * np.sqrt(weights / 2)
        for n in range(3)
    )
    mass, mixed = np.kron(u @ u.T, u @ u.T), np.kron(ddu @ u.T, u @ ddu.T)
    stiffness = np.kron(ddu @ ddu.T, u @ u.T) + np.kron(u @ u.T, ddu @ ddu.T)
    stiffness += POISSON * (mixed + mixed.T) + 2 * (1 - POISSON) * np.kron(du @ du.T, du @ du.T)
    largest = [size**2 - RIGID - MODES, size**2 - RIGID - 1]
    inverses = eigh(mass, stiffness + 1000 * mass, eigvals_only=True, subset_by_index=largest)
    return 1 / inverses[::-1] - 1000


def grid(method: str, cells: int, grading: float) -> skfem.Mesh:
    even = np.linspace(0, 1, cells + 1)
    lines = (1 - grading) * even + grading * (1 - np.cos(np.pi * even)) / 2
    kind = skfem.MeshQuad if method == "quadrilaterals" else skfem.MeshTri
    return kind.init_tensor(lines, lines)


def by_plate(mesh: skfem.Mesh, degree: int) -> np.ndarray:
    options = {"equation": hho.Plate(poisson=POISSON), "boundary": hho.Neumann()}
    return hho.eigensolve(mesh, RIGID + MODES, degree=degree, **options).eigenvalues


def by_argyris(mesh: skfem.Mesh, _: int) -> np.ndarray:
    @skfem.BilinearForm
    def bending(u, v, _):
        (uxx, uxy), (_, uyy) = u.hess
        (vxx, vxy), (_, vyy) = v.hess
        twist = 2 * (1 - POISSON) * uxy * vxy
        return (uxx + POISSON * uyy) * vxx + (uyy + POISSON * uxx) * vyy + twist

    basis = skfem.Basis(mesh, skfem.ElementTriArgyris())
    mass = skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis)
    start = np.random.default_rng(0).random(basis.N)
    found = eigsh(bending.assemble(basis), RIGID + MODES, mass, sigma=-100, tol=1e-7, v0=start)
    return np.sort(found[0])


def measure(method: str, cells: int, grading: float, degree: int) -> dict:
    mesh, work = grid(method, cells, grading), by_argyris if method == "argyris" else by_plate
    start, used = time.perf_counter(), time.process_time()
    values = work(mesh, degree)
    seconds, cpu = time.perf_counter() - start, time.process_time() - used
    return {"seconds": seconds, "cpu": cpu, "values": values[RIGID:].tolist()}


def error_of(run: dict, exact: np.ndarray) -> float:
    return abs(run["values"] / exact - 1).max()


def compare(repeats: int) -> None:
    runs: dict[str, list[dict]] = {title: [] for title in JOBS}
    for _, title in product(range(repeats), JOBS):
        runs[title].append(in_new_process(__file__, JOBS[title]))
    ours, exact = median_run(runs[next(iter(JOBS))])["seconds"], ritz()
    print(f"The free square plate: one thread; median of {repeats}")
    for title, own in runs.items():
        run, times = median_run(own), [each["seconds"] for each in own]
        error = error_of(run, exact)
        print(
            f"  {title:22} {run['seconds']:6.3f} s ({min(times):5.3f} to {max(times):5.3f}) "
            f"{run['seconds'] / ours:5.1f}x  error {error:.1e}"
            + "  (misses the error)"
            * bool(error > TOL)
        )


def tune() -> None:
    """For each grading: Argyris's coarsest grid, and our lowest degree on each of a few grids."""
    exact, gradings = ritz(), (0, 0.4, 0.7, 1)
    ladders = [[["argyris", n, grading, 5] for n in range(8, 19)] for grading in gradings]
    for method, n, grading in product(("quadrilaterals", "triangles"), (1, 2, 3, 4), gradings):
        if n > 2 or not grading:
            ladders.append([[method, n, grading, k] for k in range(22 // (n + 1), 42 // (n + 1))])
    for ladder in ladders:
        for job in ladder:
            if (error := error_of(measure(*job), exact)) <= TOL:
                cpu = min(measure(*job)["cpu"] for _ in range(2))
                print(f"{job}: {cpu:.3f} s, error {error:.1e}", flush=True)
                break


if __name__ == "__main__":
    compare(command(__doc__, measure, tune, 5).repeats)
