"""`H1`: the space of the paper's scheme, for equations in values and first derivatives.

Each component has a polynomial of degree k − 1, k or k + 1 on each cell, and one of degree k on
each face, all in orthonormal bases. `gradient.py` has the local operators.

Source: Calo, Cicuttin, Deng and Ern, "Spectral approximation of elliptic operators by the Hybrid
High-Order method", 2019.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..base.arrays import Array, transposed
from ..geometry.integration import Rule
from .constraints import ConstraintMap, Supports, block_diagonal
from .degrees import Degrees
from .gradient import Reconstruction
from .projections import Sampler, face_mass, face_moments, face_quadratures, hat_moments
from .space import Space


class H1(Space):
    needs_factorization = ""

    def unknowns(self, asked: Degrees) -> tuple[Degrees, int]:
        return asked, self.components * asked.face_size

    def reconstruct(self, cells: Array, operator: Reconstruction | None, unknowns: Array) -> Array:
        """R v, of degree k + 1, in each component."""
        assert operator is not None
        return operator @ self.layout.by_component(unknowns)

    def constraints(self, supports: Supports) -> ConstraintMap:
        """A sliding face holds Π_F(v_F·n) at zero, which keeps the order on a curved face too."""
        constraints, faces = super().constraints(supports), np.flatnonzero(supports.sliding)
        if not len(faces):
            return constraints
        width = self.layout.face_size
        projectors = np.empty((len(faces), width, width))
        for rows, rule, points, normals in face_quadratures(self.mesh, self.degrees, faces):
            normals = np.broadcast_to(normals, points.shape)[:, :, None]
            directions = np.linalg.qr(transposed(face_mass(rule, rule.values, normals)))[0]
            projectors[rows] = directions @ transposed(directions)
        return replace(constraints, held=block_diagonal(faces, projectors, self.mesh.nfaces))

    def trace(self, rule: Rule) -> Array:
        return rule.values

    def face_values(self, faces: Array, function: Sampler) -> Array:
        """The L² projection Π_F."""
        return face_moments(self.mesh, self.degrees, faces, function, self.components)

    def coarse_space(self, faces: Array) -> sparse.csr_matrix:
        """The continuous piecewise linear functions."""
        return hat_moments(self.mesh, self.degrees, faces, self.components)
