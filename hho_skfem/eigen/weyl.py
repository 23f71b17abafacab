"""Where eigenvalues are to be expected, by Weyl's law; and the shifts that follow from that.

A region of measure V in d dimensions holds about V κᵈ / ((4π)^(d/2) Γ(d/2 + 1)) waves of wavenumber
below κ. Each cell has the dispersion law λ = cutoff + speed κ^2m (see `Dispersion`), where m is the
number of derivatives in the energy. So the number of eigenvalues below λ is about

    N(λ) = Σ_K slow_measure_K (λ − cutoff_K)₊^(d/2m) / ((4π)^(d/2) Γ(d/2 + 1)).

A mass on faces gives waves along those, with d − 1 for d and 2m − 1 for 2m. The law leaves out the
boundary, so these are only guesses, which a Sturm count or a test of definiteness must confirm.

Source: Weyl, "Das asymptotische Verteilungsgesetz der Eigenwerte linearer partieller
Differentialgleichungen", 1912.
"""

from __future__ import annotations

from math import gamma

import numpy as np

from ..assembly.pencil import Pencil
from .constants import FIXED_SHARE, FREE_SHARE, MOST_DESCENTS


def weyl_level(pencil: Pencil, count: float) -> float:
    """The λ at which N(λ) = count, for the waves in cells or those along faces. Collective."""
    inside = _in_cells(pencil, count)
    if not pencil.has_face_mass:
        return inside
    along = _along_faces(pencil, count)
    # Cells that have next to no mass say nothing, whatever their cutoff.
    return along if abs(inside) > 1e30 * along else min(inside, along)


def _along_faces(pencil: Pencil, count: float) -> float:
    """The level for the waves along the faces that have a mass."""
    dim = pencil.mesh.dim - 1
    if dim == 0:
        return count * pencil.spectral_scale
    measure = sum(each.face_mass.slow_measure.sum() for each in pencil.batches if each.face_mass)
    needed, power = (
        _measure_for(count / pencil.layout.components, dim),
        2 * pencil.layout.derivatives - 1,
    )
    return float(needed / pencil.team.sum(float(measure))) ** (power / dim)


def _measure_for(count: float, dim: int) -> float:
    """The measure in which so many waves have a wavenumber below 1."""
    return count * gamma(dim / 2 + 1) * (4 * np.pi) ** (dim / 2)


def _in_cells(pencil: Pencil, count: float) -> float:
    """The level for the waves in cells: in closed form for one cutoff, and else by bisection.

    A cutoff that is very low in a very small place hardly moves it, as it hardly moves the modes.
    """
    dim, team, none = pencil.mesh.dim, pencil.team, [np.zeros(0)]
    cutoffs = np.concatenate([each.dispersion.mean_cutoff for each in pencil.batches] + none)
    measures = np.concatenate([each.dispersion.slow_measure for each in pencil.batches] + none)
    # A cell with next to no mass has no waves of its own, whatever its cutoff.
    massive = measures > 1e-30 * team.max(measures.max(initial=0))
    cutoffs, measures = cutoffs[massive], measures[massive]
    needed, power = _measure_for(count, dim), 2 * pencil.layout.derivatives
    # This is how far the level would be above a cutoff that is the same everywhere.
    rise = float(needed / team.sum(measures.sum())) ** (power / dim)
    highest = float(team.max(cutoffs.max(initial=-np.inf)))
    lowest = float(team.min(cutoffs.min(initial=np.inf)))
    if highest - lowest <= 1e-3 * rise:
        return highest + rise
    # On this scale, bisection soon finds a level of any size.
    low, high = np.arcsinh(np.array([lowest, highest + rise]) / rise)
    for _ in range(40):
        middle = (low + high) / 2
        level = rise * np.sinh(middle)
        enough = team.sum(measures @ np.maximum(level - cutoffs, 0) ** (dim / power)) >= needed
        low, high = (low, middle) if enough else (middle, high)
        if rise * (np.sinh(high) - np.sinh(low)) < 1e-2 * rise:
            break
    return float(rise * np.sinh(high))


def guess_among_lowest(pencil: Pencil, count: int) -> float:
    """A point that is likely to have about half of the lowest `count` eigenvalues below it.

    Weyl's law is too low with a fixed boundary, and too high with a free one. A fixed boundary
    raises the first few eigenvalues the most, so there the law is asked for one mode more. A single
    mode gains nothing by that, and a shift below it keeps the matrix definite.
    """
    share, more = (FREE_SHARE, 0) if pencil.has_free_boundary else (FIXED_SHARE, int(count > 1))
    return weyl_level(pencil, count * share ** (pencil.mesh.dim / 2) + more)


def shifts_downward(pencil: Pencil, guess: float | None) -> list[float]:
    """Ever lower points, of which the first is likely to be just below the spectrum.

    They begin with the `guess`, if there is one. Then they go down from Weyl's first level as far
    as the pencil's lower bound, and then on below it, for a pencil of which that bound does not
    hold.
    """
    top = weyl_level(pencil, 1)
    shifts: list[float] = []
    distance = 2 * (top - weyl_level(pencil, 0.25)) + pencil.spectral_scale
    if guess is not None and guess > pencil.lower_bound:
        shifts.append(guess)
    while top - distance > pencil.lower_bound and len(shifts) < MOST_DESCENTS:
        if guess is None or top - distance < guess:
            shifts.append(top - distance)
        distance *= 4
    if len(shifts) == MOST_DESCENTS:
        return shifts
    depths = pencil.spectral_scale * 8.0 ** np.arange(MOST_DESCENTS)
    return [*shifts, *(pencil.lower_bound - depths)]


def shifts_without_inertia(pencil: Pencil, count: int) -> list[float]:
    """Descending shifts for LOBPCG, of which the last is surely below the spectrum.

    Each is dear to try. So the sure one is the only one, unless it is far below the wanted modes.
    """
    sure, top = pencil.lower_bound - pencil.spectral_scale, weyl_level(pencil, count)
    reach = top - weyl_level(pencil, 0.25) + pencil.spectral_scale
    if top - sure < 4 * reach:
        return [sure]
    return [*(each for each in shifts_downward(pencil, None) if each > sure), sure]
