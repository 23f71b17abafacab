"""Boundary conditions, and which faces they apply to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import place, real_number
from ..mesh.core import Mesh
from ..mesh.tags import EVERYWHERE


def _check_datum(name: str, value: Any) -> None:
    if not callable(value):
        real_number(name, value)


@dataclass(frozen=True)
class Dirichlet:
    """u = value, a number or a function of x. On a tagged interior curve it clamps u."""

    value: Any = 0.0

    def __post_init__(self) -> None:
        _check_datum("the Dirichlet value", self.value)


@dataclass(frozen=True)
class Neumann:
    """A∇u·n = value, a number or a function of x."""

    value: Any = 0.0

    def __post_init__(self) -> None:
        _check_datum("the Neumann value", self.value)


@dataclass(frozen=True)
class Robin:
    """A∇u·n + alpha u = value. Both are numbers or functions of x, and alpha may be negative."""

    alpha: Any
    value: Any = 0.0

    def __post_init__(self) -> None:
        _check_datum("the Robin alpha", self.alpha)
        _check_datum("the Robin value", self.value)


Condition = Dirichlet | Neumann | Robin


def _checked(condition: Any) -> Condition:
    if not isinstance(condition, (Dirichlet, Neumann, Robin)):
        raise TypeError(
            f"a boundary condition is Dirichlet(), Neumann() or Robin(alpha), not {condition!r}"
        )
    return condition


def assign_conditions(mesh: Mesh, boundary: Any, outer: Array) -> list[tuple[Condition, Array]]:
    """Each condition with its faces. Unnamed faces are Dirichlet; a later name overrides."""
    if not isinstance(boundary, Mapping):
        return [(_checked(boundary), np.flatnonzero(outer))]
    conditions: list[Condition] = [Dirichlet()]
    chosen = np.where(outer, 0, -1)
    for key, condition in boundary.items():
        faces = (
            np.flatnonzero(outer) if key is EVERYWHERE else mesh.boundaries.find(key, "boundary")
        )
        if not isinstance(_checked(condition), Dirichlet) and not outer[faces].all():
            centre = mesh.face_centres[faces[np.argmin(outer[faces])]]
            raise ValueError(
                f"boundary {key!r} has an interior face at {place(centre)}, where only Dirichlet() "
                "can be imposed"
            )
        chosen[faces] = len(conditions)
        conditions.append(condition)
    return [(each, np.flatnonzero(chosen == number)) for number, each in enumerate(conditions)]
