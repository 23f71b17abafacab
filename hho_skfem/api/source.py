"""`solve_source`: the problem a(u, v) = b(f, v), with the data of the boundary conditions.

1. The source and the boundary fluxes become loads. Dirichlet values become a *lifting*: unknowns
   on the fixed faces, which are added to whatever the solver finds on the others.
2. The pencil is condensed at the shift 0, and its face matrix gets a solver.
3. A trial solve shows whether the problem is singular.
4. Iterative refinement from u = 0 gives the solution. At high contrast its residuals, which come
   from the local matrices, keep digits that the face matrix has lost.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..assembly.batch import Batch
from ..assembly.condensation import SingularShift
from ..assembly.pencil import Pencil
from ..base.arrays import Array, dot, squared
from ..eigen.backends import SolverName, choose_backend
from ..equations.coefficients import Coefficient, CoefficientLike, Datum, sample
from ..equations.conditions import Dirichlet, Steklov
from ..equations.functions import as_modes
from ..equations.natural_conditions import flux_loads
from ..equations.problem import Problem
from ..linalg.iterative_refinement import converged
from ..linalg.shift_invert import ShiftInvert
from ..results.field import Field
from .eigenproblem import Eigenproblem, Keywords, check_keywords, problem_of
from .inputs import MeshLike

if TYPE_CHECKING:
    from typing_extensions import Unpack

_SINGULAR = (
    "the source problem is singular: 0 is an eigenvalue, as when part of the domain has only "
    "Neumann conditions and no potential, or a solid is free to move"
)


def solve_source(
    mesh: MeshLike, f: CoefficientLike, *, solver: SolverName = "auto", **problem: Unpack[Keywords]
) -> Field:
    """The solution of −div(A∇u) + Vu = ρf; for an `equation`, of a(u, v) = b(f, v).

    Parameters
    ----------
    mesh
        A scikit-fem mesh, a `PolytopalMesh`, or the path of a mesh file.
    f
        The source. It takes any form that a coefficient does, and has the shape of u.
    solver
        "direct" for a factorization, or "iterative" for conjugate gradients with multigrid.
    **problem
        The keywords of `Eigenproblem`. Here conditions may carry data: `Dirichlet(value)`,
        `Neumann(value)` and `Robin(alpha, value)`.

    Examples
    --------
    >>> from hho_skfem import meshes
    >>> u = solve_source(meshes.interval(4), 2.0)  # u = x (1 − x)
    >>> print(u([0.5]).round(12))
    [0.25]
    """
    check_keywords("solve_source", problem, Keywords)
    posed = problem_of(Eigenproblem(mesh, **problem))
    if posed.has(Steklov):
        raise ValueError("Steklov() holds the eigenvalue: for a source problem, give Robin(alpha)")
    pencil = posed.pencil()
    if pencil.null_space:
        name = type(posed.equation).__name__
        cause = "whose null space makes it singular"
        raise ValueError(f"solve_source is not available for {name}, {cause}")
    # Conjugate gradients need a definite matrix, which a negative lower bound puts in doubt.
    solver = "direct" if solver == "auto" and pencil.lower_bound < 0 else solver
    backend = choose_backend(problem.get("backend", "auto"), solver, posed.team)
    source = _Source(posed, pencil, f)
    zero = np.zeros((pencil.size, 1), source.dtype), pencil.skeleton.zeros(1, source.dtype)
    try:
        with ShiftInvert(pencil, backend, 0.0, nudge=0.0) as inverse:
            _check_regular(inverse)
            cells, faces = converged(pencil, inverse.solve, source.residual, zero)
    except SingularShift:
        raise ValueError(_SINGULAR) from None
    unknowns = list(source.lifted(pencil.solution(cells, faces)))
    return Field(as_modes(posed, 1, source.dtype, unknowns))


class _Source:
    """The data of a source problem. Building one is collective.

    `loads` (cells, cell unknowns) are the moments of ρf. `fluxes` are those of the Neumann and
    Robin data, and `lift` has the Dirichlet values; both are (faces, unknowns on a face).
    """

    def __init__(self, problem: Problem, pencil: Pencil, f: CoefficientLike) -> None:
        self.pencil = pencil
        mesh, space, components = problem.mesh, problem.space, problem.components
        shape, total = (components,) * (components > 1), mesh.team.sum(mesh.ncells)
        lift, fluxes = np.zeros((2, mesh.nfaces, pencil.layout.face_size), complex)
        with pencil.team.together():
            source = Coefficient("f", Datum(f, 0.0, shape), mesh, total)

            def load(cells: Array, x: Array) -> Array:
                values = source(cells, x).reshape(len(cells), -1, 1, components)
                return dot(problem.equation.mass(problem, cells, x), values)

            self.loads = space.cell_loads(load)
            for condition, faces in (each for each in problem.conditions if len(each[1])):
                name = f"the {type(condition).__name__} value"
                value = partial(sample, name, condition.value, shape=shape)
                if isinstance(condition, Dirichlet):
                    lift[faces] = space.face_values(faces, value)
                else:
                    fluxes[faces] = flux_loads(problem, faces, value)
        boundary = np.array([space.lifting(lift, problem.supports), fluxes])
        imaginary = pencil.team.any(boundary.imag.any() or np.iscomplexobj(self.loads))
        self.dtype = np.dtype(complex) if imaginary else pencil.dtype
        self.lift, self.fluxes = boundary if imaginary else boundary.real.copy()

    def lifted(self, unknowns: Sequence[tuple[Batch, Array]]) -> Iterator[tuple[Batch, Array]]:
        """Each batch's local unknowns (cells, unknowns, 1), with the lifting added in place."""
        size = self.pencil.layout.cell_size
        for batch, local in unknowns:
            local[:, size:, 0] += self.lift[batch.faces].reshape(len(local), -1)
            yield batch, local

    def residual(self, cells: Array, faces: Array) -> tuple[Array, Array]:
        """The loads less the stiffness times a solution, as right sides for a correction."""
        forces = (
            np.hstack([self.loads[batch.cells], *self.fluxes[batch.faces.T]])[..., None]
            - batch.apply(local)
            for batch, local in self.lifted(self.pencil.solution(cells, faces))
        )
        return self.pencil.loads(forces, cells)


def _check_regular(inverse: ShiftInvert) -> None:
    """Raises `SingularShift` if an eigenvalue is within about 1e-7 of the spectral scale from 0.

    Round-off can hide a zero pivot, but not the growth of a solution that follows from it. The
    trial load is a constant with noise, so that neither constants nor rotations are orthogonal to
    it.
    """
    pencil = inverse.pencil
    mesh, components, vector = pencil.mesh, pencil.layout.components, np.zeros((pencil.size, 1))
    for batch, own in zip(pencil.batches, pencil.cell_views(vector)):
        noise = np.cos(np.outer(mesh.cell_numbers[batch.cells], 1 + np.arange(components)))
        roots = np.sqrt(mesh.measures[batch.cells, None])
        own[:, :: own.shape[1] // components, 0] = roots * (2 + noise)
    image = inverse(vector.astype(pencil.dtype))
    before, after = pencil.team.sum(squared("ij->j", np.hstack([vector, image])))
    if not after * (1e-7 * pencil.spectral_scale) ** 2 < before:
        raise SingularShift
