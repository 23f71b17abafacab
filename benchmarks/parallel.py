"""Time, memory and iteration counts under mpirun: 5 modes on jittered tetrahedra at k = 1.

python benchmarks/parallel.py                 everything
python benchmarks/parallel.py speed memory    or some of: speed, memory, growth
"""

from __future__ import annotations

import argparse
import json
import time

import numpy as np
from common import Stages, in_new_process, jittered, median_run, peak_megabytes


def measure(size: int, refinements: int, solver: str) -> None:
    from mpi4py import MPI

    import hho_skfem as hho

    world = MPI.COMM_WORLD
    hho.eigensolve(hho.meshes.cube(5), 1, backend="slepc", solver=solver)  # loads every library
    idle, stages, start = peak_megabytes(), Stages(), time.perf_counter()
    mesh = hho.distribute(jittered(size, 3) if world.rank == 0 else None).refined(refinements)
    spectrum = hho.eigensolve(mesh, 5, backend="slepc", solver=solver)
    building = sum(stages.seconds[name] for name in ("kernels", "numbering", "assembly"))
    own = [time.perf_counter() - start, building, peak_megabytes() - idle, peak_megabytes()]
    every = np.empty((world.size, len(own)))
    world.Allgather(np.array(own), every)
    record = dict(zip(("seconds", "building", "megabytes"), every.max(axis=0))) | {
        "total": every[:, 3].sum(),
        "unknowns": spectrum.unknowns,
        "steps": stages.steps,
        "error": abs(spectrum.eigenvalues / hho.exact.cube(5).eigenvalues - 1).max(),
    }
    if world.rank == 0:
        print(json.dumps(record))


def run(ranks: int, *job: object) -> dict:
    record = in_new_process(__file__, job, launcher=["mpirun", "-n", str(ranks)])
    line = (
        "{unknowns:>9,} unknowns {seconds:6.1f} s, building {building:5.2f} s; {megabytes:5.0f} MB "
        "above idle, {total:5.0f} MB in all; {steps} steps; {error:.1e} off"
    )
    print(f"  {ranks} x {job[2]:9}", line.format(**record), flush=True)
    return record


def speed() -> None:
    for job in ((16, 1, "iterative"), (8, 1, "direct")):
        one, two = zip(*((run(1, *job), run(2, *job)) for _ in range(3)))
        for key in ("building", "seconds"):
            ratio = median_run(one, key)[key] / median_run(two, key)[key]
            print(f"{job[2]}, {key}: 2 ranks are {ratio:.2f} times faster than 1")


def memory() -> None:
    one, four = (run(ranks, 8, 2, "iterative")["megabytes"] for ranks in (1, 4))
    print(f"the largest of 4 ranks takes {four / one:.0%} of what a single rank does")


def growth() -> None:
    for size, refinements in ((5, 2), (5, 3), (7, 3)):
        run(2, size, refinements, "iterative")


if __name__ == "__main__":
    parts = {"speed": speed, "memory": memory, "growth": growth}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        measure(*options.job)
    else:
        for name in options.parts:
            parts[name]()
