"""Meshes, timing and process handling that the benchmarks share."""

from __future__ import annotations

import argparse
import json
import logging
import os
import resource
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Sequence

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


def command(
    doc: str | None,
    measure: Callable[..., dict],
    tune: Callable[[], None],
    repeats: int,
    *flags: str,
) -> argparse.Namespace:
    """A script's options. A `--job` or `--tune` is carried out here, and ends the process."""
    parser = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=int, default=repeats)
    for flag in (*flags, "--tune"):
        parser.add_argument(flag, action="store_true")
    parser.add_argument("--job", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        print(json.dumps(measure(*options.job)))
    elif options.tune:
        tune()
    else:
        return options
    sys.exit()


def median_run(runs: list[dict], key: str = "seconds") -> dict:
    return sorted(runs, key=lambda run: run[key])[len(runs) // 2]
