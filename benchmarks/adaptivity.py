"""`adapt` on domains with corners: its time, its true error and its estimate.

python benchmarks/adaptivity.py
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

import hho_skfem as hho

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import DRUM_VALUES, DRUMS, SLIT_VALUE, grid, slit_square  # noqa: E402

LSHAPE, FREE = hho.meshes.lshape(1), {"boundary": hho.Neumann()}
CASES = {
    "L-shape": (LSHAPE, 1e-10, hho.exact.lshape(10).eigenvalues, {}),
    "First drum": (hho.meshes.polygon(DRUMS[0]), 1e-9, DRUM_VALUES, {}),
    "Second drum": (hho.meshes.polygon(DRUMS[1]), 1e-9, DRUM_VALUES, {}),
    "Slit square": (slit_square(1), 1e-9, [SLIT_VALUE], {}),
    "Neumann L-shape": (LSHAPE, 1e-9, hho.exact.lshape(6, **FREE).eigenvalues, FREE),
    "Thick L-shape": (
        LSHAPE.to_skfem() * grid("line", 1),
        1e-7,
        hho.exact.lshape(3).eigenvalues + np.pi**2,
        {},
    ),
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*right for a slit")
    print("| Domain | Modes | `tol` | Degree | Unknowns | Seconds | True error | Estimate/true |")
    print("|---" * 8 + "|")
    for name, (mesh, tol, truth, options) in CASES.items():
        start = time.perf_counter()
        found = hho.adapt(mesh, len(truth), tol=tol, **options)
        seconds = time.perf_counter() - start
        error = (abs(found.eigenvalues - truth) / np.maximum(truth, 1)).max()
        print(
            f"| {name} | {len(truth)} | {tol:g} | {found.degree} | {found.unknowns:,} "
            f"| {seconds:.1f} | {error:.1e} | {found.error_estimates.max() / error:.1f} |",
            flush=True,
        )
