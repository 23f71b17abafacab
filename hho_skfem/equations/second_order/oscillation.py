"""The part of the eigenvalues' errors that comes from coefficients varying inside cells.

All such cells are looked at with the kernels' own rule. A finer one then looks at those that are
large, those where a coefficient is not smooth, and those that have the most error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, dot, groups, transposed
from ...base.dense import dual_rows
from ...geometry.integration import Rule, cell_batches, cell_rule
from ...polynomials.piecewise import Piecewise
from ...polynomials.quadrature import simplex_rule
from ...polynomials.rim_samples import Probes, rim_probes
from ..conditions import Steklov
from ..problem import Problem
from .estimator import wall_heights
from .steepness import sizes, with_some_mass, with_walls_below
from .terms import Terms

# However coarse the mesh, it is searched for narrow features with this many points along an axis.
_SEARCHED = {1: 10_000, 2: 200, 3: 32}
_HIGHEST_ORDER = {1: 1024, 2: 128, 3: 40}
# The points that the finer rule spends on the cells with the most error.
_CLOSER_LOOK = 60_000
# A coefficient that polynomials miss by this part of its range is not smooth.
_KINKED = 0.02
# Fitted on the disk and the ball.
_BESIDE_FACE_MASS = 3


class Oscillation(NamedTuple):
    #: (cells, modes), as absolute errors.
    shares: Array
    #: The highest mode's mean κ² where it is positive, and the part that polynomials miss.
    wavenumbers: Array
    unseen: Array
    kinked: Array
    #: Whether a cell is too large for even the finest rule to search it.
    unsearched: Array


@dataclass(frozen=True, eq=False)
class Sampler:
    """Modes beside the coefficients. No method is collective."""

    problem: Problem
    terms: Callable[[Problem, Array, Array], Terms]
    eigenvalues: Array
    reconstruction: Piecewise
    weakest: Array

    def oscillation(self, domain: float) -> Oscillation:
        """For a domain of this measure. It is zero where nothing varies."""
        mesh, usual = self.problem.mesh, self.problem.degrees.sampling_order
        count, cells = len(self.eigenvalues), np.flatnonzero(self.problem.varies)
        found = Oscillation(np.zeros((mesh.ncells, count)), *np.zeros((4, mesh.ncells)))
        # The metric of a curved cell varies smoothly. That counts where all cells have one, and
        # where the mass is on faces, as then no other term outweighs it.
        if mesh.geometry_map and (mesh.surface or self.problem.has(Steklov)):
            self._fill(found, np.flatnonzero(mesh.is_curved & ~self.problem.varies), usual)
            found.shares[:] *= 1 if mesh.surface else _BESIDE_FACE_MASS
        if not len(cells):
            return found
        pieces = 1 if mesh.is_simplex.all() else mesh.pieces.simplices.sizes
        # A system's tensors are dear, so it gets fewer points.
        cost = self.problem.components**4
        orders = (
            2 * _SEARCHED[mesh.dim] * (mesh.measures / pieces / domain / cost) ** (1 / mesh.dim)
        )
        found.unsearched[cells] = (orders > _HIGHEST_ORDER[mesh.dim])[cells]
        # Steps of four keep a rule's midpoint out, where a singularity may be.
        extra = np.maximum(np.minimum(orders, _HIGHEST_ORDER[mesh.dim]) - usual, 8)
        closer, orders = orders > usual + 4, usual + 2 ** np.round(np.log2(extra)).astype(int)
        points = cost * pieces * len(simplex_rule(mesh.dim, usual + 8)[1]) * ~closer
        if points[cells].sum() > _CLOSER_LOOK:
            self._fill(found, cells[~closer[cells]], usual)
            shares = np.nan_to_num(found.shares[cells], posinf=1e200)
            ranked = cells[np.argsort(-(shares / (shares.sum(axis=0) + 1e-300)).max(axis=1))]
            closer[ranked[np.cumsum(points[ranked]) <= _CLOSER_LOOK]] = True
            cells = cells[(closer | (found.kinked > 0))[cells]]
        for order, members in groups(orders[cells]):
            self._fill(found, cells[members], order)
        return found

    def _fill(self, found: Oscillation, cells: Array, order: int) -> None:
        mesh, size = self.problem.mesh, self.problem.components * self.problem.mesh.dim
        for batch in cell_batches(mesh, cells, 2 * size * max(len(self.eigenvalues), size), order):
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
        mesh = self.problem.mesh
        slopes = modes.gradient(cells, points).reshape(len(cells), -1, mesh.space)
        return modes(cells, points).reshape(shape), mesh.in_axes(cells, slopes).reshape(shape)

    def _forces(self, terms: Terms, values: Array, slopes: Array) -> tuple[Array, Array]:
        """The fluxes and the loads (cells, points, modes, ...), to pair with slopes and values."""
        fluxes, loads = _times(terms.principal, slopes), _times(terms.reaction, values)
        loads = loads - self.eigenvalues[:, None] * _times(terms.mass, values)
        if terms.drift is not None and terms.convection is not None:
            fluxes = fluxes + _times(terms.drift, values)
            loads = loads + _times(terms.convection, slopes)
        return fluxes, loads

    def _energies(self, terms: Terms, values: Array, slopes: Array) -> Array:
        """Of the flux and of the load: (2, cells, points, modes)."""
        fluxes, loads = self._forces(terms, values, slopes)
        return np.array([dot(fluxes, slopes.conj()), dot(loads, values.conj())])

    def _in_cells(self, cells: Array, order: int) -> tuple[Array, ...]:
        """The first four fields of an `Oscillation`."""
        mesh, degrees = self.problem.mesh, self.problem.degrees
        rule, closely = (
            cell_rule(mesh, cells, degrees.face + 1, order),
            order > degrees.sampling_order,
        )
        probes, points = rim_probes(mesh.dim, order, degrees.face + 7), rule.points
        probes = probes if closely else probes.corners()
        rim = (probes.barycentric @ rule.vertices).reshape(len(cells), -1, mesh.space)
        terms, outer = self._terms(cells, points), self._terms(cells, rim)
        jumps, kinked = _surprises(probes, terms, outer)
        shares, wells = (
            np.zeros((len(cells), len(self.eigenvalues))),
            self._wells(cells, rule, terms),
        )
        if any(each is not None and each.shape[1] > 1 for each in terms):
            jets = self._jets(cells, points)
            shares += self._roughness(
                cells, rule, terms, jets, kinked & ~_is_smooth(probes, rule, terms)
            )
            if closely:
                shares += self._quadrature(cells, rule, probes, terms, jets, kinked)
        if closely:
            measures = abs(rule.weights.reshape(*rule.vertices.shape[:2], -1).sum(axis=2))
            weights = (measures[..., None] * probes.shares).reshape(len(cells), -1)
            hidden = abs(self._energies(jumps, *self._jets(cells, rim)))
            shares += _integrals(weights, hidden).sum(axis=0)
        return shares, *wells, kinked

    def _quadrature(
        self,
        cells: Array,
        rule: Rule,
        probes: Probes,
        terms: Terms,
        jets: tuple[Array, Array],
        kinked: Array,
    ) -> Array:
        """What the kernels' rule gets wrong as this finer one shows, and what that may itself."""
        mesh = self.problem.mesh
        own = cell_rule(mesh, cells, 0, self.problem.degrees.sampling_order)
        coarse = self._energies(self._terms(cells, own.points), *self._jets(cells, own.points))
        energies = self._energies(terms, *jets)
        errors = abs(_integrals(rule.weights, energies) - _integrals(own.weights, coarse)).sum(
            axis=0
        )
        if not kinked.any():
            return errors
        # On a jump the two can agree by luck. The finer is then off by a part of a point's share,
        # unless the coefficient is smooth, or its product with the mode is.
        misfits = (
            self._energies(terms.map(probes.misfit), *jets),
            np.array([*map(probes.misfit, energies)]),
        )
        doubts = np.minimum(*(_integrals(abs(rule.weights), abs(each)) for each in misfits))
        spacing = (probes.few / len(probes.at_rule)) ** (1 / mesh.dim)
        return errors + spacing * kinked[:, None] * doubts.sum(axis=0)

    def _roughness(
        self, cells: Array, rule: Rule, terms: Terms, jets: tuple[Array, Array], jumping: Array
    ) -> Array:
        """What polynomials of degree k cannot follow, of the flux and of the load."""
        mesh, degrees = self.problem.mesh, self.problem.degrees

        def rough(samples: Array) -> Array:
            flat, size = samples.reshape(*rule.weights.shape, -1), degrees.gradient_size
            smooth = rule.values[..., :size] @ rule.project(flat)[:, :size]
            return (flat - smooth).reshape(samples.shape)

        # The residual has already counted what constant coefficients would give.
        varying = terms.map(lambda each: each - _mean(rule, each))
        flux, load = map(rough, self._forces(varying, *jets))
        compliance = self._compliance(cells, rule, terms, jumping)
        reach = abs(np.einsum("cqii->cqi", compliance))
        reach = reach.reshape(len(cells), -1, 1, terms.components, mesh.dim).sum(axis=-1)
        lengths = mesh.diameters[cells, None, None] / (np.pi * (degrees.face + 1))
        misses = abs(dot(_times(compliance, flux), flux.conj()))
        misses += 2 * dot(abs(load), abs(rough(jets[0]))) + lengths**2 * dot(reach, abs(load) ** 2)
        return _integrals(abs(rule.weights), misses)

    def _compliance(self, cells: Array, rule: Rule, terms: Terms, jumping: Array) -> Array:
        """Behind a jump the soft side gives way. A smooth weight takes the flux down with it."""
        principal, stiffness = terms.principal, sizes(terms.principal)
        ratios = stiffness / _mean(rule, stiffness)
        if terms.components > 1:
            # A system's tensor can be singular, as elasticity's is on rotations.
            weakest = (
                np.repeat(self.weakest[cells], self.problem.mesh.dim, axis=1)[:, None]
                * ratios[..., None]
            )
            inverse = np.linalg.inv(principal + weakest[..., None] * np.eye(weakest.shape[2]))
        else:
            inverse = transposed(dual_rows(principal / stiffness[..., None, None]))
            inverse = inverse / stiffness[..., None, None]
        return inverse * np.where(jumping[:, None], 3, np.minimum(ratios, 1))[..., None, None]

    def _wells(self, cells: Array, rule: Rule, terms: Terms) -> tuple[Array, Array]:
        """Means in the power that counts bound states, which a point singularity leaves finite."""
        mesh, weakest, stiffness = self.problem.mesh, self.weakest[cells, 0], sizes(terms.principal)
        stiffness = weakest[:, None] * np.maximum(stiffness / _mean(rule, stiffness), 1e-10)
        depths = self.eigenvalues.real.max() - terms.cutoffs(weakest)[0]
        squares = depths * abs(terms.mass[..., 0, 0]) / stiffness
        if squares.shape[1] == 1:
            return np.maximum(squares[:, 0], 0), np.zeros(len(cells))
        # A well binds less the nearer it is to a fixed face.
        faces, normals = mesh.outward(cells)
        rows, sides = np.nonzero(self.problem.fixed[faces])
        rows, first = np.unique(rows, return_index=True)
        feet, inward = mesh.face_centres[faces[rows, sides[first]]], -normals[rows, sides[first]]
        spokes = mesh.in_axes(cells[rows], rule.points[rows] - feet[:, None])
        heights = abs(dot(spokes, inward[:, None]))
        squares[rows] *= heights / heights.max(axis=1, keepdims=True)
        smooth = (rule.values @ rule.project(squares[..., None]))[..., 0]
        power, parts = max(mesh.dim / 2, 1), (squares, np.minimum(squares - smooth, squares))
        means = [_mean(rule, np.maximum(each, 0) ** power)[:, 0] ** (1 / power) for each in parts]
        return means[0], means[1]


def _times(matrices: Array, vectors: Array) -> Array:
    """Samples of matrices times vectors (cells, points, modes, n)."""
    return vectors * matrices if matrices.shape[-2:] == (1, 1) else vectors @ transposed(matrices)


def _integrals(weights: Array, samples: Array) -> Array:
    return (weights[:, None] @ samples)[..., 0, :]


def _mean(rule: Rule, samples: Array) -> Array:
    if samples.shape[1] == 1:
        return samples
    weights = abs(rule.weights) / abs(rule.weights).sum(axis=1, keepdims=True)
    return np.einsum("cq,cq...->c...", weights, samples)[:, None]


def _is_smooth(probes: Probes, rule: Rule, terms: Terms) -> Array:
    """Whether polynomials follow the stiffness, or its logarithm."""
    ratios = sizes(terms.principal) / _mean(rule, sizes(terms.principal))
    misfits = [abs(probes.misfit(each)).max(axis=1) for each in (ratios, np.log(ratios))]
    return np.minimum(*misfits) < _KINKED


def _surprises(probes: Probes, inner: Terms, outer: Terms) -> tuple[Terms, Array]:
    """What the probes find beyond the rule's points, and whether each cell has a kink or a jump."""
    jumps: list[Array | None] = []
    kinked = np.zeros(len(inner.mass), dtype=bool)
    for inside, outside in zip(inner, outer):
        if inside is None and outside is None:
            jumps.append(None)
            continue
        inside = 0 * outside[:, :1] if inside is None else inside  # type: ignore[index]
        outside = 0 * inside[:, :1] if outside is None else outside
        spans = abs(inside - inside[:, :1]).max(axis=(1, 2, 3))
        noise = 1e-12 * abs(inside[:, 0]).max(axis=(1, 2))
        kinked |= (
            abs(probes.unforeseen(inside, outside)).max(axis=(1, 2, 3)) > _KINKED * spans + noise
        )
        jumps.append(probes.surprise(inside, outside))
    found = Terms(*jumps)  # type: ignore[arg-type]
    # A soft layer stretches more than the slopes beside it show.
    softness = np.maximum(sizes(outer.principal - found.principal) / sizes(outer.principal), 1)
    return found._replace(principal=found.principal * softness[..., None, None]), kinked
