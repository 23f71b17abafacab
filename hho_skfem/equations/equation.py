"""`Equation`: what a new equation must give. docs/equations.md shows how to add one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ..assembly.batch import Batch
from ..base.arrays import Array
from ..mesh.core import Mesh
from ..spaces.degrees import Degrees
from ..spaces.h1 import H1
from ..spaces.space import Space, Trace
from .beside_faces import jump_across
from .coefficients import Datum, HasData
from .conditions import Periodic, Robin, Sliding, Steklov, Supported
from .constants import SAFETY
from .error_terms import CellTerms, ComputedModes, stabilization_energy

if TYPE_CHECKING:
    from .problem import Problem


class Equation(HasData, ABC):
    """An equation with its data, apart from any mesh.

    A subclass names its `space`, and gives the `local_matrices`. The other methods have defaults.
    Each gets a whole `Problem`, which it must not change.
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

    def data(self, dim: int) -> dict[str, Datum]:
        """These become `problem.coefficients`, and follow the mesh through refinement."""
        return {}

    def check(self, mesh: Mesh, asked: Degrees) -> None:  # noqa: B027
        """Raise a `ValueError` for a mesh, or for degrees of the user's, that cannot work."""

    def refusals(self, mesh: Mesh) -> dict[type, str]:
        """The classes of condition that it cannot take here, each with the rest of a message."""
        # The first two hold a part of a face's unknowns, which few spaces know how to do.
        refused: dict[type, str] = {
            Supported: "is not a condition for any equation but Plate",
            Sliding: "is not a condition for this equation",
        }
        if self.space.trace is Space.trace:
            refused |= dict.fromkeys((Robin, Steklov), "is not a condition for this equation")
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

    def mass(self, problem: Problem, cells: Array, points: Array) -> Array:
        """The matrices (cells, points or 1, components, components) that weigh a source.

        The default is the identity, as it is for the mass of a `Batch`.
        """
        return np.tile(np.eye(problem.components), (len(cells), 1, 1, 1))

    def cell_terms(self, computed: ComputedModes) -> CellTerms:
        """For the error estimate: its terms inside cells, by default the stabilization. Collective.

        Every solve asks for them, so they should cost a small part of it.
        """
        return CellTerms(SAFETY * computed.per_mode(stabilization_energy))

    def jump_terms(self, computed: ComputedModes) -> list[tuple[Trace, Array]]:
        """For the error estimate: the space's traces, each with its weights (sides, components).

        A weight is the energy, per area of the face, that it takes to move the trace on that side
        by one. The default is right for the trace of the value. Collective.
        """
        space, supports = computed.problem.space, computed.problem.supports
        weights = (2 * SAFETY * computed.trace_stiffness)[space.mesh.cell_faces.owners]
        return [(each, weights) for each in space.jump_traces(computed.modes, supports)]

    def void_faces(self, problem: Problem, faces: Array) -> Array:
        """Whether, on each of these boundary faces, the equation can take no Dirichlet value."""
        return np.zeros(len(faces), dtype=bool)

    def input_warnings(self, problem: Problem) -> list[str]:
        """Warnings of input that is valid, but seldom what was meant."""
        return []

    def differs(self, problem: Problem, faces: Array) -> Array:
        """Whether a function of x jumps across each of these interior faces."""
        data = problem.coefficients.values()
        return jump_across(problem.mesh, faces, lambda *where: [each(*where) for each in data])

    def too_coarse(self, problem: Problem) -> Array:
        """The cells that `adapt` must refine before a first solve can succeed."""
        return np.zeros(0, dtype=int)


class Solid(Equation):
    """An equation whose results hold stresses."""

    vibrates = True

    @abstractmethod
    def stress(self, problem: Problem, batch: Batch, unknowns: Array) -> Array:
        """(cells, polynomials of degree k, modes · 6), as xx, yy, zz, xy, yz, xz."""
