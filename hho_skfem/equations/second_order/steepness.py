"""What keeps the scheme sound where coefficients span many orders of magnitude inside a cell."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array
from ...spaces.elements import Elements
from ...spaces.gradient import Reconstruction
from .terms import Terms

# A mass that is zero becomes this part of the stiffness. It moves no eigenvalue, puts those of
# its own unknowns beyond all others, and leaves its squares within double precision.
MASSLESS = 1e-80
# Within a cell, a Cholesky factor can follow a mass over the first range. The stiffness stops
# sooner, so that the light end of a cell has no low modes of its own.
_MASS_RANGE, _STIFFNESS_RANGE = 1e-13, 1e-10
# A stiffness is steep if its geometric mean is below the first part of its arithmetic mean; the
# distance from an axis, or its square, is not. Below the second, so few of a rule's points carry
# it that a polynomial could rise unseen between them, and it is evened out.
_STEEP, _SHEER = 0.25, 1e-3


def sizes(samples: Array) -> Array:
    """(cells, points): the mean modulus of the diagonal."""
    return abs(np.einsum("cqii->cqi", samples)).mean(axis=2)


def _steepness(elements: Elements, stiffness: Array, limit: float) -> Array:
    """From 0 at the limit to 1."""
    ratios = np.maximum(stiffness / elements.mean(stiffness)[:, None], 1e-300)
    return np.maximum(1 - np.exp(elements.mean(np.log(ratios))) / limit, 0)


def with_some_mass(terms: Terms) -> Terms:
    """With a mass that is regular at all points."""
    masses = sizes(terms.mass)
    largest = masses.max(axis=1, keepdims=True)
    least = np.where(
        largest > 0, _MASS_RANGE * largest, MASSLESS * sizes(terms.principal).max(axis=1)[:, None]
    )
    if (masses >= least).all():
        return terms
    lacking = np.maximum(least - masses, 0)[..., None, None] * np.eye(terms.components)
    return terms._replace(mass=terms.mass + lacking)


def with_walls_below(terms: Terms, heights: Array) -> Terms:
    """With a positive reaction scaled down to `heights` (cells, 1 or points) where it is higher."""
    excess = np.einsum("cqii->cqi", terms.reaction).real.min(axis=2) / heights
    if (excess <= 1).all():
        return terms
    return terms._replace(reaction=terms.reaction / np.maximum(excess, 1)[..., None, None])


def tempered(elements: Elements, terms: Terms) -> Terms:
    """Within what a cell's matrices can hold. A lower wall is then just as impenetrable."""
    terms, stiffness = with_some_mass(terms), sizes(terms.principal)
    floors = _STIFFNESS_RANGE + 1e-2 * _steepness(elements, stiffness, _SHEER)[:, None]
    lift = floors * stiffness.max(axis=1, keepdims=True) / stiffness
    if (lift > 1).any():
        terms = terms._replace(principal=terms.principal * np.maximum(lift, 1)[..., None, None])
    if terms.reaction.shape[1] == 1:
        return terms
    reach = elements.mesh.diameters[elements.cells] / (elements.degrees.face + 1)
    least = sizes(terms.principal).max(axis=1) / reach**2 + sizes(terms.reaction).min(axis=1)
    return with_walls_below(terms, 1e11 * least[:, None])


def steep_rows(elements: Elements, terms: Terms, reconstruction: Reconstruction) -> Array | None:
    """Scalar rows of a penalty on v_K − R v.

    Where the stiffness is steep, R v can be flat at the stiff end while its projection v_K, which
    carries the mass, is not. Such functions would be false low modes.
    """
    if terms.principal.shape[1] == 1:
        return None
    stiffness = sizes(terms.principal)
    steepness = _steepness(elements, stiffness, _STEEP)
    if not steepness.any():
        return None
    rows = -reconstruction.beyond(1)
    shared = np.arange(1, elements.degrees.cell_size)
    rows[:, shared - 1, shared] += 1
    reach = elements.mesh.diameters[elements.cells] / (elements.degrees.face + 1)
    peaks = stiffness.max(axis=1) / elements.mean(stiffness)
    return rows * (np.sqrt(steepness * peaks) / reach)[:, None, None]
