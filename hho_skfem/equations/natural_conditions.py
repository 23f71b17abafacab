"""The conditions that enter the forms, for any equation whose space has a trace.

With v the trace on a boundary face F, Robin's condition adds (α v, v)_F to the stiffness, and
Steklov's adds (weight v, v)_F to the mass. The flux g of a source problem adds (g, v)_F to its
load.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..assembly.batch import Batch, FaceMass
from ..base.arrays import Array, adjoint, hermitian_part, length, real_if_exact, transposed
from ..base.dense import is_hermitian
from ..base.errors import place
from ..spaces.projections import FaceQuadrature, Sampler, face_mass, face_quadratures
from .coefficients import sample
from .conditions import Robin, Steklov

if TYPE_CHECKING:
    from .problem import Problem


def robin_alpha(problem: Problem, condition: Robin, points: Array) -> Array:
    """α at physical points (..., dim), as matrices (..., components, components)."""
    return sample("the Robin alpha", condition.alpha, points, (problem.components,) * 2)


def _sides(
    problem: Problem, kind: type, faces: Array
) -> Iterator[tuple[Any, Array, Array, FaceQuadrature]]:
    """Those of the faces (cells, n) that have such a condition, some at a time.

    Gives the condition, their rows and their columns in `faces`, and a quadrature on them.
    """
    for condition, own in problem.conditions:
        if isinstance(condition, kind):
            cells, sides = np.nonzero(np.isin(faces, own))
            for each in face_quadratures(problem.mesh, problem.degrees, faces[cells, sides]):
                yield condition, cells[each.rows], sides[each.rows], each


def _weighted_mass(problem: Problem, quadrature: FaceQuadrature, samples: Array) -> Array:
    """(M v, v)_F on the true faces, on the leading unknowns of each, for samples of a matrix M."""
    rule, growth = quadrature.rule, length(quadrature.areas)[..., None, None]
    return face_mass(rule, problem.space.trace(rule), samples * growth)


def with_robin(problem: Problem, batch: Batch) -> Batch:
    """The batch with the springs on its faces, if it has any."""
    if not problem.springs[batch.faces].any():
        return batch
    layout, size = problem.layout, batch.stiffness_factor.shape[2]
    springs = np.zeros((len(batch.cells), size, size), complex)
    hermitian, positive = batch.hermitian, batch.above_cutoff
    for condition, cells, sides, quadrature in _sides(problem, Robin, batch.faces):
        alpha = robin_alpha(problem, condition, quadrature.points)
        blocks = _weighted_mass(problem, quadrature, alpha)
        places = layout.cell_size + layout.face_size * sides[:, None] + np.arange(blocks.shape[1])
        springs[cells[:, None, None], places[..., None], places[:, None]] = blocks
        lowest = np.linalg.eigvalsh(hermitian_part(blocks))[:, 0]
        positive &= bool((lowest >= -1e-13 * abs(blocks).max(axis=(1, 2))).all())
        hermitian &= bool(is_hermitian(alpha).all())
    return replace(batch.plus(real_if_exact(springs)), hermitian=hermitian, above_cutoff=positive)


def with_steklov(problem: Problem, batch: Batch) -> Batch:
    """The batch with the mass on its faces, if it has any. Its cells have as many such faces."""
    mesh, layout, massive = problem.mesh, problem.layout, problem.massive[batch.faces]
    if not massive.any():
        return batch
    (count, faces), width, ranks = massive.shape, layout.face_size, np.cumsum(massive, axis=1) - 1
    factor = np.zeros((count, ranks.max() + 1, width, faces, width), complex)
    speeds = np.full(massive.shape, np.inf)
    for condition, cells, sides, quadrature in _sides(problem, Steklov, batch.faces):
        points, weights = quadrature.points, quadrature.rule.weights
        weight = sample("the Steklov weight", condition.weight, points, (layout.components,) * 2)
        sound = is_hermitian(weight) & (np.linalg.eigvalsh(weight)[..., 0] > 0)
        if not sound.all():
            raise ValueError(
                f"the Steklov weight is not positive at {place(points[~sound][0])}: where it is "
                "zero, give Neumann()"
            )
        roots = adjoint(np.linalg.cholesky(_weighted_mass(problem, quadrature, weight)))
        size = roots.shape[1]
        factor[cells, ranks[cells, sides], :size, sides, :size] = roots
        mean = (
            np.einsum("fq,fqii->f", weights, weight).real / weights.sum(axis=1) / layout.components
        )
        speeds[cells, sides] = batch.weakest(layout)[cells, 0] / mean
    factor = real_if_exact(factor[:, :, :size].reshape(count, -1, faces * width))
    power = (mesh.dim - 1) / (2 * layout.derivatives - 1)
    slow = (mesh.face_measures[batch.faces] * massive / speeds**power).sum(axis=1)
    return replace(batch, face_mass=FaceMass(factor, speeds.min(axis=1), slow))


def flux_loads(problem: Problem, faces: Array, flux: Sampler) -> Array:
    """(faces, face_size): the integrals of a flux against the trace of each face's unknowns."""
    loads = np.zeros((len(faces), problem.layout.face_size), complex)
    for rows, rule, points, areas in face_quadratures(problem.mesh, problem.degrees, faces):
        values = (
            flux(points).reshape(*rule.weights.shape, -1)
            * (rule.weights * length(areas))[..., None]
        )
        moments = (transposed(values) @ problem.space.trace(rule)).reshape(len(rows), -1)
        loads[rows, : moments.shape[1]] = moments
    return loads
