"""The two problems that LOBPCG solves in turn: that of the coarse space, and the whole pencil."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np
from scipy import sparse

from ..assembly.decoupled import Decoupled
from ..base.arrays import Array, adjoint
from ..base.team import Team
from ..linalg.multigrid.cycle import Cycle
from ..linalg.shift_invert import CoarseSolver
from .lobpcg import REACH, lobpcg

# The coarse modes are far from the true ones anyway, so more would be wasted.
_COARSE_RESIDUAL, _COARSE_STEPS = 0.02, 25


class Coarse:
    """A `System` on the values of a `CoarseSpace`. It has no modes until `find` succeeds."""

    probes = 0

    def __init__(
        self,
        team: Team,
        stiffness: sparse.csr_matrix,
        mass: sparse.csr_matrix,
        solver: CoarseSolver,
    ) -> None:
        self.team, self.stiffness, self.mass, self.solver = team, stiffness, mass, solver
        self.values, self.vectors = np.zeros(0), np.zeros((mass.shape[0], 0), mass.dtype)
        #: How many of these modes are wanted, or are guards.
        self.near = 0

    def correct(self, block: Array, mix: Array, out: Array) -> Array:
        loads = self.stiffness @ block - self.mass @ (block @ mix)
        out[...] = self.solver.solve(loads)
        return self.team.sum(adjoint(loads) @ out)

    def products(self, block: Array, others: Sequence[Array]) -> tuple[Array, Array, Array]:
        stiffness, mass = (
            self.team.sum(np.vstack([adjoint(each) @ image for each in (*chosen, block)]))
            for chosen, image in ((others[1:], self.stiffness @ block), (others, self.mass @ block))
        )
        return stiffness, mass, np.zeros((block.shape[1], 0))

    def find(self, count: int, rng: np.random.Generator) -> None:
        width, weights = count + max(7, count // 4), np.sqrt(abs(self.mass.diagonal()))
        noise = rng.standard_normal((len(weights), width)) / np.where(weights, weights, 1)[:, None]
        # Through the mass, no load falls on vertex functions that vanish on all faces.
        start = np.ascontiguousarray(self.solver.solve(self.mass @ noise))
        for step in islice(lobpcg(self, start, count, width), _COARSE_STEPS):
            self.values, self.vectors = step.values, step.block
            self.near = int(np.searchsorted(step.values, REACH * step.values[count - 1]))
            if step.residuals[: self.near].max() < _COARSE_RESIDUAL:
                break
        self.vectors = self.vectors.copy()

    def solve(self, loads: Array, shifts: Array) -> Array:
        """About A⁻¹, but (A − θB)⁻¹ on the modes just above the guards, with a θ for each column.

        Errors along those would otherwise be the slowest to fall.
        """
        beyond, values = self.vectors[:, self.near :], self.values[self.near :, None]
        gains = shifts / np.maximum(values - shifts, (REACH - 1) * shifts)
        return self.solver.solve(loads) + beyond @ (gains * self.team.sum(adjoint(beyond) @ loads))


class Fine:
    """A `System` on the blocks of a `Decoupled` pencil."""

    probes = 2

    def __init__(
        self, operator: Decoupled, cycle: Cycle, coarse: Coarse, rng: np.random.Generator
    ) -> None:
        self.operator, self.cycle, self.coarse, self.rng = operator, cycle, coarse, rng
        self.team, self._residuals = operator.pencil.team, np.zeros(0)
        self._loads = self._noise(self.probes)

    def _noise(self, count: int) -> Array:
        """Its load on any mode has the pencil's `unit` for its variance, which suits all units."""
        pencil, real = self.operator.pencil, np.finfo(self.operator.dtype).dtype
        return self.rng.standard_normal((pencil.size, count), real) * float(
            pencil.spectral_scale**0.5
        )

    def start(self, count: int) -> Array:
        """The coarse modes and room for the probes; or if there are none, responses to noise."""
        operator, near = self.operator, self.coarse.near
        block = np.zeros((operator.rows, max(near, count) + self.probes), operator.dtype)
        if near:
            values = np.pad(self.coarse.vectors[:, :near], [(0, 0), (0, self.probes)])
            self.cycle.coarse.add_to(operator.parts(block)[2], values)
        else:
            width = block.shape[1]
            self._correct(block, np.zeros((width, width)), self._noise(width), block)
        return block

    def _correct(self, block: Array, mix: Array, loads: Array, out: Array) -> Array:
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
