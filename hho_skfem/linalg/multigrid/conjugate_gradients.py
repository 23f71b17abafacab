"""Preconditioned conjugate gradients for a positive definite face system S, in linear memory.

The preconditioner M is one multigrid cycle. From x = 0, r = b and p = M r, each step is

1. α = rᴴM r / pᴴS p,  x ← x + α p,  r ← r − α S p;
2. β = the new rᴴM r over the old one,  p ← M r + β p;

until rᴴM r, which is about the energy of the error, has fallen by `FACE_RESIDUAL` squared.

Source: Hestenes and Stiefel, "Methods of conjugate gradients for solving linear systems", 1952.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...assembly.decoupled import NotDefinite
from ...assembly.face_matrix import FaceMatrix
from ...assembly.pencil import Pencil
from ...base.arrays import Array
from ...base.errors import ConvergenceError
from ...base.progress import log, stage
from ..constants import FACE_RESIDUAL, FACE_STEPS
from ..face_solver import UNSOLVED
from .aggregation import Aggregation
from .coarse import CoarseSpace
from .cycle import Cycle


class ConjugateGradients:
    """A `FaceSolver` on one process. Each column has its own recurrence."""

    negatives: int | None = None

    def __init__(self, pencil: Pencil, matrix: FaceMatrix) -> None:
        self.pencil, self.matrix, self.skeleton = pencil, matrix, matrix.skeleton

    @cached_property
    def _multigrid(self) -> tuple[Cycle, Aggregation]:
        """Made late, as the search drops at once a solver that cannot count eigenvalues."""
        space, local = CoarseSpace(self.pencil), self.matrix.local
        try:
            with stage("multigrid"):
                coarse = Aggregation(space, space.galerkin(local)[0])
                return Cycle(local, space, self.matrix.dtype, sweeps=2), coarse
        except NotDefinite:
            raise ConvergenceError(UNSOLVED.format("it is not definite")) from None

    def _preconditioned(self, residuals: Array) -> tuple[Array, Array]:
        """M r, and rᴴM r for each column."""
        given = self.skeleton.face_vectors(residuals)
        found = np.zeros_like(given)
        cycle, coarse = self._multigrid
        cycle.apply(given, found, coarse.solve)
        found = found[:-1].reshape(residuals.shape)
        return found, _products(residuals, found)

    def solve(self, right: Array) -> Array:
        """S⁻¹ right. A column that has converged gets α = β = 0, by an infinite denominator."""
        solution, residuals = np.zeros_like(right), right.copy()
        directions, squares = self._preconditioned(residuals)
        goal = FACE_RESIDUAL**2 * squares
        for steps in range(FACE_STEPS):
            if not (active := abs(squares) > goal).any():
                log.debug("face solve in %d steps", steps, extra={"steps": steps})
                return solution
            images = self.matrix @ directions
            energies = np.where(active, _products(directions, images), np.inf)
            if not (energies > 0).all():
                raise ConvergenceError(UNSOLVED.format("it is not definite"))
            solution += squares / energies * directions
            residuals -= squares / energies * images
            before, (found, squares) = squares, self._preconditioned(residuals)
            directions = found + squares / np.where(active, before, np.inf) * directions
        raise ConvergenceError(UNSOLVED.format(f"in {FACE_STEPS} steps"))

    def close(self) -> None:
        self.skeleton.free_workspace()


def _products(left: Array, right: Array) -> Array:
    """The real part of each column's inner product with its counterpart."""
    return np.einsum("ij,ij->j", left.conj(), right).real
