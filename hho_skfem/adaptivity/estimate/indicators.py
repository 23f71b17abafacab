"""Each cell's *indicator*: its part in the error of each eigenvalue.

Method: an explicit residual estimate. For a mode u of unit mass, the error of its eigenvalue is
about the square of the error of u in the energy norm. That square is estimated cell by cell:

1. The equation gives the terms inside the cells: its residual, which the stabilization measures,
   and the *oscillation* of coefficients that vary there (`Equation.cell_terms`).
2. The space gives the traces of u that should be continuous, and the equation weighs them
   (`Equation.jump_terms`). `jumps.py` finds the energy that it would take to close their jumps.
3. `boundary_error.py` adds the terms of Robin's and Steklov's conditions.
4. Without symmetry, an eigenvalue's error is that of its right mode times that of its left one. So
   the indicator is the geometric mean of those of the two modes.

A mode that the solve has missed has no indicator. So each cell also gets a *resolution ratio*:

5. Let κ be the largest wavenumber that a mode up to the highest computed eigenvalue can have in
   the cell, and p the degree of the computed functions. The ratio is κ width/p, scaled so that a
   cell with a ratio up to 1 resolves all such modes. The equation may raise it for other reasons.

Source: estimates of this form are in Verfürth, "A posteriori error estimation techniques for finite
element methods", 2013. The weights and step 5 are our own, and are measured rather than proved.
"""

from typing import NamedTuple

import numpy as np

from ...assembly.pencil import Pencil
from ...base.arrays import Array
from ...eigen.pairs import Eigenpairs
from ...equations.error_terms import ComputedModes
from ...equations.functions import as_modes
from ...equations.problem import Problem
from ...spaces.modes import Modes
from .boundary_error import boundary_terms
from .constants import MOST_WAVES
from .jumps import jump_energies


class Indicators(NamedTuple):
    """What each cell of this rank says of the accuracy of some modes."""

    #: (cells, modes): over all ranks, a column sums to the estimated absolute error of its λ.
    errors: Array
    #: (cells, modes): the part of that which comes from coefficients that vary inside cells, and
    #: all of step 3, even where α is constant. It serves only to choose the advice in a warning.
    oscillation: Array
    #: (cells,): whether a high potential makes the modes decay faster than polynomials can follow.
    walls: Array
    #: (cells,): see step 5.
    resolution_ratio: Array


def indicators(problem: Problem, pencil: Pencil, pairs: Eigenpairs, modes: Modes) -> Indicators:
    """The indicators of eigenpairs whose right modes are reconstructed as `modes`. Collective."""
    values, batches, count = pairs.values, pencil.forms.batches, problem.mesh.ncells
    if not len(values):
        none = np.zeros((count, 0))
        return Indicators(none, none, np.zeros(count, dtype=bool), np.zeros(count))
    unknowns = pencil.solution(pairs.cells, pairs.faces)
    right = _of_modes(ComputedModes(problem, values, modes, batches, unknowns))
    if not pairs.duals:
        return right
    # Step 4. The left modes are the right modes of the adjoint problem.
    unknowns = [(batch.adjoint(), local) for batch, local in pencil.solution(*pairs.duals)]
    modes = as_modes(problem, len(values), pairs.duals[0].dtype, unknowns)
    left = _of_modes(ComputedModes(problem, values, modes, batches, unknowns))
    errors = np.sqrt(right.errors) * np.sqrt(left.errors)
    oscillation = np.sqrt(right.oscillation) * np.sqrt(left.oscillation)
    return right._replace(errors=errors, oscillation=oscillation)


def _of_modes(computed: ComputedModes) -> Indicators:
    """Steps 1, 2, 3 and 5, for the right modes or for the left ones. Collective."""
    problem, mesh = computed.problem, computed.problem.mesh
    inside = problem.equation.cell_terms(computed)
    jumps = sum(jump_energies(problem, *term) for term in problem.equation.jump_terms(computed))
    with problem.team.together():
        on_boundary, binding = boundary_terms(computed)
    oscillation = inside.oscillation + on_boundary

    # Step 5. `powers` is κ^2m = (λ − cutoff)/speed, for an equation of order 2m. An equation that
    # has sampled its coefficients inside the cells may give a sharper value of its own.
    order, sampled = 2 * problem.layout.derivatives, inside.wavenumber_powers
    powers = computed.wavenumber_powers if sampled is None else sampled
    # A negative α binds a wave that decays away from the boundary at a rate γ, where γ^(2m − 1) is
    # `binding`. For m = 1 its wavenumber κ along the boundary has κ² − γ² = `powers`, so the two
    # terms add; for m = 2 the same sum is a guess. Under a high potential the sum is negative.
    wavenumbers = np.maximum(powers + binding ** (order / (order - 1)), 0) ** (1 / order)
    waves = wavenumbers * mesh.widths / problem.degrees.reconstruction
    ratios = np.maximum(waves / MOST_WAVES, inside.resolution_ratio)
    walls = np.broadcast_to(inside.walls, mesh.ncells)
    return Indicators(inside.residual + jumps + oscillation, oscillation, walls, ratios)
