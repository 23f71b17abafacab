"""The layer below the solvers: `HHOBasis`, `assemble` and `interpolate`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..base.errors import one_of
from ..discretization.batch import local_batches
from ..discretization.blocks import cell_rows, face_stiffness
from ..discretization.pencil import Pencil
from ..equations.coefficients import sample
from ..equations.conditions import Dirichlet
from ..equations.problem import Problem, checked_degrees
from ..equations.projections import cell_moments, face_moments
from ..mesh.polytopal import PolytopalMesh, wrap
from ..results.field import Field
from ..results.modes import Modes
from .inputs import as_mesh


class HHOBasis:
    """Orthonormal polynomials of degree `degree` on each face and `cell_degree` on each cell.

    On a mesh from `distribute`, the basis is distributed too.

    >>> from hho_skfem import meshes
    >>> HHOBasis(meshes.square(2), 1)
    <HHOBasis: 4 cells with 3 unknowns, 12 faces with 2>
    """

    def __init__(self, mesh: Any, degree: int = 1, *, cell_degree: int | None = None) -> None:
        self._mesh = as_mesh(mesh)
        self._degrees = checked_degrees(self._mesh.dim, degree, cell_degree)

    def __repr__(self) -> str:
        return (
            f"<HHOBasis: {self._mesh.ncells} cells with {self.cell_size} unknowns, "
            f"{self._mesh.nfaces} faces with {self.face_size}>"
        )

    @property
    def mesh(self) -> PolytopalMesh:
        return wrap(self._mesh)

    @property
    def degree(self) -> int:
        return self._degrees.face

    @property
    def cell_degree(self) -> int:
        return self._degrees.cell

    @property
    def cell_size(self) -> int:
        """Unknowns per cell."""
        return self._degrees.cell_size

    @property
    def face_size(self) -> int:
        """Unknowns per face."""
        return self._degrees.face_size


class Blocks(NamedTuple):
    """[[A_KK, A_KF], [A_FK, A_FF]] U = λ [[B_KK, 0], [0, 0]] U.

    Cell unknowns follow the mesh's cells. Face unknowns follow `faces`, the faces that are not
    Dirichlet (under MPI, those that this rank owns).
    """

    A_KK: Any
    A_KF: Any
    A_FK: Any
    A_FF: Any
    B_KK: Any
    faces: Any


def assemble(
    basis: HHOBasis,
    *,
    eta: float | str = "auto",
    scaling: str = "cell",
    diffusion: Any = 1.0,
    potential: Any = 0.0,
    density: Any = 1.0,
    boundary: Any = Dirichlet(),  # noqa: B008
    backend: str = "auto",
) -> Blocks:
    """The blocks of the paper's matrix problem. The keywords are those of `eigensolve`.

    They are SciPy CSR matrices, or PETSc ones for `backend="slepc"` and on a distributed mesh.
    """
    if not isinstance(basis, HHOBasis):
        raise TypeError(f"assemble takes an HHOBasis, not {type(basis).__name__}")
    team, degrees = basis._mesh.team, basis._degrees
    if one_of("backend", backend, ("auto", "scipy", "slepc", "petsc")) == "scipy" and team.size > 1:
        raise ValueError('a distributed mesh cannot use backend="scipy"')
    problem = Problem(
        basis._mesh,
        degrees,
        eta=eta,
        scaling=scaling,
        diffusion=diffusion,
        potential=potential,
        density=density,
        boundary=boundary,
    )
    problem.warn_of_slips()
    pencil = Pencil(problem)
    (cells, coupling, mass), faces = cell_rows(pencil), face_stiffness(pencil).assembled()
    owned = pencil.numbering.faces[: pencil.numbering.owned]
    if backend in ("auto", "scipy") and team.size == 1:
        return Blocks(
            cells.tocsr(), coupling, coupling.T.tocsr(), faces.tocsr(), mass.tocsr(), owned
        )
    from ..solvers.petsc.matrix import petsc_matrix

    size, width = degrees.cell_size, degrees.face_size
    coupled = petsc_matrix(team, coupling, faces.shape[0], (size, width))
    return Blocks(
        petsc_matrix(team, cells, pencil.size, (size, size)),
        coupled,
        coupled.transpose(type(coupled)()),
        petsc_matrix(team, faces, faces.shape[0], (width, width)),
        petsc_matrix(team, mass, pencil.size, (size, size)),
        owned,
    )


def interpolate(basis: HHOBasis, function: Any) -> Field:
    """The reduction of a function of x: its L² projections on all cells and faces.

    The field's reconstruction is the elliptic projection, exact for degree k + 1.
    """
    mesh, degrees = basis._mesh, basis._degrees
    problem = Problem(mesh, degrees)
    with mesh.team.together():
        cells = cell_moments(
            mesh, degrees, np.arange(mesh.ncells), lambda _, x: sample("the function", function, x)
        )
        faces = face_moments(mesh, degrees, np.arange(mesh.nfaces), "the function", function)
        unknowns = (
            (
                batch,
                np.hstack([cells[batch.cells], faces[batch.faces].reshape(len(batch.cells), -1)])[
                    ..., None
                ],
            )
            for batch in local_batches(problem)
        )
        return Field(Modes.from_unknowns(mesh, degrees, 1, unknowns))
