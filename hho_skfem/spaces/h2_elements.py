"""Like cells of the space H², with their polynomials inside and on their sides."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array, length, transposed
from ..base.dense import cross_product
from ..geometry.curved import pull_back
from ..geometry.integration import cell_rule
from ..mesh.core import Mesh
from ..polynomials.orthonormal import orthonormalize, reference_polynomials
from ..polynomials.piecewise import differentiation
from .degrees import Degrees
from .elements import Elements
from .hessian import CURVATURES, Sides, reference_edge


class H2Elements(Elements):
    """On a curved cell too, the basis φ is orthonormal and of polynomials in x.

    Pulled back to the straight cell they would lack the affine functions, and a free plate would
    lose its rigid motions. So here `rule` has the weights and the basis of the true cell, and
    `straight_rule` those of the straight one.
    """

    def __init__(self, mesh: Mesh, degrees: Degrees, cells: Array, varies: bool = False) -> None:
        super().__init__(mesh, degrees, cells, varies)
        self.curved = bool(mesh.is_curved[cells[0]])
        order = 2 * degrees.cell + (degrees.cell + 6 if self.curved else 2 * self.sampled)
        self.edge = reference_edge(mesh.dim, degrees.face, order // 2 + 1)
        self.rule = self.straight_rule = rule = cell_rule(mesh, cells, degrees.cell, order)
        #: The axes of the frame that φ is built in.
        self._axes = mesh.frames.axes[cells]
        if self.curved:
            # A small curved cell can be far from its straight one, so the frame moves along.
            self._axes = self._axes @ pull_back(mesh, cells, mesh.centres[cells, None])[1][:, 0]
            weights = rule.weights * pull_back(mesh, cells, rule.points)[0]
            values, change = orthonormalize(self._family(rule.points), weights)
            self.rule = replace(rule, weights=weights, values=values, change=change)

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
        if self.rule.change is None:
            return result
        lower = self.rule.change[:, None, : table.shape[1], : table.shape[1]]
        return np.linalg.solve(lower, result @ self.rule.change[:, None])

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

    def sides(self, twists: Array | None = None) -> Sides:
        """The faces at their nodes. `twists` has the T of `hessian.py` for each vertex."""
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
        if self.rule.change is None:
            values = values / np.sqrt(mesh.measures[cells, None, None])
        else:
            values = values @ self.rule.change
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
            None if twists is None else twists[vertices],
        )

    @property
    def _spans(self) -> Array | float:
        """A slope's unknown is the rise over this length, and so has the units of the others."""
        mesh = self.mesh
        return mesh.face_measures[self.faces] if mesh.dim > 1 else np.ptp(mesh.bounds)
