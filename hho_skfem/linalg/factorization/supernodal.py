"""Calling rslab, a supernodal sparse solver, without ever letting it run out of memory.

rslab aborts the process if an allocation fails. So the memory of each phase is checked first, and a
job that does not fit is refused with an exception:

1. The symbolic analysis finds an ordering and the size of the factors.
2. The numeric factorization fills them in.
3. Each solve needs workspace for its right sides.

As a rule only the second is large enough to matter. But a ulimit counts the address space that is
mapped, used or not, and then all three are checked. The sizes in this module are upper bounds on
what release 1.14 was measured to map.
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
from ..constants import THREAD_BYTES

#: The sizes of the stacks that rslab has mapped so far in this process, and will use again.
_KEPT_STACKS: set[int] = set()


def require_room(needed: float, unknowns: int) -> None:
    """Raises `TooLarge` unless a factorization can have so many bytes."""
    require_memory(needed, f"the factorization of {unknowns} face unknowns")


@contextmanager
def _environment(**defaults: str) -> Iterator[None]:
    """Sets these environment variables for a while, unless the user has set them."""
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _start_frugally() -> None:
    """Imports rslab so that it maps no gigabyte ahead of need, nor starts a thread per core."""
    with _environment(MIMALLOC_ARENA_RESERVE="0", RAYON_NUM_THREADS=str(thread_count())):
        import rslab

        rslab.ldlt(sparse.identity(2, format="csc"), threads="ambient")


def _analysis(columns: sparse.csc_matrix, **settings: Any) -> Any:
    import rslab

    return rslab.analyze(columns, **settings)


def _analysis_under_ulimit(columns: sparse.csc_matrix, **settings: Any) -> Any:
    """The symbolic analysis, on one thread, once it is clear that its mappings fit."""
    size = columns.shape[0]
    if "rslab" not in sys.modules:
        require_room((1.5 + thread_count()) * THREAD_BYTES, size)
        _start_frugally()
    needed = 2 * THREAD_BYTES + 400.0 * size + 12 * columns.data.nbytes
    # rslab maps and keeps a stack for the deepest possible tree: 32 kB for each unknown, rounded up
    # to a power of two between 16 MB and 8 GB. It does without one if the mapping fails, so a large
    # one is made to fail, and leaves its address space to the factors.
    stack = min(max(1 << (32768 * size - 1).bit_length(), 1 << 24), 1 << 33)
    if stack > needed:
        require_room(needed, size)
        with confined(max(needed, 0.9 * stack)):
            return _analysis(columns, threads=1, **settings)
    require_room(needed + stack * (stack not in _KEPT_STACKS), size)
    _KEPT_STACKS.add(stack)
    return _analysis(columns, threads=1, **settings)


def factorize(columns: sparse.csc_matrix, **settings: Any) -> tuple[Callable[[Array], Array], Any]:
    """A function that solves for right sides (rows, n), and rslab's own object for the factors.

    The settings are those of `rslab.analyze`. A zero pivot raises `SingularShift`.
    """
    size, threads, limited = columns.shape[0], thread_count(), address_space_left() < inf
    if limited:
        analysis = _analysis_under_ulimit(columns, **settings)
        plan = analysis.memory_plan(columns.dtype.name, threads=threads)
        require_room(1.3 * plan["peak_bytes"] + (threads + 0.5) * THREAD_BYTES, size)
    else:
        analysis = _analysis(columns, threads=threads, **settings)
        require_room(1.5 * analysis.factor_nnz * columns.dtype.itemsize, size)
    try:
        factor = analysis.factor(columns, threads=threads)
    except RuntimeError as error:
        raise SingularShift from error

    def solve(right: Array) -> Array:
        needed = 6.0 * right.nbytes + threads * THREAD_BYTES
        require_memory(needed, f"a solve for {size} face unknowns")
        return factor.solve_many(right)

    return solve if limited else factor.solve_many, factor
