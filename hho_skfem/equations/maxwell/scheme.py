"""The local matrices of (μ⁻¹ C v, C v)_K + Σ_F τ ‖v_F − (v_K)_t‖²_F and of (ε v_K, v_K)_K.

The first vanishes only on fields that have no curl and no tangential jump, so that the null space
is that of Nédélec's elements of the second kind. Any other field without a curl is a false mode,
which a large τ lifts above all that the mesh resolves. On cells that are not simplices, no τ does.
"""

from __future__ import annotations

import numpy as np

from ...assembly.batch import Batch, Dispersion
from ...base.arrays import Array, adjoint, hermitian_part, real_if_exact, transposed
from ...base.dense import inverse_cholesky, is_hermitian
from ...mesh.core import Mesh
from ...spaces import curl
from ...spaces.elements import Elements
from ...spaces.gradient import Reconstruction
from ..problem import Problem

# τ is this plus (k + 1)², over μ and the cell's height above the face.
_PENALTY = 28


def tangents(mesh: Mesh, faces: Array) -> Array:
    """Every rank finds the same, as the order of a face's vertices is the same on all."""
    starts = mesh.faces.offsets[faces]
    first, second = (mesh.points[mesh.faces.values[starts + n]] for n in (0, 1))
    return curl.tangents(second - first, mesh.face_vectors[faces])


def traces(elements: Elements) -> Array:
    mesh = elements.mesh
    ratios = mesh.face_measures[elements.faces] / mesh.measures[elements.cells, None]
    return curl.traces(mesh.dim, elements.degrees.cell, ratios)


def curl_rows(elements: Elements) -> Array:
    mesh = elements.mesh
    slopes = curl.derivatives(elements.degrees.cell, mesh.frames.axes[elements.cells])
    return curl.curl(slopes, traces(elements), elements.normals, tangents(mesh, elements.faces))


def penalty(problem: Problem, elements: Elements) -> Array:
    """τμ on each face of each cell."""
    sides = elements.cells, elements.faces, elements.normals
    if not problem.automatic:
        return problem.penalty(*sides) + np.zeros(elements.faces.shape)
    return (_PENALTY + (problem.degrees.face + 1) ** 2) / problem.mesh.thicknesses(*sides)


def materials(problem: Problem, elements: Elements) -> tuple[Array, Array]:
    """Samples of ε and μ⁻¹. On curved cells they are for the unknown JᵀE on the straight ones."""
    names, points = ("permittivity", "permeability"), elements.physical
    epsilon, mu = (problem.coefficients[name](elements.cells, points) for name in names)
    if elements.curvature is not None:
        stretch, inverse = elements.curvature[0][..., None, None], elements.curvature[1]
        epsilon = stretch * inverse @ epsilon @ transposed(inverse)
        mu = stretch * (inverse @ mu @ transposed(inverse) if problem.mesh.dim == 3 else mu)
    return epsilon, np.linalg.inv(mu)


def _factors(elements: Elements, tensors: Array, size: int) -> tuple[Array, Array | None]:
    """Z and J with Z J Zᴴ the weighted mass matrix, and Z Zᴴ its Hermitian part.

    If the tensors are constant in each cell, these are the factors of the tensors themselves.
    """
    matrices = tensors[:, 0] if tensors.shape[1] == 1 else elements.mass(tensors, size, size)
    if is_hermitian(tensors).all():
        return np.linalg.cholesky(matrices), None
    positive = real_if_exact(hermitian_part(matrices))
    inverse = inverse_cholesky(positive)
    return np.linalg.cholesky(positive), inverse @ matrices @ adjoint(inverse)


def _times(factors: Array, rows: Array) -> Array:
    """For either kind of `_factors`."""
    return (factors @ rows.reshape(*factors.shape[:2], -1)).reshape(rows.shape)


def _mass(elements: Elements, epsilon: Array) -> tuple[Array | None, Array | None]:
    if (epsilon == np.eye(epsilon.shape[-1])).all():
        return None, None
    size = elements.degrees.cell_size
    root, factor = _factors(elements, epsilon, size)
    if epsilon.shape[1] > 1:
        return root, factor
    return np.kron(root, np.eye(size)), None if factor is None else np.kron(factor, np.eye(size))


def batch(problem: Problem, cells: Array) -> Batch:
    mesh, degrees = problem.mesh, problem.degrees
    elements, dim = problem.elements(cells), mesh.dim
    epsilon, nu = materials(problem, elements)
    root, loss = _factors(elements, nu, degrees.gradient_size)
    nus, epsilons = (
        np.linalg.eigvalsh(hermitian_part(elements.mean(each))) for each in (nu, epsilon)
    )

    weights = np.sqrt(penalty(problem, elements) * nus[:, -1:])
    jumps = curl.jumps(traces(elements), tangents(mesh, elements.faces), weights)
    weighted = _times(adjoint(root), curl_rows(elements))
    extra = None
    if loss is not None:
        extra = adjoint(weighted) @ _times(loss - np.eye(loss.shape[1]), weighted)

    mass_root, mass_factor = _mass(elements, epsilon)
    slowness = (dim - 1) * np.sqrt(epsilons.prod(axis=1) / nus.prod(axis=1) ** (4 - dim))
    none = np.zeros(len(cells))
    return Batch(
        cells,
        elements.faces,
        np.concatenate([weighted, jumps], axis=1),
        extra,
        mass_root,
        mass_factor,
        jumps.shape[1],
        Reconstruction(none, none),
        None,
        Dispersion(none, none, nus[:, 0] / epsilons[:, -1], mesh.measures[cells] * slowness),
        hermitian=extra is None and mass_factor is None,
    )
