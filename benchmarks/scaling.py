"""How time and memory grow, on one thread.

python benchmarks/scaling.py                    everything
python benchmarks/scaling.py polytopes start    or some of: polytopes, triangles, tetrahedra,
                                                results, start
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np
from common import Stages, in_new_process, jittered, peak_megabytes

import hho_skfem as hho


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def solve_polytopes(cells: int, dim: int) -> dict:
    """Workload E. Set-up starts from lists of vertex loops, as a user's mesh does."""
    core = hho.meshes.voronoi(cells, dim)._core

    def lists(rows: object, items: list) -> list:
        return [items[a:b] for a, b in zip(rows.offsets, rows.offsets[1:])]

    given = lists(core.corners, core.corners.values.tolist())
    if dim == 3:
        loops = lists(core.faces, core.faces.values.tolist())
        given = lists(core.cell_faces, [loops[face] for face in core.cell_faces.values])
    stages = Stages()
    total = seconds(lambda: hho.eigensolve(hho.PolytopalMesh(core.points.T, given), 10))
    solving = sum(stages.seconds[name] for name in ("factorization", "multigrid", "iteration"))
    return {"rest": total - solving, "solving": solving, "megabytes": peak_megabytes()}


def solve_simplices(size: int, dim: int, modes: int) -> dict:
    mesh, stages = jittered(size, dim), Stages()
    total = seconds(lambda: hho.eigensolve(mesh, modes))
    return {"seconds": total, "megabytes": peak_megabytes(), "steps": stages.steps}


def handle_results(size: int) -> dict:
    mesh = jittered(size, 2)
    field = hho.interpolate(hho.HHOBasis(mesh, 1), lambda x: np.sin(9 * x[0] * x[1]))
    points = np.random.default_rng(0).random((2, mesh.nelements))
    hho.interpolate(hho.HHOBasis(hho.meshes.square(1)), 1).plot()  # so that imports are not timed
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh.msh")
        padded = np.pad(mesh.p.T, [(0, 0), (0, 1)])
        meshio.Mesh(padded, [("triangle", mesh.t.T)]).write(path, "gmsh", binary=False)
        return {
            "read": seconds(lambda: hho.read_mesh(path)),
            "evaluate": seconds(lambda: field(points)),
            "plot": seconds(lambda: field.save(path.with_suffix(".png"))),
            "save": seconds(lambda: field.save(path.with_suffix(".vtu"))),
        }


JOBS = {job.__name__: job for job in (solve_polytopes, solve_simplices, handle_results)}


def medians(jobs: list[tuple], repeats: int = 3) -> list[dict]:
    """The jobs take turns, so that a slow spell of the machine falls on all alike."""
    rounds = [[in_new_process(__file__, job) for job in jobs] for _ in range(repeats)]
    return [
        {key: np.median([run[key] for run in runs]) for key in runs[0]} for runs in zip(*rounds)
    ]


def polytopes() -> None:
    for cells, dim in ((100_000, 2), (5_000, 3)):
        (run,) = medians([("solve_polytopes", cells, dim)])
        print(
            f"{cells:,} Voronoi cells in {dim}D: solving {run['solving']:.1f} s, "
            f"all else {run['rest']:.1f} s; {run['megabytes']:.0f} MB"
        )


def triangles() -> None:
    sizes = 71, 224, 708
    for size, run in zip(sizes, medians([("solve_simplices", size, 2, 10) for size in sizes])):
        print(f"{2 * size**2:>9,} triangles: {run['seconds']:6.2f} s {run['megabytes']:6.0f} MB")


def tetrahedra() -> None:
    sizes = 26, 56
    for size, run in zip(sizes, medians([("solve_simplices", size, 3, 5) for size in sizes])):
        line = "{seconds:6.2f} s {megabytes:6.0f} MB, {steps:.0f} steps".format(**run)
        print(f"{6 * size**3:>9,} tetrahedra: {line}")


def results() -> None:
    sizes = 71, 224, 708
    for size, times in zip(sizes, medians([("handle_results", size) for size in sizes], 5)):
        listed = ", ".join(f"{name} {value:.3f} s" for name, value in times.items())
        print(f"{2 * size**2:>9,} triangles and points: {listed}")


def start() -> None:
    def python(*words: str) -> str:
        cached = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # as after an install
        return subprocess.check_output([sys.executable, *words], text=True, env=cached)

    clock = "import skfem, time; t = time.time(); import hho_skfem; print(time.time() - t)"
    added = np.median([float(python("-c", clock)) for _ in range(7)])
    example = "-m hho_skfem solve lshape -k 2"
    first = np.median([seconds(lambda: python(*example.split())) for _ in range(7)])
    print(f"the import adds {added:.3f} s to scikit-fem's; python {example} takes {first:.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (polytopes, triangles, tetrahedra, results, start)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        print(json.dumps(JOBS[options.job[0]](*options.job[1:])))
    else:
        for name in options.parts:
            parts[name]()
