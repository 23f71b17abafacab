"""What keeps the scheme sound where coefficients span many orders of magnitude inside a cell.

A Gaussian weight, a wall of potential or a density that is zero in part would break a cell's
Cholesky factors, or give it false low modes. The remedies are our own:

1. A mass that is tiny or zero is raised to what double precision can hold (`with_some_mass`).
2. So is a tiny stiffness. One that is *sheer* is raised further: so few of the rule's points carry
   it that a polynomial could rise unseen between them (`within_range`).
3. A huge potential is lowered to a wall that is just as impenetrable (`with_walls_below`).
4. Where the stiffness is *steep*, a further penalty ties v_K to R v (`steep_penalty`).

Steep and sheer are two degrees of one measure: how far the geometric mean of the stiffness in the
cell lies below its arithmetic mean. All samples have the shape (cells, points or 1, ...).
"""

from __future__ import annotations

import numpy as np

from ...assembly.batch import Batch
from ...base.arrays import Array
from ...spaces.elements import Elements
from ...spaces.gradient import Reconstruction
from . import constants
from .constants import MASSLESS
from .terms import Terms


def magnitudes(samples: Array) -> Array:
    """(cells, points): one size for each sample of a matrix, the mean modulus of its diagonal."""
    return abs(np.einsum("cqii->cqi", samples)).mean(axis=2)


def _steepness(elements: Elements, stiffness: Array, limit: float) -> Array:
    """(cells,): 0 if the geometric mean is over `limit` times the arithmetic one, and up to 1."""
    ratios = np.maximum(stiffness / elements.mean(stiffness)[:, None], 1e-300)
    return np.maximum(1 - np.exp(elements.mean(np.log(ratios))) / limit, 0)


def with_some_mass(terms: Terms) -> Terms:
    """Step 1. A cell that has no mass at all gets a tiny part of its stiffness as one."""
    masses = magnitudes(terms.mass)
    largest = masses.max(axis=1, keepdims=True)
    if (masses > constants.MASS_RANGE * largest).all():
        return terms
    token = MASSLESS * magnitudes(terms.principal).max(axis=1, keepdims=True)
    lacking = np.maximum(np.where(largest > 0, constants.MASS_RANGE * largest, token) - masses, 0)
    return terms._replace(mass=terms.mass + lacking[..., None, None] * np.eye(terms.components))


def is_massless(batch: Batch) -> Array:
    """Whether each cell had no mass before step 1. Its waves have a speed of about 1/MASSLESS."""
    return batch.dispersion.speed >= constants.STIFFNESS_RANGE / MASSLESS


def with_walls_below(terms: Terms, heights: Array) -> Terms:
    """With a positive reaction scaled down to `heights` (cells, 1 or points) where it is higher."""
    excess = np.einsum("cqii->cqi", terms.reaction).real.min(axis=2) / heights
    if (excess <= 1).all():
        return terms
    return terms._replace(reaction=terms.reaction / np.maximum(excess, 1)[..., None, None])


def within_range(elements: Elements, terms: Terms) -> Terms:
    """Steps 1 to 3: the terms that the local matrices are made from."""
    terms, stiffness = with_some_mass(terms), magnitudes(terms.principal)
    sheerness = _steepness(elements, stiffness, constants.SHEER)[:, None]
    floors = constants.STIFFNESS_RANGE + constants.SHEER_FLOOR * sheerness
    lift = floors * stiffness.max(axis=1, keepdims=True) / stiffness
    if (lift > 1).any():
        terms = terms._replace(principal=terms.principal * np.maximum(lift, 1)[..., None, None])
    if terms.reaction.shape[1] == 1:
        return terms
    # A wall is measured against the energy of the cell's shortest wave at the foot of the wall.
    spacing = elements.mesh.diameters[elements.cells] / (elements.degrees.face + 1)
    energy = stiffness.max(axis=1) / spacing**2 + magnitudes(terms.reaction).min(axis=1)
    return with_walls_below(terms, constants.POTENTIAL_RANGE * energy[:, None])


def steep_penalty(elements: Elements, terms: Terms, reconstruction: Reconstruction) -> Array | None:
    """Step 4: scalar rows (cells, rows, unknowns) of a penalty on v_K − R v, if any cell needs it.

    Where the stiffness is steep, R v can be flat at the stiff end while its projection v_K, which
    carries the mass, is not. Such functions would be false low modes. The squares of the rows sum
    to steepness · (peak/mean of the stiffness) · ((k + 1)/h)² ‖v_K − R v‖²_K.
    """
    if terms.principal.shape[1] == 1:
        return None
    stiffness = magnitudes(terms.principal)
    steepness = _steepness(elements, stiffness, constants.STEEP)
    if not steepness.any():
        return None
    # v_K and R v have the same mean, so the rows start at the second polynomial.
    rows, shared = -reconstruction.beyond(1), np.arange(1, elements.degrees.cell_size)
    rows[:, shared - 1, shared] += 1
    spacing = elements.mesh.diameters[elements.cells] / (elements.degrees.face + 1)
    peaks = stiffness.max(axis=1) / elements.mean(stiffness)
    return rows * (np.sqrt(steepness * peaks) / spacing)[:, None, None]
