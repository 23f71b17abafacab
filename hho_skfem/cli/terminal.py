"""What a command shows: results once, warnings in a line each, and progress on a terminal."""

from __future__ import annotations

import json
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..base.progress import log


def is_printing_rank() -> bool:
    """Whether this is the one rank that prints."""
    mpi = sys.modules.get("mpi4py.MPI")
    return not (mpi and mpi.Is_initialized() and mpi.COMM_WORLD.rank)


def _status(text: str) -> None:
    if sys.stderr.isatty() and is_printing_rank():
        print(f"\r{text[:70]:70}\r", end="", file=sys.stderr, flush=True)


def show(text: str, record: dict[str, Any], as_json: bool) -> None:
    _status("")
    if is_printing_rank():
        encoding = sys.stdout.encoding or "utf-8"
        text = json.dumps(record) if as_json else text
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


class _Progress(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.start, self.step = time.perf_counter(), ""

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if hasattr(record, "bar"):
            self.step, message = message + " ", ""
        elif hasattr(record, "step"):
            self.step, message = message + "; ", "refining"
        _status(f"{time.perf_counter() - self.start:5.0f} s  {self.step}{message}")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _status("")
    if is_printing_rank():
        print(f"hho-skfem: warning: {message}", file=sys.stderr, flush=True)


@contextmanager
def reporting() -> Iterator[None]:
    progress, level = _Progress(), log.level
    log.addHandler(progress)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            yield
    finally:
        _status("")
        log.removeHandler(progress)
        log.setLevel(level)
