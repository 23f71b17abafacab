"""The layer below the solvers: `HHOBasis`, `assemble` and `interpolate`."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from ..assembly.blocks import cell_rows, face_stiffness
from ..assembly.pencil import Pencil
from ..base.arrays import Array
from ..base.errors import one_of
from ..domains.polytopal import PolytopalMesh, wrap
from ..equations.coefficients import CoefficientLike, FunctionLike, sample
from ..equations.conditions import Boundary, Dirichlet, Steklov
from ..equations.equation import Equation
from ..equations.problem import Eta, Problem, Scaling, checked_degrees
from ..equations.projections import cell_moments, face_moments
from ..equations.scalar import Scalar
from ..equations.slips import warn_of_slips
from ..results.field import Field
from ..spaces.modes import Modes
from .inputs import MeshLike, as_equation, as_mesh


class HHOBasis:
    """Orthonormal polynomials of degree `degree` on each face and `cell_degree` on each cell.

    On a mesh from `distribute`, the basis is distributed too.

    >>> from hho_skfem import meshes
    >>> HHOBasis(meshes.square(2), 1)
    <HHOBasis: 4 cells with 3 unknowns, 12 faces with 2>
    """

    def __init__(self, mesh: MeshLike, degree: int = 1, *, cell_degree: int | None = None) -> None:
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
    Dirichlet (under MPI, those that this rank owns). Each has one component after another.
    """

    A_KK: Any
    A_KF: Any
    A_FK: Any
    A_FF: Any
    B_KK: Any
    faces: Array


def assemble(
    basis: HHOBasis,
    *,
    eta: Eta = "auto",
    scaling: Scaling = "cell",
    equation: Equation | None = None,
    diffusion: CoefficientLike | None = None,
    potential: CoefficientLike | None = None,
    density: CoefficientLike | None = None,
    boundary: Boundary = Dirichlet(),  # noqa: B008
    backend: Literal["auto", "scipy", "slepc", "petsc"] = "auto",
) -> Blocks:
    """The blocks of the paper's matrix problem. The keywords are those of `eigensolve`.

    They are SciPy CSR matrices, or PETSc ones for `backend="slepc"` and on a distributed mesh.
    """
    if not isinstance(basis, HHOBasis):
        raise TypeError(f"assemble takes an HHOBasis, not {type(basis).__name__}")
    team, degrees = basis._mesh.team, basis._degrees
    if one_of("backend", backend, ("auto", "scipy", "slepc", "petsc")) == "scipy" and team.size > 1:
        raise ValueError('a distributed mesh cannot use backend="scipy"')
    equation = as_equation(equation, diffusion=diffusion, potential=potential, density=density)
    problem = Problem(basis._mesh, degrees, equation, eta=eta, scaling=scaling, boundary=boundary)
    problem.require_plain_faces("assemble")
    if problem.has(Steklov):
        raise ValueError("assemble has no block for the mass that Steklov() puts on faces")
    if problem.mesh is not basis._mesh:
        raise ValueError(
            "assemble needs periodic sides that match, as the mesh of eigensolve's result has"
        )
    warn_of_slips(problem)
    pencil = Pencil(problem)
    (cells, coupling, mass), faces = cell_rows(pencil), face_stiffness(pencil).assembled()
    # A_FK is the adjoint of the adjoint pencil's A_KF.
    back = (coupling if pencil.hermitian else cell_rows(pencil.adjoint())[1]).conj(copy=False)
    numbering = pencil.skeleton.numbering
    owned = numbering.faces[: numbering.owned]
    if backend in ("auto", "scipy") and team.size == 1:
        return Blocks(cells.tocsr(), coupling, back.T.tocsr(), faces.tocsr(), mass.tocsr(), owned)
    from ..linalg.petsc.matrix import communicator, petsc_matrix

    comm = communicator(pencil.team)

    size, width = pencil.layout.cell_size, pencil.layout.face_size
    return Blocks(
        petsc_matrix(comm, cells, pencil.size, (size, size)),
        petsc_matrix(comm, coupling, faces.shape[0], (size, width)),
        petsc_matrix(comm, back, faces.shape[0], (size, width)).transpose(),
        petsc_matrix(comm, faces, faces.shape[0], (width, width)),
        petsc_matrix(comm, mass, pencil.size, (size, size)),
        owned,
    )


def interpolate(basis: HHOBasis, function: FunctionLike) -> Field:
    """The reduction of a scalar function of x: its L² projections on all cells and faces.

    The field's reconstruction is the elliptic projection, exact for degree k + 1.
    """
    mesh, degrees = basis._mesh, basis._degrees
    problem, values = Problem(mesh, degrees, Scalar()), partial(sample, "the function", function)
    with mesh.team.together():
        cells = cell_moments(mesh, degrees, lambda _, x: values(x), 1, load=False)
        faces = face_moments(mesh, degrees, np.arange(mesh.nfaces), values, 1, load=False)
        unknowns = [
            (batch, np.hstack([cells[batch.cells], *faces[batch.faces.T]])[..., None])
            for batch in problem.batches()
        ]
    dtype = complex if mesh.team.any(np.iscomplexobj(cells) or np.iscomplexobj(faces)) else float
    return Field(Modes.from_unknowns(problem, 1, dtype, unknowns))
