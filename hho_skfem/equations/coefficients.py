"""The forms that a coefficient may take, all reduced to samples on batches of cells.

A user gives a constant, a function of x, a value for each cell, or a dict of those by subdomain. An
equation wraps that in a `Datum`, with the shape and the check that it needs. On a mesh it becomes a
`Coefficient`, which keeps for each cell either a constant or the number of a function. Calling it
gives *samples* (cells, points, *shape), with one point if they are constant in every cell.

Users' functions follow scikit-fem: they get x as (dim, n), and put the axis of the points last.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from copy import copy, deepcopy
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from skfem.assembly.form.form import Form

from ..base.arrays import Array, real_if_exact
from ..base.errors import place, warn
from ..mesh.core import Mesh
from ..mesh.tags import EVERYWHERE, ByTag
from .constants import LONGEST_AXIS

#: A constant, or a function of points (dim, n).
FunctionLike: TypeAlias = ArrayLike | Callable[[Array], ArrayLike]
#: That, a value for each cell, or a dict of those by subdomain.
CoefficientLike: TypeAlias = FunctionLike | ByTag[FunctionLike]
#: Of rows of values: which are faulty, with what they fail to be.
Check: TypeAlias = Callable[[Array], Iterator[tuple[Array, str]]]
Shape: TypeAlias = tuple[int, ...]


def not_negative(values: Array) -> Iterator[tuple[Array, str]]:
    """Complex values pass."""
    yield (values.real < 0) & (values.imag == 0), "positive or zero"


def poissons_ratio(ratios: Array) -> Iterator[tuple[Array, str]]:
    """The `Check` for the ratios at which an isotropic solid is stable."""
    yield ratios.imag != 0, "real"
    yield (ratios.real <= -1) | (ratios.real > 0.5), "between -1 and 0.5"


def snapshot(value: Any) -> Any:
    """A user's argument with its dicts, lists and arrays copied, so that later changes miss it.

    An equation or a condition is copied with its data.
    """
    if isinstance(value, Mapping):
        return {key: snapshot(each) for key, each in value.items()}
    if isinstance(value, HasData):
        return value.snapshot()
    return deepcopy(value) if isinstance(value, (list, np.ndarray)) else value


class HasData:
    """The base of equations and of conditions, whose arguments `snapshot` must reach."""

    def snapshot(self) -> Any:
        """A copy with data of its own. This default serves a dataclass, and shares any other."""
        if not is_dataclass(self):
            return self
        return replace(
            self, **{f.name: snapshot(getattr(self, f.name)) for f in fields(self) if f.init}
        )


def as_numbers(name: str, value: Any) -> Array:
    """Real or complex. Lists may mix numbers with arrays, as in [[1, x[0]], [x[0], 2]]."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype == object and isinstance(value, (list, tuple)):
        parts = [as_numbers(name, part) for part in value]
        if isinstance(value[0], (list, tuple)):
            depth = max(part.ndim for part in parts)
            parts = [part.reshape(part.shape + (1,) * (depth - part.ndim)) for part in parts]
        return np.array(np.broadcast_arrays(*parts))
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be made of complex or real numbers, not {repr(value)[:60]}")
    return real_if_exact(array.astype(complex if array.dtype.kind == "c" else float, copy=False))


def _call(name: str, function: Any, points: Array) -> Array:
    """A user's function at points (n, dim), with advice if it was written for one point."""
    try:
        return as_numbers(name, function(points.T.copy()) if callable(function) else function)
    except (ValueError, TypeError) as error:
        signs = "truth value of an array|arrays can be converted to Python scalars"
        if re.search(signs, str(error)):
            advice = "use NumPy's functions, and np.where for if"
            raise ValueError(f"{name} gets many points at once, as (dim, n): {advice}") from error
        raise


def _on_each_point(name: str, function: Any, points: Array) -> Array:
    """As `_call`. A function that reduces over its points gets them one by one, with a warning."""
    values = _call(name, function, points)
    if not callable(function) or len(points) < 2 or not _reduces(name, function, points, values):
        return values
    warn(
        f"{name} reduces over all its points, as np.sum(x) or x.max() do, so it is called on one "
        "point at a time, which is slow. x has the shape (dim, n): reduce with axis=0"
    )
    singles = np.array([_call(name, function, point[None]) for point in points])
    per_point = values.shape[-1:] == (len(points),) and singles.shape[-1:] == (1,)
    return np.moveaxis(singles[..., 0] if per_point else singles, 0, -1)


def _reduces(name: str, function: Callable, points: Array, values: Array) -> bool:
    """Whether some point has another value alone than it had among the others."""
    per_point = values.shape[-1:] == (len(points),)
    slack = 1e-9 * abs(values[np.isfinite(values)]).max(initial=0)
    for row in np.unique(np.linspace(0, len(points) - 1, 3 if per_point else 40).astype(int)):
        try:
            alone = _call(name, function, points[row, None]).ravel()
        except Exception:  # It may well need several points.
            return False
        among = (values[..., row] if per_point else values).ravel()
        if alone.shape == among.shape and not np.allclose(alone, among, 1e-6, slack, True):
            return np.array_equal(alone, _call(name, function, points[row, None]).ravel())
    return False


def _from_scalars(name: str, scalars: Array, shape: Shape) -> Array:
    """A number stands for that multiple of the identity, and 0 for a zero of any shape."""
    if len(shape) == 2 and shape[0] == shape[1]:
        return scalars[..., None, None] * np.eye(shape[0])
    if np.prod(shape) > 1 and scalars.any():
        raise ValueError(f"{name} must have the shape {shape} at each point, but has one number")
    return np.multiply.outer(scalars, np.ones(shape)) if shape else scalars


def sample(name: str, function: Any, points: Array, shape: Shape = ()) -> Array:
    """A constant or a function of x at points (..., dim): (..., *shape)."""
    flat = points.reshape(-1, points.shape[-1])
    values = _on_each_point(name, function, flat)
    for own in (shape, ()):
        if values.shape == (*own, len(flat)):
            values = np.moveaxis(values, -1, 0)
        elif values.shape == own:
            values = np.broadcast_to(values, (len(flat), *own))
        elif values.size == len(flat) and np.prod(own) == 1:
            values = values.reshape(len(flat), *own)
        else:
            continue
        if not np.isfinite(values).all():
            faulty = np.argmin(np.isfinite(values.reshape(len(flat), -1)).all(axis=1))
            raise ValueError(f"{name} is not finite at {place(flat[faulty])}")
        values = values if own == shape else _from_scalars(name, values, shape)
        return values.reshape(*points.shape[:-1], *shape)
    if not callable(function):
        raise ValueError(f"{name} has shape {values.shape}; expected a number or the shape {shape}")
    wanted = (*shape, len(flat))
    raise ValueError(f"{name} has shape {values.shape} for {len(flat)} points; expected {wanted}")


def collapsed(samples: Array) -> Array:
    """Samples (cells, points, ...), with one point if they are constant in every cell."""
    return samples[:, :1] if (samples == samples[:, :1]).all() else samples


class Datum(NamedTuple):
    """A coefficient as the user gave it, with what its equation asks of it."""

    value: CoefficientLike
    #: For cells that a dict leaves out; with None, it must leave out none.
    default: float | None = None
    #: At one point; with None, whatever the user's has.
    shape: Shape | None = ()
    check: Check | None = None


class Coefficient:
    """A datum on a mesh of `total` cells in all. Where subdomains overlap, the later one counts."""

    def __init__(self, name: str, datum: Datum, mesh: Mesh, total: int) -> None:
        self.name, self.mesh, self._own_check = name, mesh, datum.check
        by_tag = datum.value if isinstance(datum.value, Mapping) else {EVERYWHERE: datum.value}
        self.tags = [key for key in by_tag if key is not EVERYWHERE]
        parts = [
            (slice(None) if key is EVERYWHERE else mesh.subdomains.find(key, "subdomain"), part)
            for key, part in by_tag.items()
        ]
        shapes = (self._shape_of(*part, total) for part in parts)
        self.shape = max(shapes, key=len, default=()) if datum.shape is None else datum.shape
        self.functions: list[Callable] = []
        self.function_of = np.full(mesh.ncells, -1, dtype=np.int16)
        default = _from_scalars(name, np.array([datum.default or 0.0]), self.shape)
        self.constants = np.broadcast_to(default, (mesh.ncells, *self.shape))
        missing = np.full(mesh.ncells, datum.default is None)
        for cells, part in parts:
            self._assign(cells, part, total)
            missing[cells] = False
        if missing.any():
            raise ValueError(
                f"{name} has no default, and is not given at {place(mesh.centres[missing][0])}: "
                "name a subdomain for every cell"
            )

    def moved(self, mesh: Mesh, move: Callable[[Array], Array]) -> Coefficient:
        """The same on another mesh, to whose cells `move` takes any rows by cell of this one."""
        other = copy(self)
        other.mesh, other.constants, other.function_of = (
            mesh,
            move(self.constants),
            move(self.function_of),
        )
        return other

    def _shape_of(self, cells: Array | slice, value: Any, total: int) -> Shape:
        """The shape at one point of a value, once any axis of cells or points is taken off."""
        if callable(value) and not isinstance(value, Form):
            centres = self.mesh.centres[cells]
            centres = centres if len(centres) else self.mesh.centres
            points = np.resize(centres, (LONGEST_AXIS + 2, self.mesh.space))
            with np.errstate(all="ignore"):
                shape = _call(self.name, value, points).shape
            return shape[:-1] if shape[-1:] == (len(points),) else shape
        shape = () if callable(value) else as_numbers(self.name, value).shape
        if shape[-1:] == (total,) and total <= self.mesh.space:
            raise ValueError(
                f"{self.name} could be a constant or a value for each of the {total} cells: give "
                "it as a function of x"
            )
        if shape[-1:] == (total,):
            return shape[:-1]
        if max(shape, default=0) <= LONGEST_AXIS:
            return shape
        return shape[1:] if len(shape) == 3 and shape[0] > LONGEST_AXIS else shape[:-1]

    def _assign(self, cells: Array | slice, value: Any, total: int) -> None:
        """Give these cells a function or constants. Only the constructor calls this."""
        if isinstance(value, Form):
            raise TypeError(f"{self.name} must be a value or a function of x, not a form")
        self.function_of[cells] = len(self.functions) if callable(value) else -1
        if callable(value):
            self.functions.append(value)
            return
        values = self._per_cell(as_numbers(self.name, value), total)
        uniform = len(values) == 1
        values = values if uniform else values[cells]
        self._check(values, None if uniform else lambda row: self.mesh.centres[cells][row])
        if isinstance(cells, slice):
            self.constants = np.broadcast_to(values, self.constants.shape)
        else:
            self.constants = self.constants.astype(np.result_type(self.constants, values), "C")
            self.constants[cells] = values

    def _per_cell(self, values: Array, total: int) -> Array:
        """Constants as rows (this rank's cells, or 1, *shape), whichever axis the cells had."""
        if values.shape == self.shape:
            return values[None]
        if not values.shape:
            return _from_scalars(self.name, values[None], self.shape)
        for count, rows in ((total, self.mesh.cell_numbers), (self.mesh.ncells, slice(None))):
            if values.shape == (count,):
                return _from_scalars(self.name, values[rows], self.shape)
            if values.shape == (*self.shape, count):
                return np.moveaxis(values, -1, 0)[rows]
            if values.shape == (count, *self.shape):
                return values[rows]
        tensors = f", a {self.shape} tensor or {(*self.shape, total)}" if self.shape else ""
        if len(self.shape) == 1:
            raise ValueError(
                f"{self.name} has shape {values.shape}; expected a vector of {self.shape[0]} "
                f"components, or one for each cell in the shape {(*self.shape, total)}"
            )
        raise ValueError(
            f"{self.name} has shape {values.shape}; expected a number, one value for each of the "
            f"{total} cells{tensors}"
        )

    def _check(self, values: Array, where: Callable[[Any], Array] | None) -> None:
        """Raise for the first faulty row of values. `where` gives the place of a row."""

        def refuse(faulty: Array, fault: str) -> None:
            if faulty.any():
                row = np.argmax(faulty)
                at = f" at {place(where(row))}" if where else ""
                raise ValueError(f"{self.name} is not {fault}{at}: {values[row].tolist()}")

        if not len(values):
            return
        refuse(~np.isfinite(values.reshape(len(values), -1)).all(axis=1), "finite")
        for finding in self._own_check(values) if self._own_check else ():
            refuse(*finding)

    def __call__(self, cells: Array, points: Array | None) -> Array:
        """Samples at physical points; with no points, the constants."""
        values = self.constants[cells, None]
        if points is None or (self.function_of[cells] < 0).all():
            return real_if_exact(values)
        values = np.repeat(values, points.shape[1], axis=1)
        for number, function in enumerate(self.functions):
            rows = self.function_of[cells] == number
            if rows.any():
                found = sample(self.name, function, points[rows], self.shape)
                values = values.astype(np.result_type(values, found), copy=False)
                values[rows] = found
        flat = points.reshape(-1, self.mesh.space)
        self._check(values.reshape(len(flat), *self.shape), flat.__getitem__)
        return real_if_exact(collapsed(values))
