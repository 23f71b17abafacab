"""`Space`: what the unknowns on cells and faces mean.

Assembly and the solvers take a face's unknowns to be a block of numbers, and no more. All else
that is known of them is here: how they give a function, how they are copied to a periodic image,
which of them a boundary condition holds, which traces of that function should be continuous, and
which smooth functions a coarse level can use. A new space must give only `unknowns`; see
docs/equations.md.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from ..base.arrays import Array
from ..geometry.integration import Rule, side_moments
from ..geometry.periodic import PeriodicPairs
from ..mesh.core import Mesh
from .constraints import ConstraintMap, Supports
from .degrees import Degrees, Layout
from .gradient import Reconstruction
from .modes import Modes
from .projections import Sampler, cell_moments


class Trace(NamedTuple):
    """A trace that the exact modes have continuous across faces, as the computed ones have it."""

    #: (sides, polynomials, modes · components), where the *sides* are each cell's faces in turn.
    #: The polynomials on a face have the reconstruction's degree, and a mean square of one.
    moments: Array
    #: Whether it should be zero on each face. On the rest of the boundary it is free.
    vanishes: Array
    #: Whether it is taken along the outward normal, and so has opposite signs on the two sides.
    odd: bool = False


class Space(ABC):
    """The unknowns of one scheme on one mesh.

    A cell's own unknowns are the coefficients of each component in the orthonormal basis of
    degree `degrees.cell`. A face's unknowns are whatever the subclass makes them.
    """

    #: How often the stiffness differentiates each of its two functions.
    derivatives: ClassVar[int] = 1
    #: Whether cells must be cut into simplices, and whether files hold the curl of a function.
    simplicial: ClassVar[bool] = False
    has_curl: ClassVar[bool] = False
    #: Why multigrid cannot be used, as the start of a message. It is empty if `coarse_space` works.
    needs_factorization: ClassVar[str] = "this scheme needs a factorization"

    def __init__(self, mesh: Mesh, asked: Degrees, components: int) -> None:
        self.mesh, self.asked, self.components = mesh, asked, components
        self.degrees, face_size = self.unknowns(asked)
        cell_size, order = components * self.degrees.cell_size, 2 * asked.face + 2
        self.layout = Layout(components, cell_size, face_size, order, self.derivatives)

    @abstractmethod
    def unknowns(self, asked: Degrees) -> tuple[Degrees, int]:
        """The scheme's degrees for those that the user asked for, and the unknowns on a face."""

    def reconstruct(self, cells: Array, operator: Reconstruction | None, unknowns: Array) -> Array:
        """The functions that results show, from local unknowns (cells, unknowns, n).

        Returns their coefficients (cells, polynomials, n · components) in the orthonormal basis of
        degree `degrees.reconstruction`. `operator` is the one that the equation put in its batch.
        By default they are the cell's own unknowns, which must then have that degree.
        """
        own = unknowns[:, : self.layout.cell_size]
        own = own.reshape(len(cells), self.components, self.degrees.cell_size, -1)
        return own.transpose(0, 2, 3, 1).reshape(len(cells), self.degrees.cell_size, -1)

    def transfers(self, pairs: PeriodicPairs) -> Array:
        """For each pair, the matrix from a function's unknowns on the face to its translate's.

        By default a face's unknowns are taken to be polynomials of degree k, one after another, of
        quantities that do not depend on the way that the face is turned.
        """
        count = self.layout.face_size // self.degrees.face_size
        return np.kron(np.eye(count), pairs.transfers(self.degrees.face))

    def jump_traces(self, modes: Modes, supports: Supports) -> list[Trace]:
        """Those whose jumps the error estimate measures. By default there is only the value."""
        return [Trace(side_moments(self.mesh, modes.reconstruction), supports.fixed)]

    def constraints(self, supports: Supports) -> ConstraintMap:
        """By default, faces are fixed whole or joined in periodic pairs. Collective."""
        periodicity = supports.periodicity
        transfers = self.transfers(periodicity.pairs) if periodicity else None
        return ConstraintMap(self.layout.face_size, supports.fixed, periodicity, transfers)

    def nullity(self, constraints: ConstraintMap) -> int:
        """The dimension of a null space that is no part of the spectrum. Collective."""
        return 0

    def cell_loads(self, function: Callable[[Array, Array], Array]) -> Array:
        """(cells, cell_size): the integrals of `function(cells, points)` against the cell basis."""
        return cell_moments(self.mesh, self.degrees, function, self.components, load=True)

    def trace(self, rule: Rule) -> Array:
        """(faces, points, t): a component's values on faces, by each of its first t unknowns there.

        Robin's and Steklov's conditions need this, and so do the fluxes of a source problem.
        """
        raise NotImplementedError

    def face_values(self, faces: Array, function: Sampler) -> Array:
        """(faces, face_size): the unknowns of a function, for the data of a Dirichlet condition."""
        raise NotImplementedError

    def lifting(self, values: Array, supports: Supports) -> Array:
        """Dirichlet data on the fixed faces, extended to all unknowns that they fix. Collective."""
        return values

    def coarse_space(self, faces: Array) -> sparse.csr_matrix:
        """For multigrid: the unknowns on these faces, from each component's value at vertices."""
        raise NotImplementedError
