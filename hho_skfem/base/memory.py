"""The limits that the operating system sets on memory, in bytes."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import inf
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def physical() -> float:
    if sys.platform == "win32":
        return _windows()
    try:
        size = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        size = 0
    return size if size > 0 else 64e9


def _windows() -> float:
    """The physical memory, or what this process may commit if that is less."""
    import ctypes

    # MEMORYSTATUSEX: its own size and the load in 32 bits each, then totals and free amounts.
    status = (ctypes.c_uint64 * 8)(64)
    if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):  # type: ignore[attr-defined]
        return 64e9
    memory, committable, addressable = status[1], status[3], status[5]
    return float(min(memory, committable, addressable))


def _cgroups() -> Iterator[tuple[Path, str]]:
    """The folders of this process's cgroups and of all above them, with the limit's file name."""
    lines = _text(_PROCESS / "cgroup")
    groups = {
        "cgroup2": (re.search(r"^0::(.*)", lines, re.M), "memory.max"),
        "cgroup": (re.search(r"[:,]memory(?:,[^:]*)?:(.*)", lines), "memory.limit_in_bytes"),
    }
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, mount, kind, controllers in re.findall(mounts, _text(_PROCESS / "mountinfo"), re.M):
        group, name = groups[kind]
        if group and (kind == "cgroup2" or "memory" in controllers.split(",")):
            # A container mounts only a part of the tree, which may not hold the group's path.
            path = PurePosixPath(group[1])
            inside = path.is_relative_to(root) and ".." not in path.parts
            own = path.relative_to(root) if inside else PurePosixPath()
            yield from ((Path(mount, each), name) for each in (own, *own.parents))


def cgroup_share(ranks: int) -> float:
    """The least limit along the path, divided among the ranks that it covers."""
    least = inf
    for folder, name in _cgroups():
        if (text := _text(folder / name).strip()).isdecimal():
            one_task = re.fullmatch(r"task_\d+", folder.name)  # as Slurm names it
            least = min(least, int(text) / (1 if one_task else ranks))
    return least


def _ulimits() -> Iterator[tuple[int, int, int]]:
    """The kind, the limit and the amount in use, for those of `ulimit -v` and `-d` that are set."""
    try:
        import resource
    except ImportError:
        return
    for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = re.search(rf"^{field}:\s*(\d+) kB", _text(_PROCESS / "status"), re.M)
            yield kind, limit, 1024 * int(used[1]) if used else 0


def address_space_left() -> float:
    """A ulimit counts all that is mapped, libraries and stacks too."""
    return min((max(limit - used, 0) for _, limit, used in _ulimits()), default=inf)


@contextmanager
def confined(more_bytes: float) -> Iterator[None]:
    """Lower the ulimits that are set for a while, so that no more than this can be mapped."""
    import resource

    with ExitStack() as stack:
        for kind, limit, used in _ulimits():
            if used:
                hard = resource.getrlimit(kind)[1]
                stack.callback(resource.setrlimit, kind, (limit, hard))
                resource.setrlimit(kind, (min(limit, used + int(more_bytes)), hard))
        yield
