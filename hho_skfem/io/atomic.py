"""Writing files so that a failure leaves what was there before."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..base.team import ALONE, Team


@contextmanager
def replacing(path: Path, team: Team = ALONE) -> Iterator[Path]:
    """An empty draft beside `path`, which takes its place once every rank has done its part."""
    target = Path(os.path.realpath(path))
    token = team.broadcast(np.frombuffer(os.urandom(6), dtype=np.uint8)).tobytes().hex()
    draft = target.with_name(f".{token}{target.suffix}")
    try:
        with team.together():
            if team.rank == 0:
                try:
                    draft.touch(exist_ok=False)
                except OSError as error:
                    raise type(error)(error.errno, error.strerror, str(path)) from None
        with team.together():
            yield draft
        with team.together():
            if team.rank == 0:
                if target.exists():
                    shutil.copymode(target, draft)
                os.replace(draft, target)
    finally:
        if team.rank == 0 and os.path.lexists(draft):
            draft.unlink()
