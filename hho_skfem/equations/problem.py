"""`Problem`: an equation on a mesh, with its conditions and the choices that make it discrete.

`pose` checks the user's input and builds one. A problem never changes: a finer mesh, another degree
or another wavevector gives a new one. `Problem.pencil` computes the local matrices.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from ..assembly.batch import Batch
from ..assembly.pencil import Indefiniteness, LocalForms, Pencil
from ..base.arrays import BATCH_NUMBERS, Array, batches, groups, length
from ..base.errors import one_of, place, real_number, warn
from ..base.machine import in_threads, require_memory
from ..base.progress import stage
from ..base.team import Team
from ..geometry.periodic import Periodicity
from ..mesh.core import Mesh
from ..polynomials.quadrature import simplex_rule
from ..refinement.refine import into_simplices
from ..spaces.constraints import ConstraintMap, Supports
from ..spaces.degrees import Degrees, Layout
from ..spaces.elements import Elements
from ..spaces.space import Space
from . import constants
from .coefficients import Coefficient
from .conditions import (
    Assigned,
    Boundary,
    Dirichlet,
    Robin,
    Sliding,
    Steklov,
    Supported,
    check_conditions,
)
from .equation import Equation
from .natural_conditions import with_robin, with_steklov
from .periodicity import glued

Eta: TypeAlias = float | Literal["auto"]
Scaling: TypeAlias = Literal["cell", "face"]

_NEGATIVE_ROBIN = Indefiniteness(
    "a negative Robin alpha",
    "a Robin alpha is too negative for this mesh. Refine until the cells on that boundary are "
    "smaller than A/|alpha|, or for a plate the cube root of D/|alpha|, or raise the degree",
)
_NEGATIVE_ENERGY = Indefiniteness(
    "a form that is not positive on all gradients",
    "the form is too far from positive for this mesh and degree, or the potential is too negative "
    "where the density is zero",
)


def pose(
    mesh: Mesh,
    degrees: Degrees,
    equation: Equation,
    eta: Eta = "auto",
    scaling: Scaling = "cell",
    boundary: Boundary = Dirichlet(),
) -> Problem:
    """The problem that a user's input describes, or an error that names its fault. Collective."""
    team, automatic = mesh.team, isinstance(eta, str) and eta == "auto"
    with team.together():
        eta = real_number(
            'eta, unless "auto",', 2 * degrees.face + 3 if automatic else eta, positive=True
        )
        one_of("scaling", scaling, ("cell", "face"))
        equation.check(mesh, degrees)
        check_conditions(boundary, equation.refusals(mesh))
    mesh, conditions, periodicity = glued(mesh, boundary)
    space, total = (
        equation.space(mesh, degrees, equation.components(mesh.space)),
        team.sum(mesh.ncells),
    )
    with team.together():
        data = {
            name: Coefficient(name, each, mesh, total)
            for name, each in equation.data(mesh.space).items()
        }
        problem = Problem(
            equation, space, data, boundary, conditions, periodicity, eta, automatic, scaling
        )
        reads_x = equation.reads_x(problem)
    problem = replace(problem, reads_x=team.any(reads_x))
    with team.together():
        problem = problem.without_void_faces()
    if space.simplicial and team.any(not mesh.is_simplex.all()):
        return problem.refined(*problem.simplices())
    return problem


@dataclass(frozen=True, eq=False)
class Problem:
    equation: Equation
    space: Space
    #: The equation's data on this mesh, by name.
    coefficients: dict[str, Coefficient]
    #: The conditions as the user gave them, and each with its faces on this mesh.
    boundary: Boundary
    conditions: Assigned
    periodicity: Periodicity | None
    #: The stabilization's η, whether the user left it to us, and which diameter is its h.
    eta: float
    automatic: bool
    scaling: Scaling
    #: Whether the equation depends on x other than through its coefficients.
    reads_x: bool = False
    #: The faces whose Dirichlet condition was left out, as it means nothing there.
    void: Array = field(default_factory=lambda: np.zeros(0, dtype=int))

    @property
    def mesh(self) -> Mesh:
        return self.space.mesh

    @property
    def team(self) -> Team:
        return self.mesh.team

    @property
    def degrees(self) -> Degrees:
        return self.space.degrees

    @property
    def layout(self) -> Layout:
        return self.space.layout

    @property
    def components(self) -> int:
        return self.space.components

    @property
    def cell_unknowns(self) -> int:
        """Those of all ranks. Collective."""
        return int(self.team.sum(self.mesh.ncells)) * self.layout.cell_size

    @cached_property
    def varies(self) -> Array:
        """Whether the equation depends on x inside each cell."""
        functions = [each.function_of >= 0 for each in self.coefficients.values()]
        return np.any([np.full(self.mesh.ncells, self.reads_x), *functions], axis=0)

    def has(self, kind: type) -> bool:
        """Whether a condition of this class was given."""
        return any(isinstance(condition, kind) for condition, _ in self.conditions)

    def faces_with(self, kind: type) -> Array:
        """Whether each face has a condition of this class."""
        mask = np.zeros(self.mesh.nfaces, dtype=bool)
        for condition, faces in self.conditions:
            mask[faces] = isinstance(condition, kind)
        return mask

    @cached_property
    def fixed(self) -> Array:
        return self.faces_with(Dirichlet)

    @cached_property
    def springs(self) -> Array:
        return self.faces_with(Robin)

    @cached_property
    def massive(self) -> Array:
        return self.faces_with(Steklov)

    @property
    def supports(self) -> Supports:
        sliding, supported = map(self.faces_with, (Sliding, Supported))
        return Supports(self.fixed, sliding, supported, self.periodicity)

    @cached_property
    def constraints(self) -> ConstraintMap:
        """The essential conditions as a map on the face unknowns. Collective."""
        return self.space.constraints(self.supports)

    @cached_property
    def surroundings(self) -> Any:
        """See `Equation.surroundings`. Collective, but `pencil` asks before any kernel does."""
        return self.equation.surroundings(self)

    def without_void_faces(self) -> Problem:
        """With no condition on the faces where Dirichlet's means nothing, as on an axis.

        If it were imposed, its effect would fade only as a logarithm of h does.
        """
        mesh = self.mesh
        faces = np.flatnonzero(self.fixed & mesh.on_boundary & self.varies[mesh.face_cells[:, 0]])
        void = faces[:0]
        # The solve does not need these points, so a coefficient may be out of range there.
        with suppress(ValueError), np.errstate(all="ignore"):
            void = faces[self.equation.void_faces(self, faces)] if len(faces) else faces
        conditions = [(each, own[~np.isin(own, void)]) for each, own in self.conditions]
        return replace(self, conditions=conditions, void=void)

    def at(self, degrees: Degrees) -> Problem:
        """The same problem with other degrees, and the same η."""
        return replace(self, space=type(self.space)(self.mesh, degrees, self.components))

    def at_wavevector(self, wavevector: Array) -> Problem:
        """The same periodic problem with another Bloch wavevector, on this mesh only.

        `refined` and `moved` go back to the wavevector that the user gave.
        """
        assert self.periodicity is not None
        return replace(self, periodicity=self.periodicity.at(wavevector))

    def refined(self, mesh: Mesh, parents: Array) -> Problem:
        """The same problem on a mesh whose cell i lies in this one's `parents[i]`. Collective."""
        return self.moved(mesh, lambda rows: rows[parents])

    def moved(self, mesh: Mesh, move: Callable[[Array], Array]) -> Problem:
        """The same problem on a mesh to whose cells `move` takes any rows by cell. Collective."""
        mesh, conditions, periodicity = glued(mesh, self.boundary)
        space = type(self.space)(mesh, self.space.asked, self.components)
        data = {name: each.moved(mesh, move) for name, each in self.coefficients.items()}
        other = replace(
            self, space=space, coefficients=data, conditions=conditions, periodicity=periodicity
        )
        # All ranks of this problem take part, even if the new mesh is whole on each of them.
        with self.team.together():
            return other.without_void_faces()

    def simplices(self) -> tuple[Mesh, Array]:
        """The mesh cut into simplices, alike on periodic sides, and each one's cell."""
        if not self.periodicity:
            return into_simplices(self.mesh)
        shifts = {"translations": np.unique(self.periodicity.pairs.shifts, axis=0).tolist()}
        return into_simplices(replace(self.mesh, findings=self.mesh.findings | shifts))

    def elements(self, cells: Array) -> Elements:
        """The cells of one batch, with their quadrature and their operators."""
        return Elements(self.mesh, self.degrees, cells, self.varies[cells[0]])

    def places(self, cells: Array, points: Array | None) -> Array:
        """The points, or if there are none, the cells' centres."""
        return self.mesh.centres[cells, None] if points is None else points

    def penalty(self, cells: Array, faces: Array, normals: Array) -> Array:
        """η/h on the faces (cells, n) of these cells."""
        mesh = self.mesh
        by_face = self.scaling == "face" and mesh.dim > 1
        sizes = mesh.face_diameters[faces] if by_face else mesh.diameters[cells, None]
        if self.automatic:
            sizes = np.minimum(sizes, constants.THIN * mesh.thicknesses(cells, faces, normals))
            if self.degrees.cell > self.degrees.face:
                sizes = (
                    sizes / constants.RICHER_CELL[mesh.dim > 1 and bool(mesh.is_simplex[cells[0]])]
                )
        return self.eta / sizes

    @property
    def local_bytes(self) -> float:
        """The memory for the local operators, their condensed forms, and the face matrix."""
        own = self.layout.cell_size
        on_faces = self.mesh.cell_faces.sizes * float(self.layout.face_size)
        rows = 2 * self.components * self.degrees.reconstruction_size + own + on_faces
        return float(8 * (rows * (on_faces + own) + 4 * on_faces**2).sum())

    def pencil(self) -> Pencil:
        """Computes the local matrices, and joins them by the constraints. Collective."""
        mesh, space = self.mesh, self.space
        with self.team.together():
            job = f"a problem with {mesh.ncells} cells at degree {self.degrees.face}"
            require_memory(
                self.local_bytes, job, ": lower the degree, or spread the cells over more ranks"
            )
        # All that needs the other ranks comes first, as an error may end the kernels on one alone.
        diameter, constraints, _ = (
            length(np.ptp(mesh.bounds, axis=0)),
            self.constraints,
            self.surroundings,
        )
        with stage("kernels"), self.team.together():
            local = self.batches()
        slenderness, surface = 1.0, self.team.sum(mesh.face_measures[mesh.on_boundary].sum())
        if self.equation.bends and surface:
            thickness = mesh.dim * self.team.sum(mesh.measures.sum()) / surface
            slenderness = min(2 * thickness / diameter, 1) ** 2
        obstacle = space.needs_factorization
        if not obstacle and (self.periodicity or self.team.any(self.massive.any())):
            obstacle = "Periodic() and Steklov() need a factorization"
        indefiniteness = _NEGATIVE_ROBIN if self.has(Robin) else _NEGATIVE_ENERGY
        nullity = space.nullity(constraints)
        return Pencil(
            LocalForms(space, constraints, local, nullity, slenderness, obstacle, indefiniteness)
        )

    def batches(self) -> list[Batch]:
        """The local matrices of this rank's cells, with their natural conditions."""
        mesh, sampled = self.mesh, self.mesh.is_curved | self.varies

        def count(faces: Array) -> Array:
            """How many of each cell's faces are in a mask."""
            return np.bincount(mesh.face_cells[faces].ravel() + 1, minlength=mesh.ncells + 1)[1:]

        def build(cells: Array) -> list[Batch]:
            parts = self.equation.local_matrices(self, cells)
            return [with_steklov(self, with_robin(self, batch)) for batch in parts]

        # Cells that need any further work get batches of their own, so that the others are spared.
        springs, massive = count(self.springs) > 0, count(self.massive)
        constrained = count(self.constraints.affected) > 0
        flags = constrained, mesh.is_simplex, mesh.is_curved, self.varies, springs
        # A cell's kind is one integer: its count of massive faces, of all faces, and a bit a flag.
        kinds = (massive << 32) + (mesh.cell_faces.sizes << 5) + 2 ** np.arange(5)[::-1] @ flags
        work = [
            cells[batch]
            for _, cells in groups(kinds)
            for batch in batches(len(cells), self._numbers_in(cells[0], sampled[cells[0]]))
        ]
        if not mesh.is_simplex.all():
            self._warn_of_outside_samples(sampled)
        # The first batch fills the mesh's caches, and users' functions need not be thread-safe.
        safe = self.equation.thread_safe and not (self.varies | springs | massive).any()
        alone = 1 if safe else len(work)
        built = [*map(build, work[:alone]), *in_threads(build, work[alone:])]
        return [batch for parts in built for batch in parts]

    def _numbers_in(self, cell: int, sampled: bool) -> float:
        """About how many numbers the work on a cell holds at once."""
        mesh, degrees = self.mesh, self.degrees
        nfaces, simplex = mesh.cell_faces.sizes[cell], mesh.is_simplex[cell]
        unknowns = self.layout.cell_size + nfaces * self.layout.face_size
        points = len(simplex_rule(mesh.dim, degrees.sampling_order)[1]) * (1 if simplex else nfaces)
        at_points = max(degrees.reconstruction_size, sampled * (self.components * mesh.dim) ** 2)
        numbers = points * at_points / 4 if sampled or not simplex else 0
        # A few cells at a time share one pass over the reference tensors, however large they are.
        return max(min(unknowns**2, BATCH_NUMBERS / 4), numbers)

    def _warn_of_outside_samples(self, sampled: Array) -> None:
        pieces = self.mesh.pieces
        cells = pieces.simplices.owners[pieces.signs < 0]
        if sampled[cells].any():
            centre = place(self.mesh.centres[cells[np.argmax(sampled[cells])]])
            warn(
                f"the polyhedron at {centre} is not star-shaped, so coefficient functions are also "
                "sampled outside it: give a coefficient that jumps by cell or by subdomain"
            )
