"""The two problems that LOBPCG solves in turn: that of the coarse space, and the whole pencil.

Each is a `System` (see `lobpcg.py`) for A x = θ B x, where A is the stiffness less σ times the
mass.

1. `Coarse` has a value at each vertex, and sparse matrices. It is preconditioned by the back end's
   coarse solver. Its lowest modes are found roughly, which costs little.
2. `Fine` has all unknowns, in the variables of `Decoupled`, where A = diag(I, S). So it is
   preconditioned by the identity on the cells, and by a multigrid cycle for S on the faces.

The coarse modes serve the fine problem twice. Those up to the guard vectors are its start, and the
next few improve the coarse level of its preconditioner.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np
from scipy import sparse

from ..assembly.decoupled import Decoupled
from ..base.arrays import Array, adjoint
from ..base.team import Team
from ..linalg.face_solver import Solver
from ..linalg.multigrid.cycle import Cycle
from .constants import COARSE_RESIDUAL, COARSE_STEPS, GUARD_REACH
from .lobpcg import lobpcg


class Coarse:
    """A `System` on the values of a `CoarseSpace`, with its lowest `values` and `vectors`.

    It has none if the space is too small for `count` modes. Building one is collective.
    """

    checks = 0

    def __init__(
        self,
        team: Team,
        stiffness: sparse.csr_matrix,
        mass: sparse.csr_matrix,
        solver: Solver,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self.team, self.stiffness, self.mass, self.solver = team, stiffness, mass, solver
        self.values, vectors = np.zeros(0), np.zeros((mass.shape[0], 0), mass.dtype)
        #: How many of these modes are wanted, or are near enough to be guard vectors.
        self.near = 0
        width, weights = count + max(7, count // 4), np.sqrt(abs(mass.diagonal()))
        noise = rng.standard_normal((len(weights), width)) / np.where(weights, weights, 1)[:, None]
        # Through the mass, no load falls on vertex functions that vanish on all faces.
        start = np.ascontiguousarray(solver.solve(mass @ noise))
        for step in islice(lobpcg(self, start, count, width), COARSE_STEPS):
            self.values, vectors = step.values, step.block
            self.near = int(np.searchsorted(step.values, GUARD_REACH * step.values[count - 1]))
            if step.residuals[: self.near].max() < COARSE_RESIDUAL:
                break
        self.vectors = vectors.copy()

    def correct(self, block: Array, mix: Array, out: Array) -> Array:
        loads = self.stiffness @ block - self.mass @ (block @ mix)
        out[...] = self.solver.solve(loads)
        return self.team.sum(adjoint(loads) @ out)

    def products(self, block: Array, others: Sequence[Array]) -> tuple[Array, Array, Array]:
        def with_image(blocks: Sequence[Array], image: Array) -> Array:
            return self.team.sum(np.vstack([adjoint(each) @ image for each in (*blocks, block)]))

        stiffness = with_image(others[1:], self.stiffness @ block)
        return stiffness, with_image(others, self.mass @ block), np.zeros((block.shape[1], 0))

    def solve(self, loads: Array, shifts: Array) -> Array:
        """About A⁻¹ loads, but (A − θB)⁻¹ on the modes just above the guard vectors.

        Errors along those would otherwise be the slowest to fall. `shifts` has a θ for each column.
        For a mode xⱼ with xⱼᴴA xⱼ = 1, the two inverses differ by xⱼ xⱼᴴ θ/(θⱼ − θ). That gain is
        bounded.
        """
        beyond, values = self.vectors[:, self.near :], self.values[self.near :, None]
        gains = shifts / np.maximum(values - shifts, (GUARD_REACH - 1) * shifts)
        return self.solver.solve(loads) + beyond @ (gains * self.team.sum(adjoint(beyond) @ loads))


class Fine:
    """A `System` on the blocks of a `Decoupled` pencil."""

    checks = 2

    def __init__(
        self, operator: Decoupled, cycle: Cycle, coarse: Coarse, rng: np.random.Generator
    ) -> None:
        self.operator, self.cycle, self.coarse, self.rng = operator, cycle, coarse, rng
        self.team, self._residuals = operator.pencil.team, np.zeros(0)
        self._loads = self._noise(self.checks)

    def _noise(self, count: int) -> Array:
        """Cell vectors ξ, whose load on any mode has the spectral scale as its variance."""
        pencil, real = self.operator.pencil, np.finfo(self.operator.dtype).dtype
        deviation = float(pencil.spectral_scale**0.5)
        return self.rng.standard_normal((pencil.size, count), real) * deviation

    def start(self, count: int) -> Array:
        """A block with the coarse modes, and zeros for the check vectors.

        If there are no coarse modes, it has the preconditioner's responses to noise.
        """
        operator, near = self.operator, self.coarse.near
        block = np.zeros((operator.rows, max(near, count) + self.checks), operator.dtype)
        if near:
            values = np.pad(self.coarse.vectors[:, :near], [(0, 0), (0, self.checks)])
            self.cycle.coarse.add_to(operator.parts(block)[2], values)
        else:
            width = block.shape[1]
            self._correct(block, np.zeros((width, width)), self._noise(width), block)
        return block

    def _correct(self, block: Array, mix: Array, loads: Array, out: Array) -> Array:
        """`System.correct`, with any cell vectors `loads` in the place of ξ."""
        _, on_cells, on_faces = self.operator.parts(out)
        if self._residuals.shape != on_faces.shape:
            self._residuals = np.zeros(on_faces.shape, out.dtype)
        shifts, residuals = np.diag(mix).real, self._residuals
        products = self.operator.residuals(block, mix, loads, on_cells, residuals)
        self.cycle.apply(residuals, on_faces, lambda loads: self.coarse.solve(loads, shifts))
        return products + self.operator.skeleton.products(residuals, on_faces)

    def correct(self, block: Array, mix: Array, out: Array) -> Array:
        return self._correct(block, mix, self._loads, out)

    def products(self, block: Array, others: Sequence[Array]) -> tuple[Array, Array, Array]:
        return self.operator.products(block, others, self._loads)
