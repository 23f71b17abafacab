"""`Equation`: what a new equation must give. docs/equations.md shows how to add one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ..assembly.batch import Batch
from ..base.arrays import Array
from ..mesh.core import Mesh
from ..polynomials.piecewise import Piecewise
from ..spaces.degrees import Degrees
from ..spaces.h1 import H1
from ..spaces.space import Space
from .coefficients import Datum
from .conditions import Periodic, Supported

if TYPE_CHECKING:
    from .problem import Problem


class Indicators(NamedTuple):
    """What each cell says of the accuracy of some modes."""

    #: (cells, modes): each column sums to an estimate of that eigenvalue's absolute error.
    shares: Array
    #: The part of that which comes from coefficients varying inside the cell.
    oscillation: Array
    #: Whether the modes decay there faster than polynomials can follow.
    walls: Array
    #: Up to 1, the cell resolves any mode that is no higher than these, so that none hides in it.
    hiding: Array


class Equation(ABC):
    """An equation with its data, apart from any mesh.

    A subclass names its `space` and its `data`, and gives the `local_matrices`. The other methods
    have defaults. Each gets a whole `Problem`, which it must not change.
    """

    #: The class of the space that its unknowns are in.
    space: ClassVar[type[Space]] = H1
    #: Whether λ is a squared angular frequency, so that tables show the frequency too.
    vibrates = False
    #: Whether `local_matrices` may run in several threads when no coefficient is a function.
    thread_safe = True

    def components(self, dim: int) -> int:
        """Those of the unknown function, in a space of this dimension."""
        return 1

    @property
    def bends(self) -> bool:
        """Whether a slender domain has modes far below those of waves, as a solid beam has."""
        return False

    @abstractmethod
    def data(self, dim: int) -> dict[str, Datum]:
        """These become `problem.coefficients`, and follow the mesh through refinement."""

    def check(self, mesh: Mesh, asked: Degrees) -> None:  # noqa: B027
        """Raise a `ValueError` for a mesh, or for degrees of the user's, that cannot work."""

    def refusals(self, mesh: Mesh) -> dict[type, str]:
        """The classes of condition that it cannot take here, each with the rest of a message."""
        refused = {Supported: "is not a condition for any equation but Plate"}
        return refused | ({Periodic: "is not available on a surface"} if mesh.surface else {})

    def reads_x(self, problem: Problem) -> bool:
        """Whether it depends on x other than through its coefficients."""
        return False

    def surroundings(self, problem: Problem) -> Array | None:
        """Anything that local matrices must know of other cells, of any rank. Collective.

        They find it as `problem.surroundings`.
        """
        return None

    @abstractmethod
    def local_matrices(self, problem: Problem, cells: Array) -> list[Batch]:
        """Of cells that are alike in shape, in curvature and in `problem.varies`.

        Boundary conditions are applied afterwards.
        """

    @abstractmethod
    def mass(self, problem: Problem, cells: Array, points: Array) -> Array:
        """The matrices (cells, points, components, components) that weigh a source."""

    @abstractmethod
    def indicators(
        self,
        problem: Problem,
        eigenvalues: Array,
        unknowns: Sequence[tuple[Batch, Array]],
        reconstruction: Piecewise,
    ) -> Indicators:
        """Every solve asks for them, so they should cost a small part of it. Collective."""

    def void_faces(self, problem: Problem, faces: Array) -> Array:
        """Whether, on each of these boundary faces, the equation can take no Dirichlet value."""
        return np.zeros(len(faces), dtype=bool)

    def input_warnings(self, problem: Problem) -> list[str]:
        """Warnings of input that is valid, but seldom what was meant."""
        return []

    def differs(self, problem: Problem, faces: Array) -> Array:
        """Whether a function of x jumps across each of these interior faces."""
        return np.zeros(len(faces), dtype=bool)

    def too_coarse(self, problem: Problem) -> Array:
        """The cells that `adapt` must refine before a first solve can succeed."""
        return np.zeros(0, dtype=int)


class Solid(Equation):
    """An equation whose results hold stresses."""

    vibrates = True

    @abstractmethod
    def stress(self, problem: Problem, batch: Batch, unknowns: Array) -> Array:
        """(cells, polynomials of degree k, modes · 6), as xx, yy, zz, xy, yz, xz."""
