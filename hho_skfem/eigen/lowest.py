"""Which solver finds the lowest modes of a Hermitian pencil: LOBPCG, or shift-invert Lanczos.

In 3D the factors of shift-invert grow faster than the mesh, while a step of LOBPCG does not. But
LOBPCG's number of steps is not known beforehand. So:

1. A model of both costs says how many steps of LOBPCG take as long as shift-invert would.
2. If the steps that the mesh and the coefficients suggest are no more, LOBPCG runs.
3. If it does not run, or would exceed those steps, or fails its checks, shift-invert takes over.

The model is our own, and `benchmarks/solvers.py choice` measures how well it chooses.
"""

from __future__ import annotations

import numpy as np

from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import ConvergenceError
from ..base.machine import memory_limit
from ..base.progress import log, stage
from ..linalg.face_solver import suits_multigrid
from ..linalg.multigrid.conditioning import ConditionEstimate
from ..linalg.shift_invert import Backend
from . import constants, preconditioned
from .constants import FINE_STEP_COST, MOST_LOBPCG_STEPS, ROUGH, ROUGH_STEP_COST
from .inverse_iteration import RefinedPairs
from .pairs import Eigenpairs
from .rayleigh_ritz import rayleigh_ritz
from .spectrum_slicing import Slicing
from .tolerance import lobpcg_limit


def lowest_pairs(
    pencil: Pencil,
    backend: Backend,
    count: int,
    start: Array | None = None,
    near: float | None = None,
) -> Eigenpairs:
    """The lowest `count` eigenpairs, checked. Collective.

    Shift-invert can use two hints: cell vectors `start` that are close to the modes, and a value
    `near` that is likely to be just below them.
    """

    def checked(found: RefinedPairs) -> Eigenpairs:
        with stage("modes"):
            return rayleigh_ritz(pencil, found, lambda values: np.arange(count))

    if steps := _affordable_steps(pencil, backend, count):
        estimate = ConditionEstimate(pencil)
        if steps >= min(estimate.likely_steps, MOST_LOBPCG_STEPS):
            try:
                return checked(preconditioned.lowest(pencil, backend, count, estimate, steps))
            except ConvergenceError as cause:
                log.info("LOBPCG gives way to shift-invert, as %s", cause)
    return checked(Slicing(pencil, backend).lowest(count, start, near))


def _affordable_steps(pencil: Pencil, backend: Backend, count: int) -> int:
    """How many steps of LOBPCG cost as much as shift-invert would; zero if it cannot be used.

    For each number in the cells' matrices, the factors hold about 0.45 numbers for each cell of
    the mesh's depth. Their time grows as the depth, and beyond 16 cells as its square. LOBPCG's
    set-up costs about four steps.
    """
    too_small = min(pencil.total, pencil.skeleton.total) < 12 * count + 100
    if too_small or not (backend.may_precondition and suits_multigrid(pencil)):
        return 0
    if backend.solver == "iterative":
        return MOST_LOBPCG_STEPS
    if pencil.mesh.dim < 3 or pencil.skeleton.total < constants.LEAST_FOR_LOBPCG:
        return 0
    depth, numbers = _depth(pencil), preconditioned.local_numbers(pencil)
    if pencil.team.any(0.45 * pencil.dtype.itemsize * depth * numbers > memory_limit() / 2):
        return MOST_LOBPCG_STEPS
    direct = constants.DIRECT_COST * backend.factorization_cost * depth * max(depth / 16, 1)
    step = ROUGH_STEP_COST if lobpcg_limit(pencil, count) > ROUGH else FINE_STEP_COST
    return int(np.clip(direct / (step * (15 + count) / 20) - 4, 0, MOST_LOBPCG_STEPS))


def _depth(pencil: Pencil) -> float:
    """The cells across a cube whose factors would be as full. A thin body's are sparser.

    In a cube of tetrahedra, both the faces over those on the boundary and the cube root of a
    twelfth of the faces are about that number. For any other body this takes their geometric mean.
    """
    mesh = pencil.mesh
    faces, outer = pencil.team.sum(np.array([mesh.nfaces, mesh.on_boundary.sum()]))
    return float(np.sqrt(faces / outer * (faces / 12) ** (1 / 3)))
