"""Forms, materials and scikit-fem's own answers, for the tests of equations."""

import numpy as np
import skfem
from scipy.sparse.linalg import LinearOperator, eigs, splu
from skfem.helpers import dot, grad, inner

import hho_skfem as hho


@skfem.BilinearForm
def convection(u, v, w):
    return dot(grad(u), grad(v)) + dot(w.b, grad(u)) * v


@skfem.BilinearForm(dtype=complex)
def magnetic(u, v, w):
    potential = w.field / 2 * np.array([-w.x[1], w.x[0]])
    return dot(grad(u) - 1j * potential * u, grad(v) + 1j * potential * v)


def lame(first, shear=1.0, **options):
    """`Elasticity` from Lamé's parameters."""
    young, poisson = shear * (3 * first + 2 * shear), first / 2
    return hho.Elasticity(young / (first + shear), poisson / (first + shear), **options)


def random_forms(seed, dim, components, kind, smooth=True):
    """The Laplacian and the mass, with all their terms perturbed by random functions of x.

    `kind` has the words "complex" and "hermitian", or not. If `smooth`, the perturbation fades
    toward the unit box's boundary, so that the modes have no singularities.
    """
    rng, size = np.random.default_rng(seed), components * (dim + 1)

    def matrices(count):
        parts = rng.standard_normal((2, 2, count, count))
        parts = parts[0] + 1j * parts[1] if "complex" in kind else parts[0]
        parts = parts + parts.conj().swapaxes(1, 2) if "hermitian" in kind else parts
        return 0.4 * parts / np.linalg.norm(parts, 2, axis=(1, 2))[:, None, None]

    waves, stiff, heavy = rng.uniform(-2, 2, (2, dim)), matrices(size), matrices(components)
    weights = np.where(np.arange(size) < components, 4, 1)
    stiff = weights[:, None] * stiff * weights

    def perturbation(parts, u, v, x):
        x = np.asarray(x)
        factors = np.cos(np.tensordot(waves, x, 1)) * (np.sin(np.pi * x).prod(0) ** 2) ** smooth
        return sum(f * (v * np.tensordot(m, u, 1)).sum(axis=0) for f, m in zip(factors, parts))

    def jet(u):
        return np.vstack([np.reshape(each, (-1, *u.shape[-2:])) for each in (u, u.grad)])

    def stiffness(u, v, w):
        return inner(grad(u), grad(v)) + perturbation(stiff, jet(u), jet(v), w.x)

    def mass(u, v, w):
        return inner(u, v) + perturbation(heavy, jet(u)[:components], jet(v)[:components], w.x)

    dtype = complex if "complex" in kind else float
    return skfem.BilinearForm(stiffness, dtype=dtype), skfem.BilinearForm(mass, dtype=dtype)


def lagrange_values(mesh, element, n, stiffness, mass, components=1, fixed=True, target=0.0):
    """The n eigenvalues nearest to the target by scikit-fem, in ascending real parts."""
    basis = skfem.Basis(
        mesh, skfem.ElementVector(element, components) if components > 1 else element
    )
    a, b = stiffness.assemble(basis), mass.assemble(basis)
    if fixed:
        a, b = skfem.condense(a, b, D=basis.get_dofs(), expand=False)
    factor = splu((a - target * b).tocsc(), "MMD_AT_PLUS_A", 0.1)
    inverse = LinearOperator(a.shape, lambda x: factor.solve(b @ x), dtype=factor.U.dtype)
    start = np.cos(np.arange(a.shape[0]) ** 2.0)
    values = target + 1 / eigs(inverse, n + 4, v0=start, return_eigenvectors=False)
    values = values[np.lexsort((values.imag, abs(values - target).round(7)))[:n]]
    return values[np.lexsort((values.imag, values.real.round(7)))]
