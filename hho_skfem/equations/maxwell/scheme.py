"""The local matrices of a cavity, on simplices.

With C the discrete curl of `spaces/curl.py`, and (v_K)_t the tangential part of the cell's field,

    a_K(v, v) = (μ⁻¹ C v, C v)_K + Σ_F τ ‖v_F − (v_K)_t‖²_F,        b_K(v, v) = (ε v_K, v_K)_K.

The first vanishes only on fields that have no curl and no tangential jump, so that the null space
is that of Nédélec's elements of the second kind. Any other field without a curl is a false mode,
which a large τ lifts above all that the mesh resolves. On cells that are not simplices, no τ does.
The scheme is our own variant of the HHO method.
"""

from __future__ import annotations

import numpy as np

from ...assembly.batch import Batch, Dispersion
from ...base.arrays import Array, adjoint, hermitian_part, transposed
from ...spaces import curl
from ...spaces.elements import Elements, times
from ...spaces.hcurl import face_tangents
from ..problem import Problem
from .constants import PENALTY


def _on_faces(elements: Elements) -> tuple[Array, Array]:
    """The traces of the cells' polynomials on their faces, and the axes of those faces."""
    traces = curl.traces(elements.mesh.dim, elements.degrees.cell, elements.face_ratios)
    return traces, face_tangents(elements.mesh, elements.faces)


def curl_rows(elements: Elements) -> Array:
    """C as (cells, components of the curl · polynomials of degree k, unknowns)."""
    slopes = curl.derivatives(elements.degrees.cell, elements.mesh.frames.axes[elements.cells])
    traces, tangents = _on_faces(elements)
    return curl.curl(slopes, traces, elements.normals, tangents)


def penalty(problem: Problem, elements: Elements) -> Array:
    """τμ on each face of each cell."""
    sides = elements.cells, elements.faces, elements.normals
    if not problem.automatic:
        return problem.penalty(*sides) + np.zeros(elements.faces.shape)
    return (PENALTY + (problem.degrees.face + 1) ** 2) / problem.mesh.thicknesses(*sides)


def materials(problem: Problem, elements: Elements) -> tuple[Array, Array]:
    """Samples of ε and μ⁻¹. On curved cells they are for the unknown JᵀE on the straight ones."""
    names, points = ("permittivity", "permeability"), elements.physical
    epsilon, mu = (problem.coefficients[name](elements.cells, points) for name in names)
    if elements.curvature is not None:
        stretch, inverse = elements.curvature[0][..., None, None], elements.curvature[1]
        epsilon = stretch * inverse @ epsilon @ transposed(inverse)
        mu = stretch * (inverse @ mu @ transposed(inverse) if problem.mesh.dim == 3 else mu)
    return epsilon, np.linalg.inv(mu)


def batch(problem: Problem, cells: Array) -> Batch:
    """a_K and b_K on like cells. The loss of a complex μ is the batch's remainder."""
    mesh, degrees = problem.mesh, problem.degrees
    elements, dim = problem.elements(cells), mesh.dim
    epsilon, nu = materials(problem, elements)
    root, loss = elements.factors(nu, degrees.gradient_size)
    nus = np.linalg.eigvalsh(hermitian_part(elements.mean(nu)))
    epsilons = np.linalg.eigvalsh(hermitian_part(elements.mean(epsilon)))

    weights = np.sqrt(penalty(problem, elements) * nus[:, -1:])
    jumps = curl.jumps(*_on_faces(elements), weights)
    weighted = times(adjoint(root), curl_rows(elements))
    remainder = None
    if loss is not None:
        remainder = adjoint(weighted) @ times(loss - np.eye(loss.shape[1]), weighted)

    mass_root, mass_factor = elements.mass_factors(epsilon)
    slowness = (dim - 1) * np.sqrt(epsilons.prod(axis=1) / nus.prod(axis=1) ** (4 - dim))
    none = np.zeros(len(cells))
    return Batch(
        cells,
        elements.faces,
        np.concatenate([weighted, jumps], axis=1),
        jumps.shape[1],
        Dispersion(none, none, nus[:, 0] / epsilons[:, -1], mesh.measures[cells] * slowness),
        remainder,
        mass_root,
        mass_factor,
        hermitian=remainder is None and mass_factor is None,
    )
