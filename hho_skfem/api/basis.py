"""The layer below the solvers: `HHOBasis`, `assemble` and `interpolate`."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from ..assembly.blocks import assembled_blocks
from ..base.arrays import Array
from ..base.errors import one_of
from ..domains.polytopal import PolytopalMesh, wrap
from ..equations.coefficients import FunctionLike, sample
from ..equations.functions import as_modes
from ..equations.problem import pose
from ..equations.scalar import Scalar
from ..results.field import Field
from ..spaces.degrees import checked_degrees
from ..spaces.projections import cell_moments, face_moments
from .eigenproblem import Eigenproblem, ProblemKeywords, check_keywords, problem_of
from .inputs import MeshLike, as_mesh

if TYPE_CHECKING:
    from typing_extensions import Unpack


class HHOBasis:
    """Orthonormal polynomials of degree `degree` on each face and `cell_degree` on each cell.

    These are the unknowns of an equation of second order. `assemble` gives a `Plate` or `Maxwell`
    its own unknowns at the same degree.

    Parameters
    ----------
    mesh
        A scikit-fem mesh, a `PolytopalMesh`, or the path of a mesh file. On a mesh from
        `distribute`, the basis is distributed too.
    degree, cell_degree
        The degree k on faces, and on cells k − 1, k (the default) or k + 1.

    Examples
    --------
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

    Attributes
    ----------
    A_KK, A_KF, A_FK, A_FF, B_KK
        The blocks. K has the unknowns of each cell in the mesh's order, and after them those of any
        faces to which `Steklov()` gives a mass. Under MPI it has these for one rank after another.
    faces
        The faces whose unknowns make up F, in order: those that are not fixed, have no mass, and
        are not the image of a periodic face. Under MPI, those that this rank owns.

    Examples
    --------
    >>> from hho_skfem import meshes
    >>> blocks = assemble(HHOBasis(meshes.square(2), 1))
    >>> blocks.A_KF.shape, len(blocks.faces)
    ((12, 8), 4)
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
    backend: Literal["auto", "scipy", "slepc", "petsc"] = "auto",
    **problem: Unpack[ProblemKeywords],
) -> Blocks:
    """The sparse blocks of the matrix eigenproblem, for a solver of your own.

    Parameters
    ----------
    basis
        The mesh and the degrees. For `Maxwell`, the cells and faces of the blocks are those of
        `basis.mesh.triangulated()`.
    backend
        "scipy" for CSR matrices; "slepc" or "petsc" for PETSc's, which is the default on a
        distributed mesh.
    **problem
        `eta`, `scaling`, `equation`, `diffusion`, `potential`, `density` and `boundary`, as for
        `Eigenproblem`.

    Examples
    --------
    >>> from hho_skfem import meshes
    >>> A_KK, A_KF, A_FK, A_FF, B_KK, _ = assemble(HHOBasis(meshes.interval(4), 4))
    >>> K = A_KK.toarray() - A_KF @ np.linalg.solve(A_FF.toarray(), A_FK.toarray())
    >>> print((np.linalg.eigvalsh(K)[:2] / np.pi**2).round(6))  # B_KK is the identity when ρ = 1
    [1. 4.]
    """
    check_keywords("assemble", problem, ProblemKeywords)
    if not isinstance(basis, HHOBasis):
        raise TypeError(f"assemble takes an HHOBasis, not {type(basis).__name__}")
    team = basis._mesh.team
    if one_of("backend", backend, ("auto", "scipy", "slepc", "petsc")) == "scipy" and team.size > 1:
        raise ValueError('a distributed mesh cannot use backend="scipy"')
    # That back end leaves the mesh as the basis has it, whole or distributed.
    degrees = {"degree": basis.degree, "cell_degree": basis.cell_degree, "comm": None}
    posed = problem_of(Eigenproblem(basis.mesh, backend="scipy", **degrees, **problem))  # type: ignore[arg-type]
    if posed.mesh is not basis._mesh and not posed.space.simplicial:
        raise ValueError(
            "assemble needs periodic sides that match, as the mesh of eigensolve's result has"
        )
    pencil = posed.pencil()
    blocks, faces = assembled_blocks(pencil)
    if backend in ("slepc", "petsc") or team.size > 1:
        from ..linalg.petsc.matrix import communicator, petsc_matrix

        # Each kind of unknown has its own count on this rank, and PETSc's block size.
        cell = blocks[0].shape[0], 1 if pencil.has_face_mass else pencil.layout.cell_size
        face = blocks[3].shape[0], pencil.layout.face_size
        kinds = *product((cell, face), repeat=2), (cell, cell)
        blocks = [
            petsc_matrix(communicator(team), block, columns[0], (rows[1], columns[1]))
            for block, (rows, columns) in zip(blocks, kinds)
        ]
    return Blocks(*blocks, faces=faces)  # type: ignore[misc]


def interpolate(basis: HHOBasis, function: FunctionLike) -> Field:
    """The reduction of a scalar function of x: its L² projections on all cells and faces.

    The field's reconstruction is the elliptic projection, exact for degree k + 1.

    Parameters
    ----------
    basis
        The mesh and the degrees.
    function
        A constant, or a function of points (dim, n).

    Examples
    --------
    >>> from hho_skfem import meshes
    >>> u = interpolate(HHOBasis(meshes.square(2), 1), lambda x: x[0] * x[1])
    >>> print(u([[0.3], [0.4]]).round(12))
    [0.12]
    """
    mesh, degrees = basis._mesh, basis._degrees
    problem, values = pose(mesh, degrees, Scalar()), partial(sample, "the function", function)
    batches = problem.pencil().batches
    with mesh.team.together():
        cells = cell_moments(mesh, degrees, lambda _, x: values(x), 1, load=False)
        faces = face_moments(mesh, degrees, np.arange(mesh.nfaces), values, 1)
        unknowns = [
            (batch, np.hstack([cells[batch.cells], *faces[batch.faces.T]])[..., None])
            for batch in batches
        ]
    dtype = complex if mesh.team.any(np.iscomplexobj(cells) or np.iscomplexobj(faces)) else float
    return Field(as_modes(problem, 1, dtype, unknowns))
