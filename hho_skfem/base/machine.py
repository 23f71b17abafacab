"""What this machine offers a rank: threads and memory."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from . import memory
from .constants import BYTES_PER_THREAD, MOST_THREADS
from .errors import TooLarge
from .launcher import count_in, launched_ranks, ranks_on_node

Item = TypeVar("Item")
Result = TypeVar("Result")

_OTHERS_WAIT = ContextVar("others_wait", default=False)


def thread_count() -> int:
    """Fewer under a ulimit, since each thread maps a stack, a heap and the buffers of BLAS."""
    return int(max(min(_wanted_threads(), memory.address_space_left() / BYTES_PER_THREAD), 1))


def _wanted_threads() -> int:
    """`OMP_NUM_THREADS` if set, one under mpirun, else the usable cores up to eight."""
    if chosen := count_in("OMP_NUM_THREADS"):
        return chosen
    if launched_ranks() > 1:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MOST_THREADS)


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


@contextmanager
def whole_node() -> Iterator[None]:
    """For work that one rank does while the others wait, and so may have their memory too."""
    token = _OTHERS_WAIT.set(True)
    try:
        yield
    finally:
        _OTHERS_WAIT.reset(token)


def _planned_limit() -> tuple[float, str]:
    if chosen := os.environ.get("HHO_SKFEM_MEMORY_GB"):
        try:
            return float(chosen) * 1e9, "HHO_SKFEM_MEMORY_GB changes it"
        except ValueError:
            raise ValueError(f"HHO_SKFEM_MEMORY_GB must be a number, not {chosen!r}") from None
    ranks = 1 if _OTHERS_WAIT.get() else ranks_on_node()
    limit, origin = min(
        (memory.physical() / ranks, "the machine's memory"),
        (memory.cgroup_share(ranks), "the memory of the job's cgroup"),
    )
    shared = f", shared by {ranks} ranks" if ranks > 1 else ""
    return limit, f"{origin}{shared}; HHO_SKFEM_MEMORY_GB changes it"


def _limit() -> tuple[float, str]:
    """With its origin. No setting lifts a ulimit, beyond which allocations fail."""
    return min(_planned_limit(), (memory.address_space_left(), "what is left under ulimit"))


def memory_limit() -> float:
    """Bytes that this rank may plan to use."""
    return _limit()[0]


def require_memory(needed: float, job: str, advice: str = "") -> None:
    """Refuse a job that cannot fit, before its memory is taken."""
    limit, origin = _limit()
    if needed > limit:
        raise TooLarge(
            f"{job} is too large: it needs about {min(needed, 1e300) / 1e9:.3g} GB of memory and "
            f"the limit is {limit / 1e9:.3g} GB ({origin}){advice}"
        )
