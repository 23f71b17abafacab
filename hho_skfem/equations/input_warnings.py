"""Warnings of input that is valid, but seldom what was meant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ..base.arrays import dot
from ..base.errors import place, warn
from ..geometry.locate import hidden_walls
from ..mesh.tags import EVERYWHERE
from .conditions import Periodic, Sliding, Supported, is_clamp
from .constants import SLIGHT_ANGLE_COSINE
from .problem import Problem


def warn_of_input(problem: Problem) -> None:
    """Gather the warnings of all ranks, and let rank 0 give each of them once. Collective."""
    team = problem.team
    with team.together():
        own = [*problem.equation.input_warnings(problem), _void_faces(problem)]
        own += [_faceted(problem, kind) for kind in (Supported, Sliding) if problem.has(kind)]
    local = dict.fromkeys(team.gather(np.array(own, dtype=str)).tolist())
    messages = [hidden_walls(problem.mesh), *local, *_empty_tags(problem), _all_clamped(problem)]
    messages.append(_unjoined(problem))
    for message in filter(None, messages if team.rank == 0 else []):
        warn(message)


def _empty_tags(problem: Problem) -> Iterator[str]:
    """Subdomains and boundaries that are given data, but have no cell or face. Collective."""
    mesh, named = problem.mesh, problem.boundary if isinstance(problem.boundary, Mapping) else {}
    coefficients = problem.coefficients.values()
    used = [("subdomain", mesh.subdomains, key) for each in coefficients for key in each.tags]
    used += [("boundary", mesh.boundaries, key) for key in named if key is not EVERYWHERE]
    for kind, tags, key in used:
        if not problem.team.sum(len(tags.find(key, kind))):
            yield f"the {kind} {key!r} is empty, so what is given for it has no effect"


def _unjoined(problem: Problem) -> str:
    """Faces that `Periodic` could not join, or a file's links that it was not asked to join."""
    if problem.periodicity:
        held = (problem.components > 1 or problem.equation.vibrates) and problem.team.any(
            len(problem.conditions[-1][1])
        )
        return problem.periodicity.warning or held * (
            "the faces that have no opposite one are clamped: to leave the walls of a hole free, "
            "tag them and give them Neumann()"
        )
    if not problem.mesh.findings.get("periods"):
        return ""
    possible = Periodic not in problem.equation.refusals(problem.mesh)
    advice = ": give boundary=Periodic() to join those sides" if possible else ""
    return f"the file's periodic links are ignored{advice}"


def _faceted(problem: Problem, kind: type) -> str:
    """Flat faces with this condition that seem to stand for a curve.

    As the facets shrink, the modes do not tend to those of the curve. This is Babuška's paradox.
    """
    mesh, faces = problem.mesh, np.flatnonzero(problem.faces_with(kind))
    faces = faces[~mesh.is_curved[mesh.face_cells[faces, 0]]]
    loops = mesh.faces.take(faces)
    normals = (mesh.face_vectors[faces] / mesh.face_measures[faces, None])[loops.owners]
    # Each vertex keeps the normal of one of its faces, to which the others are compared.
    one_each = np.zeros_like(mesh.points)
    one_each[loops.values] = normals
    cosines = abs(dot(normals, one_each[loops.values]))
    corners = loops.values[(cosines > SLIGHT_ANGLE_COSINE) & (cosines < 1 - 1e-7)]
    if not len(corners):
        return ""
    return (
        f"{kind.__name__}() faces meet at a slight angle at {place(mesh.points[corners[0]])}. Such "
        "corners hold the body, and a curve would not: if a curve is meant, use second-order cells "
        "or with_curved_boundary"
    )


def _void_faces(problem: Problem) -> str:
    """Dirichlet faces that `Problem.without_void_faces` has left out."""
    if not len(problem.void):
        return ""
    return (
        "the diffusion or stiffness vanishes on the boundary near "
        f"{place(problem.mesh.face_centres[problem.void[0]])}, as on an axis, so a Dirichlet "
        "condition means nothing there and is left out: give those faces Neumann()"
    )


def _all_clamped(problem: Problem) -> str:
    """A solid of which only clamped faces are named. Other programs would leave the rest free."""
    named, (default, *given) = problem.boundary, problem.conditions
    if not problem.equation.bends or not isinstance(named, Mapping) or not given:
        return ""
    if not all(is_clamp(condition) for condition, _ in given):
        return ""
    inside = not all(problem.mesh.on_boundary[faces].all() for _, faces in given)
    if problem.team.any(inside) or not problem.team.any(len(default[1])):
        return ""
    return (
        "only clamped faces are named, but the others are clamped too by default: to leave them "
        "free, tag them and give them Neumann()"
    )
