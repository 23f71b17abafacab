"""The conditions that enter the local matrices: Robin's, Steklov's, and sliding."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...assembly.batch import FaceMass
from ...base.arrays import Array, hermitian_part, length, real_if_exact, transposed
from ...base.dense import is_hermitian
from ...base.errors import place
from ..coefficients import sample
from ..conditions import Condition, Robin, Sliding, Steklov
from ..problem import Problem
from ..projections import FaceQuadrature, face_quadratures
from .stiffness import Part


def robin_alpha(problem: Problem, condition: Robin, points: Array) -> Array:
    return sample("the Robin alpha", condition.alpha, points, (problem.components,) * 2)


def _sides(problem: Problem, faces: Array) -> Iterator[tuple[Condition, FaceQuadrature, tuple]]:
    """Constrained faces among (cells, n), with the index of their blocks in local matrices."""
    layout, constrained = problem.layout, problem.constrained[faces]
    for condition, own in problem.conditions:
        cells, slots = np.nonzero(constrained & np.isin(faces, own))
        unknowns = layout.cell_size + layout.face_size * slots[:, None] + range(layout.face_size)
        for each in face_quadratures(problem.mesh, problem.degrees, faces[cells, slots]):
            rows = unknowns[each.rows]
            yield condition, each, (cells[each.rows, None, None], rows[..., None], rows[:, None])


def _face_mass(quadrature: FaceQuadrature, samples: Array) -> Array:
    """(M_ij ψ_b, ψ_a) on the straight faces: (faces, i, a, j, b)."""
    rule = quadrature.rule
    weighted = np.einsum("fq,fqij,fqb->fqijb", rule.weights, samples, rule.values)
    blocks = transposed(rule.values) @ weighted.reshape(*rule.weights.shape, -1)
    return blocks.reshape(len(blocks), -1, *weighted.shape[2:]).swapaxes(1, 2)


def robin(problem: Problem, faces: Array) -> tuple[Part, bool]:
    """(α v_F, v_F)_F, and whether it is Hermitian."""
    size = problem.layout.cell_size + faces.shape[1] * problem.layout.face_size
    extra, hermitian, positive = np.zeros((len(faces), size, size), complex), True, True
    for condition, quadrature, index in _sides(problem, faces):
        if isinstance(condition, Robin):
            alpha = robin_alpha(problem, condition, quadrature.points)
            blocks = _face_mass(quadrature, alpha * length(quadrature.areas)[..., None, None])
            extra[index] = blocks.reshape(len(blocks), problem.layout.face_size, -1)
            means = np.linalg.eigvalsh(hermitian_part(np.einsum("fiaja->faij", blocks)))
            positive &= bool((means[..., 0] >= -1e-13 * means[..., -1]).all())
            hermitian &= bool(is_hermitian(alpha).all())
    return Part(None, real_if_exact(extra) if extra.any() else None, positive), hermitian


def steklov(problem: Problem, faces: Array, stiffness: Array) -> FaceMass | None:
    """(weight v_F, v_F)_F, for cells (cells, n) with as many such faces, and of this stiffness."""
    massive, width = problem.massive[faces], problem.layout.face_size
    if not massive.any():
        return None
    chosen = faces[massive]
    blocks: Array = np.zeros((len(chosen), width, width), complex)
    for condition, own in problem.conditions:
        rows = np.flatnonzero(np.isin(chosen, own))
        for each in face_quadratures(problem.mesh, problem.degrees, chosen[rows]):
            assert isinstance(condition, Steklov)
            weight = sample(
                "the Steklov weight", condition.weight, each.points, (problem.components,) * 2
            )
            sound = is_hermitian(weight) & (np.linalg.eigvalsh(weight)[..., 0] > 0)
            if not sound.all():
                raise ValueError(
                    f"the Steklov weight is not positive at {place(each.points[~sound][0])}: where "
                    "it is zero, give Neumann()"
                )
            weight = weight * length(each.areas)[..., None, None]
            blocks[rows[each.rows]] = _face_mass(each, weight).reshape(-1, width, width)
    blocks = real_if_exact(blocks).reshape(len(faces), -1, width, width)
    speed = stiffness[:, None] * width / np.einsum("cfii->cf", blocks).real
    return FaceMass(
        np.nonzero(massive)[1].reshape(len(faces), -1), np.linalg.cholesky(blocks), speed
    )


def with_sliding(problem: Problem, faces: Array, stiffness: Part) -> Part:
    """Impose Π_F(v_F·n) = 0, which on a curved face too keeps the order.

    So that all faces have as many unknowns, the normal parts stay. They are cut off from all
    others, and get a stiffness of their own that holds them at zero.
    """
    rows, extra, above_cutoff = stiffness
    assert rows is not None
    size = rows.shape[-1]
    normal = np.zeros((len(faces), size, size))
    for condition, quadrature, index in _sides(problem, faces):
        if isinstance(condition, Sliding):
            areas = np.broadcast_to(quadrature.areas, quadrature.points.shape)
            constraints = _face_mass(quadrature, areas[:, :, None])
            constraints = constraints.reshape(len(areas), -1, problem.layout.face_size)
            directions = np.linalg.qr(transposed(constraints))[0]
            normal[index] = directions @ transposed(directions)
    if not normal.any():
        return stiffness
    free = np.eye(size) - normal
    if extra is not None:
        leading = free[:, : extra.shape[1], : extra.shape[1]]
        extra = leading @ extra @ leading
    held = abs(rows).max(axis=(1, 2), keepdims=True) * normal[:, normal.any(axis=(0, 2))]
    return Part(np.concatenate([held, rows @ free], axis=1), extra, above_cutoff)
