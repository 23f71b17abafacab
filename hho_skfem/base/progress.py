"""Progress of long work, as records of the `hho_skfem` logger."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("hho_skfem")


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Announce a stage, and afterwards log its duration in the record's `seconds`."""
    log.info(name)
    start = time.perf_counter()
    yield
    seconds = time.perf_counter() - start
    log.debug("%s took %.3f s", name, seconds, extra={"stage": name, "seconds": seconds})
