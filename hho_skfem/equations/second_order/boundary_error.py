"""The part of the eigenvalues' errors that comes from Robin's and Steklov's conditions."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array, batches, dot, hermitian_part, squared, summation, transposed
from ...geometry.integration import Rule, face_rules
from ...polynomials.piecewise import Piecewise
from ...polynomials.quadrature import simplex_rule
from ...polynomials.rim_samples import rim_probes
from ..conditions import Robin, Steklov
from ..natural_conditions import robin_alpha
from ..problem import Problem

# By dimension: how much finer than the kernels' is the rule that checks a function α.
_FINER = {1: 0, 2: 80, 3: 12}


def _as_robin(condition: Steklov, eigenvalue: float) -> Robin:
    weight = condition.weight
    if callable(weight):
        return Robin(lambda x: -eigenvalue * np.asarray(weight(x)))
    return Robin(-eigenvalue * np.atleast_1d(weight) if np.ndim(weight) else -eigenvalue * weight)  # type: ignore[operator]


class RobinFaces:
    """Each cell's share (cells, modes), and the κ of a wave that a negative α could bind there."""

    def __init__(
        self, problem: Problem, eigenvalues: Array, reconstruction: Piecewise, weakest: Array
    ) -> None:
        self.problem, self.reconstruction, self.weakest = problem, reconstruction, weakest
        mesh, degrees, columns = problem.mesh, problem.degrees, reconstruction.coefficients.shape[2]
        self.shares = np.zeros((mesh.ncells, columns // problem.components))
        self.pull = np.zeros(mesh.ncells)
        for condition, faces in problem.conditions:
            scales = np.ones(len(eigenvalues))
            if isinstance(condition, Steklov):
                top = max(abs(eigenvalues).max(), 1e-100)
                condition, scales = _as_robin(condition, top), abs(eigenvalues) / top
            if not isinstance(condition, Robin):
                continue
            order = degrees.sampling_order + _FINER[mesh.dim] * callable(condition.alpha)
            points = len(simplex_rule(mesh.dim - 1, order)[1])
            for batch in batches(len(faces), points * (columns + degrees.face_size)):
                for members, rule in face_rules(mesh, faces[batch], degrees.face, order):
                    own = faces[batch][members]
                    try:
                        with np.errstate(all="ignore"):
                            shares = self._on_faces(condition, own, rule, order)
                    except ValueError:  # α is not finite at a point that the solve did not need
                        shares = np.full((len(own), self.shares.shape[1]), np.inf)
                    self.shares += summation(mesh.face_cells[own, 0], mesh.ncells) @ (
                        shares * scales
                    )

    def _at(self, condition: Robin, cells: Array, points: Array) -> tuple[Array, Array]:
        """α, and the modes (faces, points, modes, components)."""
        alpha = robin_alpha(self.problem, condition, self.problem.mesh.physical(cells, points))
        values = self.reconstruction(cells, points)
        return alpha, values.reshape(*points.shape[:2], -1, self.problem.components)

    def _on_faces(self, condition: Robin, faces: Array, rule: Rule, order: int) -> Array:
        mesh, degrees = self.problem.mesh, self.problem.degrees
        cells = mesh.face_cells[faces, 0]
        stiffness = self.weakest[cells].min(axis=1)
        # Beyond this, α holds a face as a Dirichlet condition would.
        limit = (stiffness * (degrees.face + 1) ** 2 / mesh.diameters[cells])[:, None, None]

        def capped(alpha: Array) -> Array:
            positive = np.einsum("fqii->fqi", alpha).real.max(axis=2, keepdims=True)
            return alpha / np.maximum(positive / (4 * limit), 1)[..., None]

        def energies(alpha: Array, values: Array) -> Array:
            return dot(values @ transposed(alpha), values.conj())

        def rough(samples: Array) -> Array:
            flat = samples.reshape(*rule.weights.shape, -1)
            misses = (flat - rule.values @ rule.project(flat)).reshape(samples.shape)
            return np.sqrt(squared("fqni->fqn", misses))

        alpha, values = self._at(condition, cells, rule.points)
        pull = -dot(rule.weights, np.minimum(np.linalg.eigvalsh(hermitian_part(alpha))[..., 0], 0))
        np.maximum.at(self.pull, cells, pull / mesh.face_measures[faces] / stiffness)
        flux = rough(values @ transposed(capped(alpha)))
        shares = np.einsum("fq,fqn->fn", rule.weights, flux * (rough(values) + flux / (4 * limit)))
        if order == degrees.sampling_order:
            return shares
        # What the kernels' quadrature gets wrong, as a finer one and probes at the rim show.
        _, own = next(face_rules(mesh, faces, 0, degrees.sampling_order))
        coarse = energies(*self._at(condition, cells, own.points))
        errors = np.einsum("fq,fqn->fn", rule.weights, energies(alpha, values))
        shares += abs(errors - np.einsum("fq,fqn->fn", own.weights, coarse))
        count, pieces = rule.vertices.shape[:2]
        probes = rim_probes(mesh.dim - 1, order, degrees.face + 7)
        points = (probes.barycentric @ rule.vertices).reshape(count, -1, mesh.space)
        inner, (outer, values) = values, self._at(condition, cells, points)
        weights = rule.weights.reshape(count, pieces, -1).sum(axis=2, keepdims=True) * probes.shares
        doubts = abs(energies(probes.misfit(alpha), inner)) * probes.few / len(probes.at_rule)
        shares += np.einsum("fq,fqn->fn", rule.weights, doubts)
        hidden = abs(energies(probes.surprise(alpha, outer), values))
        return shares + np.einsum("fq,fqn->fn", weights.reshape(count, -1), hidden)
