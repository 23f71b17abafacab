"""Spectra of the Laplacian that are known in closed form or to many digits.

>>> print(square(3).eigenvalues / np.pi**2)
[2. 5. 5.]
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from .base.arrays import Array
from .base.errors import real_number, whole_number
from .equations.conditions import Dirichlet, Neumann

__all__ = ["ball", "box", "cube", "disk", "interval", "lshape", "square"]

_Wall = Dirichlet | Neumann
_FIXED = Dirichlet()

# Betcke and Trefethen, "Reviving the method of particular solutions"; M. Dauge's benchmark.
_LSHAPE_DIRICHLET = (
    9.639723844021946, 15.197251926454308, 2 * np.pi**2, 29.521481114144848, 31.912635957137752,
    41.47450989021491, 44.94848778135119, 5 * np.pi**2, 5 * np.pi**2, 56.70960988738507,
)  # fmt: skip
_LSHAPE_NEUMANN = (0.0, 1.475621824, 3.53403136678, np.pi**2, np.pi**2, 11.3894793979)


@dataclass(frozen=True)
class _Mode:
    """A function of x with unit L² norm, and its gradient."""

    value: Callable[[Array], Array]
    grad: Callable[[Array], Array]

    def __call__(self, x: Array) -> Array:
        return self.value(x)


class _Spectrum:
    """`.eigenvalues`, and `[i]` for the i-th mode where it is known.

    It keeps more than it shows, so that the eigenspace of its last value is whole.
    """

    def __init__(
        self, n: int, values: Sequence[float] | Array, mode: Callable[[int], _Mode | None]
    ) -> None:
        self._order = np.argsort(values, kind="stable")
        self._values, self._mode = np.asarray(values, dtype=float)[self._order], mode
        self.eigenvalues = self._values[:n]

    def __len__(self) -> int:
        return len(self.eigenvalues)

    def __getitem__(self, index: int) -> _Mode:
        return self._known(range(len(self))[index])

    def eigenspace(self, index: int) -> list[_Mode]:
        """An orthonormal basis of all modes that share one eigenvalue.

        Parameters
        ----------
        index : int
            The eigenvalue's position, from 0.
        """
        members = np.isclose(self._values, self._values[index], rtol=1e-12, atol=0)
        return [self._known(member) for member in np.flatnonzero(members).tolist()]

    def _known(self, index: int) -> _Mode:
        mode = self._mode(int(self._order[index]))
        if mode is None:
            raise ValueError(f"mode {index} of this spectrum is not available in closed form")
        return mode

    def __repr__(self) -> str:
        return f"<exact spectrum {self.eigenvalues}>"


def _is_neumann(boundary: _Wall) -> bool:
    if boundary not in (Dirichlet(), Neumann()):
        raise ValueError(f"exact spectra are for Dirichlet() or Neumann(), not {boundary!r}")
    return bool(boundary == Neumann())


def _wave(numbers: Array, neumann: bool, scale: float) -> _Mode:
    """scale · Π sin(k_i x_i), or with cosines."""

    def factors(x: Array, turn: Any) -> Array:
        x = np.asarray(x, dtype=float)
        x = x[None] if len(numbers) == 1 and x.ndim < 2 else x
        return scale * np.sin(numbers * x.T + np.pi / 2 * (neumann + turn)).prod(axis=-1).T

    return _Mode(
        lambda x: factors(x, 0),
        lambda x: np.array([k * factors(x, e) for k, e in zip(numbers, np.eye(len(numbers)))]),
    )


def box(sides: Sequence[float], n: int = 6, *, boundary: _Wall = _FIXED) -> _Spectrum:
    """The Laplacian's spectrum on (0, sides[0]) × (0, sides[1]) × ..., in closed form.

    Parameters
    ----------
    sides : sequence of float
        The length of the box along each axis.
    n : int, default 6
        How many of the lowest eigenvalues, counted with multiplicity.
    boundary : Dirichlet() or Neumann(), default Dirichlet()
        The condition on the whole boundary.

    Returns
    -------
    spectrum
        `.eigenvalues` ascend. `[i]` is a mode of unit L² norm: a function of points (dim, ...),
        with its gradient in `.grad`.

    Examples
    --------
    >>> print(box([1, 0.5], 3).eigenvalues / np.pi**2)
    [ 5.  8. 13.]
    """
    n, neumann = whole_number("n", n, 1), _is_neumann(boundary)
    lengths = np.array([real_number("a side", side, positive=True) for side in sides])
    least, reach = np.sum((np.pi / lengths) ** 2) * (not neumann), (np.pi / lengths.max()) ** 2
    while True:
        counts = (np.sqrt(reach + (np.pi / lengths) ** 2) * lengths / np.pi).astype(int) + 1
        numbers = np.indices(tuple(counts)).reshape(len(lengths), -1).T + (not neumann)
        waves = numbers * np.pi / lengths
        values = (waves**2).sum(axis=1)
        if np.sum(values <= least + reach) >= n:
            break
        reach *= 2

    def mode(row: int) -> _Mode:
        scale = np.sqrt(2.0 ** np.count_nonzero(waves[row]) / lengths.prod())
        return _wave(waves[row], neumann, scale)

    return _Spectrum(n, values, mode)


def interval(n: int = 6, *, boundary: _Wall = _FIXED) -> _Spectrum:
    """The Laplacian's spectrum on (0, 1), in closed form.

    Parameters
    ----------
    n : int, default 6
        How many of the lowest eigenvalues, counted with multiplicity.
    boundary : Dirichlet() or Neumann(), default Dirichlet()
        The condition on the whole boundary.

    Returns
    -------
    spectrum
        `.eigenvalues` ascend. `[i]` is a mode of unit L² norm: a function of points (dim, ...),
        with its gradient in `.grad`.

    Examples
    --------
    >>> print(interval(3, boundary=Neumann()).eigenvalues / np.pi**2)
    [0. 1. 4.]
    """
    return box([1], n, boundary=boundary)


def square(n: int = 6, *, boundary: _Wall = _FIXED) -> _Spectrum:
    """The Laplacian's spectrum on (0, 1)², in closed form.

    Parameters
    ----------
    n : int, default 6
        How many of the lowest eigenvalues, counted with multiplicity.
    boundary : Dirichlet() or Neumann(), default Dirichlet()
        The condition on the whole boundary.

    Returns
    -------
    spectrum
        `.eigenvalues` ascend. `[i]` is a mode of unit L² norm: a function of points (dim, ...),
        with its gradient in `.grad`.

    Examples
    --------
    >>> print(square(1)[0]([0.5, 0.5]).round(6))
    2.0
    """
    return box([1, 1], n, boundary=boundary)


def cube(n: int = 6, *, boundary: _Wall = _FIXED) -> _Spectrum:
    """The Laplacian's spectrum on (0, 1)³, in closed form.

    Parameters
    ----------
    n : int, default 6
        How many of the lowest eigenvalues, counted with multiplicity.
    boundary : Dirichlet() or Neumann(), default Dirichlet()
        The condition on the whole boundary.

    Returns
    -------
    spectrum
        `.eigenvalues` ascend. `[i]` is a mode of unit L² norm: a function of points (dim, ...),
        with its gradient in `.grad`.

    Examples
    --------
    >>> print(cube(4).eigenvalues / np.pi**2)
    [3. 6. 6. 6.]
    """
    return box([1, 1, 1], n, boundary=boundary)


def lshape(n: int = 6, *, boundary: _Wall = _FIXED) -> _Spectrum:
    """The Laplacian's spectrum on the L-shape of three unit squares, from published values.

    Parameters
    ----------
    n : int, default 6
        How many of the lowest eigenvalues: at most 10 for Dirichlet, and 6 for Neumann.
    boundary : Dirichlet() or Neumann(), default Dirichlet()
        The condition on the whole boundary.

    Returns
    -------
    spectrum
        `.eigenvalues` ascend. The only known mode is `[2]` of Dirichlet's condition.

    Examples
    --------
    >>> print(lshape(2).eigenvalues.round(4))
    [ 9.6397 15.1973]
    """
    neumann = _is_neumann(boundary)
    values = _LSHAPE_NEUMANN if neumann else _LSHAPE_DIRICHLET
    smooth = _wave(np.full(2, np.pi), False, 2 / np.sqrt(3))
    n = whole_number("n", n, 1, len(values))
    return _Spectrum(n, values, lambda row: smooth if row == 2 and not neumann else None)


def _radial_roots(function: Callable[[int, Array], Array], reach: float) -> list[tuple[int, float]]:
    """All (m, root) below `reach`; the roots for order m are beyond m, and over 1 apart."""
    from scipy.optimize import brentq

    roots = []
    for order in range(int(reach) + 1):
        grid = np.arange(max(order, 0.5), reach + 0.5, 0.5)
        for left in grid[np.flatnonzero(np.diff(np.sign(function(order, grid))))]:
            roots.append((order, brentq(partial(function, order), left, left + 0.5, xtol=1e-15)))
    return [(order, root) for order, root in roots if root < reach]


def disk(n: int = 6, *, boundary: _Wall = _FIXED) -> _Spectrum:
    """The Laplacian's spectrum on the unit disk, from the zeros of Bessel functions.

    Parameters
    ----------
    n : int, default 6
        How many of the lowest eigenvalues, counted with multiplicity.
    boundary : Dirichlet() or Neumann(), default Dirichlet()
        The condition on the whole boundary.

    Returns
    -------
    spectrum
        `.eigenvalues` ascend. `[i]` is a mode of unit L² norm: a function of points (dim, ...),
        with its gradient in `.grad`.

    Examples
    --------
    >>> print(disk(3).eigenvalues.round(3))
    [ 5.783 14.682 14.682]
    """
    from scipy.special import jv, jvp

    n, neumann = whole_number("n", n, 1), _is_neumann(boundary)
    roots = [(0, 0.0)] * neumann + _radial_roots(jvp if neumann else jv, 2 * np.sqrt(n) + 5)
    table = [(m, root, turn) for (m, root), turn in product(roots, (1, -1j)) if m or turn == 1]

    def mode(row: int) -> _Mode:
        m, root, turn = table[row]
        radial = (jvp(m, root) ** 2 + (1 - m**2 / root**2) * jv(m, root) ** 2) if root else 1.0
        scale = turn / np.sqrt(np.pi * radial / (2 if m else 1))

        def wave(order: int, x: Array) -> Array:
            radius, angle = np.hypot(*x), np.arctan2(x[1], x[0])
            return scale * jv(order, root * radius) * np.exp(1j * order * angle)

        def grad(x: Array) -> Array:
            down, up = wave(m - 1, x), wave(m + 1, x)
            return root / 2 * np.array([down - up, 1j * (down + up)]).real

        return _Mode(lambda x: wave(m, x).real, grad)

    return _Spectrum(n, [root**2 for _, root, _ in table], mode)


def ball(n: int = 6, *, boundary: _Wall = _FIXED) -> _Spectrum:
    """The Laplacian's spectrum on the unit ball, from the zeros of spherical Bessel functions.

    Parameters
    ----------
    n : int, default 6
        How many of the lowest eigenvalues, counted with multiplicity.
    boundary : Dirichlet() or Neumann(), default Dirichlet()
        The condition on the whole boundary.

    Returns
    -------
    spectrum
        `.eigenvalues` ascend. The modes are not available.

    Examples
    --------
    >>> print(ball(2).eigenvalues.round(3))
    [ 9.87  20.191]
    """
    from scipy.special import spherical_jn

    n, neumann = whole_number("n", n, 1), _is_neumann(boundary)
    roots = _radial_roots(lambda m, r: spherical_jn(m, r, neumann), (14.2 * n) ** (1 / 3) + 4)
    values = [0.0] * neumann + [root**2 for m, root in roots for _ in range(2 * m + 1)]
    return _Spectrum(n, values, lambda row: None)
