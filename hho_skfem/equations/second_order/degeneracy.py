"""Conditions that are valid as given, but do not mean what they seem to."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...base.arrays import Array, dot
from ...base.errors import place
from ..conditions import Sliding
from ..problem import Problem
from .steepness import sizes
from .terms import Terms, acoustic

TermsAt = Callable[[Problem, Array, Array], Terms]


def beside(problem: Problem, faces: Array, side: int, depths: list[float]) -> tuple[Array, Array]:
    """The cells on one side of faces, and physical points at these relative depths in them."""
    mesh, cells = problem.mesh, problem.mesh.face_cells[faces, side]
    tiles = mesh.points[mesh.tiles.values[mesh.tiles.offsets[faces]]]
    # Off-centre, since that is where a singular point is likely to be.
    weights = np.sqrt([2, 3, 5])[: mesh.dim]
    feet = np.einsum("v,fvi->fi", weights / weights.sum(), tiles)[:, None]
    points = feet + np.array(depths)[:, None] * (mesh.centres[cells, None] - feet)
    return cells, mesh.physical(cells, points)


def without_capacity(problem: Problem, terms_at: TermsAt, faces: Array) -> Array:
    """Whether the stiffness across each face vanishes at least as the distance from it does.

    No value can then be imposed, unless the reaction itself forces a zero, as m²/r does on an axis.
    """
    mesh = problem.mesh
    terms = terms_at(problem, *beside(problem, faces, 0, [1e-3, 1e-5]))
    terms = terms.map(lambda each: np.broadcast_to(each, (len(faces), 2, *each.shape[2:])))
    normals = (mesh.face_vectors[faces] / mesh.face_measures[faces, None])[:, None]
    far, near = (sizes(acoustic(terms.principal[:, i], normals))[:, 0] for i in (0, 1))
    outer, inner = sizes(terms.reaction).T
    return (near < 0.0105 * far) & ~(inner * far > 5e3 * outer * near)


def differs(problem: Problem, terms_at: TermsAt, faces: Array) -> Array:
    """Whether a coefficient jumps across each of these interior faces."""
    one, other = (terms_at(problem, *beside(problem, faces, side, [1e-8])) for side in (0, 1))
    jumps = np.zeros(len(faces), dtype=bool)
    for a, b in zip(one[:3], other[:3]):
        assert a is not None and b is not None
        jumps |= (abs(a - b) > 1e-5 * abs(a) + 1e-7 * abs(a).mean()).any(axis=(1, 2, 3))
    return jumps


def slight_corner(problem: Problem, kind: type) -> str:
    """A place where flat faces with this condition seem to stand for a curve, if there is one."""
    mesh, faces = problem.mesh, np.flatnonzero(problem.faces_with(kind))
    faces = faces[~mesh.is_curved[mesh.face_cells[faces, 0]]]
    loops = mesh.faces.take(faces)
    normals = (mesh.face_vectors[faces] / mesh.face_measures[faces, None])[loops.owners]
    one_each = np.zeros_like(mesh.points)
    one_each[loops.values] = normals
    cosines = abs(dot(normals, one_each[loops.values]))
    bent = (cosines > 0.9) & (cosines < 1 - 1e-7)
    return place(mesh.points[loops.values[bent][0]]) if bent.any() else ""


def faceted_sliding(problem: Problem) -> str:
    """Flat facets that stand for a curve hold a body that the curve would let slide."""
    if not (corner := slight_corner(problem, Sliding)):
        return ""
    return (
        f"Sliding() faces meet at a slight angle at {corner}. "
        "Such corners hold the body, and a curve would not: if a curve is meant, use second-order "
        "cells or with_curved_boundary"
    )
