"""`convergence`: errors and observed orders over a sequence of meshes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, real_if_exact
from ..base.errors import one_of
from .constants import SAME_EIGENVALUE
from .spectrum import Spectrum, modes_of
from .tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAMES = {"eigenvalue": "relative eigenvalue error", "h1": "H¹ error", "l2": "L² error"}


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """Errors over a sequence of meshes, as `convergence` returns them. It prints as a table.

    Attributes
    ----------
    error : str
        Which error was measured: "eigenvalue", "h1" or "l2".
    modes : ndarray
        The modes that were compared, counted from 0.
    sizes : ndarray
        For each mesh, h = (measure of the domain / cells)^(1/dim).
    unknowns : ndarray
        For each mesh, the number of unknowns.
    errors : ndarray
        Shape (meshes, modes).
    orders : ndarray
        Shape (meshes − 1, modes): the observed orders in h.

    Examples
    --------
    >>> from hho_skfem import eigensolve, exact, meshes
    >>> spectra = [eigensolve(meshes.interval(n), 2) for n in (16, 32, 64)]
    >>> study = convergence(spectra, exact.interval(2))
    >>> study.errors.shape, study.orders.shape
    ((3, 2), (2, 2))
    """

    error: str
    modes: Array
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


@runtime_checkable
class Reference(Protocol):
    eigenvalues: Array


def convergence(
    spectra: Iterable[Spectrum],
    reference: Reference | ArrayLike,
    *,
    modes: Sequence[int] | None = None,
    error: Literal["eigenvalue", "h1", "l2"] = "eigenvalue",
) -> Convergence:
    """Compare spectra on finer and finer meshes with a reference.

    Parameters
    ----------
    spectra : iterable of Spectrum
        One for each mesh, from coarse to fine.
    reference : spectrum or array_like
        A spectrum from `hho_skfem.exact`, a more accurate `Spectrum`, or a list of eigenvalues.
    modes : sequence of int, optional
        Which modes, counted from 0. The default is all that the spectra and the reference have.
    error : {"eigenvalue", "h1", "l2"}, default "eigenvalue"
        "eigenvalue" is the relative error, or the absolute one for a zero. The others are distances
        to the nearest function of unit L² norm in the reference's eigenspace, so signs and
        multiplicity do no harm. They need a reference with modes.

    Returns
    -------
    Convergence
        The errors and the observed orders.

    Examples
    --------
    >>> from hho_skfem import eigensolve, exact, meshes
    >>> spectra = [eigensolve(meshes.square(n), 1) for n in (16, 32)]
    >>> print(convergence(spectra, exact.square(1)).orders.round(1))
    [[4.]]
    """
    one_of("error", error, tuple(_NAMES))
    spectra = list(spectra)
    values = np.ravel(reference.eigenvalues if isinstance(reference, Reference) else reference)
    values = values.astype(complex if np.iscomplexobj(values) else float)
    if not spectra:
        raise ValueError("there are no spectra to compare")
    if error != "eigenvalue" and not isinstance(reference, Reference):
        raise ValueError(f"the {_NAMES[error]} needs a reference with modes, not only eigenvalues")
    common = min(len(values), *map(len, spectra))
    chosen = np.arange(common) if modes is None else np.ravel(modes)
    are_integers = len(chosen) and chosen.dtype.kind in "iu"
    if not are_integers or chosen.min() < 0 or chosen.max() >= common:
        raise ValueError(f"modes must be integers from 0 to {common - 1}, not {modes!r}")
    if error == "eigenvalue":
        scales = np.where(abs(values) > 1e-12 * abs(values).max(), abs(values), 1)[chosen]
        errors = [abs(each.eigenvalues[chosen] - values[chosen]) / scales for each in spectra]
    else:
        spaces = [(mode, _eigenspace(reference, mode)) for mode in chosen.tolist()]
        errors = [
            np.array([_distance(each, *space, error) for space in spaces]) for each in spectra
        ]
    meshes = [modes_of(each).mesh for each in spectra]
    sizes = [(m.team.sum(m.measures.sum()) / m.team.sum(m.ncells)) ** (1 / m.dim) for m in meshes]
    unknowns = np.array([each.unknowns for each in spectra])
    return Convergence(error, chosen, np.array(sizes), unknowns, np.array(errors))


def _eigenspace(reference: Any, mode: int) -> list[Any]:
    if not isinstance(reference, Spectrum):
        return reference.eigenspace(mode)
    values = reference.eigenvalues
    return list(reference[np.isclose(values, values[mode], rtol=SAME_EIGENVALUE, atol=0)])


def _distance(spectrum: Spectrum, mode: int, space: list[Any], error: str) -> float:
    field = spectrum[mode]
    modes = modes_of(spectrum[[mode]])
    moments = np.zeros(len(space), complex)
    for points, weights, values in modes.quadrature(gradient=False):
        moments += [np.vdot(each(points.T), weights * values[..., 0].T) for each in space]
    moments = real_if_exact(modes.mesh.team.sum(moments))
    mix = moments / np.linalg.norm(moments) if moments.any() else np.eye(len(space))[0]
    if error == "l2":
        return field.l2_error(lambda x: sum(c * each(x) for c, each in zip(mix, space)))
    return field.h1_error(lambda x: sum(c * each.grad(x) for c, each in zip(mix, space)))
