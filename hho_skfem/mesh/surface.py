"""Surfaces in 3D, made of flat polygons that each have axes of their own.

The polynomials on an edge depend only on its two vertices. So cells in different planes share an
edge as those in one plane do, and a surface needs no orientation.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.arrays import Array, batches, dot, length, transposed
from ..base.dense import cross_product
from . import polygons
from .core import Mesh


class Surface(Mesh):
    """`signs` only tell an edge's first cell, with +1, from its second."""

    surface = True

    @cached_property
    def tangents(self) -> Array:
        """Each cell's axes (cells, 2, 3), in which its corners run anticlockwise."""
        tangents = np.empty((self.ncells, 2, 3))
        for cells, loops in self.corners.tables():
            for batch in batches(len(cells), 3 * loops.shape[1]):
                tangents[cells[batch]] = polygons.planes(self.points.take(loops[batch], 0))
        return tangents

    def in_axes(self, cells: Array, vectors: Array) -> Array:
        if vectors.ndim == 3:
            return vectors @ transposed(self.tangents.take(cells, 0))
        rows = vectors.reshape(len(cells), np.prod(vectors.shape[1:-1]), 3)
        return self.in_axes(cells, rows).reshape(*vectors.shape[:-1], 2)

    def in_space(self, cells: Array, vectors: Array) -> Array:
        return vectors @ self.tangents.take(cells, 0)

    @cached_property
    def measures(self) -> Array:
        measures = np.empty(self.ncells)
        for cells, loops in self.corners.tables():
            measures[cells] = length(polygons.area_vectors(self.points.take(loops, 0)))
        return measures

    @cached_property
    def _edges(self) -> Array:
        ends = self.faces.values.reshape(-1, 2)
        return self.points.take(ends[:, 1], 0) - self.points.take(ends[:, 0], 0)

    @cached_property
    def face_measures(self) -> Array:
        return length(self._edges)

    @cached_property
    def _conormals(self) -> Array:
        """For each side of each cell: outward, of length 1, and in the cell's axes."""
        faces, cells = self.cell_faces.values, self.cell_faces.owners
        # A polygon's side starts at the corner of its own number; a triangle's have another order.
        forward = np.where(
            self.is_simplex[cells], self.sides != 1, self.faces.first[faces] == self.corners.values
        )
        along = dot(self.tangents.take(cells, 0), self._edges.take(faces, 0)[:, None])
        along *= (np.where(forward, 1, -1) / self.face_measures[faces])[:, None]
        return cross_product(along[:, None])

    def outward(self, cells: Array) -> tuple[Array, Array]:
        slots = self.cell_faces.positions(cells).reshape(len(cells), -1)
        return self.cell_faces.values[slots], self._conormals.take(slots, 0)

    @cached_property
    def face_vectors(self) -> Array:
        """In the plane of the first of `face_cells`."""
        faces, cells = self.cell_faces.values, self.cell_faces.owners
        first = np.flatnonzero(self.face_cells[faces, 0] == cells)
        scaled = self._conormals[first] * (self.signs * self.face_measures[faces])[first, None]
        vectors = np.empty((self.nfaces, 3))
        vectors[faces[first]] = self.in_space(cells[first], scaled[:, None])[:, 0]
        return vectors


def first_come_signs(faces: Array) -> Array:
    """For the face of each side of each cell: +1 at one of its sides, and −1 at any other."""
    chosen = np.empty(faces.max() + 1, dtype=np.int64)
    chosen[faces[::-1]] = np.arange(len(faces))[::-1]
    return np.where(chosen[faces] == np.arange(len(faces)), 1, -1)


def with_signs_across_ranks(mesh: Mesh) -> Mesh:
    """An edge that two ranks share has its first cell on the lower one. Collective."""
    faces, partners = mesh.shared_faces
    signs = mesh.signs.copy()
    signs[np.isin(mesh.cell_faces.values, faces[partners < mesh.team.rank])] = -1
    return replace(mesh, signs=signs)
