"""The unit sphere's 50 lowest modes, by HHO and by LaPy's linear elements.

python benchmarks/surfaces.py
python benchmarks/surfaces.py --full     LaPy too reaches 1e-4, which takes minutes
python benchmarks/surfaces.py --tune     the cheapest mesh for each degree, and for each mass

A mesh is an icosahedron with each edge cut in n. First each library aims at an error of 1e-4;
without --full, LaPy stops ten times short of it. Then both get the same 100,820 flat triangles.
The clock runs from arrays of points and triangles to the modes, so it includes our curving.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from itertools import count

import numpy as np
import rslab  # noqa: F401 (or `eigensolve` would import it while timed, which no peer does)
from common import command, in_new_process, median_run

import hho_skfem as hho
from hho_skfem.domains.polytopal import unwrap

Work = Callable[[np.ndarray, np.ndarray], np.ndarray]
MODES, TOL = 50, 1e-4
EXACT = np.repeat([j * (j + 1.0) for j in range(8)], range(1, 16, 2))[:MODES]
# A job is a library, n, and that library's choices. The first of each table is the yardstick.
TO_TOLERANCE = {
    "HHO, curved, k = 4": ["ours", 2, 4, 4, True],
    "LaPy, lumped mass": ["lapy", 71, True],
}
IN_FULL = {"LaPy, lumped mass": ["lapy", 228, True]}
SAME_MESH = {
    "HHO, flat, k = 0": ["ours", 71, 0, 0, False],
    "LaPy, lumped mass": ["lapy", 71, True],
    "LaPy, full mass": ["lapy", 71, False],
}


def on_sphere(x: np.ndarray) -> np.ndarray:
    return x / np.linalg.norm(x, axis=0)


def geodesic(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (vertices, 3), and 20 n² triangles."""
    base = unwrap(hho.meshes.sphere(0, curved=False))
    i, j = np.indices((n + 1, n + 1))
    inside, numbers = i + j <= n, np.zeros((n + 1, n + 1), dtype=int)
    numbers[inside] = np.arange(inside.sum())
    a, b, c, d = numbers[:-1, :-1], numbers[1:, :-1], numbers[:-1, 1:], numbers[1:, 1:]
    reach = (i + j)[:-1, :-1]
    small = np.vstack([np.dstack([a, b, c])[reach < n], np.dstack([b, d, c])[reach < n - 1]])
    # Whole weights of the twelve corners name a point, whichever facet it comes from.
    weights = np.column_stack([i[inside], j[inside], n - (i + j)[inside]])
    weights = (weights @ np.eye(12, dtype=int)[base.corners.values.reshape(20, 3)]).reshape(-1, 12)
    names = weights @ np.random.default_rng(0).integers(1 << 50, size=12)
    _, first, vertices = np.unique(names, return_index=True, return_inverse=True)
    points = on_sphere((weights[first] @ base.points).T).T
    return np.ascontiguousarray(points), vertices.reshape(20, -1)[:, small].reshape(-1, 3)


def ours(degree: int, cell_degree: int, curved: bool) -> Work:
    def work(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
        mesh = hho.PolytopalMesh(points.T, triangles, surface=True)
        mesh = mesh.with_curved_boundary(on_sphere) if curved else mesh
        return hho.eigensolve(mesh, MODES, degree=degree, cell_degree=cell_degree).eigenvalues

    return work


def lapy(lump: bool) -> Work:
    from lapy import Solver, TriaMesh

    return lambda points, triangles: Solver(TriaMesh(points, triangles), lump=lump).eigs(MODES)[0]


def measure(name: str, n: int, *choices: object) -> dict:
    work, mesh = {"ours": ours, "lapy": lapy}[name](*choices), geodesic(n)
    start, cpu = time.perf_counter(), time.process_time()
    values = work(*mesh)
    return {
        "seconds": time.perf_counter() - start,
        "cpu": time.process_time() - cpu,
        "triangles": len(mesh[1]),
        "error": (abs(values - EXACT) / np.maximum(EXACT, 1)).max(),
    }


def compare(heading: str, jobs: dict[str, list], repeats: int, tol: float) -> None:
    """A run of over five seconds is steady enough, and is not repeated."""
    print(f"{heading}: one thread; median of up to {repeats}")
    yardstick = None
    for title, job in jobs.items():
        runs = [in_new_process(__file__, job)]
        runs += [in_new_process(__file__, job) for _ in range(1, repeats) if runs[0]["cpu"] < 5]
        run = median_run(runs)
        yardstick = yardstick or run["seconds"]
        print(
            f"  {title:20} {run['triangles']:9,} triangles {run['seconds']:6.2f} s "
            f"(CPU {run['cpu']:5.2f}) {run['seconds'] / yardstick:6.2f}x  error {run['error']:.1e}"
            + "  (misses the error)"
            * (run["error"] > tol),
            flush=True,
        )


def tune() -> None:
    for degree in range(3, 9):
        for choices in ((degree, degree, True), (degree, degree + 1, True)):
            n = next(n for n in count(1) if measure("ours", n, *choices)["error"] <= TOL)
            run = in_new_process(__file__, job := ["ours", n, *choices])
            print(f"{job}: CPU {run['cpu']:.3f} s, error {run['error']:.2e}", flush=True)
    for lump in (True, False):
        # The error of linear elements falls as 1/n².
        print(["lapy", int(71 * (measure("lapy", 71, lump)["error"] / TOL) ** 0.5) + 1, lump])


if __name__ == "__main__":
    options = command(__doc__, measure, tune, 5, "--full")
    jobs = TO_TOLERANCE | (IN_FULL if options.full else {})
    compare(f"{MODES} modes to {TOL:g}", jobs, options.repeats, TOL)
    compare(f"{MODES} modes on one mesh", SAME_MESH, min(options.repeats, 3), np.inf)
