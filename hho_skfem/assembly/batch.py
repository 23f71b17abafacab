"""`Batch`: the local matrices of like cells. They are all that an equation gives to the solvers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, adjoint, hermitian_part, inner, real_if_exact, squared
from ..base.dense import gram, inverse_lower, padded_sum
from ..spaces.constraints import LocalMap
from ..spaces.degrees import Layout
from ..spaces.gradient import Reconstruction


class Dispersion(NamedTuple):
    """In each cell, the slowest wave of wavenumber κ has about λ = cutoff + speed κ^2m.

    Here m is `Layout.derivatives`. Solvers place their shifts by this law, and the error estimate
    tells by it whether a cell resolves a mode. All arrays are (cells,).
    """

    #: The least at any point, and the mean that a wave as large as the cell feels.
    cutoff: Array
    mean_cutoff: Array
    speed: Array
    #: Each cell's measure, weighted by speed^(−dim/2m) summed over all waves, for Weyl's law.
    slow_measure: Array


class FaceMass(NamedTuple):
    """A mass |factor v_F|² on the unknowns v_F of a cell's faces, as Steklov's condition has."""

    #: (cells, rows, unknowns of all faces)
    factor: Array
    #: As in `Dispersion`, for a wave along these faces, which has about λ = speed κ^(2m − 1).
    speed: Array
    slow_measure: Array


class SplitTerm(NamedTuple):
    """A term f(λ) Aᵢ of the pencil beyond A − λB, as in SLEPc's split form.

    Only `Batch.at` and `Batch.shifted` take it in, so it reaches shifted solves and their inertia.
    The other methods are those of A and B, and the linear eigensolvers refuse such a pencil.
    """

    function: Callable[[complex], complex]
    #: (cells, unknowns, unknowns), on all local unknowns. They may be indefinite or singular.
    matrices: Array


@dataclass(frozen=True, eq=False)
class Batch:
    """For local unknowns v = (v_K, v_F), the stiffness and the mass of each cell are

        a_K(v, v) = |F v|² + vᴴ N v,        b_K(v, v) = v_Kᴴ Z J Zᴴ v_K + |M v_F|².

    F is the `stiffness_factor` (cells, rows, unknowns). The stiffness is kept as a sum of squares
    because a Rayleigh quotient in this form loses no digits on fine meshes. What has no such form
    is the `remainder` N, which covers the leading unknowns: the cell's, or all of them.

    Z is the lower triangular `mass_root`, J the `mass_factor` of a mass that is not Hermitian, and
    M the factor of the `face_mass`. J needs a Z. None stands for the identity in Z and J, and for
    zero elsewhere.
    """

    cells: Array
    #: (cells, n): each cell's faces. In a constrained batch, its blocks of the face system.
    faces: Array
    stiffness_factor: Array
    #: How many of the last rows of F are the stabilization.
    stabilizers: int
    dispersion: Dispersion
    remainder: Array | None = None
    mass_root: Array | None = None
    mass_factor: Array | None = None
    face_mass: FaceMass | None = None
    split_terms: tuple[SplitTerm, ...] = ()
    #: For `Space.reconstruct`, and the `Rule.change` of the cells' orthonormal bases.
    reconstruction: Reconstruction | None = None
    basis_transform: Array | None = None
    #: If so, N is Hermitian and there is no J.
    hermitian: bool = True
    #: Whether the Hermitian part has a lowest eigenvalue, and whether none is below the cutoff.
    coercive: bool = True
    above_cutoff: bool = True

    @property
    def stabilizing(self) -> Array:
        """The rows of F that are the stabilization."""
        return self.stiffness_factor[:, self.stiffness_factor.shape[1] - self.stabilizers :]

    @property
    def dtype(self) -> np.dtype:
        parts = [self.stiffness_factor, self.remainder, self.mass_root, self.mass_factor]
        parts += [self.face_mass and self.face_mass.factor, *(a for _, a in self.split_terms)]
        return np.result_type(*(part for part in parts if part is not None))

    def plus(self, matrices: Array) -> Batch:
        """With these matrices, on the leading unknowns, added to the stiffness."""
        return replace(self, remainder=padded_sum([self.remainder, matrices]))

    def at(self, shift: complex) -> Batch:
        """With the split terms, at λ = shift, made part of the stiffness."""
        terms = [function(shift) * matrices for function, matrices in self.split_terms]
        return replace(self, remainder=padded_sum([self.remainder, *terms]), split_terms=())

    def stiffness(self) -> Array:
        """A_K = FᴴF + N."""
        matrices = gram(self.stiffness_factor).astype(self.dtype, copy=False)
        if self.remainder is not None:
            size = self.remainder.shape[1]
            matrices[:, :size, :size] += self.remainder
        return matrices

    def mass(self, size: int) -> Array:
        """Z J Zᴴ, the mass on the cell's own `size` unknowns."""
        root = self.mass_root
        if root is None:
            return np.eye(size)[None]
        return (root if self.mass_factor is None else root @ self.mass_factor) @ adjoint(root)

    def shifted(self, shift: complex, size: int) -> Array:
        """A_K − σ B_K + Σ fᵢ(σ) Aᵢ, for a cell that has `size` unknowns of its own."""
        matrices = self.at(shift).stiffness()
        matrices = matrices.astype(np.result_type(matrices, shift), copy=False)
        matrices[:, :size, :size] -= shift * self.mass(size)
        if self.face_mass:
            matrices[:, size:, size:] -= shift * gram(self.face_mass.factor)
        return matrices

    def mean_mass(self, layout: Layout) -> Array:
        """(cells or 1, components): about the modulus of the density of each component."""
        if self.mass_root is None:
            return np.ones((1, layout.components))
        firsts = slice(0, layout.cell_size, layout.cell_size // layout.components)
        return squared("cij->ci", self.mass_root[:, firsts])

    def weakest(self, layout: Layout) -> Array:
        """(cells, components): the stiffness that the slowest wave feels in each component."""
        return self.dispersion.speed[:, None] * self.mean_mass(layout)

    def apply(self, unknowns: Array) -> Array:
        """The local stiffness times unknowns (cells, size, n), without forming it."""
        result = adjoint(self.stiffness_factor) @ (self.stiffness_factor @ unknowns)
        if self.remainder is not None:
            size = self.remainder.shape[1]
            result = result.astype(np.result_type(result, self.remainder), copy=False)
            result[:, :size] += self.remainder @ unknowns[:, :size]
        return result

    def energy(self, tests: Array, trials: Array) -> Array:
        """Σ_K a_K(trial, test), as (m, n) for unknowns (cells, size, m) and (cells, size, n)."""
        right = self.stiffness_factor @ trials
        products = inner(right if tests is trials else self.stiffness_factor @ tests, right)
        if self.remainder is None:
            return products
        size = self.remainder.shape[1]
        return products + inner(tests[:, :size], self.remainder @ trials[:, :size])

    def weighted(self, own: Array) -> Array:
        """Zᴴ v_K."""
        return own if self.mass_root is None else adjoint(self.mass_root) @ own

    def unweighted(self, weighted: Array) -> Array:
        """v_K from Zᴴ v_K."""
        root = self.mass_root
        return weighted if root is None else adjoint(inverse_lower(root)) @ weighted

    def weighted_load(self, load: Array) -> Array:
        """Z⁻¹ load: a right side on the cell's own unknowns, for the variables Zᴴ v_K."""
        return load if self.mass_root is None else inverse_lower(self.mass_root) @ load

    def constrained(self, local: LocalMap, size: int) -> Batch:
        """The same forms in the system unknowns x, where v_F = P x; see `ConstraintMap`.

        The directions that P ignores get rows of their own in F, which hold them at zero. These are
        as stiff as the unknowns were, so that the scaling of the face system does not suffer.
        """

        def on_right(matrices: Array) -> Array:
            return np.concatenate([matrices[..., :size], matrices[..., size:] @ local.matrix], -1)

        def on_both_sides(matrices: Array) -> Array:
            whole = matrices.shape[1] > size
            return adjoint(on_right(adjoint(on_right(matrices)))) if whole else matrices

        norms = np.sqrt(squared("cri->ci", self.stiffness_factor[..., size:]))
        held = (norms[:, : local.held.shape[1], None] * local.held)[:, local.held.any(axis=(0, 2))]
        rows = [np.pad(held, [(0, 0), (0, 0), (size, 0)]), on_right(self.stiffness_factor)]
        mass = self.face_mass
        return replace(
            self,
            faces=local.blocks,
            stiffness_factor=np.concatenate(rows, axis=1),
            remainder=None if self.remainder is None else on_both_sides(self.remainder),
            face_mass=mass and mass._replace(factor=mass.factor @ local.matrix),
            split_terms=tuple(SplitTerm(f, on_both_sides(a)) for f, a in self.split_terms),
        )

    def adjoint(self) -> Batch:
        """Aᴴ and Bᴴ."""
        parts = (m if m is None else adjoint(m) for m in (self.remainder, self.mass_factor))
        return replace(self, remainder=next(parts), mass_factor=next(parts))

    def hermitian_part(self) -> Batch:
        """(A + Aᴴ)/2 and (B + Bᴴ)/2, of a coercive batch."""
        rest = None if self.remainder is None else real_if_exact(hermitian_part(self.remainder))
        root = self.mass_root
        if self.mass_factor is not None:
            mass = hermitian_part(self.mass(self.mass_factor.shape[1]))
            root = np.linalg.cholesky(real_if_exact(mass))
        return replace(self, remainder=rest, mass_root=root, mass_factor=None, hermitian=True)
