"""The tensors of a second-order equation at points, and what they say of its spectrum."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, adjoint, hermitian_part, real_if_exact, transposed
from ...base.dense import equilibrated, inverse_cholesky, is_definite, is_hermitian
from .constants import SINGULAR


class Terms(NamedTuple):
    """The integrands ∇v·(principal ∇u + drift u) + v·(convection ∇u + reaction u) and v·mass u.

    Each is samples (cells, points or 1, rows, columns). Entry c · dim + i of a gradient is ∂ᵢ of
    component c. The two first-order terms are both given, or neither.
    """

    principal: Array
    reaction: Array
    mass: Array
    drift: Array | None = None
    convection: Array | None = None

    @property
    def components(self) -> int:
        return self.mass.shape[-1]

    @property
    def given(self) -> list[Array]:
        """The three or the five terms that it has, in order."""
        return [each for each in self if each is not None]

    def map(self, change: Callable[[Array], Array]) -> Terms:
        """With this change made to each term."""
        return Terms(*map(change, self.given))

    def matching(self, other: Terms) -> Terms:
        """With zeros for first-order terms that it lacks, and that the other has."""
        return Terms(*self.given, *(0 * each[:, :1] for each in other.given[len(self.given) :]))

    def take(self, cells: Array) -> Terms:
        """Those of some cells, which are real if they can be."""
        return self.map(lambda each: real_if_exact(each[cells]))

    def pulled_back(self, stretch: Array, inverse: Array) -> Terms:
        """In the straight cells' axes, given det J and J⁻¹ of the map onto the true ones."""
        turn = np.einsum("ab,cqij->cqaibj", np.eye(self.components), inverse)
        turn = turn.reshape(*stretch.shape, -1, self.principal.shape[-1])
        terms = self._replace(principal=turn @ self.principal @ transposed(turn))
        if self.drift is not None:
            terms = Terms(*terms[:3], turn @ self.drift, self.convection @ transposed(turn))
        return terms.map(lambda each: stretch[..., None, None] * each)

    def along(self, tangents: Array) -> Terms:
        """For gradients in the planes with these axes (cells, 2, 3)."""
        return self.pulled_back(np.ones((len(tangents), 1)), tangents[:, None])

    def is_diffusion(self) -> Array:
        """Whether, in each cell, all that has derivatives is a real symmetric scalar equation."""
        plain = np.full(len(self.mass), self.components == 1)
        plain &= (is_hermitian(self.principal) & ~self.principal.imag.any(axis=(2, 3))).all(axis=1)
        for term in self.given[3:]:
            plain &= ~term.any(axis=(1, 2, 3))
        return plain

    def is_hermitian(self) -> bool:
        """Whether both forms are, at all points."""
        if self.drift is not None and self.convection is not None:
            sizes = abs(self.drift).max(axis=(2, 3), keepdims=True)
            if (abs(self.drift - adjoint(self.convection)) > 1e-13 * sizes).any():
                return False
        return all(is_hermitian(each).all() for each in (self.principal, self.reaction, self.mass))

    def positive_mass(self) -> Array:
        """The mass where it is Hermitian, and elsewhere the norms of its rows."""
        hermitian = is_hermitian(self.mass)[..., None, None]
        if hermitian.all():
            return self.mass
        norms = np.linalg.norm(self.mass, axis=-1, keepdims=True) * np.eye(self.components)
        return np.where(hermitian, self.mass, norms)

    def cutoffs(self, weakest: Array) -> tuple[Array, bool]:
        """At each point, the least value of Re a(u, u)/Re b(u, u); and if that is sure.

        `weakest` (cells) is a stiffness to go by if the principal part is singular.
        """
        reaction, sure = hermitian_part(self.reaction), True
        if self.drift is not None and self.convection is not None:
            coupling = (self.drift + adjoint(self.convection)) / 2
            principal = hermitian_part(self.principal)
            if sure := is_positive(principal):
                coupling = np.linalg.solve(np.linalg.cholesky(principal), coupling)
            else:
                coupling = coupling / np.sqrt(weakest)[:, None, None, None]
            reaction = reaction - adjoint(coupling) @ coupling
        mass = hermitian_part(self.mass)
        mass = mass if is_positive(mass) else self.positive_mass()
        return relative_eigenvalues(reaction, mass)[..., 0], sure


def is_positive(matrices: Array) -> bool:
    """Whether Hermitian matrices are all positive definite beyond round-off."""
    if matrices.shape[-1] == 1:
        return bool((matrices.real > 0).all())
    return bool(is_definite(equilibrated(matrices)[0], SINGULAR).all())


def relative_to(matrices: Array, mass: Array) -> Array:
    """The matrices in coordinates that make a positive mass the identity."""
    if mass.shape[-1] == 1:
        return matrices / mass.real
    whiten = inverse_cholesky(mass.reshape(-1, *mass.shape[-2:])).reshape(mass.shape)
    return whiten @ matrices @ adjoint(whiten)


def relative_eigenvalues(matrices: Array, mass: Array) -> Array:
    """The ascending eigenvalues of Hermitian matrices relative to a positive mass."""
    whitened = relative_to(matrices, mass)
    return whitened[..., 0].real if mass.shape[-1] == 1 else np.linalg.eigvalsh(whitened)


def acoustic(principal: Array, directions: Array) -> Array:
    """n·C·n (cells, n, components, components) for C (cells, ...) and n in (cells, n, dim)."""
    count, dim = len(principal), directions.shape[-1]
    size = principal.shape[-1] // dim
    tensors = principal.reshape(count, size, dim, size, dim).transpose(0, 2, 4, 1, 3)
    pairs = (directions[..., :, None] * directions[..., None, :]).reshape(*directions.shape[:2], -1)
    return (pairs @ tensors.reshape(count, dim * dim, -1)).reshape(count, -1, size, size)
