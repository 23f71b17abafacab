"""The problems on which the libraries are compared, and each library's best settings for them."""

from __future__ import annotations

from importlib import import_module
from typing import NamedTuple

import numpy as np
import skfem
from case import Case, Work
from common import jittered

# Between NGSolve's upper bounds at order 5 and our values at k = 5, both on meshes graded toward
# the clamp and the edges. The two differ by at most 7e-5.
CLAMPED_CUBE = [
    0.44545,
    0.44545,
    0.82404,
    2.54552,
    3.12065,
    3.12065,
    4.74534,
    6.65752,
    7.209,
    7.53996,
]


class Choice(NamedTuple):
    #: Cells per side.
    size: int
    degree: int
    options: dict = {}
    boxes: bool = False


class Workload(NamedTuple):
    title: str
    dim: int
    modes: int
    error: float | None
    #: By "library.function", and then any remark. The first is the one that others are set against.
    choices: dict[str, Choice]
    solid: bool = False

    def prepared(self, entry: str, choice: Choice, threads: int) -> Work:
        if self.solid:
            kind = skfem.MeshHex if choice.boxes else skfem.MeshTet
            mesh = kind.init_tensor(*[np.linspace(0, 1, choice.size + 1)] * 3)
        else:
            mesh = jittered(choice.size, self.dim)
        library, function = entry.split()[0].split(".")
        case = Case(mesh, self.modes, choice.degree, threads, self.solid, choice.options)
        return getattr(import_module(f"with_{library}"), function)(case)

    def error_of(self, values: np.ndarray) -> float:
        from hho_skfem import exact

        true = CLAMPED_CUBE if self.solid else exact.box([1] * self.dim, self.modes).eigenvalues
        return float(abs(values / true - 1).max())


def _multigrid(steps: int, vectors: int) -> dict:
    return {"kind": "multigrid", "coarsetype": "h1amg", "steps": steps, "vectors": vectors}


# At this residual LOBPCG's own error is a hundredth of the mesh's.
_LOOSE = {"tolerance": 1e-5}

WORKLOADS = {
    "A": Workload("131,072 triangles, 10 modes, order 4", 2, 10, None, {
        "hho_skfem.auto": Choice(256, 1),
        "hho_skfem.auto equal error": Choice(180, 1),
        "hho_skfem.forms": Choice(256, 1),
        "ngsolve.direct": Choice(256, 2),
        "dolfinx.direct": Choice(256, 2),
        "skfem.direct": Choice(256, 2),
    }),
    "B": Workload("square, 100 modes to 1e-8", 2, 100, 1e-8, {
        "hho_skfem.auto": Choice(3, 14, {"cell_degree": 15}),
        "ngsolve.direct": Choice(3, 16),
        "dolfinx.direct": Choice(4, 14),
        "skfem.direct": Choice(52, 4),
    }),
    # scikit-fem has no tetrahedra above degree 2, and cannot reach this error.
    "C": Workload("cube, 20 modes to 1e-6", 3, 20, 1e-6, {
        "hho_skfem.auto": Choice(2, 8, {"cell_degree": 9}),
        "ngsolve.direct": Choice(2, 10),
        "dolfinx.direct": Choice(4, 7),
    }),
    "D": Workload("10 modes at order 4, to the error of P2 on 48,000 tetrahedra", 3, 10, 1.9e-4, {
        "hho_skfem.auto": Choice(12, 1),
        "hho_skfem.auto same mesh": Choice(20, 1),
        "ngsolve.lobpcg": Choice(20, 2, _multigrid(12, 13)),
        "dolfinx.direct": Choice(20, 2),
        "dolfinx.lobpcg": Choice(20, 2, _LOOSE),
    }),
    "F": Workload("196,608 tetrahedra, 5 modes, order 4", 3, 5, 1.85e-5, {
        "hho_skfem.auto": Choice(32, 1),
        "hho_skfem.auto equal error": Choice(18, 1),
        "hho_skfem.ranks": Choice(32, 1),
        "ngsolve.lobpcg": Choice(32, 2, _multigrid(14, 7)),
        "dolfinx.lobpcg": Choice(32, 2, _LOOSE),
    }),
    "H": Workload("10 modes of a cube clamped on one side, to 1e-3", 3, 10, 1e-3, {
        "hho_skfem.auto": Choice(2, 7, {"cell_degree": 8}),
        "hho_skfem.auto eta=500": Choice(2, 4, {"cell_degree": 5, "eta": 500}),
        "ngsolve.direct": Choice(3, 7),
        "dolfinx.direct": Choice(3, 7),
    }, solid=True),
}  # fmt: skip
