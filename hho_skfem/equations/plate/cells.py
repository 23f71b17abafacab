"""Like cells of a plate, with their polynomials inside and on their sides."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...base.arrays import Array, length, transposed
from ...base.dense import cross_product
from ...geometry.curved import pull_back
from ...geometry.integration import cell_rule
from ...polynomials.orthonormal import orthonormalize, reference_polynomials
from ...polynomials.piecewise import differentiation
from ...spaces.hessian import CURVATURES, Sides, reference_edge
from ..problem import Problem


class Cells:
    """On a curved cell too, the basis φ is orthonormal and of polynomials in x.

    Pulled back to the straight cell they would lack the affine functions, and a free plate would
    lose its rigid motions.
    """

    def __init__(self, problem: Problem, cells: Array) -> None:
        mesh, degrees, sampled = problem.mesh, problem.degrees, bool(problem.varies[cells[0]])
        self.mesh, self.degrees, self.cells = mesh, degrees, cells
        self.faces, self.normals = mesh.outward(cells)
        self.simplex, self.curved = bool(mesh.is_simplex[cells[0]]), bool(mesh.is_curved[cells[0]])
        order = 2 * degrees.cell + 2 * sampled + (degrees.cell + 4) * self.curved
        self.edge = reference_edge(mesh.dim, degrees.face, order // 2 + 1)
        self.rule = rule = cell_rule(mesh, cells, degrees.cell, order)
        #: φ at the rule's points, their weights, and the axes of the frame that φ is built in.
        self.values, self.weights, self._axes = rule.values, rule.weights, mesh.frames.axes[cells]
        self._change, self._twists = rule.change, problem.at_vertices
        if self.curved:
            # A small curved cell can be far from its straight one, so the frame moves along.
            self._axes = self._axes @ pull_back(mesh, cells, mesh.centres[cells, None])[1][:, 0]
            self.weights = rule.weights * pull_back(mesh, cells, rule.points)[0]
            self.values, self._change = orthonormalize(self._family(rule.points), self.weights)
        points = mesh.physical(cells, rule.points) if sampled else None
        #: Samples (cells, points or 1).
        self.rigidity, poisson, self.density = (
            problem.coefficients[name](cells, points) for name in ("rigidity", "poisson", "density")
        )
        #: The stiffness against each of the `CURVATURES`.
        self.moduli = [self.rigidity * (1 + sign * poisson) for sign in (1, -1, -1)]
        if mesh.dim == 1:
            self.moduli = [self.rigidity]

    def _family(self, straight: Array) -> Array:
        """The reference polynomials of curved cells, at points (cells, n, dim) of straight ones."""
        mesh, cells = self.mesh, self.cells
        centres = mesh.centres[cells, None]
        spokes = mesh.physical(cells, straight) - mesh.physical(cells, centres)
        local = mesh.frames.coordinates(cells, centres) + spokes @ transposed(self._axes)
        return reference_polynomials(local, self.degrees.cell, self.simplex)

    @cached_property
    def derivatives(self) -> Array:
        """(cells, dim, P^(k+1), P^(k+2)): ∇φ in the basis φ."""
        table = differentiation(self.mesh.dim, self.degrees.cell, self.simplex)
        result = np.einsum("cji,jab->ciab", self._axes, table)
        if self._change is None:
            return result
        lower = self._change[:, None, : table.shape[1], : table.shape[1]]
        return np.linalg.solve(lower, result @ self._change[:, None])

    @property
    def curvatures(self) -> Array:
        """(cells, `CURVATURES`, P^k, P^(k+2)): ∇²φ."""
        first = self.derivatives
        second = first[:, :, None, : self.degrees.gradient_size, : first.shape[2]] @ first[:, None]
        return np.einsum("eij,cijab->ceab", CURVATURES[self.mesh.dim], second)

    @cached_property
    def signs(self) -> Array:
        """(cells, faces): whether each face's own normal points out (+1) or in (−1)."""
        return self.mesh.signs[self.mesh.cell_faces.positions(self.cells)].reshape(self.faces.shape)

    @cached_property
    def sides(self) -> Sides:
        mesh, cells, nodes = self.mesh, self.cells, self.edge.barycentric
        vertices = mesh.faces.values.reshape(-1, mesh.dim)[self.faces]
        ends = mesh.points[vertices]
        shape = *self.faces.shape, len(nodes), mesh.dim
        along = np.broadcast_to(ends[:, :, -1:] - ends[:, :, :1], shape)
        if self.curved:
            straight = (nodes @ ends).reshape(len(cells), -1, mesh.dim)
            values = self._family(straight)
            jacobians = mesh.jacobians(cells, straight).reshape(*shape, mesh.dim)
            along = np.einsum("cfqij,cfqj->cfqi", jacobians, along)
        else:
            # Mapping the vertices first keeps all digits on a cell that is far from the origin.
            local = mesh.frames.coordinates(cells, ends.reshape(len(cells), -1, mesh.dim))
            local = (nodes @ local.reshape(ends.shape)).reshape(len(cells), -1, mesh.dim)
            values = reference_polynomials(local, self.degrees.cell, self.simplex)
        if self._change is None:
            values = values / np.sqrt(mesh.measures[cells, None, None])
        else:
            values = values @ self._change
        gradients = values[:, None, :, : self.derivatives.shape[2]] @ self.derivatives
        speeds = length(along) if mesh.dim > 1 else np.ones(shape[:3])
        tangents = along / speeds[..., None]
        normals = cross_product(tangents[..., None, :]) * self.signs[..., None, None]
        return Sides(
            self.edge,
            values.reshape(*shape[:3], -1),
            np.moveaxis(gradients.reshape(len(cells), mesh.dim, *shape[1:3], -1), 1, 3),
            normals,
            tangents,
            speeds,
            self.signs / self._spans,
            None if self._twists is None else self._twists[vertices],
        )

    @property
    def _spans(self) -> Array | float:
        """A slope's unknown is the rise over this length, and so has the units of the others."""
        mesh = self.mesh
        return mesh.face_measures[self.faces] if mesh.dim > 1 else np.ptp(mesh.bounds)

    def mean(self, samples: Array) -> Array:
        """Of samples (cells, points or 1)."""
        weights = abs(self.weights)
        return (weights * samples).sum(axis=1) / weights.sum(axis=1)

    def mass_root(self, samples: Array, size: int) -> Array:
        """Z with Z Zᵀ = (c φ_a, φ_b) for a, b < size, from samples (cells, points or 1) of c."""
        if samples.shape[1] == 1:
            return np.sqrt(samples[..., None]) * np.eye(size)
        values = self.values[..., :size]
        return np.linalg.cholesky(
            transposed(values) @ ((self.weights * samples)[..., None] * values)
        )
