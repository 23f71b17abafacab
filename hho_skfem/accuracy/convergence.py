"""`convergence`: errors and observed orders over a sequence of meshes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import one_of
from ..results.spectrum import Spectrum
from ..results.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = {"eigenvalue": "relative eigenvalue error", "h1": "H¹ error", "l2": "L² error"}


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """A row per mesh, and in `errors` a column for each of `modes`."""

    error: str
    modes: Array
    #: (measure of the domain / cells)^(1/dim)
    sizes: Array
    unknowns: Array
    errors: Array

    @property
    def orders(self) -> Array:
        """The slope of log error against log size, from each mesh to the next."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.diff(np.log(self.errors), axis=0) / np.diff(np.log(self.sizes))[:, None]

    def _table(self) -> Table:
        columns: dict[str, Any] = {"h": self.sizes, "unknowns": self.unknowns}
        formats = {"h": ".3g"}
        for slot, mode in enumerate(self.modes):
            error, order = f"mode {mode + 1}", "order" + " " * slot
            columns |= {error: self.errors[:, slot], order: [np.nan, *self.orders[:, slot]]}
            formats |= {error: ".2e", order: ".2f"}
        return Table(_NAMES[self.error], columns, formats)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def plot(self) -> Figure:
        """Error against mesh size, on logarithmic axes."""
        from matplotlib import pyplot

        figure, axes = pyplot.subplots(figsize=(5, 3.8), layout="constrained")
        for mode, errors, orders in zip(self.modes, self.errors.T, self.orders.T):
            order = f", order {orders[-1]:.2f}" if len(orders) else ""
            axes.loglog(self.sizes, errors, "o-", label=f"mode {mode + 1}{order}")
        axes.set(xlabel="mesh size h", ylabel=_NAMES[self.error])
        axes.grid(alpha=0.3)
        axes.legend()
        return figure


def convergence(
    spectra: Iterable[Spectrum],
    reference: Any,
    *,
    modes: Sequence[int] | None = None,
    error: str = "eigenvalue",
) -> Convergence:
    """Compare spectra on finer and finer meshes with a reference.

    The reference comes from `hho_skfem.exact`, or is a more accurate `Spectrum`, or a list of
    eigenvalues. `modes` count from 0. The errors "h1" and "l2" are distances to the nearest
    function of unit L² norm in the reference's eigenspace, so signs and multiplicity do no harm.

    >>> from hho_skfem import eigensolve, exact, meshes
    >>> spectra = [eigensolve(meshes.square(n), 1) for n in (16, 32)]
    >>> print(convergence(spectra, exact.square(1)).orders.round(1))
    [[4.]]
    """
    error, spectra = one_of("error", error, tuple(_NAMES)), list(spectra)
    values = np.asarray(getattr(reference, "eigenvalues", reference), dtype=float).ravel()
    if not spectra:
        raise ValueError("there are no spectra to compare")
    if error != "eigenvalue" and not hasattr(reference, "eigenvalues"):
        raise ValueError(f"the {_NAMES[error]} needs a reference with modes, not only eigenvalues")
    common = min(len(values), *map(len, spectra))
    chosen = np.arange(common) if modes is None else np.ravel(modes)
    if (
        not len(chosen)
        or chosen.dtype.kind not in "iu"
        or chosen.min() < 0
        or chosen.max() >= common
    ):
        raise ValueError(f"modes must be integers from 0 to {common - 1}, not {modes!r}")
    if error == "eigenvalue":
        scales = np.where(abs(values) > 1e-12 * abs(values).max(), abs(values), 1)[chosen]
        errors = [abs(each.eigenvalues[chosen] - values[chosen]) / scales for each in spectra]
    else:
        spaces = [_eigenspace(reference, mode) for mode in chosen]
        errors = [
            np.array(
                [
                    _distance(each, mode, space, error)
                    for mode, space in zip(chosen.tolist(), spaces)
                ]
            )
            for each in spectra
        ]
    meshes = [each._modes.mesh for each in spectra]
    sizes = [(m.team.sum(m.measures.sum()) / m.team.sum(m.ncells)) ** (1 / m.dim) for m in meshes]
    return Convergence(
        error, chosen, np.array(sizes), np.array([s.unknowns for s in spectra]), np.array(errors)
    )


def _eigenspace(reference: Any, mode: int) -> list[Any]:
    computed = isinstance(reference, Spectrum)
    values = reference.eigenvalues if computed else reference._values
    members = np.flatnonzero(
        np.isclose(values, values[mode], rtol=1e-5 if computed else 1e-12, atol=0)
    )
    return [reference[member] if computed else reference._known(member) for member in members]


def _distance(spectrum: Spectrum, mode: int, space: list[Any], error: str) -> float:
    field = spectrum[int(mode)]
    team, moments = field._modes.mesh.team, np.zeros(len(space))
    for points, weights, values in field._modes.quadrature(gradient=False):
        moments += [(weights * values[:, 0, 0]) @ each(points.T) for each in space]
    moments = team.sum(moments)
    mix = moments / np.linalg.norm(moments) if moments.any() else np.eye(len(space))[0]
    if error == "l2":
        return field.l2_error(lambda x: sum(c * each(x) for c, each in zip(mix, space)))
    return field.h1_error(lambda x: sum(c * each.grad(x) for c, each in zip(mix, space)))
