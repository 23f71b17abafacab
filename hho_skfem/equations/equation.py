"""What makes an equation. docs/equations.md shows how to add one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ..assembly.batch import Batch, Layout
from ..base.arrays import Array
from ..geometry.periodic import PeriodicPairs
from ..polynomials.piecewise import Piecewise
from ..spaces.gradient import Degrees
from ..spaces.vertex_ties import Loans
from .coefficients import Datum
from .conditions import Dirichlet, Neumann, Periodic, Robin, Sliding, Steklov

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
    """An equation with its data, apart from any mesh."""

    #: Whether λ is a squared angular frequency, so that tables show the frequency too.
    vibrates = False
    #: Whether `local_matrices` may run in several threads when no coefficient is a function.
    thread_safe = True
    #: The kinds that it takes.
    conditions: ClassVar[tuple[type, ...]] = (Dirichlet, Neumann, Robin, Sliding, Periodic, Steklov)
    #: Whether other cells must be cut into simplices, and whether files hold the curl of a mode.
    simplicial = has_curl = False

    def components(self, dim: int) -> int:
        return 1

    def degrees(self, asked: Degrees) -> Degrees:
        """Those of the scheme, for the user's. Its own must come back unchanged."""
        return asked

    def layout(self, degrees: Degrees, components: int) -> Layout:
        """The unknowns of a cell are in the orthonormal basis of `degrees.cell`; a face has any."""
        sizes = components * degrees.cell_size, components * degrees.face_size
        return Layout(components, *sizes, 2 * degrees.face + 2)

    def reconstruct(self, problem: Problem, batch: Batch, unknowns: Array) -> Array:
        """(cells, orthonormal polynomials, modes · components): what results show of the modes."""
        return batch.reconstruction @ problem.layout.by_component(unknowns)

    @abstractmethod
    def data(self, dim: int) -> dict[str, Datum]:
        """These become `problem.coefficients`, and follow the mesh through refinement."""

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Refuse a dimension, a degree or a condition that cannot work."""

    def loans(self, problem: Problem) -> Loans | None:
        """If boundary edges share the values at their ends. Collective."""
        return None

    def at_vertices(self, problem: Problem) -> Array | None:
        """What local matrices must know of the cells around each vertex. Collective."""
        return None

    def varies(self, problem: Problem) -> Array:
        """Whether, in each cell, the equation depends on x."""
        varies = np.zeros(problem.mesh.ncells, dtype=bool)
        for coefficient in problem.coefficients.values():
            varies |= coefficient.function_of >= 0
        return varies

    @abstractmethod
    def local_matrices(self, problem: Problem, cells: Array) -> list[Batch]:
        """Of cells that are alike in shape, in curvature and in `varies`."""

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

    def nullity(self, problem: Problem) -> int:
        """The dimension of a null space that is no part of the spectrum. Collective."""
        return 0

    def transfers(self, links: PeriodicPairs, degrees: Degrees, components: int) -> Array:
        """For each pair, the matrix from a face's unknowns to those of the same on its image."""
        maps = links.transfers(degrees.face)
        return np.kron(np.eye(components), maps) if components > 1 else maps

    def void_faces(self, problem: Problem, faces: Array) -> Array:
        """Whether, on each of these boundary faces, the equation can take no Dirichlet value."""
        return np.zeros(len(faces), dtype=bool)

    def differs(self, problem: Problem, faces: Array) -> Array:
        """Whether a function of x jumps across each of these interior faces."""
        return np.zeros(len(faces), dtype=bool)

    def slips(self, problem: Problem) -> list[str]:
        """Warnings of input that is valid, but seldom what was meant."""
        return []

    def too_coarse(self, problem: Problem) -> Array:
        """The cells that `adapt` must refine before a first solve can succeed."""
        return np.zeros(0, dtype=int)


class Solid(Equation):
    """An equation whose results hold stresses."""

    vibrates = True

    @abstractmethod
    def stress(self, problem: Problem, batch: Batch, unknowns: Array) -> Array:
        """(cells, polynomials of degree k, modes · 6), as xx, yy, zz, xy, yz, xz."""
