"""An equation on a mesh, with the choices that make it discrete. All input is checked here."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import one_of, real_number, warn, whole_number
from ..base.machine import require_memory
from ..element.operators import Degrees
from ..mesh.core import Mesh
from ..mesh.locate import hidden_walls
from ..mesh.tags import EVERYWHERE
from .coefficients import Coefficient, sample
from .conditions import Dirichlet, Robin, assign_conditions

MAX_DEGREE = {1: 40, 2: 24, 3: 14}
# With eta="auto", h is at most this many times the cell's thickness across the face.
THIN = 3


def checked_degrees(dim: int, degree: Any, cell_degree: Any) -> Degrees:
    k = whole_number("degree", degree, 0, MAX_DEGREE[dim])
    if cell_degree is None:
        return Degrees(dim, k, k)
    return Degrees(dim, k, whole_number("cell_degree", cell_degree, max(k - 1, 0), k + 1))


class Problem:
    """−div(A∇u) + Vu against ρu, with its conditions. Building one is collective."""

    def __init__(
        self,
        mesh: Mesh,
        degrees: Degrees,
        *,
        eta: Any = "auto",
        scaling: str = "cell",
        diffusion: Any = 1.0,
        potential: Any = 0.0,
        density: Any = 1.0,
        boundary: Any = Dirichlet(),  # noqa: B008
    ) -> None:
        self.mesh, self.degrees, self.team = mesh, degrees, mesh.team
        total, outer = int(self.team.sum(mesh.ncells)), mesh.on_boundary
        self.cell_unknowns = total * degrees.cell_size
        with self.team.together():
            self.automatic = isinstance(eta, str) and eta == "auto"
            eta = 2 * degrees.face + 3 if self.automatic else eta
            self.eta = real_number('eta, unless "auto",', eta, positive=True)
            self.scaling = one_of("scaling", scaling, ("cell", "face"))
            self.diffusion = Coefficient("diffusion", diffusion, mesh, total, 1.0, tensor=True)
            self.potential = Coefficient("potential", potential, mesh, total, 0.0)
            self.density = Coefficient("density", density, mesh, total, 1.0)
            self.boundary = boundary
            self.conditions = assign_conditions(mesh, boundary, outer)
            require_memory(
                self.local_bytes,
                f"a problem with {mesh.ncells} cells at degree {degrees.face}",
                ": lower the degree, or spread the cells over more ranks",
            )
        given = [("subdomain", mesh.subdomains, each) for each in (diffusion, potential, density)]
        self._tags_in_use = [
            (kind, tags, key)
            for kind, tags, value in [*given, ("boundary", mesh.boundaries, boundary)]
            for key in (value if isinstance(value, Mapping) else ())
            if key is not EVERYWHERE
        ]
        self.fixed = self._faces_with(Dirichlet)
        self.robin = self._faces_with(Robin)

    def refined(self, mesh: Mesh, parents: Array) -> Problem:
        """The same problem on a mesh whose cell i lies in cell `parents[i]` of this one."""
        finer = Problem(
            mesh, self.degrees, eta=self.eta, scaling=self.scaling, boundary=self.boundary
        )
        finer.automatic = self.automatic
        finer.diffusion, finer.potential, finer.density = (
            each.inherited(mesh, parents) for each in (self.diffusion, self.potential, self.density)
        )
        return finer

    def _faces_with(self, kind: type) -> Array:
        mask = np.zeros(self.mesh.nfaces, dtype=bool)
        for condition, faces in self.conditions:
            mask[faces] = isinstance(condition, kind)
        return mask

    @property
    def local_bytes(self) -> float:
        """The local operators, their condensed forms, and the face matrix in the making."""
        degrees = self.degrees
        on_faces = self.mesh.cell_faces.sizes * float(degrees.face_size)
        rows = 2 * degrees.reconstruction_size + degrees.cell_size + on_faces
        return float(8 * (rows * (on_faces + degrees.cell_size) + 4 * on_faces**2).sum())

    def warn_of_slips(self) -> None:
        """Of input that is valid, but seldom what was meant. Collective."""
        messages = [hidden_walls(self.mesh)]
        for kind, tags, key in self._tags_in_use:
            if not self.team.sum(len(tags.find(key, kind))):
                messages.append(
                    f"the {kind} {key!r} is empty, so what is given for it has no effect"
                )
        for message in filter(None, messages if self.team.rank == 0 else []):
            warn(message)

    @property
    def has_functions(self) -> Array:
        """Whether, in each cell, some coefficient is a function of x."""
        coefficients = (self.diffusion, self.potential, self.density)
        return np.any([each.function_of >= 0 for each in coefficients], axis=0)

    def cells_too_coarse_for_robin(self) -> Array:
        """Where a negative α would overcome the stiffness of a face, leaving no lowest mode."""
        mesh, found = self.mesh, [np.zeros(0, dtype=int)]
        for condition, faces in self.conditions:
            if isinstance(condition, Robin) and len(faces):
                cells = mesh.face_cells[faces, 0]
                points = mesh.physical(cells, mesh.face_centres[faces, None])
                alpha = sample("the Robin alpha", condition.alpha, points)[:, 0]
                centres = mesh.physical(cells, mesh.centres[cells, None])
                weakest = np.linalg.eigvalsh(self.diffusion(cells, centres)[:, 0])[:, 0]
                found.append(cells[-alpha * mesh.diameters[cells] > weakest * self.eta / 2])
        return np.unique(np.concatenate(found))

    def require_zero_boundary_values(self) -> None:
        for condition, _ in self.conditions:
            if callable(condition.value) or condition.value != 0:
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
