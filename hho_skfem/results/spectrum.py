"""`Spectrum`: eigenvalues with their modes."""

from __future__ import annotations

import json
import operator
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array
from ..base.team import Parcel
from ..formats.atomic import replacing
from ..mesh.polytopal import PolytopalMesh, wrap
from . import storage
from .field import Field
from .modes import Modes
from .tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 36


class Spectrum:
    """Eigenvalues in ascending order, repeated by multiplicity; `spectrum[i]` is a mode.

    Under MPI every rank has all eigenvalues and its own part of each mode, and all ranks must
    call a method together.
    """

    #: (n,)
    eigenvalues: Array
    #: The estimated relative error of each eigenvalue, from `adapt`; otherwise None.
    error_estimates: Array | None
    #: The number of unknowns on cells and free faces.
    unknowns: int

    def __init__(
        self, eigenvalues: Array, modes: Modes, unknowns: int, error_estimates: Array | None = None
    ) -> None:
        self.eigenvalues, self.error_estimates = eigenvalues, error_estimates
        self.unknowns, self._modes = unknowns, modes
        self._total_cells = int(modes.mesh.team.sum(modes.mesh.ncells))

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

    def __getitem__(self, index: Any) -> Any:
        """A `Field` for an integer, a smaller `Spectrum` for a slice, a list or a mask."""
        if isinstance(index, slice) or np.ndim(index):
            index = np.sort(self._positions(index))
            part = Spectrum.__new__(Spectrum)
            vars(part).update(vars(self))
            part.eigenvalues, part._modes = self.eigenvalues[index], self._modes.select(index)
            part.error_estimates = (
                None if self.error_estimates is None else self.error_estimates[index]
            )
            return part
        index = int(self._positions(operator.index(index))[0])
        return Field(self._modes.select(slice(index, index + 1)), self._title(index))

    def _positions(self, index: Any) -> Array:
        try:
            return np.ravel(
                np.arange(len(self))[list(index) if isinstance(index, tuple) else index]
            )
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
        return mine.keys() == theirs.keys() and all(
            np.array_equal(mine[k], theirs[k]) for k in mine
        )

    def _arrays(self) -> Parcel:
        return storage.pack(self.eigenvalues, self._modes, self.unknowns, self.error_estimates)

    def _title(self, index: int) -> str:
        value = self.eigenvalues[index]
        return f"λ = {0 if abs(value) < 1e-14 * abs(self.eigenvalues).max() else value:.8g}"

    def _table(self) -> Table:
        columns: dict[str, Any] = {"mode": range(1, len(self) + 1), "eigenvalue": self.eigenvalues}
        if self.error_estimates is not None:
            columns["error estimate"] = self.error_estimates
        caption = (
            f"{len(self)} eigenvalue{'s' * (len(self) != 1)}, degree {self.degree}, "
            f"{self._total_cells:,} cells, {self.unknowns:,} unknowns"
        )
        return Table(caption, columns, {"eigenvalue": "#.12g", "error estimate": ".1e"})

    def _record(self) -> dict[str, Any]:
        record = {
            "eigenvalues": self.eigenvalues.tolist(),
            "degree": self.degree,
            "cell_degree": self.cell_degree,
            "cells": self._total_cells,
            "unknowns": self.unknowns,
        }
        if self.error_estimates is not None:
            record["error_estimates"] = self.error_estimates.tolist()
        return record

    def __repr__(self) -> str:
        return self._table().text(most=40)

    def _repr_html_(self) -> str:
        return self._table().html(most=40)

    def gather(self) -> Spectrum:
        """The whole spectrum, mesh included, on every rank."""
        return Spectrum(self.eigenvalues, self._modes.gather(), self.unknowns, self.error_estimates)

    def plot(
        self, modes: Sequence[int] | None = None, *, plane: tuple[str, float] | None = None
    ) -> Figure:
        """A panel for each of `modes` (from 0; by default the first 36).

        In 3D a panel shows `plane`, such as `("z", 0.5)`, or a slice where the mode is strong.
        """
        from .pictures import plot_modes

        chosen = self._positions(slice(_MOST_PANELS) if modes is None else modes)
        titles = [f"mode {index + 1}: {self._title(index)}" for index in chosen]
        return plot_modes(self._modes.select(chosen), titles, plane)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file of the kind that the suffix names. A failure leaves an old file as it was.

        .vtu and .pvtu are for ParaView; .csv and .json hold the table; .png, .pdf and .svg the
        plot; and .npz holds everything, for `load_spectrum`.
        """
        from .export import TABLES, save_view

        path, team = Path(path), self._modes.mesh.team
        suffix = path.suffix.lower()
        if suffix not in TABLES:
            names = [f"mode_{index + 1}" for index in range(len(self))]
            save_view(
                path, self._modes, names, {"eigenvalues": self.eigenvalues}, self.plot, TABLES
            )
            return
        arrays = self.gather()._arrays() if suffix == ".npz" else {}
        with replacing(path, team) as draft:
            if team.rank == 0 and arrays:
                storage.write(draft, arrays)
            elif team.rank == 0:
                text = (
                    self._table().csv() if suffix == ".csv" else json.dumps(self._record()) + "\n"
                )
                draft.write_text(text, encoding="utf-8")


def load_spectrum(path: str | os.PathLike[str]) -> Spectrum:
    """The spectrum that `Spectrum.save` wrote to a .npz file, in this or any earlier release."""
    return Spectrum(*storage.read(Path(path)))
