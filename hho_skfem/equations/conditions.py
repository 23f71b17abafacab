"""Boundary conditions, and which faces they apply to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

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


@dataclass(frozen=True)
class Supported:
    """A plate has no deflection there, but may turn. On a tagged interior curve it is a prop."""

    value: ClassVar[float] = 0.0


@dataclass(frozen=True, eq=False)
class Periodic:
    """u(x + a) = exp(ik·a) u(x), for the Cartesian `wavevector` k and each vector a of the lattice.

    `lattice` lists one vector for each periodic direction. By default it is that of the mesh's
    file, or is found from the faces. Given for the whole boundary, it leaves Dirichlet the faces
    that have no opposite one, such as the walls of a hole.
    """

    wavevector: ArrayLike | None = None
    lattice: ArrayLike | None = None
    value: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        for name, given, axes in ("wavevector", self.wavevector, 1), ("lattice", self.lattice, 2):
            numbers = as_numbers(f"the {name}", 0 if given is None else given)
            if np.iscomplexobj(numbers) or not np.isfinite(numbers).all() or numbers.ndim > axes:
                raise ValueError(
                    f"the {name} must be {('a vector', 'a list of vectors')[axes - 1]} of finite "
                    f"real numbers, not {given!r}"
                )


@dataclass(frozen=True)
class Steklov:
    """The flux A∇u·n, or the traction, is λ weight u. With `density=0` this is the only mass."""

    weight: FunctionLike = 1.0
    value: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        _check_datum("the Steklov weight", self.weight)


Condition: TypeAlias = Dirichlet | Neumann | Robin | Sliding | Supported | Periodic | Steklov
#: Each condition with its faces.
Assigned: TypeAlias = list[tuple[Condition, Array]]
#: One condition for the whole boundary, or a dict of them by name or number.
Boundary: TypeAlias = Condition | ByTag[Condition]


def is_clamp(condition: Condition) -> bool:
    """Whether it imposes u = 0."""
    value = condition.value
    return isinstance(condition, Dirichlet) and not callable(value) and not np.any(value)


def check_conditions(boundary: Boundary, refusals: dict[type, str]) -> None:
    """Raise for anything that is not a condition, or that is one of `Equation.refusals`."""
    for condition in boundary.values() if isinstance(boundary, Mapping) else [boundary]:
        if not isinstance(condition, Condition):
            raise TypeError(
                "a boundary condition is Dirichlet(), Neumann(), Robin(alpha), Sliding(), "
                f"Supported(), Periodic() or Steklov(), not {condition!r}"
            )
        for kind, reason in refusals.items():
            if isinstance(condition, kind):
                raise ValueError(f"{kind.__name__}() {reason}")


def assign_conditions(mesh: Mesh, boundary: Boundary, outer: Array) -> Assigned:
    """Each condition with its faces. Unnamed faces are Dirichlet; a later name overrides."""
    if not isinstance(boundary, Mapping):
        return [(boundary, np.flatnonzero(outer))]
    conditions: list[Condition] = [Dirichlet()]
    chosen = np.where(outer, 0, -1)
    for key, condition in boundary.items():
        faces = (
            np.flatnonzero(outer) if key is EVERYWHERE else mesh.boundaries.find(key, "boundary")
        )
        if not isinstance(condition, (Dirichlet, Supported)) and not outer[faces].all():
            centre = mesh.face_centres[faces[np.argmin(outer[faces])]]
            raise ValueError(
                f"boundary {key!r} has an interior face at {place(centre)}, where only Dirichlet() "
                "can be imposed, or Supported() for a plate"
            )
        chosen[faces] = len(conditions)
        conditions.append(condition)
    return [(each, np.flatnonzero(chosen == number)) for number, each in enumerate(conditions)]
