"""hho_skfem beside NGSolve, scikit-fem and DOLFINx, each run in turn in a new process.

python benchmarks/peers.py             all workloads, on one core and on two
python benchmarks/peers.py A B --cores 1 --only hho_skfem ngsolve
python benchmarks/peers.py B --tune ngsolve.direct    search for the best mesh and degree
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import time
from importlib.util import find_spec

from common import Stages, in_new_process, median_run, peak_megabytes
from workloads import WORKLOADS, Choice


def uses_ranks(entry: str) -> bool:
    return entry.startswith(("dolfinx", "hho_skfem.ranks"))


def measure(name: str, entry: str, choice: list, threads: int) -> None:
    del sys.argv[1:]  # or PETSc would report our arguments as unused options
    workload = WORKLOADS[name]
    work, stages = workload.prepared(entry, Choice(*choice), threads), Stages()
    world = sys.modules["mpi4py.MPI"].COMM_WORLD if uses_ranks(entry) else None
    if world:
        world.Barrier()
    start = time.perf_counter()
    values = work()
    seconds, megabytes = time.perf_counter() - start, peak_megabytes()
    record = {"seconds": seconds, "megabytes": world.allreduce(megabytes) if world else megabytes}
    if not world or world.rank == 0:
        print(json.dumps(record | {"error": workload.error_of(values), "stages": stages.seconds}))


def run(name: str, entry: str, choice: Choice, cores: int) -> dict:
    if uses_ranks(entry):
        return in_new_process(__file__, [name, entry, choice, 1], 1, ["mpirun", "-n", str(cores)])
    return in_new_process(__file__, [name, entry, choice, cores], cores)


def compare(name: str, counts: list[int], repeats: int, entries: list[str]) -> None:
    workload = WORKLOADS[name]
    # scikit-fem has no use for a second core.
    runs: dict[tuple, list] = {
        (cores, entry): []
        for cores in counts
        for entry in entries
        if cores == 1 or entry[:5] != "skfem"
    }
    for _ in range(repeats):
        for (cores, entry), own in runs.items():
            own.append(run(name, entry, workload.choices[entry], cores))
    print(f"\n{name}: {workload.title}; median of {repeats}")
    for (cores, entry), own in runs.items():
        median, ours = median_run(own), median_run(runs[cores, entries[0]])
        times, (size, degree, *_) = [each["seconds"] for each in own], workload.choices[entry]
        print(
            f"  {cores} x {entry:27} n={size:<4} degree={degree:<3} {median['seconds']:7.2f} s "
            f"({min(times):5.2f} to {max(times):5.2f}) {median['seconds'] / ours['seconds']:6.2f}x "
            f"{median['megabytes']:6.0f} MB  error {median['error']:.2e}"
            + "  (misses the error)"
            * (median["error"] > (workload.error or 1))
        )
    ours = median_run(runs[counts[0], entries[0]])
    shares = (f"{stage} {part / ours['seconds']:.0%}" for stage, part in ours["stages"].items())
    print("  our time:", ", ".join(shares), flush=True)


def tune(name: str, entry: str) -> None:
    """For each mesh, from fine to coarse, the lowest degree that meets the error."""
    workload = WORKLOADS[name]
    for boxes in (False, True)[: 1 + workload.solid]:
        degree = 3
        for size in (16, 12, 8, 6, 5, 4, 3, 2, 1) if workload.dim == 2 else (6, 5, 4, 3, 2, 1):
            try:
                while True:
                    options = {"cell_degree": degree + 1} if entry.startswith("hho") else {}
                    found = run(name, entry, Choice(size, degree, options, boxes), 1)
                    if found["error"] <= workload.error:
                        break
                    degree += 1
            except subprocess.CalledProcessError:
                break
            line = "{seconds:.3f} s, error {error:.1e}".format(**found)
            print(f"{entry} n={size} degree={degree} boxes={boxes}: {line}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--cores", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", default=[""], help="entries that begin so")
    parser.add_argument("--tune")
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        return measure(*options.job)
    for name in options.workloads:
        if options.tune:
            tune(name, options.tune)
            continue
        entries = [
            entry
            for entry in WORKLOADS[name].choices
            if entry.startswith(tuple(options.only))
            and find_spec("slepc4py" if entry.endswith("ranks") else entry.partition(".")[0])
        ]
        compare(name, options.cores, options.repeats, entries)


if __name__ == "__main__":
    main()
