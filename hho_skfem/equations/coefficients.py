"""The forms that a coefficient may take, all reduced to samples on batches of cells."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any

import numpy as np

from ..base.arrays import Array, transposed
from ..base.dense import determinant
from ..base.errors import place
from ..mesh.core import Mesh
from ..mesh.tags import EVERYWHERE


def _real_array(name: str, value: Any) -> Array:
    """`value` as floats; nested lists may mix numbers with arrays, as in [[1, x[0]], [x[0], 2]]."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype == object and isinstance(value, (list, tuple)):
        parts = [_real_array(name, part) for part in value]
        if isinstance(value[0], (list, tuple)):
            depth = max(part.ndim for part in parts)
            parts = [part.reshape(part.shape + (1,) * (depth - part.ndim)) for part in parts]
        return np.array(np.broadcast_arrays(*parts))
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be made of real numbers, not {repr(value)[:60]}")
    return array.astype(float, copy=False)


def sample(name: str, function: Any, points: Array, shapes: tuple[tuple, ...] = ((),)) -> Array:
    """A number or a function of x at points (..., dim): (..., *shape), for one of `shapes`."""
    flat = points.reshape(-1, points.shape[-1])
    try:
        values = _real_array(name, function(flat.T.copy()) if callable(function) else function)
    except (ValueError, TypeError) as error:
        if re.search(
            "truth value of an array|arrays can be converted to Python scalars", str(error)
        ):
            advice = "use NumPy's functions, and np.where for if"
            raise ValueError(f"{name} gets many points at once, as (dim, n): {advice}") from error
        raise
    for shape in shapes:
        if values.shape == (*shape, len(flat)):
            values = np.moveaxis(values, -1, 0)
        elif values.shape == shape:
            values = np.broadcast_to(values, (len(flat), *shape))
        elif values.size == len(flat) and np.prod(shape) == 1:
            values = values.reshape(len(flat), *shape)
        else:
            continue
        if not np.isfinite(values).all():
            faulty = np.argmin(np.isfinite(values.reshape(len(flat), -1)).all(axis=1))
            raise ValueError(f"{name} is not finite at {place(flat[faulty])}")
        return values.reshape(*points.shape[:-1], *shape)
    wanted = " or ".join(str((*shape, len(flat))) for shape in shapes)
    raise ValueError(f"{name} has shape {values.shape} for {len(flat)} points; expected {wanted}")


class Coefficient:
    """A number, a function of x, one value per cell, or a dict of those by subdomain.

    Cells that a dict leaves out get `default`; where subdomains overlap, the later entry counts.
    """

    def __init__(
        self, name: str, value: Any, mesh: Mesh, total: int, default: float, tensor: bool = False
    ) -> None:
        self.name, self.mesh, self.tensor = name, mesh, tensor
        self.positive = default > 0
        self.shape = (mesh.dim, mesh.dim) if tensor else ()
        self.functions: list[Callable] = []
        self.function_of = np.full(mesh.ncells, -1, dtype=np.int16)
        self.constants = np.broadcast_to(
            self._shaped(np.array([default])), (mesh.ncells, *self.shape)
        )
        if not isinstance(value, Mapping):
            self._assign(slice(None), value, total)
            return
        self.constants = self.constants.copy()
        for key, part in value.items():
            named = key is not EVERYWHERE
            cells = mesh.subdomains.find(key, "subdomain") if named else np.arange(mesh.ncells)
            self._assign(cells, part, total)

    def inherited(self, mesh: Mesh, parents: Array) -> Coefficient:
        finer = copy(self)
        finer.mesh, finer.constants, finer.function_of = (
            mesh,
            self.constants[parents],
            self.function_of[parents],
        )
        return finer

    def _shaped(self, scalars: Array) -> Array:
        return scalars[..., None, None] * np.eye(self.mesh.dim) if self.tensor else scalars

    def _assign(self, cells: Array | slice, value: Any, total: int) -> None:
        self.function_of[cells] = len(self.functions) if callable(value) else -1
        if callable(value):
            self.functions.append(value)
            return
        values = self._per_cell(_real_array(self.name, value), total)
        uniform = len(values) == 1
        values = values if uniform else values[cells]
        self._check(values, None if uniform else lambda row: self.mesh.centres[cells][row])
        if isinstance(cells, slice):
            self.constants = np.broadcast_to(values, self.constants.shape)
        else:
            self.constants[cells] = values

    def _per_cell(self, values: Array, total: int) -> Array:
        if values.shape in ((), self.shape):
            return values[None] if values.shape else self._shaped(values[None])
        for count, rows in ((total, self.mesh.cell_numbers), (self.mesh.ncells, slice(None))):
            if values.shape == (count,):
                return self._shaped(values[rows])
            if values.shape == (*self.shape, count):
                return np.moveaxis(values, -1, 0)[rows]
            if values.shape == (count, *self.shape):
                return values[rows]
        tensors = f", a {self.shape} tensor or {(*self.shape, total)}" if self.tensor else ""
        raise ValueError(
            f"{self.name} has shape {values.shape}; expected a number, one value for each of the "
            f"{total} cells{tensors}"
        )

    def _check(self, values: Array, where: Callable[[Any], Array] | None) -> None:
        def refuse(faulty: Array, fault: str) -> None:
            if faulty.any():
                row = np.argmax(faulty)
                at = f" at {place(where(row))}" if where else ""
                raise ValueError(f"{self.name} is not {fault}{at}: {values[row].tolist()}")

        if not len(values):
            return
        refuse(~np.isfinite(values.reshape(len(values), -1)).all(axis=1), "finite")
        if self.tensor:
            sizes = abs(values).max(axis=(1, 2), keepdims=True)
            scaled = values / np.where(sizes > 0, sizes, 1)
            refuse(abs(scaled - transposed(scaled)).max(axis=(1, 2)) > 1e-12, "symmetric")
            minors = [determinant(scaled[:, :n, :n]) for n in range(1, self.mesh.dim + 1)]
            refuse(np.min(minors, axis=0) <= 0, "positive definite")
        elif self.positive:
            refuse(values <= 0, "positive")

    def __call__(self, cells: Array, points: Array | None) -> Array:
        """Values (cells, points, ...) at physical points; one point if constant in every cell."""
        values = self.constants[cells, None]
        if points is None or (self.function_of[cells] < 0).all():
            return values
        values = np.repeat(values, points.shape[1], axis=1)
        for number, function in enumerate(self.functions):
            rows = self.function_of[cells] == number
            if rows.any():
                found = sample(self.name, function, points[rows], ((), self.shape))
                values[rows] = self._shaped(found) if found.ndim == 2 else found
        flat = points.reshape(-1, self.mesh.dim)
        self._check(values.reshape(len(flat), *self.shape), flat.__getitem__)
        return values[:, :1] if (values == values[:, :1]).all() else values
