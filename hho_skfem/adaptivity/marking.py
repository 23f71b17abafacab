"""Which cells `adapt` bisects.

The rule is Dörfler's: mark the fewest cells whose indicators hold a part θ of their sum
(W. Dörfler, "A convergent adaptive algorithm for Poisson's equation", 1996). The choice of θ is our
own, and so are the further rounds at peaks. Both save solves.

1. While no singularity has layers, θ is `BULK`, and less near the tolerance (`plain_bulk`).
2. Once some have, the modes are smooth in the other cells, and one step can remove most of their
   error. So θ is chosen by how much error may be left (`bulk_beside_layers`).
3. A *peak* is a vertex at which the error gathers, such as a nucleus in a Coulomb potential. Its
   cells would be marked step after step, so they are refined several times at once (`bisected`).
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..mesh.core import Mesh
from ..refinement.refine import refine_marked
from . import constants


def bulk(indicators: Array, theta: float) -> Array:
    """The fewest cells that hold the part θ of the sum, in ascending order."""
    order = np.argsort(-indicators, kind="stable")
    count = np.searchsorted(np.cumsum(indicators[order]), theta * indicators.sum()) + 1
    return np.sort(order[:count])


def plain_bulk(indicators: Array, allowed: float) -> Array:
    """The marked cells, if the part `allowed` of the present error would meet the tolerance.

    If marked cells lost all their error, θ = 1 − allowed would do. They keep some, so we take the
    larger 1.1 − 0.8 allowed, between `LEAST_BULK` and `BULK`.
    """
    return bulk(indicators, np.clip(1.1 - 0.8 * allowed, constants.LEAST_BULK, constants.BULK))


def bulk_beside_layers(indicators: Array, total: float, allowed: float, degree: int) -> Array:
    """The marked cells, given indicators that are 0 at the tips which get layers in this step.

    `total` is the sum with those tips, and `allowed` the part of it that would meet the tolerance.
    `degree` is k if the modes are smooth in all other cells, and else 0. As parts of `total`, the
    unmarked cells may keep the largest of:

    - what the marked ones will still have, taken to be 3^−k of their error, and 1 − `BULK` at most;
    - their share of the tolerance;
    - what they show only because the tips pollute them.
    """
    held = indicators.sum() / total
    left = max(
        min(1 - constants.BULK, 3.0**-degree) * held,
        min(constants.UNMARKED_SHARE * allowed, constants.BULK),
        constants.POLLUTION * (1 - held),
    )
    return bulk(indicators, 1 - left / held) if held > left else np.zeros(0, dtype=int)


def bisected(mesh: Mesh, marked: Array, indicators: Array | None) -> tuple[Mesh, Array]:
    """The mesh with the marked cells refined, and each new cell's parent.

    Given indicators, the cells at their peaks get further rounds.
    """
    finer, parents = refine_marked(mesh, marked)
    peaks = marked[:0] if indicators is None else _peaks(mesh, indicators)
    for _ in range(constants.PEAK_ROUNDS if len(peaks) else 0):
        around = finer.corners.owners[np.isin(finer.corners.values, peaks)]
        finer, between = refine_marked(finer, np.unique(around))
        parents = parents[between]
    return finer, parents


def _peaks(mesh: Mesh, indicators: Array) -> Array:
    """The vertices whose cells have much of the error, and no less than any neighbour's have."""
    vertices, cells = mesh.corners.values, mesh.corners.owners
    scores, sizes = np.bincount(vertices, indicators[cells]), np.bincount(vertices) / mesh.ncells
    # For each corner of each cell: whether another corner of that cell has a higher score.
    beaten = scores[vertices] < mesh.corners.reduce(np.maximum, scores[vertices])[cells]
    least = np.maximum(constants.PEAK_SHARE, constants.PEAK_CONTRAST * sizes) * indicators.sum()
    return np.setdiff1d(np.flatnonzero(scores > least), vertices[beaten])
