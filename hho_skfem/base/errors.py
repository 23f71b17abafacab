"""The exceptions and warnings that users see, and checks of plain arguments."""

from __future__ import annotations

import numbers
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

ILL_CONDITIONED = "coefficients or cell sizes may differ too much for double precision"


class MeshError(ValueError):
    """A mesh, or a mesh file, cannot be used. It is a `ValueError`.

    Attributes
    ----------
    args : tuple of str
        The message, which names the fault and, where it can, the cell and its place.

    Examples
    --------
    >>> from hho_skfem import PolytopalMesh
    >>> try:
    ...     PolytopalMesh([[0, 1, 0], [0, 0, 1]], [[0, 1, 7]])
    ... except MeshError as error:
    ...     print(error)
    cell 0 has vertex index 7, out of range for 3 vertices (counted from 0)
    """


class TooLarge(ValueError):
    """A job does not fit in memory."""


class ConvergenceError(RuntimeError):
    """A solve ended without a result that passes its checks. It is a `RuntimeError`.

    Attributes
    ----------
    args : tuple of str
        The message, which says which check failed, and often what to try instead.

    Examples
    --------
    >>> from hho_skfem import eigensolve, meshes
    >>> mesh = meshes.square(8)
    >>> try:
    ...     spectrum = eigensolve(mesh, 1, solver="iterative")
    ... except ConvergenceError:
    ...     spectrum = eigensolve(mesh, 1, solver="direct")
    >>> print(spectrum.eigenvalues.round(1))
    [19.7]
    """


def warn(message: str) -> None:
    """Issue a `UserWarning` that points at the user's own line."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("hho_skfem"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)


def place(point: np.ndarray) -> str:
    """A point as it appears in a message."""
    return "(" + ", ".join(f"{float(value):.6g}" for value in np.ravel(point)) + ")"


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_integer or value < least or (most is not None and value > most):
        limits = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be an integer {limits}, not {value!r}")
    return int(value)


def real_number(name: str, value: Any, *, positive: bool = False) -> float:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_real or not np.isfinite(float(value)) or (positive and value <= 0):
        kind = "positive" if positive else "real"
        raise ValueError(f"{name} must be a finite {kind} number, not {value!r}")
    return float(value)


def complex_number(name: str, value: Any) -> complex:
    """A float, unless there is an imaginary part."""
    is_complex = isinstance(value, numbers.Complex) and not isinstance(value, bool)
    if not is_complex or not np.isfinite(complex(value)):
        raise ValueError(f"{name} must be a finite complex or real number, not {value!r}")
    return complex(value) if value.imag else float(value.real)


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value
