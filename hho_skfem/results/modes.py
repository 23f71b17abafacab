"""Several discrete functions on one mesh: the data behind fields and spectra."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array, summation
from ..base.errors import place
from ..discretization.batch import Batch
from ..element.operators import Degrees
from ..element.piecewise import Piecewise
from ..mesh import partition
from ..mesh.core import Mesh
from ..mesh.curved import pull_back
from ..mesh.integration import cell_batches, cell_points, in_reference_family
from ..mesh.locate import locate

# Is shown each batch with its unknowns, and their reconstructions in its orthonormal bases.
Observer = Callable[[Batch, Array, Array], None]


@dataclass(frozen=True, eq=False)
class Modes:
    """Unknowns (cells or faces, size, n), and the reconstructions. Methods are collective."""

    mesh: Mesh
    degrees: Degrees
    cell_values: Array
    face_values: Array
    reconstruction: Piecewise

    @staticmethod
    def from_unknowns(
        mesh: Mesh,
        degrees: Degrees,
        count: int,
        unknowns: Iterable[tuple[Batch, Array]],
        observe: Observer | None = None,
    ) -> Modes:
        cell_values = np.empty((mesh.ncells, degrees.cell_size, count))
        face_values = np.zeros((mesh.nfaces, degrees.face_size, count))
        coefficients = np.empty((mesh.ncells, degrees.reconstruction_size, count))
        for batch, local in unknowns if count else ():
            cells, reconstructed = batch.cells, batch.reconstruction @ local
            if observe:
                observe(batch, local, reconstructed)
            cell_values[cells] = local[:, : degrees.cell_size]
            face_values[batch.faces] = local[:, degrees.cell_size :].reshape(
                *batch.faces.shape, -1, count
            )
            coefficients[cells] = in_reference_family(mesh, cells, batch.change, reconstructed)
        reconstruction = Piecewise(mesh.frames, degrees.face + 1, coefficients)
        return Modes(mesh, degrees, cell_values, face_values, reconstruction)

    @property
    def count(self) -> int:
        return self.cell_values.shape[2]

    def select(self, which: slice | Array) -> Modes:
        chosen = self.reconstruction.with_coefficients(self.reconstruction.coefficients[..., which])
        return Modes(
            self.mesh,
            self.degrees,
            self.cell_values[..., which],
            self.face_values[..., which],
            chosen,
        )

    def gather(self) -> Modes:
        team = self.mesh.team
        if team.size == 1:
            return self
        mesh, cells, faces = partition.gather(self.mesh)
        own = self.reconstruction
        columns = (*vars(own.frames).values(), own.coefficients, self.cell_values)
        *frames, coefficients, cell_values = (team.gather(each)[cells] for each in columns)
        reconstruction = Piecewise(type(own.frames)(*frames), own.degree, coefficients)
        return Modes(
            mesh, self.degrees, cell_values, team.gather(self.face_values)[faces], reconstruction
        )

    def in_cells(self, cells: Array, straight: Array, gradient: bool) -> Array:
        """Values (cells, points, n, 1) or gradients (cells, points, n, dim). Not collective."""
        if not gradient:
            return self.reconstruction(cells, straight)[..., None]
        slopes = self.reconstruction.gradient(cells, straight).reshape(
            *straight.shape[:2], self.count, self.mesh.dim
        )
        curved = self.mesh.is_curved[cells]
        if curved.any():
            slopes[curved] = (
                slopes[curved] @ pull_back(self.mesh, cells[curved], straight[curved])[1]
            )
        return slopes

    def at(self, points: Array, gradient: bool = False) -> Array:
        """As `in_cells`, at points (m, dim) that all ranks share; NaN outside the domain.

        Where cells meet, their values are averaged, so that no numbering has a say.
        """
        hits, team = locate(self.mesh, points), self.mesh.team
        with team.together():
            values = self.in_cells(hits.cells, hits.straight[:, None], gradient)[:, 0]
        weights = np.where(hits.sure, 1.0, 1e-30)
        totals = team.sum(np.bincount(hits.points, weights, len(points)).astype(float))
        shape = values.shape[1:]
        sums = summation(hits.points, len(points)) @ (
            weights[:, None] * values.reshape(-1, shape[0] * shape[1])
        )
        return (team.sum(sums) / np.where(totals > 0, totals, np.nan)[:, None]).reshape(
            len(points), *shape
        )

    def evaluate(self, x: Any, gradient: bool) -> Array:
        """At a user's points (dim, ...), which may differ by rank: (n, 1 or dim, ...)."""
        dim, team = self.mesh.dim, self.mesh.team
        with team.together():
            x = np.asarray(x, dtype=float)
            x = x[None] if dim == 1 and x.ndim < 2 else x
            if x.shape[:1] != (dim,):
                raise ValueError(f"points must have shape ({dim}, n), not {x.shape}")
        points = team.gather(x.reshape(dim, -1).T)
        first = team.counts(x[0].size)[: team.rank].sum()
        values = self.at(points, gradient)
        outside = np.isnan(values).any(axis=(1, 2))
        if outside.any():
            raise ValueError(
                f"the point {place(points[np.argmax(outside)])} is outside the mesh "
                f"({outside.sum()} of {len(points)} are)"
            )
        own = np.moveaxis(values[first : first + x[0].size], 0, -1)
        return own.reshape(*own.shape[:2], *x.shape[1:])

    def quadrature(self, gradient: bool) -> Iterator[tuple[Array, Array, Array]]:
        """Batches of physical points (m, dim), weights and `in_cells` values. Not collective."""
        mesh, order = self.mesh, 2 * self.degrees.face + 6
        numbers = self.degrees.reconstruction_size + self.count
        for cells in cell_batches(mesh, np.arange(mesh.ncells), numbers, order):
            points, weights = cell_points(mesh, cells, order)
            if mesh.is_curved[cells].any():
                weights = weights * pull_back(mesh, cells, points)[0]
            values = self.in_cells(cells, points, gradient)
            physical = mesh.physical(cells, points).reshape(-1, mesh.dim)
            yield physical, weights.ravel(), values.reshape(-1, *values.shape[2:])
