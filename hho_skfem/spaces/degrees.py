"""The polynomial degrees of a scheme, and where its unknowns lie in a cell's local vector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..base.errors import whole_number
from ..polynomials.orthonormal import dimension
from .constants import MAX_DEGREE


@dataclass(frozen=True)
class Degrees:
    """The face degree k and the cell degree, with the sizes of the scalar bases that they give."""

    dim: int
    face: int
    cell: int
    #: By how much the reconstruction's degree exceeds k.
    gain: int = 1

    @property
    def reconstruction(self) -> int:
        """The degree of the functions that results show."""
        return self.face + self.gain

    @property
    def face_size(self) -> int:
        """The polynomials of degree k on a face."""
        return dimension(self.dim - 1, self.face)

    @property
    def cell_size(self) -> int:
        """The polynomials of the cell degree on a cell."""
        return dimension(self.dim, self.cell)

    @property
    def gradient_size(self) -> int:
        """The polynomials of degree k on a cell, in which gradients are reconstructed."""
        return dimension(self.dim, self.face)

    @property
    def reconstruction_size(self) -> int:
        """The polynomials of the reconstruction's degree on a cell."""
        return dimension(self.dim, self.reconstruction)

    @property
    def sampling_order(self) -> int:
        """The quadrature order for anything that is not a polynomial."""
        return 2 * self.reconstruction + 2


def checked_degrees(dim: int, degree: int, cell_degree: int | None = None) -> Degrees:
    """The degrees that a user's `degree` and `cell_degree` ask for."""
    k = whole_number("degree", degree, 0, MAX_DEGREE[dim])
    if cell_degree is None:
        return Degrees(dim, k, k)
    return Degrees(dim, k, whole_number("cell_degree", cell_degree, max(k - 1, 0), k + 1))


@dataclass(frozen=True)
class Layout:
    """A cell's *local unknowns*: its own, and then those of each of its faces in turn.

    Within the cell's part and within each face's, one component comes after another.
    """

    components: int
    #: The unknowns of all components together, on one cell and on one face.
    cell_size: int
    face_size: int
    #: The order in h at which the eigenvalues of smooth modes converge.
    order: int
    #: How often the stiffness differentiates each of its two functions.
    derivatives: int

    def positions(self, faces: int) -> Array:
        """(components, unknowns of one): where each component's are, in a cell of so many faces."""
        own = np.arange(self.cell_size).reshape(self.components, -1)
        sides = np.arange(faces * self.face_size).reshape(faces, self.components, -1)
        return np.hstack([own, *(self.cell_size + sides)])

    def by_component(self, unknowns: Array) -> Array:
        """(cells, unknowns, n) as scalar functions: column i · components + c is part c of i."""
        if self.components == 1:
            return unknowns
        positions = self.positions((unknowns.shape[1] - self.cell_size) // self.face_size)
        parts = unknowns[:, positions.T].swapaxes(2, 3)
        return parts.reshape(*parts.shape[:2], -1)
