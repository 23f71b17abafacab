"""`HCurl`: vector fields that have a curl, on simplices.

A cell has a vector of degree k + 1, and each face a tangential vector of that degree, in the axes
that `face_tangents` gives. On a curved cell the unknown is JᵀE, the covariant Piola transform of
the field E, in which the curl keeps its form. `curl.py` has the local operators.

The fields with no curl and no tangential jump are those of Nédélec's elements of the second kind
("A new family of mixed finite elements in R³", 1986). They are the null space.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, transposed
from ..geometry.periodic import PeriodicPairs
from ..mesh.core import Mesh
from ..polynomials.orthonormal import dimension
from . import curl
from .cohomology import curl_free_fields
from .constraints import ConstraintMap, Supports
from .degrees import Degrees
from .elements import Elements
from .gradient import Reconstruction
from .modes import Modes
from .space import Space, Trace


def face_tangents(mesh: Mesh, faces: Array) -> Array:
    """Orthonormal axes (..., dim − 1, dim) of faces.

    Every rank finds the same ones, as the order of a face's vertices is the same on all.
    """
    starts = mesh.faces.offsets[faces]
    first, second = (mesh.points[mesh.faces.values[starts + n]] for n in (0, 1))
    return curl.tangents(second - first, mesh.face_vectors[faces])


class HCurl(Space):
    simplicial = has_curl = True
    needs_factorization = "a problem with a null space needs a factorization"

    def unknowns(self, asked: Degrees) -> tuple[Degrees, int]:
        dim, degree = asked.dim, asked.face + 1
        return replace(asked, cell=degree), (dim - 1) * dimension(dim - 1, degree)

    def reconstruct(self, cells: Array, operator: Reconstruction | None, unknowns: Array) -> Array:
        """The cell's own unknown; on a curved cell, the projection of the field J⁻ᵀ v_K."""
        (count, _, modes), dim = unknowns.shape, self.mesh.dim
        fields = super().reconstruct(cells, operator, unknowns)
        elements = Elements(self.mesh, self.degrees, cells)
        if elements.curvature is None:
            return fields
        values = (elements.rule.values @ fields).reshape(count, -1, modes, dim)
        values = values @ elements.curvature[1]
        return elements.rule.project(values.reshape(count, -1, modes * dim))

    def transfers(self, pairs: PeriodicPairs) -> Array:
        """A face and its image have different tangents."""
        here, there = (face_tangents(pairs.sides.mesh, f) for f in (pairs.faces, pairs.images))
        turns, polynomials = there @ transposed(here), pairs.transfers(self.degrees.cell)
        maps = np.einsum("pst,pab->psatb", turns, polynomials)
        return maps.reshape(len(maps), self.layout.face_size, -1)

    def jump_traces(self, modes: Modes, supports: Supports) -> list[Trace]:
        """The normal part of the cells' own unknowns, which should be those of a flux such as εE.

        The jumps of the tangential part are all in the stabilization. The normal part of a mode's
        flux is continuous, since the mode is orthogonal to the gradients. It vanishes on a natural
        boundary, and a fixed face may carry any charge.
        """
        mesh, dim, size = self.mesh, self.mesh.dim, self.degrees.cell_size
        faces, shape = mesh.cell_faces.values, (mesh.ncells, dim + 1)
        scales = mesh.signs * (~supports.fixed / mesh.face_measures)[faces]
        normals = (mesh.face_vectors[faces] * scales[:, None]).reshape(*shape, dim)
        fluxes = modes.cell_values.reshape(mesh.ncells, dim, size * modes.count)
        outward = normals @ fluxes / np.sqrt(mesh.measures)[:, None, None]
        reference = curl.traces(dim, self.degrees.cell, np.ones(1))
        moments = reference @ outward.reshape(*shape, size, modes.count)
        return [Trace(moments.reshape(len(faces), *moments.shape[2:]), mesh.on_boundary, odd=True)]

    def nullity(self, constraints: ConstraintMap) -> int:
        """The number of fields with no curl that the constraints allow."""
        periodicity = constraints.periodicity
        pairs, phases = (periodicity.pairs, periodicity.phases) if periodicity else (None, None)
        return curl_free_fields(self.mesh, self.degrees.cell, constraints.fixed, pairs, phases)
