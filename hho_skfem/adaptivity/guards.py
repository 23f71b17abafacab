"""Making sure that `adapt` converges the right eigenvalues, with none missing.

A mesh moves the eigenvalues, so the modes that a selection picks on it need not be those that it
picks from the true spectrum. Each step therefore follows some *guards* as well: the modes that come
next after the wanted ones. The method is our own.

1. Give each eigenvalue a `distance` d, such that the selection takes those with the least:

   | Selection          | d(λ)              | Wanted           |
   |--------------------|-------------------|------------------|
   | The lowest n       | λ                 | The n least      |
   | The n nearest to σ | abs(λ − σ)        | The n least      |
   | An interval [a, b] | max(a − λ, λ − b) | Those with d ≤ 0 |

2. Solve for the wanted modes and the guards. Inside a real spectrum, modes can enter from below
   and from above, so there must be guards on both sides (`followed_pairs`).
3. Take each true eigenvalue to be within a *radius* of `SAFETY` estimated errors. A guard whose
   radius reaches into the selection keeps the loop going, and has a say in the marking (`judged`).

Modes beyond the guards are trusted to stay there if every cell is fine enough to resolve them,
which the estimate's resolution ratio tells.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..eigen.lowest import lowest_pairs
from ..eigen.pairs import Eigenpairs
from ..eigen.selection import Selection, selected_pairs
from ..linalg.shift_invert import Backend
from . import constants
from .estimate import Estimate
from .history import Record, checked_errors
from .solution import finite_eigenvalues


class Verdict(NamedTuple):
    """What one step's estimate says of the wanted modes. It is the same on all ranks."""

    #: All followed modes, for later steps to compare with.
    record: Record
    #: Which of them are wanted, and the relative errors of those.
    wanted: Array
    errors: Array
    #: What must fall below `tol`: the largest of `errors`, or an interval's most urgent guard.
    error: float
    #: The factor on each followed mode's indicators in the marking; 0 if it needs no finer mesh.
    weights: Array
    #: How many modes the next step should follow.
    followed: int
    #: Why a mode may be missing, if one may.
    warning: str
    #: The wanted eigenvalues whose radius holds an end of the interval.
    borderline: Array


def is_lowest(selection: Selection) -> bool:
    return selection.target is None and selection.interval is None


def distance(values: Array, selection: Selection) -> Array:
    """d(λ) as in the table. Of a conjugate pair, the one below the real axis is the nearer."""
    if selection.interval:
        return np.maximum(selection.interval[0] - values, values - selection.interval[1])
    if selection.target is None:
        return values
    return abs(values - selection.target) + constants.TIE_BREAK * values.imag


def made_explicit(selection: Selection, pencil: Pencil, backend: Backend) -> Selection:
    """The selection as it applies to this pencil. Collective.

    A pencil that is not Hermitian gets its default target. An interval that starts below the
    spectrum starts at −∞, since no mode can cross that end.
    """
    count, target, interval = selection
    if not pencil.hermitian and is_lowest(selection) and pencil.coercive:
        target = float(lowest_pairs(pencil.hermitian_part(), backend, 1).values[0])
    if pencil.hermitian and target is not None:
        target = target.real
    if interval and pencil.has_lower_bound and interval[0] <= pencil.lower_bound:
        interval = -np.inf, interval[1]
    return Selection(count, target, interval)


def followed_pairs(
    pencil: Pencil, backend: Backend, selection: Selection, count: int, tol: float, *hints: Any
) -> Eigenpairs | None:
    """The `count` pairs of least distance, or as many more as it takes to have enough guards.

    Returns None if they would be over half of the pencil's eigenvalues, or the wanted ones over a
    quarter: the mesh is then too coarse. `hints` are for `lowest_pairs`. Collective.
    """
    centre = selection.target
    if selection.interval and selection.interval[0] > -np.inf:
        centre = sum(selection.interval) / 2
    while finite_eigenvalues(pencil) >= max(4 * selection.count, 2 * count):
        if not pencil.hermitian:  # This also refuses what such a pencil cannot do.
            return selected_pairs(pencil, backend, selection._replace(count=count))
        if centre is None:
            pairs = lowest_pairs(pencil, backend, count, *hints)
        else:
            pairs = selected_pairs(pencil, backend, Selection(count, centre))
        values, d = pairs.values, distance(pairs.values, selection)
        # The guards are the modes whose distance is beyond `edge`.
        edge = tol * pencil.scale(values) if selection.interval else np.sort(d)[selection.count - 1]
        if is_lowest(selection) or _surround(values[d > edge], centre, pencil):
            return pairs
        # Double the guards; or if there are none, all the modes.
        count += int(np.sum(d > edge)) or count
    return None


def _surround(guards: Array, centre: complex | None, pencil: Pencil) -> bool:
    """Whether there are enough guards, on each side of the centre that has any eigenvalue."""
    if centre is None or not constants.GUARDS <= len(guards) < constants.MOST_ON_ONE_SIDE:
        return len(guards) >= constants.GUARDS
    # All eigenvalues are known that are no further from the centre than the highest guard is.
    none_below = pencil.has_lower_bound and 2 * centre - guards.max() <= pencil.lower_bound
    return bool(guards.max() > centre and (guards.min() < centre or none_below))


def judged(estimate: Estimate, selection: Selection, history: list[Record], tol: float) -> Verdict:
    """The verdict on the pairs of `followed_pairs`. Collective.

    Each mode gets an *urgency*, to be compared with `tol`. A wanted mode's is its relative error. A
    guard's is about `tol` times its radius over its gap to the selection, so it is above `tol` as
    long as the guard could enter.
    """
    values, scales = estimate.pairs.values, estimate.scales
    absolute, d = estimate.errors * scales, distance(values, selection)
    radii, ranks = constants.SAFETY * absolute, np.argsort(np.argsort(d, kind="stable"))
    # An eigenvalue that `tol` cannot tell from an end of the interval counts as inside.
    wanted = d <= np.minimum(radii, tol * scales) if selection.interval else ranks < selection.count
    # `own` has the absolute errors of the wanted modes, and `spare` is the next number of guards.
    own = checked_errors(Record(values[wanted], absolute[wanted]), history, is_lowest(selection))
    urgency, guards, warning = np.zeros(len(values)), ~wanted, _hidden_mode(estimate)
    urgency[wanted] = errors = own / scales[wanted]
    spare = min(int(guards.sum()), constants.MOST_ON_ONE_SIDE)
    if selection.interval:
        gaps, scale = d[guards], scales.max()
        # This is above 1 if a guard could reach the interval, or its estimate is not credible.
        doubtful = np.maximum(radii[guards] / gaps, estimate.errors[guards] / constants.CREDIBLE)
        urgency[guards] = tol * doubtful
        error = ceiling = urgency.max()
        if doubtful.max() > 1:
            near = values[guards][np.argmax(doubtful)]
            warning = f"a mode may be missing: the one near λ = {near:.6g} could be in the interval"
    else:
        last = np.argmax(ranks == selection.count - 1)
        gaps, scale = d[guards] - d[last], scales[last]
        urgency[guards] = tol * radii[guards] / (gaps + tol * scale)
        # In the marking, no guard counts for more than the worst wanted mode.
        ceiling, first_guard = errors.max(initial=tol), (d - radii)[guards].min(initial=np.inf)
        # A wanted mode is also in error by as much as a guard could come before it.
        errors = np.maximum(errors, ((d - first_guard) / scales)[wanted])
        error = errors.max()
    # Guards in a cluster with the wanted modes say nothing of its other members, so there must be
    # more. Above the lowest modes, guards that are twice as far off as they need be are dropped.
    if gaps.max(initial=0) < constants.NEAR * scale and spare < constants.MOST_GUARDS:
        spare *= 2
    elif is_lowest(selection) and not warning and (2 * (radii[guards] + own[-1]) < gaps).all():
        spare = 0
    # The weights scale the indicators of each mode that matters so that they sum to its urgency.
    matters = urgency > min(tol, urgency.max()) / 2
    weights = matters * np.minimum(urgency, ceiling) / estimate.errors
    borderline = values[wanted & (abs(d) < radii) & bool(selection.interval)]
    record = Record(values, absolute)
    return Verdict(record, wanted, errors, error, weights, len(own) + spare, warning, borderline)


def _hidden_mode(estimate: Estimate) -> str:
    """A clause for a warning, if some cell is too large for a mode like these. Collective."""
    if not estimate.pencil.team.any((estimate.resolution_ratio > 1).any()):
        return ""
    # The estimate says where, but only of a Hermitian pencil.
    return estimate.missing_mode_warning(1).partition(". ")[0] or "a mode may be missing"
