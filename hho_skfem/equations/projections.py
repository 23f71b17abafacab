"""Users' functions against the bases: projections, loads and boundary integrals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..base.arrays import Array, batches, dot, length
from ..element.operators import Degrees, weighted_mass
from ..element.quadrature import simplex_rule
from ..mesh.core import Mesh
from ..mesh.curved import pull_back
from ..mesh.integration import Rule, cell_batches, cell_rule, face_rules
from .coefficients import sample


def data_order(degrees: Degrees) -> int:
    """The quadrature order for anything that is not a polynomial."""
    return 2 * degrees.face + 4


def _face_samples(
    mesh: Mesh, degrees: Degrees, faces: Array, name: str, function: Any, stretched: bool
) -> Iterator[tuple[Array, Rule, Array]]:
    """Samples on faces; if `stretched`, times the growth of area from straight to curved."""
    order = data_order(degrees)
    for batch in batches(len(faces), degrees.face_size * len(simplex_rule(mesh.dim - 1, order)[1])):
        for members, rule in face_rules(mesh, faces[batch], degrees.face, order):
            own = faces[batch][members]
            cells, points = mesh.face_cells[own, 0], rule.points
            values = sample(name, function, mesh.physical(cells, points))
            if stretched and mesh.is_curved[cells].any():
                stretch, inverse = pull_back(mesh, cells, points)
                normals = mesh.face_vectors[own] / mesh.face_measures[own, None]
                values = (
                    values * stretch * length(dot(inverse.swapaxes(2, 3), normals[:, None, None]))
                )
            yield batch.start + members, rule, values


def face_moments(
    mesh: Mesh, degrees: Degrees, faces: Array, name: str, function: Any, *, load: bool = False
) -> Array:
    """Π_F of a function on each face; or, for a `load`, its integral against ψ."""
    moments = np.empty((len(faces), degrees.face_size))
    for rows, rule, values in _face_samples(mesh, degrees, faces, name, function, load):
        moments[rows] = rule.project(values[..., None])[..., 0]
    return moments


def face_masses(mesh: Mesh, degrees: Degrees, faces: Array, name: str, function: Any) -> Array:
    """(c ψ_m, ψ_n)_F on each face."""
    masses = np.empty((len(faces), degrees.face_size, degrees.face_size))
    for rows, rule, values in _face_samples(mesh, degrees, faces, name, function, True):
        masses[rows] = weighted_mass(rule.values, rule.weights * values)
    return masses


def cell_moments(
    mesh: Mesh,
    degrees: Degrees,
    cells: Array,
    function: Callable[[Array, Array], Array],
    *,
    load: bool = False,
) -> Array:
    """Π_K of `function(cells, points)` on ascending cells; for a `load`, its moments."""
    moments, order = np.empty((len(cells), degrees.cell_size)), data_order(degrees)
    for batch in cell_batches(mesh, cells, degrees.cell_size, order):
        rule = cell_rule(mesh, batch, degrees.cell, order)
        points = rule.points
        values = np.broadcast_to(function(batch, mesh.physical(batch, points)), rule.weights.shape)
        if load and mesh.is_curved[batch].any():
            values = values * pull_back(mesh, batch, points)[0]
        moments[np.searchsorted(cells, batch)] = rule.project(values[..., None])[..., 0]
    return moments
