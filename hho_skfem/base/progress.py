"""Progress of long work, as records of the `hho_skfem` logger."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("hho_skfem")


def show_bar(done: int, total: int, unit: str) -> None:
    """Log a progress bar. If nobody listens and there is a terminal, draw it there."""
    filled = 30 * done // total
    text = f"[{'#' * filled:30}] {done} of {total} {unit}"
    log.info(text, extra={"bar": True})
    if not log.isEnabledFor(logging.INFO) and sys.stderr and sys.stderr.isatty():
        shown = text if done < total else " " * len(text)
        print(f"\r{shown}\r", end="", file=sys.stderr, flush=True)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Announce a stage, and afterwards log its duration in the record's `seconds`."""
    log.info(name)
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    log.debug("%s took %.3f s", name, seconds, extra={"stage": name, "seconds": seconds})
