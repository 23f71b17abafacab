"""Boundary faces on which the stiffness vanishes, so that no value can be imposed there.

Take −(a u′)′ + V u at the distance r from a face, with a ~ r^s. For s ≥ 1 a function of finite
energy need have no value at r = 0: the face has no *capacity*. The axis of a body of revolution is
such a face. A discrete Dirichlet condition there acts all the same, and its effect fades only as a
logarithm of h does, so `Problem` leaves it out. The exception is a reaction V ~ a/r² or stronger,
as m²/r is on an axis. That forces u = 0 by itself, and the condition is then right.

Both exponents are read from samples at two depths beside the face. The test is our own.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array
from ...mesh.core import Mesh
from ..beside_faces import beside
from .cell_samples import TermsAt
from .constants import DEPTHS
from .steepness import magnitudes
from .terms import acoustic


def without_capacity(mesh: Mesh, terms_at: TermsAt, faces: Array) -> Array:
    """Whether each boundary face can take no Dirichlet value. `terms_at` takes physical points."""
    terms = terms_at(*beside(mesh, faces, 0, DEPTHS))
    terms = terms.map(lambda each: np.broadcast_to(each, (len(faces), 2, *each.shape[2:])))
    normals = (mesh.face_vectors[faces] / mesh.face_measures[faces, None])[:, None]
    # The stiffness across the face is n·C·n.
    far, near = (magnitudes(acoustic(terms.principal[:, i], normals))[:, 0] for i in (0, 1))
    (far_reaction, near_reaction), step = magnitudes(terms.reaction).T, DEPTHS[1] / DEPTHS[0]
    # The margins of 5 % and of a half let the borderline exponents pass.
    forces_zero = near_reaction * far * step**2 > far_reaction * near / 2
    return (near < 1.05 * step * far) & ~forces_zero
