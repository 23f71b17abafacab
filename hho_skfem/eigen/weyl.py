"""Where eigenvalues are to be expected, by Weyl's law."""

from __future__ import annotations

from math import gamma

import numpy as np

from ..assembly.pencil import Pencil


def weyl_level(pencil: Pencil, count: float) -> float:
    """The λ below which there is room for `count` waves. Collective."""
    inside = _in_cells(pencil, count)
    if not pencil.has_face_mass:
        return inside
    along = _along_faces(pencil, count)
    # Cells that have next to no mass say nothing, whatever their cutoff.
    return along if abs(inside) > 1e30 * along else min(inside, along)


def _along_faces(pencil: Pencil, count: float) -> float:
    dim = pencil.mesh.dim - 1
    if dim == 0:
        return count * pencil.spectral_scale
    measure = sum(each.face_mass.slow_measure.sum() for each in pencil.batches if each.face_mass)
    room, power = _room(count / pencil.layout.components, dim), 2 * pencil.layout.derivatives - 1
    return float(room / pencil.team.sum(float(measure))) ** (power / dim)


def _room(count: float, dim: int) -> float:
    """The measure in which so many waves have a wavenumber below 1."""
    return count * gamma(dim / 2 + 1) * (4 * np.pi) ** (dim / 2)


def _in_cells(pencil: Pencil, count: float) -> float:
    """A cutoff that is very low in a very small place hardly moves it, or the modes."""
    dim, team, none = pencil.mesh.dim, pencil.team, [np.zeros(0)]
    cutoffs = np.concatenate([each.dispersion.mean_cutoff for each in pencil.batches] + none)
    measures = np.concatenate([each.dispersion.slow_measure for each in pencil.batches] + none)
    # A cell with next to no mass has no waves of its own, whatever its cutoff.
    massive = measures > 1e-30 * team.max(measures.max(initial=0))
    cutoffs, measures = cutoffs[massive], measures[massive]
    room, power = _room(count, dim), 2 * pencil.layout.derivatives
    rise = float(room / team.sum(measures.sum())) ** (power / dim)
    highest = float(team.max(cutoffs.max(initial=-np.inf)))
    lowest = float(team.min(cutoffs.min(initial=np.inf)))
    if highest - lowest <= 1e-3 * rise:
        return highest + rise
    # On this scale, bisection soon finds a level of any size.
    low, high = np.arcsinh(np.array([lowest, highest + rise]) / rise)
    for _ in range(40):
        middle = (low + high) / 2
        level = rise * np.sinh(middle)
        enough = team.sum(measures @ np.maximum(level - cutoffs, 0) ** (dim / power)) >= room
        low, high = (low, middle) if enough else (middle, high)
        if rise * (np.sinh(high) - np.sinh(low)) < 1e-2 * rise:
            break
    return float(rise * np.sinh(high))


def guess_among_lowest(pencil: Pencil, count: int) -> float:
    """A point that is likely to have about half of the lowest `count` eigenvalues below it.

    Weyl's law is too low with a fixed boundary, and too high with a free one.
    """
    share = 0.41 if pencil.has_free_boundary else 0.83
    return weyl_level(pencil, count * share ** (pencil.mesh.dim / 2))


def shifts_downward(pencil: Pencil, guess: float | None) -> list[float]:
    """Ever lower points, of which the first is likely to be just below the spectrum."""
    top = weyl_level(pencil, 1)
    shifts: list[float] = []
    distance = 2 * (top - weyl_level(pencil, 0.25)) + pencil.spectral_scale
    if guess is not None and guess > pencil.lower_bound:
        shifts.append(guess)
    while top - distance > pencil.lower_bound and len(shifts) < 24:
        shifts += [top - distance] * (guess is None or top - distance < guess)
        distance *= 4
    if len(shifts) == 24:
        return shifts
    return [*shifts, *(pencil.lower_bound - pencil.spectral_scale * 8.0 ** np.arange(24))]


def shifts_without_inertia(pencil: Pencil, count: int) -> list[float]:
    """Fewer of those, as each is dear to try. The last is surely below the spectrum."""
    sure, top = pencil.lower_bound - pencil.spectral_scale, weyl_level(pencil, count)
    reach = top - weyl_level(pencil, 0.25) + pencil.spectral_scale
    if top - sure < 4 * reach:
        return [sure]
    return [*(each for each in shifts_downward(pencil, None) if each > sure), sure]
