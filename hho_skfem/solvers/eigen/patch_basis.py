"""A few smooth functions on each patch of cells, which span the low modes there very nearly."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...base.arrays import Array, in_block_columns, transposed
from ...discretization.pencil import Pencil
from ..factorization.assembly_tree import Plan
from .tolerance import tolerance

# With fewer cell unknowns than this for each function, the whole problem is as quick to solve.
LEAST_COMPRESSION = 6


def functions_per_patch(pencil: Pencil) -> int:
    """More than there are quadratics, since as many random functions are dependent somewhere."""
    return 4 * pencil.mesh.dim


def coarsest_level(pencil: Pencil, plan: Plan, count: int) -> int | None:
    """Whose patches are small enough for `count` plain waves, with room for rougher modes."""
    mesh, chosen = pencil.mesh, None
    needed = count * (4 * tolerance(pencil, count).usual ** -0.1) ** mesh.dim
    slow = [
        mesh.measures[each.cells] * each.dispersion.speed ** (-mesh.dim / 2)
        for each in pencil.batches
    ]
    shares = np.bincount(plan.labels, np.concatenate(slow), len(plan.levels[0].labels))
    shares = shares / shares.sum()
    for level in range(len(plan.levels) - 1):
        # The error comes from the largest patches, so a graded mesh counts as having fewer.
        if np.sum(shares**4) ** (-1 / 3) < needed:
            break
        if LEAST_COMPRESSION * len(shares) * functions_per_patch(pencil) <= pencil.total:
            chosen = level
        shares = shares[::2] + shares[1::2]
    return chosen


def long_waves(pencil: Pencil, count: int, rng: np.random.Generator) -> Array:
    """Cell vectors about as smooth as the lowest `count` modes, one for each function."""
    mesh, number = pencil.mesh, functions_per_patch(pencil)
    waves = rng.standard_normal((mesh.space, number)) * (count / mesh.measures.sum()) ** (
        1 / mesh.dim
    )
    loads, phases = np.zeros((pencil.size, number)), rng.uniform(0, 2 * np.pi, number)
    for batch, own in zip(pencil.batches, pencil.cell_views(loads)):
        weights = np.sqrt(mesh.measures[batch.cells, None] * batch.mass(1)[:, 0, :1])
        own[:, 0] = weights * np.cos(mesh.centres.take(batch.cells, 0) @ waves + phases)
    return loads


def patch_products(basis: sparse.csr_matrix, functions: Array) -> Array:
    """(patches, n, n): the products of each patch's part of a basis with as many functions."""
    return (basis.T @ functions).reshape(-1, *[functions.shape[1]] * 2)


def orthonormal_by_patch(
    functions: Array, patches: Array, count: int
) -> tuple[sparse.csr_matrix, Array]:
    """A block column for each patch; and in that basis, the functions made orthonormal.

    Where the functions are dependent, some columns are zero.
    """
    # One mode near the shift can outweigh all else in every function.
    functions = functions @ _whitening(functions.T @ functions, 1e-15)
    basis = in_block_columns(functions, patches, count)
    products = patch_products(basis, functions)
    change = _whitening(products, 1e-12)
    basis.data = (basis @ change.reshape(-1, functions.shape[1])).ravel()
    return basis, (transposed(change) @ products).reshape(-1, functions.shape[1])


def _whitening(products: Array, noise: float) -> Array:
    squares, axes = np.linalg.eigh(products)
    kept = squares > noise * squares[..., -1:]
    return axes * (kept / np.sqrt(np.where(kept, squares, 1)))[..., None, :]
