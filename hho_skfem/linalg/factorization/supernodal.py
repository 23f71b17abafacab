"""Calling rslab. It aborts the process if an allocation fails, so under a ulimit it is given room.

The sizes here bound what release 1.14 was measured to map.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from typing import Any

from scipy import sparse

from ...assembly.condensation import SingularShift
from ...base.arrays import Array
from ...base.machine import require_memory, thread_count
from ...base.memory import address_space_left, confined

# A thread's stack and its heap in the C library.
_THREAD = 80e6
_KEPT_STACKS: set[int] = set()


def require_room(needed: float, unknowns: int) -> None:
    require_memory(
        needed,
        f"the factorization of {unknowns} face unknowns",
        ': for the lowest modes, use solver="iterative"',
    )


@contextmanager
def _environment(**defaults: str) -> Iterator[None]:
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _start_frugally() -> None:
    """Otherwise its allocator maps a gigabyte ahead of need, and it starts a thread per core."""
    with _environment(MIMALLOC_ARENA_RESERVE="0", RAYON_NUM_THREADS=str(thread_count())):
        import rslab

        rslab.ldlt(sparse.identity(2, format="csc"), threads="ambient")


def _analysis(columns: sparse.csc_matrix, **settings: Any) -> Any:
    import rslab

    return rslab.analyze(columns, **settings)


def _analysis_under_ulimit(columns: sparse.csc_matrix, **settings: Any) -> Any:
    size = columns.shape[0]
    if "rslab" not in sys.modules:
        require_room((1.5 + thread_count()) * _THREAD, size)
        _start_frugally()
    needed = 2 * _THREAD + 400.0 * size + 12 * columns.data.nbytes
    # It maps and keeps a stack for the deepest possible tree, but does without one if it must.
    stack = min(max(1 << (32768 * size - 1).bit_length(), 1 << 24), 1 << 33)
    if stack > needed:
        require_room(needed, size)
        with confined(max(needed, 0.9 * stack)):
            return _analysis(columns, threads=1, **settings)
    require_room(needed + stack * (stack not in _KEPT_STACKS), size)
    _KEPT_STACKS.add(stack)
    return _analysis(columns, threads=1, **settings)


def factorize(columns: sparse.csc_matrix, **settings: Any) -> tuple[Callable[[Array], Array], Any]:
    """A solver, and rslab's factor."""
    size, threads, limited = columns.shape[0], thread_count(), address_space_left() < inf
    if limited:
        analysis = _analysis_under_ulimit(columns, **settings)
        plan = analysis.memory_plan(columns.dtype.name, threads=threads)
        require_room(1.3 * plan["peak_bytes"] + (threads + 0.5) * _THREAD, size)
    else:
        analysis = _analysis(columns, threads=threads, **settings)
        require_room(1.5 * analysis.factor_nnz * columns.dtype.itemsize, size)
    try:
        factor = analysis.factor(columns, threads=threads)
    except RuntimeError as error:
        raise SingularShift from error

    def solve(right: Array) -> Array:
        require_memory(6.0 * right.nbytes + threads * _THREAD, f"a solve for {size} face unknowns")
        return factor.solve_many(right)

    return solve if limited else factor.solve_many, factor
