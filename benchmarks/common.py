"""Meshes, timing and process handling that the benchmarks share."""

from __future__ import annotations

import json
import logging
import os
import resource
import subprocess
import sys
from collections import Counter
from collections.abc import Sequence

import numpy as np
import skfem


def jittered(n: int, dim: int) -> skfem.Mesh:
    """Simplices on an n^dim grid, inner vertices moved by up to 0.15 h: no cell repeats."""
    kind = skfem.MeshTri if dim == 2 else skfem.MeshTet
    mesh = kind.init_tensor(*[np.linspace(0, 1, n + 1)] * dim)
    points = mesh.p.copy()
    inside = ((points > 0) & (points < 1)).all(axis=0)
    points[:, inside] += np.random.default_rng(0).uniform(-0.15, 0.15, (dim, inside.sum())) / n
    return kind(points, mesh.t)


class Stages(logging.Handler):
    """Seconds per stage and steps of LOBPCG, from the package's log."""

    def __init__(self) -> None:
        super().__init__()
        self.seconds: Counter[str] = Counter()
        self.steps = 0
        logging.getLogger("hho_skfem").addHandler(self)
        logging.getLogger("hho_skfem").setLevel(logging.DEBUG)

    def emit(self, record: logging.LogRecord) -> None:
        if hasattr(record, "stage"):
            self.seconds[record.stage] += record.seconds
        self.steps += getattr(record, "iterations", 0)


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def in_new_process(
    script: str, job: object, threads: int = 1, launcher: Sequence[str] = (), limit: float = 3600
) -> dict:
    """Run `script --job JSON`, and return the JSON on the last line that it prints."""
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    done = subprocess.run(
        [*launcher, sys.executable, script, "--job", json.dumps(job)],
        env=os.environ | dict.fromkeys(names, str(threads)),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        timeout=limit,
    )
    return json.loads(done.stdout.strip().splitlines()[-1])


def median_run(runs: list[dict], key: str = "seconds") -> dict:
    return sorted(runs, key=lambda run: run[key])[len(runs) // 2]
