"""The part of the eigenvalues' errors that comes from coefficients varying inside cells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...base.arrays import Array, dot, transposed
from ...element.piecewise import Piecewise
from ...element.probes import rim_probes
from ...element.quadrature import simplex_rule
from ...mesh.integration import Rule, cell_batches, cell_rule
from ..problem import Problem
from .estimator import wall_heights
from .steepness import sizes, with_some_mass, with_walls_below
from .terms import Terms

# However coarse the mesh, about this many points are searched for narrow features.
_SEARCHED = {1: 4_000, 2: 40_000, 3: 60_000}
_HIGHEST_ORDER = {1: 400, 2: 100, 3: 40}
# However fine the mesh, a quick estimate spends only this many on a closer look at rough cells.
_CLOSER_LOOK = 150_000


class Oscillation(NamedTuple):
    #: (cells, modes), as absolute errors.
    shares: Array
    #: The highest mode's mean κ² where it is positive, and the part that polynomials miss.
    wavenumbers: Array
    unseen: Array


def _energies(
    terms: Terms, values: Array, slopes: Array, eigenvalues: Array
) -> tuple[Array, Array]:
    """The fluxes and the loads (cells, points, modes, ...), which pair with slopes and values."""
    fluxes = slopes @ transposed(terms.principal)
    loads = values @ transposed(terms.reaction) - eigenvalues[:, None] * (
        values @ transposed(terms.mass)
    )
    if terms.drift is not None and terms.convection is not None:
        fluxes = fluxes + values @ transposed(terms.drift)
        loads = loads + slopes @ transposed(terms.convection)
    return fluxes, loads


@dataclass(frozen=True, eq=False)
class Sampler:
    """Modes beside the coefficients. No method is collective."""

    problem: Problem
    terms: Callable[[Problem, Array, Array], Terms]
    eigenvalues: Array
    reconstruction: Piecewise
    weakest: Array

    def oscillation(self, thorough: bool) -> Oscillation:
        """Zero where nothing varies."""
        problem, mesh, usual = self.problem, self.problem.mesh, self.problem.degrees.sampling_order
        count, cells = len(self.eigenvalues), np.flatnonzero(problem.varies)
        found = Oscillation(np.zeros((mesh.ncells, count)), *np.zeros((2, mesh.ncells)))
        if not len(cells):
            return found
        pieces = np.where(mesh.is_simplex, 1, mesh.pieces.simplices.sizes)
        # Steps of four keep a rule's midpoint out, where a singularity may be.
        spare = 2 * (_SEARCHED[mesh.dim] / pieces[cells].sum()) ** (1 / mesh.dim)
        order = usual + 4 * max(int(min(spare, _HIGHEST_ORDER[mesh.dim]) - usual) // 4, 2)
        points = pieces * (len(simplex_rule(mesh.dim, order)[1]) + 8 * mesh.dim + 8)
        if not thorough and points[cells].sum() > _CLOSER_LOOK:
            self._fill(found, cells, usual)
            cells = _roughest(found, cells, mesh.measures, points)
        self._fill(found, cells, order)
        return found

    def _fill(self, found: Oscillation, cells: Array, order: int) -> None:
        mesh, components = self.problem.mesh, self.problem.components
        numbers = max(len(self.eigenvalues), components * mesh.dim) * 4 * components * mesh.dim
        for batch in cell_batches(mesh, cells, numbers, order):
            try:
                with np.errstate(all="ignore"):
                    parts = self._in_cells(batch, order)
            except ValueError:
                # A coefficient is out of range at points that the solve did not need.
                found.shares[batch] = np.inf
                continue
            for whole, part in zip(found, parts):
                whole[batch] = np.nan_to_num(part, nan=np.inf, posinf=np.inf)

    def _terms(self, cells: Array, points: Array) -> Terms:
        terms = with_some_mass(self.terms(self.problem, cells, points))
        heights = self.weakest[cells, :1] * wall_heights(self.problem, cells)[:, None]
        heights = heights + 2 * max(self.eigenvalues.real.max(), 0) * sizes(terms.mass)
        return with_walls_below(terms, heights)

    def _jets(self, cells: Array, points: Array) -> tuple[Array, Array]:
        shape, modes = (*points.shape[:2], len(self.eigenvalues), -1), self.reconstruction
        return modes(cells, points).reshape(shape), modes.gradient(cells, points).reshape(shape)

    def _integrals(self, weights: Array, terms: Terms, values: Array, slopes: Array) -> Array:
        """Of the flux's energy and of the load's: (2, cells, modes)."""
        fluxes, loads = _energies(terms, values, slopes, self.eigenvalues)
        energies = np.array([dot(fluxes, slopes.conj()), dot(loads, values.conj())])
        return np.einsum("cq,tcqn->tcn", weights, energies)

    def _in_cells(self, cells: Array, order: int) -> Oscillation:
        mesh, degrees = self.problem.mesh, self.problem.degrees
        rule = cell_rule(mesh, cells, degrees.face + 1, order)
        points = rule.points
        terms, jets = self._terms(cells, points), self._jets(cells, points)
        shares = self._roughness(cells, rule, terms, *jets)
        if order > degrees.sampling_order:
            # What the kernels' quadrature gets wrong, as a finer one shows.
            own = cell_rule(mesh, cells, 0, degrees.sampling_order)
            coarse = self._terms(cells, own.points), *self._jets(cells, own.points)
            errors = self._integrals(own.weights, *coarse) - self._integrals(
                rule.weights, terms, *jets
            )
            shares += abs(errors).sum(axis=0) + self._near_rims(cells, rule, terms, order)
        return Oscillation(shares, *self._wells(cells, rule, terms))

    def _roughness(
        self, cells: Array, rule: Rule, terms: Terms, values: Array, slopes: Array
    ) -> Array:
        """What polynomials of degree k cannot follow, of the flux and of the load."""
        mesh, degrees = self.problem.mesh, self.problem.degrees

        def rough(samples: Array) -> Array:
            flat, size = samples.reshape(*rule.weights.shape, -1), degrees.gradient_size
            return (flat - rule.values[..., :size] @ rule.project(flat)[:, :size]).reshape(
                samples.shape
            )

        flux, load = map(rough, _energies(terms, values, slopes, self.eigenvalues))
        principal = terms.principal
        if terms.components > 1:
            # A system's tensor can be singular, as elasticity's is on rotations.
            weakest = np.repeat(self.weakest[cells], mesh.dim, axis=1)
            principal = principal + weakest[:, None, None] * np.eye(weakest.shape[1])
        compliance = np.linalg.inv(principal)
        reach = abs(np.einsum("cqii->cqi", compliance)).reshape(
            len(cells), -1, 1, terms.components, mesh.dim
        )
        lengths = mesh.diameters[cells] / (np.pi * (degrees.face + 1))
        misses = abs(dot(flux.conj() @ compliance, flux)) + 2 * dot(abs(load), abs(rough(values)))
        misses += dot(reach.sum(axis=-1), abs(load) ** 2) * lengths[:, None, None] ** 2
        return np.einsum("cq,cqn->cn", abs(rule.weights), misses)

    def _near_rims(self, cells: Array, rule: Rule, terms: Terms, order: int) -> Array:
        """The energy of what probes find beyond the rule's points, and a fit does not foresee."""
        count, pieces, _, dim = rule.vertices.shape
        probes = rim_probes(dim, order, min(order // 2, self.problem.degrees.face + 7))
        points = (probes.barycentric @ rule.vertices).reshape(count, -1, dim)
        found = self._terms(cells, points)

        def surprise(inside: Array | None, outside: Array | None) -> Array | None:
            if inside is None or inside.shape[1] == 1:
                fitted: Any = 0 if inside is None else inside
            else:
                fitted = probes.fit @ inside.reshape(count, pieces, len(rule.barycentric), -1)
                fitted = fitted.reshape(count, -1, *inside.shape[2:])
            return (
                None if inside is outside is None else (0 if outside is None else outside) - fitted
            )

        jumps = Terms(*map(surprise, terms, found))  # type: ignore[arg-type]
        # A soft layer stretches more than the slopes beside it show.
        softness = np.maximum(sizes(found.principal - jumps.principal) / sizes(found.principal), 1)
        jumps = jumps._replace(principal=jumps.principal * softness[..., None, None])
        values, slopes = self._jets(cells, points)
        fluxes, loads = _energies(jumps, values, slopes, self.eigenvalues)
        energies = abs(dot(fluxes, slopes.conj())) + abs(dot(loads, values.conj()))
        measures = abs(rule.weights.reshape(count, pieces, -1).sum(axis=2, keepdims=True))
        return np.einsum("cq,cqn->cn", (measures * probes.shares).reshape(count, -1), energies)

    def _wells(self, cells: Array, rule: Rule, terms: Terms) -> tuple[Array, Array]:
        """Means in the power that counts bound states, which a point singularity leaves finite."""
        weights, power = abs(rule.weights), max(self.problem.mesh.dim / 2, 1)
        weights = weights / weights.sum(axis=1, keepdims=True)
        weakest, stiffness = self.weakest[cells, 0], sizes(terms.principal)
        stiffness = stiffness * (weakest / (weights * stiffness).sum(axis=1))[:, None]
        depths = self.eigenvalues.real.max() - terms.cutoffs(weakest)[0]
        squares = depths * abs(terms.mass[..., 0, 0]) / stiffness + 0 * weights
        unseen = np.minimum(
            squares - (rule.values @ rule.project(squares[..., None]))[..., 0], squares
        )
        means = [
            dot(weights, np.maximum(each, 0) ** power) ** (1 / power) for each in (squares, unseen)
        ]
        return means[0], means[1]


def _roughest(found: Oscillation, cells: Array, measures: Array, points: Array) -> Array:
    """As many of the cells as a closer look allows: by their shares, and by what they may hide."""
    shares = np.nan_to_num(found.shares[cells], posinf=1e200)
    keys = (shares / (shares.sum(axis=0) + 1e-300)).max(axis=1), (found.unseen * measures)[cells]
    order = cells[np.argsort(np.minimum(*(np.argsort(np.argsort(-key)) for key in keys)))]
    return np.sort(order[np.cumsum(points[order]) <= _CLOSER_LOOK])
