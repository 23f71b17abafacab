"""Quadrature and orthonormal polynomials on batches of straight cells and faces."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import factorial

import numpy as np

from ..base.arrays import Array, batches, groups, transposed
from ..base.dense import spanned
from ..mesh.core import Mesh
from ..mesh.frames import polygon_coordinates
from ..polynomials.orthonormal import dimension, orthonormalize, reference_polynomials
from ..polynomials.piecewise import Piecewise
from ..polynomials.quadrature import simplex_rule, simplex_values
from ..polynomials.traces import reference_traces


@dataclass(frozen=True, eq=False)
class Rule:
    """A quadrature rule on each cell or face of a batch, and its orthonormal basis there.

    The basis is `reference polynomials @ change`; `change` is None on simplices, where it would
    only divide by the root of the measure.
    """

    vertices: Array  # (items, simplices, corners, dim)
    barycentric: Array
    weights: Array  # (items, points)
    values: Array  # (items, points, polynomials)
    change: Array | None

    def spread(self, at_vertices: Array) -> Array:
        """An affine function at the points, from its values (items, simplices · corners, n)."""
        at_vertices = at_vertices.reshape(*self.vertices.shape[:3], -1)
        return (self.barycentric @ at_vertices).reshape(*self.weights.shape, -1)

    @property
    def points(self) -> Array:
        return self.spread(self.vertices)

    def project(self, samples: Array) -> Array:
        """The L² projection (items, polynomials, n) of samples (items, points, n)."""
        return transposed(self.values) @ (self.weights[..., None] * samples)


def cell_batches(mesh: Mesh, cells: Array, numbers: int, order: int) -> Iterator[Array]:
    """Batches of like cells, for work of `numbers` per point of a rule of this order."""
    points = len(simplex_rule(mesh.dim, order)[1])
    for count, members in groups(np.where(mesh.is_simplex, 0, mesh.cell_faces.sizes)[cells]):
        for batch in batches(len(members), max(count, 1) * points * numbers / 4):
            yield cells[members[batch]]


def cell_points(mesh: Mesh, cells: Array, order: int) -> tuple[Array, Array]:
    """Quadrature points (cells, n, dim) and weights of like cells."""
    rule = cell_rule(mesh, cells, 0, order)
    return rule.points, rule.weights


def cell_rule(mesh: Mesh, cells: Array, degree: int, order: int) -> Rule:
    """For cells that are all simplices, or none. `order` is at least twice `degree`."""
    if mesh.is_simplex[cells[0]]:
        vertices = mesh.points[mesh.corners.table(cells)]
        return _on_simplices(vertices, mesh.measures[cells], degree, order)
    pieces = mesh.pieces
    sizes = pieces.simplices.sizes[cells, None]
    columns = np.arange(sizes.max())
    slots = pieces.simplices.offsets[cells, None] + np.minimum(columns, sizes - 1)
    vertices = pieces.points[pieces.simplices.values[slots]]
    measures = spanned(vertices[:, :, 1:] - vertices[:, :, :1]) / factorial(mesh.dim)
    local = mesh.frames.coordinates(cells, vertices.reshape(len(cells), -1, mesh.space))
    local = local.reshape(*vertices.shape[:3], mesh.dim)
    signs = pieces.signs[slots] * (columns < sizes)
    return _on_polytopes(vertices, local, signs * measures, degree, order)


def face_rules(mesh: Mesh, faces: Array, degree: int, order: int) -> Iterator[tuple[Array, Rule]]:
    """For each kind of face: its positions in `faces`, and the rule there."""
    for size, members in groups(mesh.faces.sizes[faces]):
        like = faces[members]
        loops = mesh.faces.table(like)
        if size == mesh.dim:
            measures = mesh.face_measures[like]
            yield members, _on_simplices(mesh.points[loops], measures, degree, order)
            continue
        tiles = mesh.tiles.table(like)
        vertices = mesh.points[tiles]
        measures = spanned(vertices[:, :, 1:] - vertices[:, :, :1]) / 2
        slots = (tiles[..., None] == loops[:, None, None]).argmax(axis=-1)
        local = polygon_coordinates(mesh.points[loops])[np.arange(len(like))[:, None, None], slots]
        yield members, _on_polytopes(vertices, local, measures, degree, order)


def _on_simplices(vertices: Array, measures: Array, degree: int, order: int) -> Rule:
    dim = vertices.shape[1] - 1
    barycentric, weights = simplex_rule(dim, order)
    values = simplex_values(dim, degree, order) / np.sqrt(measures)[:, None, None]
    return Rule(vertices[:, None], barycentric, measures[:, None] * weights, values, None)


def _on_polytopes(vertices: Array, local: Array, measures: Array, degree: int, order: int) -> Rule:
    count, dim = len(local), local.shape[-1]
    barycentric, weights = simplex_rule(dim, order)
    weights = (measures[..., None] * weights).reshape(count, -1)
    values = reference_polynomials((barycentric @ local).reshape(count, -1, dim), degree, False)
    return Rule(vertices, barycentric, weights, *orthonormalize(values, weights))


def in_reference_family(
    mesh: Mesh, cells: Array, change: Array | None, orthonormal: Array
) -> Array:
    """Coefficients (cells, polynomials, n) in the form that `Piecewise` takes."""
    if change is None:
        return orthonormal / np.sqrt(mesh.measures[cells])[:, None, None]
    return change @ orthonormal


def polytope_traces(mesh: Mesh, cells: Array, faces: Array, degree: int, change: Array) -> Array:
    """(ψ_m, φ_a)_F for cells with faces (cells, n), face degree `degree`, and φ from `change`."""
    size = dimension(mesh.dim - 1, degree)
    traces = np.empty((faces.size, size, change.shape[1]))
    for members, rule in face_rules(mesh, faces.ravel(), degree, 2 * degree + 1):
        vertices = rule.vertices.reshape(len(members), -1, mesh.space)
        # Mapping the vertices first keeps all digits on a mesh that is far from the origin.
        local = rule.spread(mesh.frames.coordinates(cells[members // faces.shape[1]], vertices))
        traces[members] = rule.project(reference_polynomials(local, degree + 1, False))
    traces = traces.reshape(len(cells), -1, change.shape[1]) @ change
    return traces.reshape(*faces.shape, size, -1)


def side_moments(mesh: Mesh, functions: Piecewise) -> Array:
    """(each cell's faces, polynomials, n): traces, in bases of unit mean square on the faces."""
    degree, (_, size, columns) = functions.degree, functions.coefficients.shape
    width, sides = dimension(mesh.dim - 1, degree), mesh.cell_faces
    if mesh.is_simplex.all():
        traces = reference_traces(mesh.dim, degree)[..., :size].reshape(-1, size)
        return (traces @ functions.coefficients).reshape(-1, width, columns)
    moments = np.empty((len(sides.values), width, columns), functions.coefficients.dtype)
    cells = sides.owners
    for batch in batches(len(cells), width * (size + columns)):
        for members, rule in face_rules(mesh, sides.values[batch], degree, 2 * degree):
            own = batch.start + members
            roots = np.sqrt(mesh.face_measures[sides.values[own], None, None])
            moments[own] = rule.project(functions(cells[own], rule.points)) / roots
    return moments
