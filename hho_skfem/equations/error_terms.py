"""What an equation gets from the error estimate, and what it gives back.

The estimate itself is in `adaptivity/estimate/`. It passes `ComputedModes` to the two hooks
`Equation.cell_terms` and `Equation.jump_terms`. All errors here are absolute ones of eigenvalues.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..assembly.batch import Batch
from ..base.arrays import Array, squared
from ..base.machine import in_threads
from ..spaces.modes import Modes

if TYPE_CHECKING:
    from .problem import Problem


class CellTerms(NamedTuple):
    """An equation's terms inside the cells. A number stands for that value in all of them."""

    #: (cells, modes): the error that the modes would have if all coefficients were constant there.
    residual: Array
    #: (cells, modes): the further error from coefficients that vary inside the cell.
    oscillation: Array | float = 0.0
    #: (cells,): whether a high potential makes the modes decay faster than polynomials can follow.
    walls: Array | bool = False
    #: (cells,): a sharper value for `ComputedModes.wavenumber_powers`, if the equation has one.
    wavenumber_powers: Array | None = None
    #: (cells,): above 1 where a mode could be missing for another reason than its short waves.
    resolution_ratio: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class ComputedModes:
    """The modes whose errors are to be estimated. Below, the equation has the order 2m."""

    problem: Problem
    eigenvalues: Array
    modes: Modes
    #: The local matrices; and each of those batches with its local unknowns (cells, all, modes).
    batches: list[Batch]
    unknowns: Sequence[tuple[Batch, Array]]

    def per_cell(self, of_batch: Callable[[Batch], Array], *shape: int) -> Array:
        """(cells, *shape): real values, from a function that gives those of one batch's cells."""
        result = np.empty((self.problem.mesh.ncells, *shape))
        for batch in self.batches:
            result[batch.cells] = of_batch(batch)
        return result

    def per_mode(self, term: Callable[[Batch, Array], Array], only: Array | None = None) -> Array:
        """(cells, modes), from a function of a batch and its local unknowns. Collective.

        A term that samples the coefficients comes with `only`, a mask of the cells that need it.
        The others get zero. Such a term runs in one thread, as a user's function may require.
        """
        result = np.zeros((self.problem.mesh.ncells, len(self.eigenvalues)))

        def fill(number: int) -> None:
            if only is None or only[self.batches[number].cells[0]]:
                result[self.batches[number].cells] = term(*self.unknowns[number])

        with self.problem.team.together():
            in_threads(fill, range(len(self.batches)), only is None)
        return result

    @cached_property
    def weakest(self) -> Array:
        """(cells, components): the stiffness a that the slowest wave feels in each component."""
        return self.per_cell(lambda b: b.weakest(self.problem.layout), self.problem.components)

    @cached_property
    def trace_stiffness(self) -> Array:
        """(cells, components): a p^2m/h^(2m − 1), for modes of degree p and a diameter h.

        It is about the energy, per area of a face, that moves a mode's value there by one.
        """
        order, sizes = 2 * self.problem.layout.derivatives, self.problem.mesh.diameters[:, None]
        return self.weakest * self.problem.degrees.reconstruction**order / sizes ** (order - 1)

    @cached_property
    def wavenumber_powers(self) -> Array:
        """(cells,): κ^2m for the shortest wave of the highest mode; negative where that decays."""
        highest = self.eigenvalues.real.max()
        return self.per_cell(lambda b: (highest - b.dispersion.cutoff) / b.dispersion.speed)


def stabilization_energy(batch: Batch, unknowns: Array) -> Array:
    """(cells, modes): s_K(u, u), which measures the residual and the jumps of the flux."""
    return squared("crn->cn", batch.stabilizing @ unknowns)
