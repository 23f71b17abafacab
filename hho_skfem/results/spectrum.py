"""`Spectrum`: eigenvalues with their modes."""

from __future__ import annotations

import json
import operator
import os
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

import numpy as np

from ..base.arrays import Array
from ..base.team import Parcel
from ..domains.polytopal import PolytopalMesh, wrap
from ..io import storage
from ..io.atomic import replacing
from ..plotting.page import Page
from ..spaces.modes import Modes
from .constants import MOST_ON_A_PAGE, MOST_PANELS
from .export import GRIDS, PAGES, PICTURES, TABLES, checked_suffix, save_text, save_view
from .field import Field
from .tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {
    "eigenvalues": "eigenvalue",
    "imaginary_parts": "imaginary part",
    "frequencies": "frequency",
}


class Spectrum:
    """Eigenvalues in ascending order, repeated by multiplicity, with their modes.

    `eigensolve`, `adapt` and `load_spectrum` return one. `spectrum[i]` is a mode, as a `Field`; a
    slice, a list or a mask gives a smaller `Spectrum`.

    Under MPI every rank has all eigenvalues and its own part of each mode, and all ranks must call
    a method together.

    Attributes
    ----------
    eigenvalues : ndarray
        Shape (n,). Those of a problem that is not selfadjoint are complex, and ascend in their real
        parts.
    error_estimates : ndarray or None
        The estimated relative error of each eigenvalue, from `adapt` or `estimate=True`.
    unknowns : int
        The number of unknowns on cells and free faces.
    frequencies : ndarray
        √λ/2π for each eigenvalue λ.
    mesh : PolytopalMesh
        The mesh of the modes.
    degree, cell_degree : int
        The polynomial degrees on faces and on cells.

    Examples
    --------
    >>> from hho_skfem import eigensolve, meshes
    >>> spectrum = eigensolve(meshes.square(4), 3, degree=3)
    >>> print((spectrum.eigenvalues / np.pi**2).round(2))
    [2. 5. 5.]
    >>> len(spectrum[1:])
    2
    """

    eigenvalues: Array
    error_estimates: Array | None
    unknowns: int

    def __init__(
        self,
        eigenvalues: Array,
        modes: Modes,
        unknowns: int,
        error_estimates: Array | None = None,
        vibrates: bool = False,
    ) -> None:
        self.eigenvalues, self.error_estimates = eigenvalues, error_estimates
        self.unknowns, self._modes, self._vibrates = unknowns, modes, vibrates
        self._total_cells = int(modes.mesh.team.sum(modes.mesh.ncells))

    @property
    def frequencies(self) -> Array:
        """√λ/2π. A real λ that is negative beyond round-off has none, and gives NaN."""
        values = self.eigenvalues
        if not np.iscomplexobj(values):
            noise = 1e-10 * abs(values).max(initial=0)
            values = np.where(values < -noise, np.nan, np.maximum(values, 0))
        return np.sqrt(values) / (2 * np.pi)

    @property
    def mesh(self) -> PolytopalMesh:
        """The mesh of the modes; under MPI, this rank's part of it."""
        return wrap(self._modes.mesh)

    @property
    def degree(self) -> int:
        """The polynomial degree on faces."""
        return self._modes.degrees.face

    @property
    def cell_degree(self) -> int:
        """The polynomial degree on cells."""
        return self._modes.degrees.cell

    def __len__(self) -> int:
        return len(self.eigenvalues)

    @overload
    def __getitem__(self, index: slice | Sequence[int] | Array) -> Spectrum: ...  # type: ignore[overload-overlap]

    @overload
    def __getitem__(self, index: SupportsIndex) -> Field: ...

    def __getitem__(self, index: Any) -> Any:
        """A `Field` for an integer, a smaller `Spectrum` for a slice, a list or a mask."""
        if isinstance(index, slice) or np.ndim(index):
            index = np.sort(self._positions(index))
            part = copy(self)
            part.eigenvalues, part._modes = self.eigenvalues[index], self._modes.select(index)
            if self.error_estimates is not None:
                part.error_estimates = self.error_estimates[index]
            return part
        index = int(self._positions(operator.index(index))[0])
        return Field(self._modes.select(slice(index, index + 1)), self._title(index))

    def _positions(self, index: Any) -> Array:
        key = list(index) if isinstance(index, tuple) else index
        try:
            return np.ravel(np.arange(len(self))[key])
        except IndexError:
            raise IndexError(
                f"there is no mode {index} among {len(self)}, counted from 0"
            ) from None

    def __iter__(self) -> Iterator[Field]:
        return (self[index] for index in range(len(self)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Spectrum):
            return NotImplemented
        mine, theirs = self._arrays(), other._arrays()
        alike = mine.keys() == theirs.keys()
        return alike and all(np.array_equal(mine[name], theirs[name]) for name in mine)

    def _arrays(self) -> Parcel:
        return storage.pack(
            self.eigenvalues, self._modes, self.unknowns, self.error_estimates, self._vibrates
        )

    def _title(self, index: int) -> str:
        value, noise = self.eigenvalues[index], 1e-14 * abs(self.eigenvalues).max()
        value = 0.0 if abs(value) < noise else value
        if self._vibrates and value.real >= 0:
            return f"frequency {np.sqrt(value).real / (2 * np.pi):.6g}"
        if abs(value.imag) > noise:
            return f"λ = {value.real:.6g} {'−+'[int(value.imag > 0)]} {abs(value.imag):.4g}i"
        return f"λ = {value.real:.8g}"

    def _numbers(self) -> dict[str, Array]:
        """Real arrays with an entry for each mode, by their names in files."""
        numbers = {"eigenvalues": self.eigenvalues.real}
        if np.iscomplexobj(self.eigenvalues):
            numbers["imaginary_parts"] = self.eigenvalues.imag
        if self._vibrates:
            numbers["frequencies"] = self.frequencies.real
        return numbers

    def __repr__(self) -> str:
        return table_of(self).text(most=40)

    def _repr_html_(self) -> str:
        table = table_of(self).html(most=40)
        # A notebook may show it on one rank alone, which could not gather a page.
        if not len(self) or self._modes.mesh.team.size > 1:
            return table
        return table + page_of(self, "", most=MOST_PANELS).framed()

    def gather(self) -> Spectrum:
        """The whole spectrum, mesh included, on every rank."""
        modes = self._modes.gather()
        return Spectrum(
            self.eigenvalues, modes, self.unknowns, self.error_estimates, self._vibrates
        )

    def plot(
        self,
        modes: Sequence[int] | None = None,
        *,
        view: str = "auto",
        plane: tuple[str, float] | None = None,
        nodal_lines: bool = False,
    ) -> Figure:
        """A figure with a panel for each mode.

        Parameters
        ----------
        modes : sequence of int, optional
            Which modes, counted from 0. The default is the first 36.
        view : {"auto", "surface", "cutaway", "levels", "slice"}, default "auto"
            How to show a 3D body. "auto" shows the surface, and cuts the body open if the function
            is weak there.
        plane : (str, float), optional
            An axis and a position, such as `("z", 0.5)`, which gives that slice of a 3D body, or
            says where to cut away.
        nodal_lines : bool, default False
            Whether to draw where a real scalar is zero, in 2D and on slices.
        """
        from ..plotting.modes_figure import plot_modes

        chosen = self._positions(slice(MOST_PANELS) if modes is None else modes)
        titles = self._titles(chosen)
        return plot_modes(self._modes.select(chosen), titles, view, plane, True, nodal_lines)

    def _titles(self, chosen: Iterable[int]) -> list[str]:
        return [f"mode {index + 1}: {self._title(index)}" for index in chosen]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file of the kind that the suffix names.

        A failure leaves an old file as it was.

        Parameters
        ----------
        path : str or path-like
            .vtu and .pvtu are for ParaView; .csv and .json hold the table; .png, .pdf and .svg the
            plot; .html is a page on which the modes turn and vibrate; and .npz holds everything,
            for `load_spectrum`.
        """
        path, team = Path(path), self._modes.mesh.team
        suffix = checked_suffix(path, GRIDS + PICTURES + PAGES + TABLES)
        if suffix == ".npz":
            arrays = self.gather()._arrays()
            with replacing(path, team) as draft:
                if team.rank == 0:
                    storage.write(draft, arrays)
        elif suffix == ".csv":
            save_text(path, team, table_of(self).csv)
        elif suffix == ".json":
            save_text(path, team, lambda: json.dumps(record_of(self)) + "\n")
        else:
            names, page = [f"_{index + 1}" for index in range(len(self))], partial(page_of, self)
            save_view(path, self._modes, names, self._numbers(), self.plot, page)


def modes_of(spectrum: Spectrum) -> Modes:
    return spectrum._modes


def page_of(
    spectrum: Spectrum,
    heading: str,
    view: str = "auto",
    plane: tuple[str, float] | None = None,
    most: int = MOST_ON_A_PAGE,
) -> Page:
    from ..plotting.modes_page import modes_page

    titles, caption = spectrum._titles(range(min(len(spectrum), most))), table_of(spectrum).caption
    caption += f". The first {most} are shown" * (len(spectrum) > most)
    return modes_page(spectrum._modes, titles, heading, caption, view, plane)


def table_of(spectrum: Spectrum) -> Table:
    count = len(spectrum)
    columns = {_HEADINGS[name]: each for name, each in spectrum._numbers().items()}
    if spectrum.error_estimates is not None:
        columns["error estimate"] = spectrum.error_estimates
    caption = (
        f"{count} eigenvalue{'s' * (count != 1)}, degree {spectrum.degree}, "
        f"{spectrum._total_cells:,} cells, {spectrum.unknowns:,} unknowns"
    )
    formats = dict.fromkeys(_HEADINGS.values(), "#.12g") | {"error estimate": ".1e"}
    return Table(caption, {"mode": range(1, count + 1), **columns}, formats)


def record_of(spectrum: Spectrum) -> dict[str, Any]:
    """For JSON, which has no NaN."""
    record: dict[str, Any] = {
        name: [None if value != value else value for value in each.tolist()]
        for name, each in spectrum._numbers().items()
    }
    record |= {"degree": spectrum.degree, "cell_degree": spectrum.cell_degree}
    record |= {"cells": spectrum._total_cells, "unknowns": spectrum.unknowns}
    if spectrum.error_estimates is not None:
        record["error_estimates"] = spectrum.error_estimates.tolist()
    return record


def load_spectrum(path: str | os.PathLike[str]) -> Spectrum:
    """Read the spectrum that `Spectrum.save` wrote, in this or any earlier release.

    Parameters
    ----------
    path : str or path-like
        A .npz file. It holds only arrays, so that loading it runs no code.

    Returns
    -------
    Spectrum
        The eigenvalues, the modes and the whole mesh.

    Raises
    ------
    ValueError
        If the file is damaged, holds other data, or needs a newer release.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from hho_skfem import eigensolve, meshes
    >>> spectrum = eigensolve(meshes.square(8), 1)
    >>> with TemporaryDirectory() as folder:
    ...     spectrum.save(Path(folder, "square.npz"))
    ...     load_spectrum(Path(folder, "square.npz")) == spectrum
    True
    """
    return Spectrum(*storage.read(Path(path)))
