"""Boundary conditions, and which faces they apply to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from ..base.arrays import Array
from ..base.errors import complex_number, place
from ..mesh.core import Mesh
from ..mesh.tags import EVERYWHERE, ByTag
from .coefficients import FunctionLike, as_numbers


def _check_datum(name: str, value: FunctionLike) -> None:
    if isinstance(value, (list, tuple, np.ndarray)):
        if not np.isfinite(as_numbers(name, value)).all():
            raise ValueError(f"{name} is not finite: {value!r}")
    elif not callable(value):
        complex_number(name, value)


@dataclass(frozen=True)
class Dirichlet:
    """u = value, a constant or a function of x. On a tagged interior curve it clamps u."""

    value: FunctionLike = 0.0

    def __post_init__(self) -> None:
        _check_datum("the Dirichlet value", self.value)


@dataclass(frozen=True)
class Neumann:
    """The flux A∇u·n, or the traction, is `value`: a constant or a function of x."""

    value: FunctionLike = 0.0

    def __post_init__(self) -> None:
        _check_datum("the Neumann value", self.value)


@dataclass(frozen=True)
class Robin:
    """Flux + alpha u = value. alpha may be negative or complex, and a matrix for a system."""

    alpha: FunctionLike
    value: FunctionLike = 0.0

    def __post_init__(self) -> None:
        _check_datum("the Robin alpha", self.alpha)
        _check_datum("the Robin value", self.value)


@dataclass(frozen=True)
class Sliding:
    """No normal displacement and no tangential traction, as on a plane of symmetry."""

    value: ClassVar[float] = 0.0


Condition: TypeAlias = Dirichlet | Neumann | Robin | Sliding
#: One condition for the whole boundary, or a dict of them by name or number.
Boundary: TypeAlias = Condition | ByTag[Condition]


def is_clamp(condition: Condition) -> bool:
    """Whether it imposes u = 0."""
    value = condition.value
    return isinstance(condition, Dirichlet) and not callable(value) and not np.any(value)


def _checked(condition: object) -> Condition:
    if not isinstance(condition, Condition):
        raise TypeError(
            "a boundary condition is Dirichlet(), Neumann(), Robin(alpha) or Sliding(), not "
            f"{condition!r}"
        )
    return condition


def assign_conditions(
    mesh: Mesh, boundary: Boundary, outer: Array
) -> list[tuple[Condition, Array]]:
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
