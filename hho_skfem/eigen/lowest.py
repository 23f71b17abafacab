"""Which solver finds the lowest modes: the preconditioned one if it is likely to be the faster."""

from __future__ import annotations

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..base.machine import memory_limit
from ..base.progress import log, stage
from ..linalg.multigrid.conditioning import ConditionEstimate
from ..linalg.shift_invert import Backend
from . import preconditioned
from .convergence import ROUGH, residual_limit
from .inverse_iteration import RefinedPairs
from .pairs import Eigenpairs
from .rayleigh_ritz import rayleigh_ritz
from .spectrum_slicing import Slicing

_MOST_STEPS = 400
# With fewer face unknowns, either solver takes a moment, and a factorization gives more digits.
_SMALL = 20_000


def lowest_pairs(
    pencil: Pencil,
    backend: Backend,
    count: int,
    start: Array | None = None,
    near: float | None = None,
) -> Eigenpairs:
    """`start` and `near` are hints for `Slicing.lowest`. Collective."""

    def checked(found: RefinedPairs) -> Eigenpairs:
        with stage("modes"):
            return rayleigh_ritz(pencil, found, lambda values: np.arange(count))

    if patience := _patience(pencil, backend, count):
        difficulty = ConditionEstimate(pencil)
        if patience >= min(difficulty.likely_steps, _MOST_STEPS):
            try:
                return checked(preconditioned.lowest(pencil, backend, count, difficulty, patience))
            except ConvergenceError as cause:
                log.info("LOBPCG gives way to shift-invert, as %s", cause)
    return checked(Slicing(pencil, backend).lowest(count, start, near))


def _patience(pencil: Pencil, backend: Backend, count: int) -> int:
    """How many steps of LOBPCG cost as much as shift-invert would. None, if it cannot be used."""
    # Without inertia, only the floor is known to be below the spectrum.
    usable = (
        backend.may_precondition and pencil.has_lower_bound and not pencil.forms.needs_factorization
    )
    if not usable or min(pencil.total, pencil.skeleton.total) < 12 * count + 100:
        return 0
    if backend.solver == "iterative":
        return _MOST_STEPS
    if pencil.mesh.dim < 3 or pencil.skeleton.total < _SMALL:
        return 0
    depth, numbers = _depth(pencil), preconditioned.local_numbers(pencil)
    if pencil.team.any(0.45 * pencil.dtype.itemsize * depth * numbers > memory_limit() / 2):
        return _MOST_STEPS
    # Nanoseconds for each number in the cells' matrices, fitted to `benchmarks/solvers.py choice`.
    direct = 43 * backend.factorization_cost * depth * max(depth / 16, 1)
    step = (15 if residual_limit(pencil, count) > ROUGH else 35) * (15 + count) / 20
    return int(np.clip(direct / step - 4, 0, _MOST_STEPS))


def _depth(pencil: Pencil) -> float:
    """Cells across a cube whose factors would be as full. A thin body's are sparser."""
    mesh = pencil.mesh
    faces, outer = pencil.team.sum(np.array([mesh.nfaces, mesh.on_boundary.sum()]))
    return float(np.sqrt(faces / outer * (faces / 12) ** (1 / 3)))
