"""hho_skfem beside NGSolve, scikit-fem and DOLFINx, each run in turn in a new process.

python benchmarks/peers.py             all workloads, at one thread and at two
python benchmarks/peers.py A B --threads 1
python benchmarks/peers.py B --tune ngsolve    search for a library's best mesh and degree
"""

from __future__ import annotations

import argparse
import json
import subprocess
import time
from importlib.util import find_spec
from typing import NamedTuple

from common import Stages, in_new_process, jittered, median_run, peak_megabytes
from libraries import LIBRARIES


class Workload(NamedTuple):
    title: str
    dim: int
    modes: int
    error: float | None
    #: By library: cells per side and degree. Where the error is set, `--tune` found these.
    choices: dict[str, tuple[int, int]]


WORKLOADS = {
    "A": Workload(
        "131,072 triangles, 10 modes, order 4", 2, 10, None,
        {"hho_skfem": (256, 1), "hho_skfem.equal_error": (180, 1), "hho_skfem.forms": (256, 1),
         "ngsolve": (256, 2), "dolfinx": (256, 2), "skfem": (256, 2), "skfem.default": (256, 2)},
    ),
    "B": Workload(
        "square, 100 modes to 1e-8", 2, 100, 1e-8,
        {"hho_skfem": (3, 14), "ngsolve": (3, 16), "dolfinx": (4, 14), "skfem": (52, 4),
         "skfem.default": (52, 4)},
    ),
    "C": Workload(  # scikit-fem has no tetrahedra above degree 2, and cannot reach this error
        "cube, 20 modes to 1e-6", 3, 20, 1e-6,
        {"hho_skfem": (2, 8), "ngsolve": (2, 10), "dolfinx": (4, 7)},
    ),
    "D": Workload(
        "10 modes at order 4, to the error of P2 on 48,000 tetrahedra", 3, 10, 1.9e-4,
        {"hho_skfem": (12, 1), "hho_skfem.same_mesh": (20, 1), "ngsolve": (20, 2),
         "dolfinx": (20, 2), "skfem": (20, 2)},
    ),
}  # fmt: skip


def module(library: str) -> str:
    return library.partition(".")[0]


def measure(library: str, name: str, size: int, degree: int, threads: int) -> dict:
    workload, stages = WORKLOADS[name], Stages()
    prepare = LIBRARIES.get(library) or LIBRARIES[module(library)]
    work = prepare(jittered(size, workload.dim), workload.modes, degree, threads)
    start = time.perf_counter()
    values = work()
    seconds, megabytes = time.perf_counter() - start, peak_megabytes()
    from hho_skfem import exact

    error = abs(values / exact.box([1] * workload.dim, workload.modes).eigenvalues - 1).max()
    return {"seconds": seconds, "megabytes": megabytes, "error": error, "stages": stages.seconds}


def compare(name: str, threads: int, repeats: int, libraries: list[str]) -> None:
    workload = WORKLOADS[name]
    runs: dict[str, list[dict]] = {library: [] for library in libraries}
    for _ in range(repeats):
        for library in libraries:
            job = [library, name, *workload.choices[library], threads]
            runs[library].append(in_new_process(__file__, job, threads))
    print(f"\n{name}: {workload.title}; {threads} thread(s); median of {repeats}")
    ours = median_run(runs["hho_skfem"])
    for library in libraries:
        run, (size, degree) = median_run(runs[library]), workload.choices[library]
        missed = "  (misses the error)" if run["error"] > (workload.error or 1) else ""
        times = [each["seconds"] for each in runs[library]]
        print(
            f"  {library:21} n={size:<4} degree={degree:<3} {run['seconds']:7.2f} s "
            f"({min(times):5.2f} to {max(times):5.2f}) "
            f"{run['seconds'] / ours['seconds']:6.2f}x {run['megabytes']:6.0f} MB  "
            f"error {run['error']:.1e}{missed}"
        )
    shares = (f"{stage} {part / ours['seconds']:.0%}" for stage, part in ours["stages"].items())
    print("  our time:", ", ".join(shares), flush=True)


def tune(name: str, library: str) -> None:
    """For each mesh, from fine to coarse, the lowest degree that meets the error."""
    workload = WORKLOADS[name]
    degree = 3
    for size in (16, 12, 8, 6, 5, 4, 3, 2, 1) if workload.dim == 2 else (5, 4, 3, 2, 1):
        try:
            while (run := in_new_process(__file__, [library, name, size, degree, 1]))[
                "error"
            ] > workload.error:
                degree += 1
        except subprocess.CalledProcessError:
            break
        print(
            f"{library} n={size} degree={degree}: {run['seconds']:.3f} s, error {run['error']:.1e}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--peers", nargs="*", default=list(LIBRARIES)[1:])
    parser.add_argument("--tune", choices=LIBRARIES)
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        print(json.dumps(measure(*options.job)))
        return
    for name in options.workloads:
        if options.tune:
            tune(name, options.tune)
            continue
        for threads in options.threads:
            chosen = [
                library
                for library in WORKLOADS[name].choices
                if module(library) in ("hho_skfem", *options.peers) and find_spec(module(library))
            ]
            compare(name, threads, options.repeats, chosen)


if __name__ == "__main__":
    main()
