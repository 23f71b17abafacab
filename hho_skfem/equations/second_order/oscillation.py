"""The part of the eigenvalues' errors that comes from coefficients varying inside simplices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, dot, squared, transposed
from ...element.piecewise import Piecewise
from ...element.polynomials import reference_polynomials
from ...element.quadrature import simplex_rule, simplex_values
from ...mesh.integration import cell_batches, cell_rule
from ..problem import Problem
from .terms import Terms

# How far inside its cell a probe is from a corner, as a share of the cell.
_INSET = 1e-4


class _Samples(NamedTuple):
    """At (cells, points). All but the first two have an axis for the modes next."""

    terms: Terms
    compliance: Array
    reaction: Array  # less λ times the mass
    values: Array
    slopes: Array
    fluxes: Array
    loads: Array


@dataclass(frozen=True, eq=False)
class Modes:
    problem: Problem
    terms: Callable[[Problem, Array, Array], Terms]
    eigenvalues: Array
    reconstruction: Piecewise
    weakest: Array

    def oscillation_shares(self) -> Array:
        """(cells, modes), as absolute errors. Zero where nothing varies."""
        problem, count = self.problem, len(self.eigenvalues)
        mesh, order = problem.mesh, problem.degrees.sampling_order + 6
        shares, numbers = np.zeros((mesh.ncells, count)), (problem.components * mesh.dim) ** 2
        for cells in cell_batches(mesh, np.flatnonzero(problem.varies), count * numbers, order):
            shares[cells] = self._in_cells(cells, order)
        return shares

    def _at(self, cells: Array, points: Array) -> _Samples:
        shape, terms = (
            (*points.shape[:2], len(self.eigenvalues), -1),
            self.terms(self.problem, cells, points),
        )
        principal = terms.principal
        if terms.components > 1:
            # A system's tensor can be singular, as elasticity's is on rotations.
            weakest = np.repeat(self.weakest[cells], points.shape[2], axis=1)
            principal = principal + weakest[:, None, None] * np.eye(weakest.shape[1])
        compliance = np.linalg.inv(principal)
        compliance = np.broadcast_to(compliance, (*points.shape[:2], *compliance.shape[2:]))
        terms = terms.map(lambda each: np.broadcast_to(each, (*points.shape[:2], *each.shape[2:])))
        values = self.reconstruction(cells, points).reshape(shape)
        slopes = self.reconstruction.gradient(cells, points).reshape(shape)
        reaction = (
            terms.reaction[:, :, None] - self.eigenvalues[:, None, None] * terms.mass[:, :, None]
        )
        fluxes, loads = slopes @ transposed(terms.principal), dot(reaction, values[..., None, :])
        if terms.drift is not None and terms.convection is not None:
            fluxes = fluxes + values @ transposed(terms.drift)
            loads = loads + slopes @ transposed(terms.convection)
        return _Samples(terms, compliance, reaction, values, slopes, fluxes, loads)

    def _in_cells(self, cells: Array, order: int) -> Array:
        mesh, degrees = self.problem.mesh, self.problem.degrees
        integrals = []
        for each in (degrees.sampling_order, order):
            rule = cell_rule(mesh, cells, degrees.face, each)
            at = self._at(cells, rule.points)
            energies = np.array([dot(at.fluxes, at.slopes.conj()), dot(at.loads, at.values.conj())])
            integrals.append(np.einsum("cq,tcqn->tcn", rule.weights, energies))
        # What the kernels' quadrature gets wrong, as a finer one shows.
        shares = abs(integrals[0] - integrals[1]).sum(axis=0)

        def beyond_degree_k(samples: Array) -> Array:
            flat = samples.reshape(*rule.weights.shape, -1)
            return (flat - rule.values @ rule.project(flat)).reshape(samples.shape)

        # What polynomials cannot follow, of the flux and of the load.
        rough_flux, rough_load = beyond_degree_k(at.fluxes), beyond_degree_k(at.loads)
        reach = abs(np.einsum("cqii->cqi", at.compliance)).reshape(
            *rule.weights.shape, 1, -1, mesh.dim
        )
        reach = (
            reach.sum(axis=-1)
            * (mesh.diameters[cells] / (np.pi * (degrees.face + 1)))[:, None, None, None] ** 2
        )
        misses = abs(dot(rough_flux.conj() @ at.compliance, rough_flux))
        misses += dot(reach, abs(rough_load) ** 2)
        misses += 2 * dot(abs(rough_load), abs(beyond_degree_k(at.values)))
        shares += np.einsum("cq,cqn->cn", rule.weights, misses)

        hats = _INSET + (1 - (mesh.dim + 1) * _INSET) * np.eye(mesh.dim + 1)
        hidden = _hidden_jumps(at, self._at(cells, hats @ rule.vertices[:, 0]), hats, order)
        return shares + hidden * mesh.measures[cells, None] * (5 / order) ** 2


def _hidden_jumps(inside: _Samples, corners: _Samples, hats: Array, order: int) -> Array:
    """Both rules can agree by luck on a jump or a kink, or miss one that is close to the rim."""
    values, slopes, fluxes = (
        squared("cqni->cqn", each).max(axis=1)
        for each in (inside.values, inside.slopes, inside.fluxes)
    )
    jumps = _surprise(inside.reaction, corners.reaction, hats, order)
    hidden = jumps.reshape(*values.shape, -1).max(axis=2) * values
    for within, outer, sizes in (
        (inside.terms.principal, corners.terms.principal, slopes),
        (inside.compliance, corners.compliance, fluxes),
        (inside.terms.drift, corners.terms.drift, 2 * np.sqrt(values * slopes)),
    ):
        if within is not None or outer is not None:
            within = np.zeros((*inside.values.shape[:2], 1)) if within is None else within
            outer = np.zeros((*corners.values.shape[:2], 1)) if outer is None else outer
            hidden += _surprise(within, outer, hats, order).max(axis=1, keepdims=True) * sizes
    return hidden


def _surprise(inside: Array, at_corners: Array, hats: Array, order: int) -> Array:
    """How far the values at a cell's corners are from a polynomial fit of those inside."""
    dim, degree = len(hats) - 1, order // 2
    inside, at_corners = (each.reshape(*each.shape[:2], -1) for each in (inside, at_corners))
    fit = (simplex_values(dim, degree, order).T * simplex_rule(dim, order)[1]) @ inside
    misses = abs(at_corners - reference_polynomials(hats[:, 1:], degree, simplex=True) @ fit)
    return np.maximum(misses.max(axis=1) - 1e-12 * abs(inside).max(axis=1), 0)
