"""Which cells `adapt` refines, and the mesh that it starts from."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..equations.problem import Problem
from ..geometry.slivers import slivers
from ..mesh.core import Mesh
from ..refinement.refine import refine_marked
from ..refinement.remesh import remeshed


def bulk(indicators: Array, part: float) -> Array:
    """The fewest cells that hold this part of the sum (Dörfler's rule)."""
    order = np.argsort(-indicators, kind="stable")
    return np.sort(
        order[: np.searchsorted(np.cumsum(indicators[order]), part * indicators.sum()) + 1]
    )


def refined(mesh: Mesh, marked: Array, indicators: Array | None) -> tuple[Mesh, Array]:
    """Refine the marked cells; and given indicators, twice more around singular vertices."""
    finer, parents = refine_marked(mesh, marked)
    singular = _singular_vertices(mesh, indicators) if indicators is not None else marked[:0]
    for _ in range(2 if len(singular) else 0):
        around = finer.corners.owners[np.isin(finer.corners.values, singular)]
        finer, between = refine_marked(finer, np.unique(around))
        parents = parents[between]
    return finer, parents


def _singular_vertices(mesh: Mesh, indicators: Array) -> Array:
    """Those whose patch has much of the error for its size, and more than its neighbours'."""
    corners = mesh.corners
    scores = np.bincount(corners.values, indicators[corners.owners])
    sizes = np.bincount(corners.values) / mesh.ncells
    beaten = (
        scores[corners.values] < corners.reduce(np.maximum, scores[corners.values])[corners.owners]
    )
    strong = scores > np.maximum(0.15, 4 * sizes) * indicators.sum()
    return np.setdiff1d(np.flatnonzero(strong), corners.values[beaten])


def mended(problem: Problem, most: float) -> Problem | None:
    """The problem on at most so many good triangles, if its own mesh has slivers."""
    mesh = problem.mesh
    if mesh.dim != 2 or mesh.surface or problem.periodicity or not slivers(mesh).any():
        return None
    better = remeshed(mesh, interfaces(problem), most)
    return better and problem.refined(*better)


def interfaces(problem: Problem) -> Array:
    """Whether the data may jump across each face."""
    mesh = problem.mesh
    jumps, faces = np.zeros(mesh.nfaces, dtype=bool), np.flatnonzero(~mesh.on_boundary)
    sides = mesh.face_cells[faces].T
    jumps[faces] = problem.equation.differs(problem, faces)
    for each in problem.coefficients.values():
        for data in (each.constants.reshape(mesh.ncells, -1), each.function_of[:, None]):
            jumps[faces] |= (data[sides[0]] != data[sides[1]]).any(axis=1)
    return jumps
