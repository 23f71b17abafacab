"""Boundary conditions, and which faces they apply to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array
from ..base.errors import complex_number, place
from ..mesh.core import Mesh
from ..mesh.tags import EVERYWHERE, ByTag
from .coefficients import FunctionLike, HasData, as_numbers


@dataclass(frozen=True)
class _WithData:
    """A condition whose fields are constants or functions of x. Constants are checked at once."""

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = f"the {type(self).__name__} {field.name}", getattr(self, field.name)
            if isinstance(value, (list, tuple, np.ndarray)):
                if not np.isfinite(as_numbers(name, value)).all():
                    raise ValueError(f"{name} is not finite: {value!r}")
            elif not callable(value):
                complex_number(name, value)


@dataclass(frozen=True)
class Dirichlet(_WithData):
    """The condition u = value, which is the default on every boundary face.

    It clamps a solid, and is a perfect conductor for `Maxwell`. For a `Plate` it is a deflection
    with zero normal slope. It may also be given on a tagged curve or surface inside the domain.

    Parameters
    ----------
    value : number, vector or function of x, default 0
        The value of u. Only a source problem can have one that is not zero.

    Examples
    --------
    >>> import numpy as np
    >>> from hho_skfem import Dirichlet, eigensolve, meshes
    >>> string = eigensolve(meshes.interval(4), 2, degree=4, boundary=Dirichlet())
    >>> print((string.eigenvalues / np.pi**2).round(4))
    [1. 4.]
    """

    value: FunctionLike = 0.0


@dataclass(frozen=True)
class Neumann(_WithData):
    """The natural condition: the flux A∇u·n, or the traction of a solid, is `value`.

    It leaves the edge of a `Plate` free, and is a magnetic wall for `Maxwell`.

    Parameters
    ----------
    value : number, vector or function of x, default 0
        The flux or the traction; for a plate, a line load. Only a source problem can have one that
        is not zero.

    Examples
    --------
    >>> import numpy as np
    >>> from hho_skfem import Neumann, eigensolve, meshes
    >>> free = eigensolve(meshes.interval(4), 3, degree=4, boundary=Neumann())
    >>> print(abs(free.eigenvalues / np.pi**2).round(4))
    [0. 1. 4.]
    """

    value: FunctionLike = 0.0


@dataclass(frozen=True)
class Robin(_WithData):
    """An elastic support: the flux A∇u·n, or the traction, plus `alpha` u is `value`.

    For a `Plate` it is a line spring under an edge that is free to turn.

    Parameters
    ----------
    alpha : number, matrix or function of x
        The stiffness of the support. It may be negative or complex, and a matrix for a system.
    value : number, vector or function of x, default 0
        As for `Neumann`. Only a source problem can have one that is not zero.

    Examples
    --------
    With α = π/2 at both ends of the unit interval, the lowest mode is cos(π(x − 1/2)/2).

    >>> import numpy as np
    >>> from hho_skfem import Robin, eigensolve, meshes
    >>> held = eigensolve(meshes.interval(4), 1, degree=4, boundary=Robin(np.pi / 2))
    >>> print((held.eigenvalues / np.pi**2).round(4))
    [0.25]
    """

    alpha: FunctionLike
    value: FunctionLike = 0.0


@dataclass(frozen=True)
class Sliding:
    """No normal displacement and no tangential traction, as on a plane of symmetry.

    It is for a vector with a component along each axis. For a `Plate` it is a line of symmetry,
    with no normal slope and no shear force. It takes no parameters.

    Examples
    --------
    The lowest modes of a square between sliding walls are a shear wave and two pressure waves.

    >>> import numpy as np
    >>> from hho_skfem import Elasticity, Sliding, eigensolve, meshes
    >>> solid = Elasticity(young=2.5, poisson=0.25)
    >>> modes = eigensolve(meshes.square(4), 3, degree=3, equation=solid, boundary=Sliding())
    >>> print((modes.eigenvalues / np.pi**2).round(3))
    [2. 3. 3.]
    """

    value: ClassVar[float] = 0.0


@dataclass(frozen=True)
class Supported:
    """A simple support: a `Plate` has no deflection there, but may turn.

    On a tagged curve inside the plate it is a prop. It takes no parameters.

    Examples
    --------
    >>> import numpy as np
    >>> from hho_skfem import Plate, Supported, eigensolve, meshes
    >>> beam = eigensolve(meshes.interval(4), 2, degree=4, equation=Plate(), boundary=Supported())
    >>> print((beam.eigenvalues / np.pi**4).round(3))
    [ 1. 16.]
    """

    value: ClassVar[float] = 0.0


@dataclass(frozen=True, eq=False)
class Periodic(HasData):
    """Bloch's condition u(x + a) = exp(ik·a) u(x), for each vector a of a lattice.

    Given for the whole boundary, it leaves Dirichlet the faces that have no opposite one, such as
    the walls of a hole.

    Parameters
    ----------
    wavevector : array_like, optional
        The vector k, in Cartesian coordinates. By default it is zero, and u is periodic.
    lattice : array_like, optional
        One vector for each periodic direction, as rows. By default the lattice is that of the
        mesh's file, or is found from the faces.

    Examples
    --------
    On the unit interval the eigenvalues are (k + 2πm)², for all whole numbers m.

    >>> import numpy as np
    >>> from hho_skfem import Periodic, eigensolve, meshes
    >>> waves = eigensolve(meshes.interval(4), 2, degree=4, boundary=Periodic([np.pi / 2]))
    >>> print((waves.eigenvalues / np.pi**2).round(4))
    [0.25 2.25]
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
class Steklov(_WithData):
    """A mass on the boundary: the flux A∇u·n, or the traction, is λ `weight` u.

    With `density=0` this is the only mass. For a `Plate` it is a line mass on a free edge.

    Parameters
    ----------
    weight : number, matrix or function of x, default 1
        The mass per area of the boundary. It must be positive, or for a system positive definite.

    Examples
    --------
    The modes of the unit interval are 1 and x − 1/2.

    >>> from hho_skfem import Steklov, eigensolve, meshes
    >>> ends = eigensolve(meshes.interval(4), 2, density=0, boundary=Steklov())
    >>> print(abs(ends.eigenvalues).round(6))
    [0. 2.]
    """

    weight: FunctionLike = 1.0
    value: ClassVar[float] = 0.0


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
        named = key is not EVERYWHERE
        faces = mesh.boundaries.find(key, "boundary") if named else np.flatnonzero(outer)
        if not isinstance(condition, (Dirichlet, Supported)) and not outer[faces].all():
            centre = mesh.face_centres[faces[np.argmin(outer[faces])]]
            raise ValueError(
                f"boundary {key!r} has an interior face at {place(centre)}, where only Dirichlet() "
                "can be imposed, or Supported() for a plate"
            )
        chosen[faces] = len(conditions)
        conditions.append(condition)
    return [(each, np.flatnonzero(chosen == number)) for number, each in enumerate(conditions)]
