"""Several discrete functions on one mesh: the data behind fields and spectra."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, summation
from ..base.errors import place
from ..geometry.curved import pull_back
from ..geometry.integration import cell_batches, cell_points
from ..geometry.locate import locate
from ..mesh.core import Mesh
from ..parallel import partition
from ..polynomials.piecewise import Frames, Piecewise
from .degrees import Degrees


@dataclass(frozen=True, eq=False)
class Modes:
    """Unknowns (cells or faces, size, n), and the reconstructions. Methods are collective.

    Column i · components + c of the reconstruction is component c of function i.
    """

    mesh: Mesh
    degrees: Degrees
    cell_values: Array
    face_values: Array
    reconstruction: Piecewise
    components: int = 1
    #: Of a solid: six columns for each function.
    stress: Piecewise | None = None
    #: Whether files for ParaView hold the curl too.
    has_curl: bool = False

    @property
    def count(self) -> int:
        return self.cell_values.shape[2]

    def select(self, which: slice | Array) -> Modes:
        """Some of the functions. Not collective."""
        return replace(
            self,
            cell_values=self.cell_values[..., which],
            face_values=self.face_values[..., which],
            reconstruction=self.reconstruction.select(which, self.components),
            stress=self.stress and self.stress.select(which, 6),
        )

    def gather(self) -> Modes:
        """The functions on the whole mesh, on every rank."""
        team = self.mesh.team
        if team.size == 1:
            return self
        mesh, cells, faces = partition.gather(self.mesh)
        own = self.reconstruction.frames
        frames = Frames(*map(team.gather, (own.origins, own.axes, own.simplex))).take(cells)

        def whole(part: Piecewise) -> Piecewise:
            return Piecewise(frames, part.degree, team.gather(part.coefficients)[cells])

        return replace(
            self,
            mesh=mesh,
            cell_values=team.gather(self.cell_values)[cells],
            face_values=team.gather(self.face_values)[faces],
            reconstruction=whole(self.reconstruction),
            stress=self.stress and whole(self.stress),
        )

    def in_cells(self, cells: Array, straight: Array, gradient: bool) -> Array:
        """Values (cells, points, columns, 1) or gradients (..., dim). Not collective."""
        if not gradient:
            return self.reconstruction(cells, straight)[..., None]
        shape = *straight.shape[:2], self.count * self.components, self.mesh.space
        slopes = self.reconstruction.gradient(cells, straight).reshape(shape)
        curved = self.mesh.is_curved[cells]
        if curved.any():
            inverse = pull_back(self.mesh, cells[curved], straight[curved])[1]
            slopes[curved] = self.mesh.in_axes(cells[curved], slopes[curved]) @ inverse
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
        weighted = weights[:, None] * values.reshape(-1, shape[0] * shape[1])
        sums = summation(hits.points, len(points)) @ weighted
        shares = 1 / np.where(totals > 0, totals, np.nan)
        return (team.sum(sums) * shares[:, None]).reshape(len(points), *shape)

    def evaluate(self, x: ArrayLike, gradient: bool) -> Array:
        """At a user's points (dim, ...), which may differ by rank: (columns, 1 or dim, ...)."""
        dim, team = self.mesh.space, self.mesh.team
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
        mesh, order = self.mesh, 2 * self.degrees.reconstruction + 4
        numbers = self.degrees.reconstruction_size + self.count * self.components
        for cells in cell_batches(mesh, np.arange(mesh.ncells), numbers, order):
            points, weights = cell_points(mesh, cells, order)
            if mesh.is_curved[cells].any():
                weights = weights * pull_back(mesh, cells, points)[0]
            values = self.in_cells(cells, points, gradient)
            physical = mesh.physical(cells, points).reshape(-1, mesh.space)
            yield physical, weights.ravel(), values.reshape(-1, *values.shape[2:])
