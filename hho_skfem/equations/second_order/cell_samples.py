"""The coefficients and the computed modes at the points of a quadrature rule, side by side.

The oscillation terms of the error estimate are all made from these samples. At a point, a mode u
with eigenvalue λ has the *flux* C∇u + Bu and the *load* D∇u + (V − λM)u, where C, B, D, V and M are
the principal part, drift, convection, reaction and mass of `Terms`. The flux times ∇ū and the load
times ū are its two *energies*. Their integrals over the domain sum to zero for an exact mode.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, dot, transposed
from ...geometry.integration import cell_rule
from ..error_terms import ComputedModes
from ..rim_samples import rim_points
from .constants import KINKED
from .residual import wall_heights
from .steepness import magnitudes, with_some_mass, with_walls_below
from .terms import Terms

#: The terms at points (cells, n, dim) of some straight cells, pulled back to those cells.
TermsAt = Callable[[Array, Array], Terms]


def applied(matrices: Array, vectors: Array) -> Array:
    """Samples of matrices (cells, points or 1, m, n) times vectors (cells, points, modes, n)."""
    return vectors * matrices if matrices.shape[-2:] == (1, 1) else vectors @ transposed(matrices)


class ModeSamples(NamedTuple):
    """The modes at some points of each cell."""

    eigenvalues: Array
    #: (cells, points, modes, components), and (cells, points, modes, components · dim).
    values: Array
    slopes: Array

    def forces(self, terms: Terms) -> tuple[Array, Array]:
        """The fluxes, in the shape of the slopes, and the loads, in that of the values."""
        fluxes, loads = applied(terms.principal, self.slopes), applied(terms.reaction, self.values)
        loads = loads - self.eigenvalues[:, None] * applied(terms.mass, self.values)
        if terms.drift is None or terms.convection is None:
            return fluxes, loads
        fluxes = fluxes + applied(terms.drift, self.values)
        return fluxes, loads + applied(terms.convection, self.slopes)

    def energies(self, terms: Terms) -> Array:
        """(2, cells, points, modes): that of the flux, and that of the load."""
        fluxes, loads = self.forces(terms)
        return np.array([dot(fluxes, self.slopes.conj()), dot(loads, self.values.conj())])


class CellSamples:
    """Like cells, with a rule of some order on them and the rim points that belong to it."""

    def __init__(
        self, computed: ComputedModes, terms_at: TermsAt, cells: Array, order: int
    ) -> None:
        self.computed, self._terms_at, self.cells = computed, terms_at, cells
        self.mesh, self.degrees = computed.problem.mesh, computed.problem.degrees
        self.weakest = computed.weakest[cells]
        self.rule = cell_rule(self.mesh, cells, self.degrees.reconstruction, order)
        #: Whether the rule is finer than the solve's. If not, only the corners of the rim are used.
        self.fine = order > self.degrees.sampling_order
        rim = rim_points(self.mesh.dim, order, self.degrees.face)
        self.rim = rim if self.fine else rim.corners()
        inside, on_rim = map(self.terms_at, (self.rule.points, self.rim.points(self.rule)))
        #: The terms at the rule's points and at the rim points. Both have a drift, or neither.
        self.terms, self.rim_terms = inside.matching(on_rim), on_rim.matching(inside)

    def terms_at(self, points: Array) -> Terms:
        """The terms at points of the cells, with walls of potential cut off.

        A wall that is too high for polynomials to follow the decay into it gives the same error,
        however high it is. Uncut, it would make the estimate grow without bound.
        """
        terms = with_some_mass(self._terms_at(self.cells, points))
        heights = self.weakest[:, :1] * wall_heights(self.computed.problem, self.cells)[:, None]
        highest = max(self.computed.eigenvalues.real.max(), 0)
        return with_walls_below(terms, heights + 2 * highest * magnitudes(terms.mass))

    def modes_at(self, points: Array) -> ModeSamples:
        """The modes at points (cells, n, dim), with their slopes in the cells' own axes."""
        eigenvalues, functions = self.computed.eigenvalues, self.computed.modes.reconstruction
        cells, shape = self.cells, (*points.shape[:2], len(eigenvalues), -1)
        slopes = functions.gradient(cells, points).reshape(len(cells), -1, self.mesh.space)
        slopes = self.mesh.in_axes(cells, slopes).reshape(shape)
        return ModeSamples(eigenvalues, functions(cells, points).reshape(shape), slopes)

    @cached_property
    def modes(self) -> ModeSamples:
        """The modes at the rule's points."""
        return self.modes_at(self.rule.points)

    @cached_property
    def kinked(self) -> Array:
        """(cells,): whether any term has a kink or a jump, so that its fit misses the rim."""
        kinked = np.zeros(len(self.cells), dtype=bool)
        for inside, on_rim in zip(self.terms.given, self.rim_terms.given):
            misses = abs(self.rim.extrapolation_error(inside, on_rim)).max(axis=(1, 2, 3))
            ranges = abs(inside - inside[:, :1]).max(axis=(1, 2, 3))
            kinked |= misses > KINKED * ranges + 1e-12 * abs(inside[:, 0]).max(axis=(1, 2))
        return kinked
