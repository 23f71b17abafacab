"""Which principal parts and masses the method can discretize.

Faces tie neighbours together in degree k only, so the principal part must be positive on the
gradients of homogeneous polynomials of degree k + 1. For degree 1 that is a positive tensor, and
for degree 2 a Korn inequality. In the limit it implies the Legendre–Hadamard condition.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ...base.arrays import Array, hermitian_part
from ...base.dense import equilibrated, is_definite, is_hermitian
from ...base.errors import place
from ...polynomials.orthonormal import exponents
from .constants import DEGREES_TRIED, SINGULAR

# A complex tensor may be positive only after a turn in the complex plane, as in absorbing layers.
_TURNS = np.exp(2j * np.pi * np.arange(1, 48) / 48)


@cache
def _derivative_products(dim: int, degree: int) -> Array:
    """∂ᵢᵀ∂ⱼ/degree (dim, dim, n, n) on the homogeneous polynomials x^α/√α!."""
    powers = np.array(exponents(dim, degree))
    upper, lower = (powers[powers.sum(axis=1) == total] for total in (degree, degree - 1))
    steps = (upper - lower[:, None] == np.eye(dim)[:, None, None]).all(axis=-1)
    derivatives = steps * np.sqrt(upper.T)[:, None]
    return np.einsum("ila,jlb->ijab", derivatives, derivatives) / degree


def _is_positive_on(tensors: Array, dim: int, degree: int) -> Array:
    """Whether each tensor is positive on the gradients of homogeneous polynomials of a degree."""
    size, products = tensors.shape[-1] // dim, _derivative_products(dim, degree)
    tensors = tensors.reshape(-1, size, dim, size, dim)
    energy = np.tensordot(tensors, products, ([2, 4], [0, 1])).swapaxes(2, 3)
    energy = equilibrated(energy.reshape(len(energy), size * len(products[0, 0]), -1))[0]
    return is_definite(hermitian_part(energy), SINGULAR)


def least_degree(tensors: Array, dim: int) -> Array:
    """For each, the least k at which its Hermitian part is stable; infinity if at none."""
    degrees = np.full(len(tensors), np.inf)
    for k in range(DEGREES_TRIED):
        if len(left := np.flatnonzero(degrees == np.inf)):
            degrees[left[_is_positive_on(tensors[left], dim, k + 1)]] = k
    return degrees


def require_elliptic(name: str, principal: Array, points: Array, degree: int) -> None:
    """Raise unless samples (cells, points or 1, ...) at `points` are stable at this degree k."""
    tensors, dim = principal.reshape(-1, *principal.shape[2:]), points.shape[-1]
    tensors = tensors[:1] if (tensors == tensors[:1]).all() else tensors
    needed = least_degree(tensors, dim)
    left = np.flatnonzero(needed > degree)
    left = left[~is_hermitian(tensors[left])] if np.iscomplexobj(tensors) else left[:0]
    for turn in _TURNS if len(left) else ():
        needed[left] = np.minimum(needed[left], least_degree(turn * tensors[left], dim))
        left = left[needed[left] > degree]
    worst = int(np.argmax(needed))
    at = place(points[np.unravel_index(worst, principal.shape[:2])])
    if needed[worst] == np.inf:
        raise ValueError(
            f"{name} is not elliptic at {at}: whatever the boundary conditions, its terms in two "
            "gradients may vanish only on a few polynomials, as elasticity's do on rigid motions"
        )
    if needed[worst] > degree:
        raise ValueError(
            f"{name} needs degree {needed[worst]:.0f} or higher: at {at} it vanishes on some "
            f"gradients, and at degree {degree} that gives false modes"
        )


def require_mass(name: str, mass: Array, points: Array) -> None:
    """Unless zero, it must be positive definite where it is Hermitian, and regular elsewhere."""
    mass = mass + ~mass.any(axis=(2, 3), keepdims=True) * np.eye(mass.shape[-1])
    scaled, hermitian = equilibrated(mass)[0], is_hermitian(mass)
    faulty = hermitian & ~is_definite(hermitian_part(scaled), SINGULAR)
    faulty[~hermitian] = np.linalg.svd(scaled[~hermitian], compute_uv=False)[..., -1] < SINGULAR
    if faulty.any():
        at = place(points[np.unravel_index(np.argmax(faulty), faulty.shape)])
        raise ValueError(f"{name} is not positive definite at {at}")
