"""What a mesh must be like before a solve on it can guide the refinement.

- Bisection keeps the shapes of cells, so slivers would stay for ever: see `without_slivers`.
- On large cells the discrete problem may have no lowest eigenvalue: see `stabilized`.
- A coarse mesh has no eigenvalues as high as a target may be: see `too_large_for`.
"""

from __future__ import annotations

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..eigen.selection import Selection
from ..equations.problem import Problem
from ..geometry.slivers import slivers
from ..refinement.refine import refine_marked
from ..refinement.remesh import remeshed
from . import constants
from .evidence import wavenumbers
from .singularities import interfaces


def without_slivers(problem: Problem, max_unknowns: int) -> Problem:
    """The problem on good triangles with the same outline and interfaces, if it has slivers.

    It comes back as it is if it has none, or cannot be meshed anew within the budget.
    """
    mesh = problem.mesh
    if mesh.dim != 2 or mesh.surface or problem.periodicity or not slivers(mesh).any():
        return problem
    most = constants.REMESHING_BUDGET * max_unknowns / problem.layout.cell_size
    better = remeshed(mesh, interfaces(problem), most)
    return problem.refined(*better) if better else problem


def stabilized(problem: Problem, max_unknowns: int) -> Problem:
    """The problem refined until its equation finds no cell too coarse, within the budget."""
    most = constants.STABILIZING_BUDGET * max_unknowns
    while len(coarse := problem.equation.too_coarse(problem)) and problem.cell_unknowns <= most:
        problem = problem.refined(*refine_marked(problem.mesh, coarse))
    return problem


def too_large_for(selection: Selection, pencil: Pencil, max_unknowns: int) -> Array:
    """Whether each of this rank's cells is too large for waves at the target or the interval's end.

    A cell that is r times too large needs about r^dim children. If these exceed the budget, no mesh
    could give a result worth having, so that is an error. Collective.
    """
    mesh, top = pencil.mesh, selection.interval[1] if selection.interval else selection.target
    if top is None:
        return np.zeros(mesh.ncells, dtype=bool)
    longest = constants.LONGEST_CELL * (pencil.forms.space.degrees.face + 1)
    ratios = wavenumbers(pencil, top.real) * mesh.diameters / longest
    children = pencil.team.sum(np.sum(ratios[ratios > 1] ** mesh.dim))
    if children * pencil.layout.cell_size > max_unknowns:
        raise ConvergenceError(f"modes near λ = {top:.6g} need over max_unknowns = {max_unknowns}")
    return ratios > 1
