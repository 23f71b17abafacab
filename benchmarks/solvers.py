"""What each solver earns, on one thread.

python benchmarks/solvers.py paths    the time without each special path, over the time with it
python benchmarks/solvers.py steps    LOBPCG's steps on hard meshes
python benchmarks/solvers.py choice   both solvers where they are about as fast, and which is chosen
"""

from __future__ import annotations

import argparse
import json
import time
import warnings
from collections.abc import Callable
from pkgutil import resolve_name

import numpy as np
import skfem
from common import Stages, in_new_process, jittered, median_run
from workloads import WORKLOADS

import hho_skfem as hho
from hho_skfem import meshes

warnings.filterwarnings("ignore", ".*not resolved")

#: What switches each path off, and the problems on which it is taken.
PATHS = {
    "multifrontal": ("linalg.constants:LEAST_NUMBERS", np.inf, ["A", "C"]),
    "rslab": ("linalg.factorization.sparse_libraries:find_spec", lambda name: None, ["target"]),
    "shift inside": (
        "eigen.spectrum_slicing:guess_among_lowest",
        lambda p, n: p.lower_bound,
        ["A", "B", "C"],
    ),
    "LOBPCG": ("eigen.constants:LEAST_FOR_LOBPCG", np.inf, ["24,576 tetrahedra"]),
}


def graded() -> skfem.Mesh:
    """By Netgen, with cells fifty times smaller at one corner."""
    from netgen.occ import Box, OCCGeometry

    box = Box((0, 0, 0), (1, 1, 1))
    box.vertices.Nearest((0, 0, 0)).maxh = 5e-4
    made = OCCGeometry(box).GenerateMesh(maxh=0.025, grading=0.15)
    cells = made.Elements3D().NumPy()["nodes"][:, :4] - 1
    return skfem.MeshTet(made.Coordinates().T.copy(), cells.T.copy())


def contrast(inside: Callable) -> tuple:
    mesh = jittered(32, 3)
    return mesh, 5, {"diffusion": np.where(inside(mesh.p[:, mesh.t].mean(axis=1) - 0.5), 1e4, 1)}


SOLID = {"equation": hho.Elasticity(1, 0.3)}
STEPS = {
    "F": lambda: (jittered(32, 3), 5, {}),
    "graded": lambda: (graded(), 5, {}),
    "stiff ball": lambda: contrast(lambda x: (x**2).sum(axis=0) < 0.09),
    "checkerboard": lambda: contrast(lambda x: x.prod(axis=0) > 0),
    "soft ball": lambda: contrast(lambda x: (x**2).sum(axis=0) > 0.09),
    "Voronoi": lambda: (meshes.voronoi(15_000, 3), 5, {}),
    "k = 3": lambda: (jittered(12, 3), 5, {"degree": 3}),
    "solid": lambda: (jittered(16, 3), 5, SOLID),
}
CHOICE = {
    "6,000 tetrahedra": lambda: (jittered(10, 3), 5, {}),
    "13,182 tetrahedra": lambda: (jittered(13, 3), 5, {}),
    "24,576 tetrahedra": lambda: (jittered(16, 3), 5, {}),
    "30 modes of them": lambda: (jittered(16, 3), 30, {}),
    "8,000 cubes": lambda: (meshes.cube(20), 5, {}),
    "2,000 polyhedra": lambda: (meshes.voronoi(2000, 3), 5, {}),
    "3,072 at k = 3": lambda: (jittered(8, 3), 5, {"degree": 3}),
    "a solid of 4,374": lambda: (jittered(9, 3), 5, SOLID),
}
PROBLEMS = STEPS | CHOICE | {
    "target": lambda: (jittered(17, 3), 5, {"target": 200}),
}  # fmt: skip


def measure(name: str, without: str | None, solver: str) -> dict:
    if without:
        module, _, attribute = PATHS[without][0].partition(":")
        setattr(resolve_name(f"hho_skfem.{module}"), attribute, PATHS[without][1])
    if name in PROBLEMS:
        mesh, count, options = PROBLEMS[name]()

        def work() -> object:
            return hho.eigensolve(mesh, count, solver=solver, **options)
    else:
        mesh, work = None, WORKLOADS[name].prepared(*next(iter(WORKLOADS[name].choices.items())), 1)
    stages, start = Stages(), time.perf_counter()
    work()
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "steps": stages.steps, "cells": mesh and int(mesh.nelements)}


def medians(*jobs: tuple) -> list[dict]:
    rounds = [[in_new_process(__file__, job) for job in jobs] for _ in range(3)]
    return [median_run(list(runs)) for runs in zip(*rounds)]


def paths() -> None:
    for path, (_, _, names) in PATHS.items():
        for name in names:
            on, off = (
                run["seconds"] for run in medians((name, None, "auto"), (name, path, "auto"))
            )
            print(
                f"{path} on {name}: {on:.3f} s, {off:.3f} s without; saves {1 - on / off:.0%}",
                flush=True,
            )


def steps() -> None:
    for name in STEPS:
        run = in_new_process(__file__, (name, None, "auto"))
        print(name, "{cells:,} cells, {steps} steps, {seconds:.1f} s".format(**run), flush=True)


def choice() -> None:
    for name in CHOICE:
        direct, iterative, auto = medians(
            *((name, None, s) for s in ("direct", "iterative", "auto"))
        )
        chosen = "iterative" if auto["steps"] else "direct"
        times = f"direct {direct['seconds']:.2f} s, iterative {iterative['seconds']:.2f} s"
        print(f"{name}: {times}; takes {chosen}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (paths, steps, choice)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        print(json.dumps(measure(*options.job)))
    else:
        for name in options.parts:
            parts[name]()
