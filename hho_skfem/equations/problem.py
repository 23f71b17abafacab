"""An equation on a mesh, with the choices that make it discrete. All input is checked here."""

from __future__ import annotations

from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from ..assembly.batch import Batch, Indefiniteness
from ..base.arrays import BATCH_NUMBERS, Array, batches, groups
from ..base.errors import one_of, place, real_number, warn, whole_number
from ..base.machine import in_threads, require_memory
from ..geometry.slivers import grazing_caps
from ..mesh.core import Mesh
from ..polynomials.quadrature import simplex_rule
from ..refinement.refine import into_simplices
from ..spaces.elements import Elements
from ..spaces.gradient import Degrees
from .coefficients import Coefficient
from .conditions import Boundary, Dirichlet, Periodic, Robin, Sliding, Steklov, is_clamp
from .equation import Equation
from .periodicity import glued
from .projections import hat_moments

Eta: TypeAlias = float | Literal["auto"]
Scaling: TypeAlias = Literal["cell", "face"]

MAX_DEGREE = {1: 40, 2: 24, 3: 14}
# With eta="auto", h is at most this many times the cell's thickness across the face.
THIN = 3

_NEGATIVE_ROBIN = Indefiniteness(
    "a negative Robin alpha",
    "a Robin alpha is too negative for this mesh. Refine until the cells on that boundary are "
    "smaller than A/|alpha|, or raise the degree",
)
_NEGATIVE_ENERGY = Indefiniteness(
    "a form that is not positive on all gradients",
    "the form is too far from positive for this mesh and degree, or the potential is too negative "
    "where the density is zero",
)


def checked_degrees(dim: int, degree: int, cell_degree: int | None) -> Degrees:
    k = whole_number("degree", degree, 0, MAX_DEGREE[dim])
    if cell_degree is None:
        return Degrees(dim, k, k)
    return Degrees(dim, k, whole_number("cell_degree", cell_degree, max(k - 1, 0), k + 1))


class Problem:
    """The `LocalProblem` of an equation and its conditions. Building one is collective."""

    def __init__(
        self,
        mesh: Mesh,
        degrees: Degrees,
        equation: Equation,
        *,
        eta: Eta = "auto",
        scaling: Scaling = "cell",
        boundary: Boundary = Dirichlet(),  # noqa: B008
    ) -> None:
        self.equation, self.boundary = equation, boundary
        self.team, self.components = mesh.team, equation.components(mesh.space)
        self._use(degrees)
        #: The shape of the unknown function at a point.
        self.shape = (self.components,) if self.components > 1 else ()
        self.bends = self.components > 1 and not equation.has_curl
        self.automatic = isinstance(eta, str) and eta == "auto"
        with self.team.together():
            weight = 2 * degrees.face + 3 if self.automatic else eta
            self.eta = real_number('eta, unless "auto",', weight, positive=True)
            self.scaling = one_of("scaling", scaling, ("cell", "face"))
        self._place_on(mesh)
        with self.team.together():
            self.coefficients = {
                name: Coefficient(name, datum, self.mesh, self.total_cells)
                for name, datum in equation.data(mesh.space).items()
            }
            self._check_conditions()
            equation.check(self)
            #: Whether, in each cell, the equation depends on x.
            self.varies = equation.varies(self)
            self._release_void_faces()
        self._find_grazing_cells()
        self.at_vertices = equation.at_vertices(self)
        self.indefiniteness = _NEGATIVE_ROBIN if self.has(Robin) else _NEGATIVE_ENERGY
        if equation.simplicial and self.team.any(not self.mesh.is_simplex.all()):
            self._move_to(*self.simplices())

    def _use(self, degrees: Degrees) -> None:
        self.degrees = self.equation.degrees(degrees)
        self.layout = self.equation.layout(self.degrees, self.components)

    def at(self, degrees: Degrees) -> Problem:
        """The same problem with other degrees, and the same η."""
        other = copy(self)
        other._use(degrees)
        return other.refined(self.mesh, np.arange(self.mesh.ncells))

    def _place_on(self, mesh: Mesh) -> None:
        self.mesh, self.conditions, self.periodicity = glued(mesh, self.boundary)
        self.total_cells = int(self.team.sum(mesh.ncells))
        self.cell_unknowns = self.total_cells * self.layout.cell_size
        self.links = self.periodicity.links if self.periodicity else None
        self._transfers = None
        if self.links:
            self._transfers = self.equation.transfers(self.links, self.degrees, self.components)
        with self.team.together():
            require_memory(
                self.local_bytes,
                f"a problem with {mesh.ncells} cells at degree {self.degrees.face}",
                ": lower the degree, or spread the cells over more ranks",
            )
        self.fixed, self.massive = self.faces_with(Dirichlet), self.faces_with(Steklov)
        #: Whether each face has a condition that enters the local matrices.
        self.constrained = self.faces_with(Robin) | self.faces_with(Sliding)
        self.loans = self.equation.loans(self)

    def _check_conditions(self) -> None:
        kinds = self.equation.conditions
        for condition, _ in self.conditions:
            if not isinstance(condition, kinds):
                name = type(self.equation).__name__.replace("Scalar", "the scalar equation")
                raise ValueError(
                    f"{type(condition).__name__}() is not a condition for {name}, which takes "
                    + ", ".join(kind.__name__ for kind in kinds)
                )

    def _release_void_faces(self) -> None:
        """A Dirichlet condition that means nothing would fade only as a logarithm of h does."""
        mesh = self.mesh
        faces = np.flatnonzero(self.fixed & mesh.on_boundary & self.varies[mesh.face_cells[:, 0]])
        #: The faces whose Dirichlet condition was left out.
        self.void = faces[:0]
        # The solve does not need these points, so a coefficient may be out of range there.
        with suppress(ValueError), np.errstate(all="ignore"):
            self.void = faces[self.equation.void_faces(self, faces)] if len(faces) else faces
        if len(self.void):
            self.fixed[self.void] = False
            self.conditions = [
                (each, np.setdiff1d(own, self.void)) for each, own in self.conditions
            ]

    def _find_grazing_cells(self) -> None:
        clamped = np.zeros(self.mesh.nfaces, dtype=bool)
        for condition, faces in self.conditions:
            clamped[faces] = self.automatic and is_clamp(condition)
        #: Whether each cell is a long cap along faces where u = 0.
        self.grazing = grazing_caps(self.mesh, clamped)

    def refined(self, mesh: Mesh, parents: Array) -> Problem:
        """The same problem on a mesh whose cell i lies in cell `parents[i]` of this one."""
        finer = copy(self)
        finer._move_to(mesh, parents)
        return finer

    def simplices(self) -> tuple[Mesh, Array]:
        """The mesh cut into simplices, alike on periodic sides, and each one's cell."""
        if not self.links:
            return into_simplices(self.mesh)
        shifts = {"translations": np.unique(self.links.shifts, axis=0).tolist()}
        return into_simplices(replace(self.mesh, findings=self.mesh.findings | shifts))

    def _move_to(self, mesh: Mesh, parents: Array) -> None:
        self._place_on(mesh)
        self.varies = self.varies[parents]
        self.coefficients = {
            name: each.inherited(self.mesh, parents) for name, each in self.coefficients.items()
        }
        self._release_void_faces()
        self._find_grazing_cells()
        self.at_vertices = self.equation.at_vertices(self)

    def at_wavevector(self, wavevector: Array) -> Problem:
        assert self.periodicity is not None
        other = copy(self)
        other.periodicity = self.periodicity.at(wavevector)
        return other

    def link_maps(self) -> Array | None:
        """The phase times the change of basis, in each component."""
        if self.periodicity is None or self._transfers is None:
            return None
        return self.periodicity.phases[:, None, None] * self._transfers

    def nullity(self) -> int:
        return self.equation.nullity(self)

    def has(self, kind: type) -> bool:
        return any(isinstance(condition, kind) for condition, _ in self.conditions)

    def faces_with(self, kind: type) -> Array:
        mask = np.zeros(self.mesh.nfaces, dtype=bool)
        for condition, faces in self.conditions:
            mask[faces] = isinstance(condition, kind)
        return mask

    def elements(self, cells: Array) -> Elements:
        """For the cells of one batch."""
        sampled = self.mesh.is_curved[cells[0]] or self.varies[cells[0]]
        return Elements(self.mesh, self.degrees, cells, bool(sampled))

    def places(self, cells: Array, points: Array | None) -> Array:
        """The points, or if there are none, the cells' centres."""
        return self.mesh.centres[cells, None] if points is None else points

    @property
    def local_bytes(self) -> float:
        """The local operators, their condensed forms, and the face matrix in the making."""
        own = self.layout.cell_size
        on_faces = self.mesh.cell_faces.sizes * float(self.layout.face_size)
        rows = 2 * self.components * self.degrees.reconstruction_size + own + on_faces
        return float(8 * (rows * (on_faces + own) + 4 * on_faces**2).sum())

    def require_plain_faces(self, who: str) -> None:
        """For a call that takes a face's unknowns to be the moments of u."""
        plain = self.layout.face_size == self.components * self.degrees.face_size
        if self.equation.has_curl or not plain:
            raise ValueError(f"{who} is not available for {type(self.equation).__name__}")

    def require_zero_boundary_values(self) -> None:
        for condition, _ in self.conditions:
            if callable(condition.value) or np.any(condition.value):
                raise ValueError(f"an eigenproblem has no boundary data, but got {condition!r}")

    def penalty(self, cells: Array, faces: Array, normals: Array) -> Array:
        """η/h on the faces (cells, n) of these cells."""
        mesh = self.mesh
        by_face = self.scaling == "face" and mesh.dim > 1
        sizes = mesh.face_diameters[faces] if by_face else mesh.diameters[cells, None]
        if self.automatic:
            # Across a thin cell the diameter gives so weak a hold that false low modes appear.
            sizes = np.minimum(sizes, THIN * mesh.thicknesses(cells, faces, normals))
            if self.degrees.cell > self.degrees.face:
                # The leading errors of the reconstruction and the stabilization then nearly cancel.
                sizes = sizes / (3 if mesh.dim > 1 and mesh.is_simplex[cells[0]] else 2)
        return self.eta / sizes

    def coarse_space(self, faces: Array) -> sparse.csr_matrix:
        """The continuous piecewise linear functions."""
        return hat_moments(self.mesh, self.degrees, faces, self.components)

    def batches(self) -> list[Batch]:
        mesh, sampled = self.mesh, self.mesh.is_curved | self.varies
        special = np.column_stack([self.constrained, self.faces_with(Periodic), self.massive])
        constrained, linked, massive = (
            mesh.cell_faces.reduce(np.add, column[mesh.cell_faces.values].astype(int))
            if column.any()
            else np.zeros(mesh.ncells, dtype=int)
            for column in special.T
        )
        traits = linked > 0, self.grazing, mesh.is_simplex, mesh.is_curved, sampled, constrained > 0
        kinds = (massive << 32) + 64 * mesh.cell_faces.sizes + 2 ** np.arange(6)[::-1] @ traits
        work = [
            cells[batch]
            for _, cells in groups(kinds)
            for batch in batches(len(cells), self._numbers_in(cells[0], sampled[cells[0]]))
        ]

        def build(cells: Array) -> list[Batch]:
            return self.equation.local_matrices(self, cells)

        if not mesh.is_simplex.all():
            self._warn_of_outside_samples(sampled)
        # The first batch fills the mesh's caches, and users' functions need not be thread-safe.
        safe = self.equation.thread_safe and not (self.varies | constrained | massive).any()
        alone = 1 if safe else len(work)
        built = [*map(build, work[:alone]), *in_threads(build, work[alone:])]
        return [batch for parts in built for batch in parts]

    def _numbers_in(self, cell: int, sampled: bool) -> float:
        """About the room that the work on a cell takes."""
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
