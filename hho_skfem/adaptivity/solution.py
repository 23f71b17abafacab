"""What every eigensolve does before and after the solver: count the modes, and make a spectrum."""

from __future__ import annotations

import numpy as np

from ..assembly.pencil import Pencil
from ..eigen.pairs import Eigenpairs
from ..equations.functions import as_modes
from ..equations.problem import Problem
from ..equations.second_order.steepness import is_massless
from ..results.spectrum import Spectrum


def finite_eigenvalues(pencil: Pencil) -> int:
    """How many the pencil has: its unknowns that have a mass, less its null space. Collective."""
    massless = sum(np.sum(is_massless(each)) for each in pencil.batches)
    return pencil.eigenvalue_count - int(pencil.team.sum(massless)) * pencil.layout.cell_size


def require_modes(pencil: Pencil, n: int) -> None:
    """Raise an error that says why, if the pencil has fewer than n eigenvalues. Collective."""
    if (count := finite_eigenvalues(pencil)) >= n:
        return
    if not count and pencil.eigenvalue_count:
        reason = "no unknown has a mass: the density is zero, and must be positive somewhere"
    elif count < pencil.eigenvalue_count or pencil.has_face_mass:
        reason = f"only {count} unknowns have a mass: refine the mesh or raise the degree"
    else:
        kind = "outside the null space" if pencil.null_space else "cell unknowns"
        reason = f"there are only {count} {kind}: refine the mesh or raise the degree"
    raise ValueError(f"n = {n} modes were asked for, but {reason}")


def as_spectrum(problem: Problem, pencil: Pencil, pairs: Eigenpairs) -> Spectrum:
    """The eigenpairs as users see them. Collective."""
    unknowns = pencil.solution(pairs.cells, pairs.faces)
    modes = as_modes(problem, len(pairs.values), pairs.cells.dtype, unknowns)
    total = problem.cell_unknowns + pencil.skeleton.total
    return Spectrum(pairs.values, modes, total, vibrates=problem.equation.vibrates)
