"""What a pencil is made of: the local matrices of like cells, and the problem that gives them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ..base.arrays import Array, adjoint, hermitian_part, real_if_exact, squared
from ..base.dense import gram, inverse_lower
from ..geometry.periodic import PeriodicPairs
from ..mesh.core import Mesh
from ..spaces.gradient import Reconstruction
from ..spaces.vertex_ties import Loans


@dataclass(frozen=True)
class Layout:
    """A cell's unknowns are its own and then each face's, all of them component after component."""

    components: int
    #: Unknowns of all components together.
    cell_size: int
    face_size: int
    #: That at which smooth eigenvalues converge.
    order: int
    #: How often the stiffness differentiates each of its two functions.
    derivatives: int = 1

    def positions(self, faces: int) -> Array:
        """(components, unknowns of one): where each component's are, in a cell of so many faces."""
        own = np.arange(self.cell_size).reshape(self.components, -1)
        sides = np.arange(faces * self.face_size).reshape(faces, self.components, -1)
        return np.hstack([own, *(self.cell_size + sides)])

    def by_component(self, unknowns: Array) -> Array:
        """(cells, unknowns, n) as scalar functions: column i · components + c is part c of i."""
        if self.components == 1:
            return unknowns
        positions = self.positions((unknowns.shape[1] - self.cell_size) // self.face_size)
        parts = unknowns[:, positions.T].swapaxes(2, 3)
        return parts.reshape(*parts.shape[:2], -1)


class Dispersion(NamedTuple):
    """In each cell, the slowest wave of wavenumber κ has about λ = cutoff + speed κ^2m.

    Here m is `Layout.derivatives`.
    """

    #: The least at any point, and the mean that a wave as large as the cell feels.
    cutoff: Array
    mean_cutoff: Array
    speed: Array
    #: Each cell's measure, weighted by speed^(−dim/2m) summed over all waves.
    slow_measure: Array


class FaceMass(NamedTuple):
    """So many faces of each cell have the mass v_Fᴴ Z Zᴴ v_F. All are (cells, faces, ...)."""

    #: Which of the cell's faces they are.
    sides: Array
    roots: Array
    #: A wave of wavenumber κ along the face has about λ = speed κ.
    speed: Array


@dataclass(frozen=True, eq=False)
class Batch:
    """Like cells with a_K(v, v) = |rows v|² + vᴴ extra v, and b_K(v, v) = v_Kᴴ Z J Zᴴ v_K.

    The stiffness is kept as a sum of squares because a Rayleigh quotient in this form loses no
    digits on fine meshes. `extra` covers the leading unknowns: the cell's, or all of them.
    Z is `mass_root`, and J is `mass_factor`. None stands for zero in `extra`, else the identity.
    """

    cells: Array
    faces: Array
    rows: Array
    extra: Array | None
    mass_root: Array | None
    mass_factor: Array | None
    #: How many of the last rows are the stabilization.
    stabilizers: int
    reconstruction: Reconstruction
    change: Array | None
    dispersion: Dispersion
    #: If so, `extra` is Hermitian and there is no `mass_factor`.
    hermitian: bool = True
    #: Whether the Hermitian part has a lowest eigenvalue, and whether none is below the cutoff.
    coercive: bool = True
    above_cutoff: bool = True
    face_mass: FaceMass | None = None

    @property
    def stabilizing(self) -> Array:
        return self.rows[:, -self.stabilizers :]

    @property
    def dtype(self) -> np.dtype:
        parts = (self.rows, self.extra, self.mass_root, self.mass_factor)
        return np.result_type(*(part for part in parts if part is not None))

    def stiffness(self) -> Array:
        matrices = gram(self.rows).astype(self.dtype, copy=False)
        if self.extra is not None:
            size = self.extra.shape[1]
            matrices[:, :size, :size] += self.extra
        return matrices

    def mass(self, size: int) -> Array:
        root = self.mass_root
        if root is None:
            return np.eye(size)[None]
        return (root if self.mass_factor is None else root @ self.mass_factor) @ adjoint(root)

    def mean_mass(self, layout: Layout) -> Array:
        """(cells or 1, components): about the modulus of the mass on each."""
        if self.mass_root is None:
            return np.ones((1, layout.components))
        firsts = slice(0, layout.cell_size, layout.cell_size // layout.components)
        return squared("cij->ci", self.mass_root[:, firsts])

    def apply(self, unknowns: Array) -> Array:
        """The local stiffness times unknowns (cells, size, n)."""
        result = adjoint(self.rows) @ (self.rows @ unknowns)
        if self.extra is not None:
            size = self.extra.shape[1]
            result = result.astype(np.result_type(result, self.extra), copy=False)
            result[:, :size] += self.extra @ unknowns[:, :size]
        return result

    def _inverse_root(self) -> Array:
        assert self.mass_root is not None
        return inverse_lower(self.mass_root)

    def weighted(self, own: Array) -> Array:
        """Zᴴ v_K."""
        return own if self.mass_root is None else adjoint(self.mass_root) @ own

    def unweighted(self, weighted: Array) -> Array:
        """v_K from Zᴴ v_K."""
        return weighted if self.mass_root is None else adjoint(self._inverse_root()) @ weighted

    def weighted_load(self, load: Array) -> Array:
        """A right side on the cell unknowns, for the unknowns Zᴴ v_K."""
        return load if self.mass_root is None else self._inverse_root() @ load

    def adjoint(self) -> Batch:
        extra, factor = (m if m is None else adjoint(m) for m in (self.extra, self.mass_factor))
        return replace(self, extra=extra, mass_factor=factor)

    def hermitian_part(self) -> Batch:
        """For a coercive batch."""
        extra = None if self.extra is None else real_if_exact(hermitian_part(self.extra))
        root = self.mass_root
        if self.mass_factor is not None:
            mass = hermitian_part(self.mass(self.mass_factor.shape[1]))
            root = np.linalg.cholesky(real_if_exact(mass))
        return replace(self, extra=extra, mass_root=root, mass_factor=None, hermitian=True)


class Indefiniteness(NamedTuple):
    """For messages: what can put eigenvalues below the cutoff, and what to do if it is too much."""

    cause: str
    remedy: str


class LocalProblem(Protocol):
    """All that a pencil asks of a problem."""

    mesh: Mesh
    layout: Layout
    #: Whether each face has no unknowns, and whether it has a mass.
    fixed: Array
    massive: Array
    #: Whether a slender domain has modes far below those of waves, as a beam has.
    bends: bool
    indefiniteness: Indefiniteness

    @property
    def links(self) -> PeriodicPairs | None:
        """The pairs of faces that share their unknowns."""

    @property
    def loans(self) -> Loans | None:
        """The boundary edges that a second cell lists among its faces."""

    def batches(self) -> list[Batch]:
        """Of this rank's cells."""

    def link_maps(self) -> Array | None:
        """For each pair, the matrix from the face's unknowns to those of its image."""

    def nullity(self) -> int:
        """The dimension of the null space, if solvers are to leave it out. Collective."""

    def coarse_space(self, faces: Array) -> sparse.csr_matrix:
        """The unknowns on these faces, from a value of each component at each vertex."""
