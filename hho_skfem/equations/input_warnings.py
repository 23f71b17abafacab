"""Warnings of input that is valid, but seldom what was meant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from ..base.errors import place, warn
from ..geometry.locate import hidden_walls
from ..mesh.tags import EVERYWHERE
from .conditions import is_clamp
from .problem import Problem


def warn_of_input(problem: Problem) -> None:
    """Collective."""
    team = problem.team
    with team.together():
        own = [
            each
            for each in (*problem.equation.input_warnings(problem), _void_faces(problem))
            if each
        ]
    local = dict.fromkeys(team.gather(np.array(own, dtype=str)).tolist())
    messages = [hidden_walls(problem.mesh), *local, *_empty_tags(problem), _all_clamped(problem)]
    messages.append(_unjoined(problem))
    for message in filter(None, messages if team.rank == 0 else []):
        warn(message)


def _empty_tags(problem: Problem) -> Iterator[str]:
    mesh, named = problem.mesh, problem.boundary if isinstance(problem.boundary, Mapping) else {}
    coefficients = problem.coefficients.values()
    used = [("subdomain", mesh.subdomains, key) for each in coefficients for key in each.tags]
    used += [("boundary", mesh.boundaries, key) for key in named if key is not EVERYWHERE]
    for kind, tags, key in used:
        if not problem.team.sum(len(tags.find(key, kind))):
            yield f"the {kind} {key!r} is empty, so what is given for it has no effect"


def _unjoined(problem: Problem) -> str:
    if problem.periodicity:
        held = problem.components > 1 and problem.team.any(len(problem.conditions[-1][1]))
        return problem.periodicity.warning or held * (
            "the faces that have no opposite one are clamped: to leave the walls of a hole free, "
            "tag them and give them Neumann()"
        )
    if not problem.mesh.findings.get("periods"):
        return ""
    return "the file's periodic links are ignored: give boundary=Periodic() to join those sides"


def _void_faces(problem: Problem) -> str:
    if not len(problem.void):
        return ""
    return (
        "the diffusion or stiffness vanishes on the boundary near "
        f"{place(problem.mesh.face_centres[problem.void[0]])}, as on an axis, so a Dirichlet "
        "condition means nothing there and is left out: give those faces Neumann()"
    )


def _all_clamped(problem: Problem) -> str:
    """Other programs leave a solid free where nothing is said."""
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
