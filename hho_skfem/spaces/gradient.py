"""The local operators of the HHO method, for any dimension and any cell.

φ is an orthonormal basis of degree k + 1 on the cell K, and ψ one of degree k on each face F.
A cell's unknowns are v = (v_K, v_F1, v_F2, ...). With such bases, the shape of K enters only
through its outward normals (cells, faces, dim) and its *traces*

    T[cell, F, m, a] = (ψ_m, φ_a)_F,

so that T applied to a polynomial's coefficients is its projection Π_F.

Source: "the paper" is Calo, Cicuttin, Deng and Ern, "Spectral approximation of elliptic operators
by the Hybrid High-Order method", 2019.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, transposed
from ..base.dense import dual_rows, inverse_cholesky, square_root
from ..polynomials.orthonormal import exponents
from .degrees import Degrees


def gradients(degrees: Degrees, traces: Array, normals: Array) -> tuple[Array, Array]:
    """∇ of a polynomial of degree k + 1, and the discrete gradient G v, both in (P^k)^dim.

        (G v, q)_K = −(v_K, div q)_K + Σ_F (v_F, q·n)_F

    The shapes are (cells, dim, P^k, P^(k+1)) and (cells, dim, P^k, unknowns).
    """
    count, size = len(traces), degrees.gradient_size
    tested = traces[:, None, :, :, :size] * transposed(normals)[..., None, None]
    on_faces = transposed(tested.reshape(count, degrees.dim, -1, size))
    # (φ_a, ∂φ_b) = (φ_a n, φ_b)_∂K − (∂φ_a, φ_b), and orthogonality leaves only one of the two.
    order = np.array(exponents(degrees.dim, degrees.face + 1)).sum(axis=1)
    gradient = on_faces @ traces.reshape(count, 1, -1, len(order))
    gradient *= order[:size, None] < order
    shared = min(size, degrees.cell_size)
    on_cell = np.zeros((count, degrees.dim, size, degrees.cell_size))
    on_cell[..., :shared] = -transposed(gradient[:, :, :shared, :size])
    return gradient, np.concatenate([on_cell, on_faces], axis=-1)


def neumann_problem(gradient: Array, discrete: Array, diffusion: Array) -> tuple[Array, Array]:
    """Both sides of (A∇R v, ∇w)_K = (A G v, ∇w)_K, for non-constant w and a constant tensor A.

    By parts, the right side is the paper's (A∇v_K, ∇w)_K + (v_∂K − v_K, A∇w·n)_∂K.
    """
    count, dim, size, _ = gradient.shape
    slopes = gradient[..., 1:].reshape(count, dim * size, -1)
    fluxes = transposed((diffusion @ slopes.reshape(count, dim, -1)).reshape(slopes.shape))
    return fluxes @ slopes, fluxes @ discrete.reshape(count, dim * size, -1)


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """The operator R in factored form: R v = L⁻ᵀ C v plus the mean of v_K.

    L Lᵀ is the stiffness of the Neumann problem, so that |C v|² = (A∇R v, ∇R v)_K.
    """

    inverse: Array
    consistency: Array

    def __matmul__(self, unknowns: Array) -> Array:
        varying = transposed(self.inverse) @ (self.consistency @ unknowns)
        return np.concatenate([unknowns[:, :1], varying], axis=1)

    def beyond(self, size: int) -> Array:
        """The rows of R after the first `size` ≥ 1. Few rows cost little, as L is triangular."""
        rest = slice(size - 1, None)
        return transposed(self.inverse[:, rest, rest]) @ self.consistency[:, rest]


def reconstruct(stiffness: Array, load: Array) -> Reconstruction:
    """Solve the Neumann problem for R v."""
    inverse = inverse_cholesky(stiffness)
    return Reconstruction(inverse, inverse @ load)


def cancellation(stiffness: Array, reconstruction: Reconstruction) -> Array:
    """For each cell, about the factor by which `reconstruct` has magnified round-off."""
    inverse_pivots = np.einsum("cii->ci", reconstruction.inverse) ** 2
    return (np.einsum("cii->ci", stiffness) * inverse_pivots).max(axis=1)


def reconstruct_by_qr(gradient: Array, discrete: Array, diffusion: Array) -> Reconstruction:
    """R v as the best fit of ∇R v to G v. Slower, but it does not square the aspect ratio."""
    count, dim, size, _ = gradient.shape
    root = transposed(square_root(diffusion))
    slopes = (root @ gradient[..., 1:].reshape(count, dim, -1)).reshape(count, dim * size, -1)
    targets = (root @ discrete.reshape(count, dim, -1)).reshape(count, dim * size, -1)
    q, r = np.linalg.qr(slopes)
    return Reconstruction(transposed(np.linalg.inv(r)), transposed(q) @ targets)


def face_differences(traces: Array, reconstruction: Reconstruction, size: int) -> Array:
    """Π_F(v_F − Π v_K − (I − Π) R v), where Π keeps the first `size` polynomials.

    The shape is (cells, faces, face_size, unknowns).
    """
    count, faces, width, _ = traces.shape
    flat = -traces.reshape(count, faces * width, -1)
    difference = flat[..., size:] @ reconstruction.beyond(size)
    difference[..., :size] += flat[..., :size]
    diagonal = np.arange(-faces * width, 0)
    difference[:, diagonal, diagonal] += 1
    return difference.reshape(count, faces, width, -1)


def stabilize(degrees: Degrees, traces: Array, reconstruction: Reconstruction, tau: Array) -> Array:
    """Rows √τ S of the paper's stabilization, S v = Π_F(v_F − v_K − (I − Π_K) R v)."""
    rows = face_differences(traces, reconstruction, degrees.cell_size)
    rows *= np.sqrt(tau)[..., None, None]
    return rows.reshape(len(rows), -1, rows.shape[-1])


def varying_diffusion(
    discrete: Array, values: Array, weights: Array, diffusion: Array, mean: Array
) -> tuple[Array, Array]:
    """θ, and rows E with |E v|² = ((A − θĀ) G v, G v)_K, for A that varies about its mean Ā.

    Added to θ (Ā∇R v, ∇R v)_K this keeps the order 2k + 2, which R alone would lose. θ ≤ 1 is
    small enough for both terms to be non-negative, and a constant A gives the paper's form.
    """
    count, dim, size, _ = discrete.shape
    whiten = inverse_cholesky(mean)[:, None]
    deviation = whiten @ (diffusion - mean[:, None]) @ transposed(whiten)
    theta = np.maximum(1 - np.sqrt((deviation**2).sum(axis=(2, 3)).max(axis=1)), 0)
    excess = deviation + (1 - theta + 1e-14)[:, None, None, None] * np.eye(dim)
    mass, basis = np.empty((count, dim, size, dim, size)), values[..., :size]
    for i, j in zip(*np.triu_indices(dim)):
        block = transposed(basis) @ ((weights * excess[..., i, j])[..., None] * basis)
        mass[:, i, :, j] = mass[:, j, :, i] = block
    whitened = dual_rows(whiten[:, 0]) @ discrete.reshape(count, dim, -1)
    root = square_root(mass.reshape(count, dim * size, -1))
    return theta, transposed(root) @ whitened.reshape(count, dim * size, -1)
