"""What this machine offers: threads, memory, and whether an MPI launcher started us."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_LAUNCHER_SIZES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)


def _count_in(name: str) -> int:
    text = os.environ.get(name, "").split(",")[0].strip()
    return int(text) if text.isdecimal() else 0


def launched_ranks() -> int:
    """How many ranks mpirun or srun started, learnt without starting MPI."""
    return next((size for size in map(_count_in, _LAUNCHER_SIZES) if size), 1)


def thread_count() -> int:
    """`OMP_NUM_THREADS` if set, one under mpirun, else the usable cores up to eight."""
    if chosen := _count_in("OMP_NUM_THREADS"):
        return chosen
    if launched_ranks() > 1:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class OnDemand(Sequence[Item]):
    """Items that are made only when they are read, and so in the thread that works on them."""

    def __init__(self, count: int, make: Callable[[int], Item]) -> None:
        self._numbers, self._make = range(count), make

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, number: Any) -> Any:
        return self._make(self._numbers[number])


def in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], worthwhile: bool = True
) -> list[Result]:
    """`map` over batches of NumPy work, which releases the interpreter lock."""
    alone = thread_count() == 1 or len(items) < 4 or not worthwhile
    # An OpenBLAS that was built without threads gives wrong results if two call it at once.
    if alone or _blas().select(threading_layer="disabled").lib_controllers:
        return [work(item) for item in items]
    from concurrent.futures import ThreadPoolExecutor

    with _blas().limit(limits=1), ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(lambda number: work(items[number]), range(len(items))))


def memory_limit() -> float:
    """Bytes that a job may plan to use: `HHO_SKFEM_MEMORY_GB`, else the machine's memory."""
    if chosen := os.environ.get("HHO_SKFEM_MEMORY_GB"):
        try:
            return float(chosen) * 1e9
        except ValueError:
            raise ValueError(f"HHO_SKFEM_MEMORY_GB must be a number, not {chosen!r}") from None
    try:
        physical = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        physical = 64e9
    try:
        return min(physical, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical


def require_memory(needed: float, job: str, advice: str = "") -> None:
    """Refuse a job that cannot fit, before its memory is taken."""
    limit = memory_limit()
    if needed > limit:
        raise ValueError(
            f"{job} is too large: it needs about {min(needed, 1e300) / 1e9:.3g} GB of memory and "
            f"the limit is {limit / 1e9:.3g} GB (HHO_SKFEM_MEMORY_GB changes it){advice}"
        )
