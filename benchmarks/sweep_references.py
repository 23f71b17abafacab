"""Eigenvalues for the sweep by conforming elements of high order, which owe nothing to HHO."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import skfem
from numpy.polynomial import legendre
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu
from skfem.helpers import dot, grad

Function = Callable[[np.ndarray], np.ndarray]


def one(x: np.ndarray) -> np.ndarray:
    return np.ones_like(x)


def nodes(
    ends: Sequence[float], size: float, corners: Sequence[float] = (), layers: int = 10
) -> np.ndarray:
    """Through the `ends` in steps below `size`, and geometrically toward the `corners`."""
    ends = np.union1d(ends, corners)
    parts = []
    for a, b in zip(ends, ends[1:]):
        even = np.linspace(a, b, max(int(np.ceil((b - a) / size)), 2) + 1)
        steps = (even[1] - a) * 0.25 ** np.arange(1, layers + 1)
        parts += [even, a + steps * (a in corners), b - steps * (b in corners)]
    return np.unique(np.concatenate(parts))


def _lowest(stiffness: sparse.spmatrix, mass: sparse.spmatrix, count: int, floor: float) -> tuple:
    scale = sparse.diags((stiffness - floor * mass).diagonal() ** -0.5)
    stiffness, mass = (scale @ each @ scale for each in (stiffness, mass))
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0}
    factors = splu((stiffness - floor * mass).tocsc(), **options, options={"SymmetricMode": True})
    inverse = LinearOperator(mass.shape, factors.solve, dtype=float)
    start = np.random.default_rng(0).random(mass.shape[0])
    values, vectors = eigsh(stiffness, count + 3, mass, floor, OPinv=inverse, v0=start, tol=1e-11)
    order = np.argsort(values)[:count]
    return values[order], scale @ vectors[:, order]


class Line(NamedTuple):
    """−(A u')' + V u = λρu. An end's α is None for u = 0."""

    nodes: np.ndarray
    diffusion: Function = one
    potential: Function = np.zeros_like
    density: Function = one
    alphas: tuple[float | None, float | None] = (None, None)
    floor: float = -1

    def eigenvalues(self, count: int, degree: int = 10) -> np.ndarray:
        """By hat functions and integrated Legendre polynomials."""
        t, w = legendre.leggauss(degree + 8)
        series = np.zeros((degree + 1, degree + 1))
        series[:2, 0], series[:2, -1] = (0.5, -0.5), (0.5, 0.5)
        series[:, 1:-1] = legendre.legint(np.eye(degree)[:, 1:], lbnd=-1)
        halves = np.diff(self.nodes)[:, None] / 2
        x, weights = self.nodes[:-1, None] + halves * (1 + t), halves * w
        values, slopes = legendre.legval(t, series), legendre.legval(t, legendre.legder(series))
        dofs = degree * np.arange(len(x))[:, None] + np.arange(degree + 1)
        pairs = np.repeat(dofs, degree + 1, 1).ravel(), np.tile(dofs, degree + 1).ravel()

        def matrix(factors: np.ndarray, basis: np.ndarray) -> sparse.csr_matrix:
            blocks = np.einsum("cq,aq,bq->cab", factors * weights, basis, basis)
            return sparse.csr_matrix((blocks.ravel(), pairs))

        springs = np.zeros(dofs.max() + 1)
        springs[[0, -1]] = [alpha or 0 for alpha in self.alphas]
        rest = matrix(self.potential(x), values) + sparse.diags(springs)
        free = slice(int(self.alphas[0] is None), len(springs) - (self.alphas[1] is None))
        stiffness, mass = (
            matrix(self.diffusion(x) / halves**2, slopes) + rest,
            matrix(self.density(x), values),
        )
        modes = np.zeros((len(springs), count))
        modes[free] = _lowest(stiffness[free, free], mass[free, free], count, self.floor)[1]
        # As a sum of squares, the quotient keeps its digits at a high contrast.
        gradients = np.einsum("aq,can->cqn", slopes, modes[dofs]) / halves[..., None]
        energy = np.einsum("cq,cqn->n", weights * self.diffusion(x), gradients**2)
        return (energy + (modes * (rest @ modes)).sum(0)) / (modes * (mass @ modes)).sum(0)


def separable(spectra: Sequence[np.ndarray], count: int) -> np.ndarray:
    return np.sort(reduce(np.add.outer, spectra).ravel())[:count]


def by_p4(
    axes: Sequence[np.ndarray],
    count: int,
    floor: float,
    diffusion: Function = lambda x: 1,
    potential: Function = lambda x: 0,
    alpha: Function | None = None,
) -> np.ndarray:
    """On a rectangle with these grid lines, and u = 0 on its boundary unless α is given."""
    basis = skfem.Basis(skfem.MeshTri.init_tensor(*axes), skfem.ElementTriP4(), intorder=10)
    x = np.asarray(basis.global_coordinates())
    a, c = diffusion(x), potential(x)
    stiffness = skfem.BilinearForm(lambda u, v, w: a * dot(grad(u), grad(v)) + c * u * v).assemble(
        basis
    )
    mass = skfem.BilinearForm(lambda u, v, w: u * v).assemble(basis)
    free = basis.complement_dofs(basis.get_dofs())
    if alpha:
        spring = skfem.BilinearForm(lambda u, v, w: alpha(np.asarray(w.x)) * u * v)
        stiffness, free = (
            stiffness + spring.assemble(basis.boundary(intorder=14)),
            np.arange(basis.N),
        )
    return _lowest(stiffness[free][:, free], mass[free][:, free], count, floor)[0]
