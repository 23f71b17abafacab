"""Section 5 of "Spectral approximation of elliptic operators by the Hybrid High-Order method".

    −Δu = λu,  u = 0 on the boundary

    python demos/paper          all eleven tables, and the three figures as paper_*.png
    python demos/paper 1 4      only these tables

Each entry shows our value, the printed one in brackets, and our order. The exit status is 1 if
something that should match does not.
"""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tables import TABLES, Table

import hho_skfem as hho
from hho_skfem import exact, meshes

ROUND_OFF, ORDER_SLACK = 2e-12, 0.15


def printed_rows(number: int) -> np.ndarray:
    lines = Path(__file__).with_name("printed.txt").read_text(encoding="utf-8").splitlines()
    return np.array(
        [line.split()[1:] for line in lines if line.startswith(f"{number} ")], dtype=float
    )


def mismatches(table: Table, k: int, ours: np.ndarray, printed: np.ndarray) -> Iterator[str]:
    if table.ratio:
        last_digit = 10 ** (np.floor(np.log10(printed)) - 2)
        wrong = abs(ours / table.ratio - printed) > 0.6 * last_digit + ROUND_OFF
        if (wrong if table.ratio == 1 else wrong[-1, :3]).any():
            yield f"k = {k}: the digits differ"
    if table.orders and (abs(np.log2(ours[-2] / ours[-1]) - table.orders(k)) > ORDER_SLACK).any():
        yield f"k = {k}: the orders are not {np.round(table.orders(k), 2)}"
    if not table.ratio and not table.orders:
        distances = abs(ours / exact.square(4).eigenvalues - 1)
        if (np.diff(distances, axis=0) >= 0).any() or distances[-1].max() > 0.2 / 20**k:
            yield f"k = {k}: the eigenvalues do not approach the exact ones as eta grows"


def rerun(number: int) -> list[str]:
    table, rows, faults = TABLES[number], printed_rows(number), []
    print(f"\nTable {number}. {table.title}")
    print(f"{'k':>2}{'N':>5}" + "".join(f"{column:>27}" for column in table.columns))
    for k in np.unique(rows[:, 0]).astype(int):
        sizes, printed = rows[rows[:, 0] == k, 1].astype(int), rows[rows[:, 0] == k, 2:]
        ours = np.array([table.row(int(k), size) for size in sizes.tolist()])
        for row, size in enumerate(sizes):
            ordered = row and (table.ratio or table.orders)
            orders = [
                f"{x:.2f}" if ordered else ""
                for x in np.log2(ours[row - 1] / np.maximum(ours[row], 1e-16) + 1e-300)
            ]
            entries = (
                f"{a:10.2e} ({b:.2e}){c:>6}" for a, b, c in zip(ours[row], printed[row], orders)
            )
            print(f"{k:2}{size:5}" + "".join(entries), flush=True)
        faults += [f"table {number}, {fault}" for fault in mismatches(table, k, ours, printed)]
    return faults


def draw_figures() -> None:
    for name, mesh, modes in (
        ("hexagons", meshes.hexagonal(2), [0, 3]),
        ("lshape", meshes.lshape(8), [0, 2]),
        ("disk", meshes.disk(2, curved=False), [0, 6]),
    ):
        hho.eigensolve(mesh, 7, degree=1, eta=1).plot(modes).savefig(f"paper_{name}.png", dpi=90)


def main() -> int:
    parser = argparse.ArgumentParser(description="Rerun the paper's tables and figures.")
    parser.add_argument("tables", type=int, nargs="*", help="from 1 to 11; 0 is the figures")
    chosen = parser.parse_args().tables or [*TABLES, 0]
    if not set(chosen) <= {0, *TABLES}:
        parser.error("the tables are numbered from 1 to 11")
    warnings.filterwarnings("ignore", ".*not resolved")  # the coarse meshes are meant to be so
    faults = [fault for number in chosen if number for fault in rerun(number)]
    if 0 in chosen:
        draw_figures()
    print("", *(faults or ["All that should match does."]), sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
