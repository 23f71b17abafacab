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
from .export import GRIDS, PAGES, PICTURES, TABLES, checked_suffix, save_text, save_view
from .field import Field
from .tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 36
_MOST_ON_A_PAGE = 100
_HEADINGS = {
    "eigenvalues": "eigenvalue",
    "imaginary_parts": "imaginary part",
    "frequencies": "frequency",
}


class Spectrum:
    """Eigenvalues in ascending order, repeated by multiplicity; `spectrum[i]` is a mode.

    Those of a problem that is not selfadjoint are complex, and ascend in their real parts.

    Under MPI every rank has all eigenvalues and its own part of each mode, and all ranks must
    call a method together.
    """

    #: (n,)
    eigenvalues: Array
    #: The estimated relative error of each eigenvalue, from `adapt` or `estimate=True`; else None.
    error_estimates: Array | None
    #: The number of unknowns on cells and free faces.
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
        return wrap(self._modes.mesh)

    @property
    def degree(self) -> int:
        return self._modes.degrees.face

    @property
    def cell_degree(self) -> int:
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
        return table + page_of(self, "", most=_MOST_PANELS).framed()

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
        """A panel for each of `modes` (from 0; by default the first 36).

        In 3D, `view` is "surface", "cutaway", "levels" or "slice". "auto" shows the surface, and
        cuts the body open if the mode is weak there. A `plane`, such as `("z", 0.5)`, gives that
        slice, or says where to cut away. In 2D and on slices, `nodal_lines` draws where u = 0.
        """
        from ..plotting.modes_figure import plot_modes

        chosen = self._positions(slice(_MOST_PANELS) if modes is None else modes)
        titles = self._titles(chosen)
        return plot_modes(self._modes.select(chosen), titles, view, plane, True, nodal_lines)

    def _titles(self, chosen: Iterable[int]) -> list[str]:
        return [f"mode {index + 1}: {self._title(index)}" for index in chosen]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file of the kind that the suffix names. A failure leaves an old file as it was.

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
    most: int = _MOST_ON_A_PAGE,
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
    """The spectrum that `Spectrum.save` wrote to a .npz file, in this or any earlier release."""
    return Spectrum(*storage.read(Path(path)))
