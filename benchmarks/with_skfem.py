"""A case in scikit-fem."""

from __future__ import annotations

import logging

import numpy as np
import skfem
from case import Case, Work, by_arpack
from scipy.sparse.linalg import splu
from skfem.models.poisson import laplace, mass

logging.getLogger("skfem").setLevel(logging.ERROR)


def _matrices(case: Case) -> tuple:
    element = getattr(skfem, f"Element{'Tri' if case.mesh.dim() == 2 else 'Tet'}P{case.degree}")
    basis = skfem.Basis(case.mesh, element())
    return skfem.condense(
        laplace.assemble(basis), mass.assemble(basis), D=basis.get_dofs(), expand=False
    )


def direct(case: Case) -> Work:
    """SuperLU in its symmetric mode, which is faster than what `eigsh` sets up."""

    def work() -> np.ndarray:
        a, m = _matrices(case)
        factor = splu(a.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return by_arpack(a.shape[0], case, m.dot, factor.solve)

    return work
