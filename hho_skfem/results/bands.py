"""`Bands`: eigenvalues along a path of wavevectors."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array, length
from ..base.team import Team
from .export import PICTURES, checked_suffix, save_picture, save_text
from .tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".csv", ".json", *PICTURES)


class Bands:
    """A crystal's eigenvalues along a path of wavevectors, as `bands` returns them.

    Attributes
    ----------
    wavevectors : ndarray
        Shape (points, dim).
    eigenvalues : ndarray
        Shape (points, n), ascending at each point.
    frequencies : ndarray
        √λ/2π for each eigenvalue λ.
    gaps : list of (float, float)
        The intervals (low, high) of λ, between the first band and the last, that no band enters
        along the path.

    Examples
    --------
    >>> from hho_skfem import bands, meshes
    >>> found = bands(meshes.interval(2), 2, [0, np.pi], steps=2, degree=8)
    >>> found.eigenvalues.shape, found.gaps
    ((3, 2), [])
    """

    def __init__(
        self,
        wavevectors: Array,
        eigenvalues: Array,
        gaps: list[tuple[float, float]],
        labels: dict[int, str],
        waves: bool,
        team: Team,
    ) -> None:
        self.wavevectors, self.eigenvalues, self.gaps = wavevectors, eigenvalues, gaps
        self._labels, self._waves, self._team = labels, waves, team

    @property
    def frequencies(self) -> Array:
        """√λ/2π for each eigenvalue λ, with shape (points, n)."""
        return _frequencies(self.eigenvalues)

    def __repr__(self) -> str:
        return text_of(self, 30)

    def plot(self) -> Figure:
        """The band diagram, with its gaps shaded: of frequencies for waves, and otherwise of λ."""
        from matplotlib import pyplot

        figure, axes = pyplot.subplots(figsize=(5.6, 4.4), layout="constrained")
        along = np.append(0, np.cumsum(length(np.diff(self.wavevectors, axis=0))))
        shown = _frequencies if self._waves else np.asarray
        axes.plot(along, shown(self.eigenvalues), ".-", color="#2166ac", markersize=4)
        for low, high in (shown(np.array(gap)) for gap in self.gaps):
            axes.axhspan(low, high, color="#fdb863", alpha=0.5, linewidth=0)
            if high - low > 0.04 * np.ptp(shown(self.eigenvalues)):
                text = f"{low:.5g} to {high:.5g}"
                axes.text(along[-1] / 2, (low + high) / 2, text, ha="center", va="center")
        axes.set_xticks(along[list(self._labels)], list(self._labels.values()), parse_math=False)
        axes.grid(axis="x")
        axes.margins(x=0, y=0.02)
        axes.set(xlabel="wavevector", ylabel="frequency, √λ/2π" if self._waves else "λ")
        return figure

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file of the kind that the suffix names.

        Parameters
        ----------
        path : str or path-like
            .csv and .json hold the numbers, and .png, .pdf and .svg the diagram.
        """
        path = Path(path)
        suffix = checked_suffix(path, SUFFIXES)
        if suffix in PICTURES:
            return save_picture(path, self._team, self.plot())
        text = _table(self).csv() if suffix == ".csv" else json.dumps(record_of(self)) + "\n"
        save_text(path, self._team, lambda: text)


def _frequencies(eigenvalues: Array) -> Array:
    return np.sqrt(np.maximum(eigenvalues, 0)) / (2 * np.pi)


def _table(bands: Bands) -> Table:
    columns = {f"k{axis}": each for axis, each in zip("xyz", bands.wavevectors.T)}
    values = {f"band {n}": each for n, each in enumerate(bands.eigenvalues.T, 1)}
    caption = "eigenvalues of {1} bands at {0} wavevectors".format(*bands.eigenvalues.shape)
    formats = dict.fromkeys(columns, ".4f") | dict.fromkeys(values, "#.6g")
    return Table(caption, columns | values, formats)


def text_of(bands: Bands, most: int | None = None) -> str:
    gaps = [
        f"gap from {low:.7g} to {high:.7g}"
        + ", or in frequency from {:.6g} to {:.6g}".format(*_frequencies(np.array([low, high])))
        * bands._waves
        for low, high in bands.gaps
    ]
    return "\n".join([_table(bands).text(most), *(gaps or ["no gap"])])


def record_of(bands: Bands) -> dict[str, Any]:
    return {
        "wavevectors": bands.wavevectors.tolist(),
        "labels": [bands._labels.get(point) for point in range(len(bands.wavevectors))],
        "eigenvalues": bands.eigenvalues.tolist(),
        "gaps": bands.gaps,
    }
