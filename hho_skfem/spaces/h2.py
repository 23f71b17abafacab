"""`H2`: the space for a scalar equation of fourth order, in 1D and 2D.

A cell has a polynomial of degree k + 2. The unknowns of an edge are the two end values and the k
bubbles of a deflection of degree k + 1, and then the k + 1 Legendre coefficients of a normal slope,
times the edge's length. In 1D a face has one value and one slope. `hessian.py` has the local
operators.

Edges that meet inside the domain each have their own value at the vertex. Edges of a boundary
that can move must share it, as the twisting moment would do work on any jump; see `vertex_ties.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..base.arrays import Array, dot, real_if_exact
from ..geometry.integration import Rule, cell_batches
from ..geometry.periodic import PeriodicPairs, vertex_classes
from .constraints import ConstraintMap, Supports
from .degrees import Degrees
from .gradient import Reconstruction
from .h2_elements import H2Elements
from .hessian import deflection_basis, reference_edge
from .modes import Modes
from .projections import Sampler
from .space import Space, Trace
from .vertex_ties import boundary_ties


class H2(Space):
    derivatives = 2
    needs_factorization = "an equation of fourth order needs a factorization"

    def unknowns(self, asked: Degrees) -> tuple[Degrees, int]:
        degrees = Degrees(asked.dim, asked.face, asked.face + 2, gain=2)
        return degrees, 2 * asked.face_size + asked.dim - 1

    def reconstruct(self, cells: Array, operator: Reconstruction | None, unknowns: Array) -> Array:
        """v_K, which on a curved cell is projected on the polynomials of the straight one."""
        own = unknowns[:, : self.layout.cell_size]
        if not self.mesh.is_curved[cells[0]]:
            return own
        elements = H2Elements(self.mesh, self.degrees, cells)
        return elements.straight_rule.project(elements.rule.values @ own)

    def transfers(self, pairs: PeriodicPairs) -> Array:
        """An image that runs the other way has its ends swapped, and the opposite normal."""
        normals, slopes = pairs.sides.mesh.face_vectors, self.degrees.face_size
        reversal = np.diag(-((-1.0) ** np.r_[: self.layout.face_size - slopes, :slopes]))
        # Reversal multiplies the bubble in place m by (−1)^m. It multiplies the slope's polynomial
        # j by −(−1)^j, since the normal turns round too.
        reversal[:-slopes] *= -1
        ends = self.mesh.dim
        reversal[:ends, :ends] = np.eye(ends)[::-1]
        alike = dot(normals[pairs.faces], normals[pairs.images]) > 0
        return np.where(alike[:, None, None], np.eye(len(reversal)), reversal)

    def constraints(self, supports: Supports) -> ConstraintMap:
        """A supported face holds its deflection at zero, and a sliding one its slope."""
        mesh, width, slopes = self.mesh, self.layout.face_size, self.degrees.face_size
        held, ties = np.zeros((mesh.nfaces, width), dtype=bool), None
        held[supports.supported, :-slopes] = held[supports.sliding, -slopes:] = True
        if mesh.dim == 2:
            pinned, ties = boundary_ties(mesh, supports, width)
            held[:, :2] |= pinned
            held.flat[ties.targets[ties.targets != ties.sources]] = True
        projector = sparse.diags(1.0 * held.ravel(), format="csr")
        return replace(super().constraints(supports), held=projector, ties=ties)

    def _elements(self) -> Iterator[H2Elements]:
        """All cells, some like ones at a time, with a rule that is fine enough for any function."""
        mesh, degrees = self.mesh, self.degrees
        for alike in np.flatnonzero(mesh.is_curved), np.flatnonzero(~mesh.is_curved):
            for cells in cell_batches(mesh, alike, degrees.cell_size, degrees.sampling_order):
                yield H2Elements(mesh, degrees, cells, varies=True)

    def jump_traces(self, modes: Modes, supports: Supports) -> list[Trace]:
        """The deflection and the normal slope of v_K."""
        mesh, own = self.mesh, modes.cell_values
        width = self.degrees.cell + 1 if mesh.dim > 1 else 1
        values, slopes = np.empty((2, len(mesh.signs), width, modes.count), own.dtype)
        for elements in self._elements():
            sides, places = elements.sides(), mesh.cell_faces.positions(elements.cells)
            tests = sides.edge.legendre.T * sides.edge.weights
            for moments, basis in (values, sides.values), (slopes, sides.normal_slopes):
                by_cell = tests @ basis @ own[elements.cells, None]
                moments[places] = by_cell.reshape(-1, width, modes.count)
        deflection = Trace(values, supports.fixed | supports.supported)
        return [deflection, Trace(slopes, supports.fixed | supports.sliding, odd=True)]

    def cell_loads(self, function: Callable[[Array, Array], Array]) -> Array:
        loads = np.empty((self.mesh.ncells, self.layout.cell_size), complex)
        for cells, rule in ((each.cells, each.rule) for each in self._elements()):
            values = function(cells, self.mesh.physical(cells, rule.points))
            loads[cells] = rule.project(values.reshape(len(cells), -1, 1))[..., 0]
        return real_if_exact(loads)

    def trace(self, rule: Rule) -> Array:
        """The deflection."""
        basis = deflection_basis(rule.barycentric, self.degrees.face)
        return np.broadcast_to(basis, (len(rule.weights), *basis.shape))

    def face_values(self, faces: Array, function: Sampler) -> Array:
        """The deflection is interpolated by the J of `hessian.py`, and the normal slope is zero."""
        mesh, edge = self.mesh, reference_edge(self.mesh.dim, self.degrees.face, self.layout.order)
        nodes = edge.barycentric @ mesh.points[mesh.faces.values.reshape(-1, mesh.dim)[faces]]
        values = function(mesh.physical(mesh.face_cells[faces, 0], nodes)) @ edge.interpolant.T
        return np.pad(values, [(0, 0), (0, self.degrees.face_size)])

    def lifting(self, values: Array, supports: Supports) -> Array:
        """A free edge that ends on a fixed one has that one's value there."""
        mesh = self.mesh
        if mesh.dim == 1:
            return values
        ends, fixed = mesh.faces.values.reshape(-1, 2), np.repeat(supports.fixed, 2)
        keys, phases = (each[ends].ravel() for each in vertex_classes(mesh, supports.periodicity))
        given = np.column_stack([values[:, :2].ravel() / phases, fixed])
        sums, counts = mesh.team.by_key(np.add, keys, given).T
        shared = (phases * sums / np.maximum(counts.real, 1)).reshape(-1, 2)
        pinned = boundary_ties(mesh, supports, self.layout.face_size)[0]
        return np.hstack([np.where(pinned, shared, values[:, :2]), values[:, 2:]])
