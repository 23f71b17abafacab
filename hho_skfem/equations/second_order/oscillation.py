"""The *oscillation*: the part of the eigenvalues' errors from coefficients that vary inside cells.

It is measured from samples at the points of a quadrature rule. Any rule shows what polynomials
cannot follow (`roughness.py`), and how deep the wells are (`wells.py`). A *fine* rule, of a higher
order than the solve's, also shows the error of the solve's rule (`quadrature_error.py`), and finds
narrow features. A fine rule in every cell would cost more than the solve, so this module chooses:

1. Find for each cell the order at which the whole domain would be searched with a fixed number of
   points. A cell is *large* if that is well above the solve's order.
2. If a fine rule in all the small cells fits a fixed budget of points, go to step 5 with all cells.
3. Otherwise, measure the small cells with the solve's own rule.
4. Choose the large cells, those where a coefficient has a kink or a jump, and as many of those with
   the most error as the budget allows.
5. Measure the chosen cells with a fine rule. Its results replace those of step 3.

These steps cover the cells in which a coefficient varies. The metric of a curved cell acts as a
smooth coefficient too. On a surface, or if there is a Steklov condition, the other curved cells are
therefore measured as well, by the solve's own rule alone.

The method is our own.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array, groups
from ...geometry.integration import cell_batches
from ...polynomials.quadrature import simplex_rule
from ..conditions import Steklov
from ..error_terms import ComputedModes
from ..problem import Problem
from . import constants
from .cell_samples import CellSamples, TermsAt
from .quadrature_error import quadrature_error, rim_error
from .roughness import roughness
from .wells import well_depths


def oscillation(computed: ComputedModes, terms_at: TermsAt, domain: float) -> tuple[Array, ...]:
    """Three arrays, for a domain of this measure. They are zero in cells that are not measured.

    The first is the absolute errors (cells, modes). The second is the mean κ² (cells,) of
    `well_depths`. The third is a resolution ratio (cells,), which is above 1 where a well that the
    solve has not seen could bind a mode, or where the cell is too large to be searched for one.
    """
    problem, mesh = computed.problem, computed.problem.mesh
    usual, varying = problem.degrees.sampling_order, np.flatnonzero(problem.varies)
    errors = np.zeros((mesh.ncells, len(computed.eigenvalues)))
    (squares, unseen), kinked = np.zeros((2, mesh.ncells)), np.zeros(mesh.ncells, dtype=bool)

    def measure(cells: Array, order: int) -> None:
        size = problem.components * mesh.dim
        for own in cell_batches(mesh, cells, 2 * size * max(errors.shape[1], size), order):
            try:
                with np.errstate(all="ignore"):
                    samples = CellSamples(computed, terms_at, own, order)
                    found = _errors(samples), *well_depths(samples), samples.kinked
                found = tuple(np.nan_to_num(each, nan=np.inf, posinf=np.inf) for each in found)
                errors[own], squares[own], unseen[own], kinked[own] = found
            except ValueError:  # A coefficient is out of range where the solve did not need it.
                errors[own] = np.inf

    # Curved cells with constant coefficients. Other terms outweigh their metric, unless all cells
    # are curved, as on a surface, or the mass is on faces. So far only these cells have errors.
    if mesh.geometry_map and (mesh.surface or problem.has(Steklov)):
        measure(np.flatnonzero(mesh.is_curved & ~problem.varies), usual)
        errors *= 1 if mesh.surface else constants.BESIDE_FACE_MASS

    # Steps 1 and 2. These arrays have an entry for each varying cell. Large ones are always chosen.
    costs, searching = _search_orders(problem, varying, domain)
    chosen = searching > usual + constants.LARGE_EXTRA_ORDER
    highest = constants.HIGHEST_ORDER[mesh.dim]
    points = costs * len(simplex_rule(mesh.dim, usual + constants.LEAST_EXTRA_ORDER)[1]) * ~chosen
    if points.sum() <= constants.FINE_POINTS:
        chosen[:] = True
    else:
        measure(varying[~chosen], usual)
        # Step 4. Cells are ranked by their largest part in the error of any one mode.
        parts = np.nan_to_num(errors[varying], posinf=1e200)
        ranked = np.argsort(-(parts / (parts.sum(axis=0) + 1e-300)).max(axis=1))
        chosen[ranked[np.cumsum(points[ranked]) <= constants.FINE_POINTS]] = True
        chosen |= kinked[varying]
    # Step 5. The extra order is a power of two, so that few rules are needed. As a multiple of four
    # it adds an even number of Gauss points along an axis. So a fine rule has an interval's
    # midpoint, where a singularity may be, only if the solve's rule has it too.
    extra = np.maximum(np.minimum(searching[chosen], highest) - usual, constants.LEAST_EXTRA_ORDER)
    for order, members in groups(usual + 2 ** np.round(np.log2(extra)).astype(int)):
        measure(varying[chosen][members], order)

    ratios = unseen * mesh.measures ** (2 / mesh.dim) / constants.DEEPEST_UNSEEN_WELL
    # A cell too large to be searched gets the ratio 2. That is above 1, so `adapt` refines it; but
    # below the estimate's `MOST_RESOLUTION_RATIO`, so a plain solve gives no warning.
    ratios[varying] = np.maximum(ratios[varying], 2 * (searching > highest))
    return errors, squares, ratios


def _search_orders(problem: Problem, cells: Array, domain: float) -> tuple[Array, Array]:
    """Step 1. For these cells: the cost of a rule, relative to a scalar simplex's; and its order.

    A polytope has a rule on each of its simplices. A point of a system is taken to cost
    components⁴, which is the number of entries in an elasticity tensor. A costly cell is searched
    with that many times fewer points. A rule of order q has about q/2 points along an axis.
    """
    mesh = problem.mesh
    pieces = 1 if not len(cells) or mesh.is_simplex.all() else mesh.pieces.simplices.sizes[cells]
    costs = np.full(len(cells), problem.components**4) * pieces
    widths = (mesh.measures[cells] / domain / costs) ** (1 / mesh.dim)
    return costs, 2 * constants.SEARCH_POINTS[mesh.dim] * widths


def _errors(samples: CellSamples) -> Array | float:
    """(cells, modes): all the terms that these samples can give."""
    errors = rim_error(samples) if samples.fine else 0.0
    # A function of x may well be constant in each of these cells.
    if all(each.shape[1] == 1 for each in samples.terms.given):
        return errors
    return errors + roughness(samples) + (quadrature_error(samples) if samples.fine else 0)
