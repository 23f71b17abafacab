"""The parts of a local stiffness matrix, each as a sum of squares and a rest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, adjoint, hermitian_part, transposed
from ...base.dense import equilibrated, is_hermitian, padded_sum
from ...polynomials.traces import reference_traces
from ...spaces import gradient as operators
from ...spaces.degrees import Layout
from ...spaces.elements import Elements, times
from ...spaces.gradient import Reconstruction
from .constants import SINGULAR, THIN_CAP
from .terms import Terms, acoustic, relative_to


class Part(NamedTuple):
    """|rows v|² + vᴴ remainder v, where `remainder` covers the leading unknowns."""

    rows: Array | None = None
    remainder: Array | None = None
    #: False if the Hermitian part may be more negative than the cutoff allows for.
    above_cutoff: bool = True


def joined(parts: Sequence[Part]) -> Part:
    """The sum of parts, with their rows in this order."""
    rows = np.concatenate([part.rows for part in parts if part.rows is not None], axis=1)
    remainder = padded_sum([part.remainder for part in parts])
    return Part(rows, remainder, all(part.above_cutoff for part in parts))


def on_components(layout: Layout, faces: int, operator: Array) -> Array:
    """A scalar operator (cells, ..., unknowns) applied to each: (cells, components, ..., all)."""
    positions = layout.positions(faces)
    result = np.zeros((len(operator), len(positions), *operator.shape[1:-1], positions.size))
    for component, own in enumerate(positions):
        result[:, component][..., own] = operator
    return result


def gradient(layout: Layout, elements: Elements) -> Array:
    """G (cells, components · dim · polynomials, unknowns)."""
    result = on_components(layout, elements.faces.shape[1], elements.gradients[1])
    return result.reshape(len(result), -1, result.shape[-1])


def weighted_square(elements: Elements, weights: Array, operator: Array) -> Part:
    """(W L v, L v)_K, for samples of W and an operator L onto polynomials of degree k."""
    size = elements.degrees.gradient_size
    matrices = weights[:, 0] if weights.shape[1] == 1 else elements.mass(weights, size, size)
    root, rest, positive = _positive_root(matrices)
    remainder = None if rest is None else adjoint(operator) @ times(rest, operator)
    return Part(times(adjoint(root), operator), remainder, positive)


def _positive_root(matrices: Array) -> tuple[Array, Array | None, bool]:
    """X and the rest M − X Xᴴ, where X Xᴴ is the Hermitian part if that is semi-definite."""
    scaled, scales = equilibrated(matrices)
    scaled, positive = hermitian_part(scaled), True
    try:
        np.linalg.cholesky(scaled - 1e3 * SINGULAR * np.eye(scaled.shape[-1]))
        root = np.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:
        # A null space must stay exact, or rigid motions would have the energy of round-off.
        values, vectors = np.linalg.eigh(scaled)
        noise = 0.1 * SINGULAR * abs(values).max(axis=1, keepdims=True)
        kept, positive = values > noise, bool((values >= -noise).all())
        columns = kept.any(axis=0) | (np.arange(kept.shape[1]) == 0) * ~kept.any()
        root = (vectors * np.sqrt(kept * abs(values))[:, None])[..., columns]
    root = scales[..., None] * root
    if positive:
        skew = None if is_hermitian(matrices).all() else matrices - hermitian_part(matrices)
        return root, skew, True
    return root, matrices - root @ adjoint(root), False


def diffusion(
    elements: Elements, samples: Array, mean: Array, reconstruction: Reconstruction
) -> Part:
    """The paper's (A∇R v, ∇R v)_K; see `spaces.gradient.varying_diffusion` for an A that varies."""
    if samples.shape[1] == 1:
        return Part(reconstruction.consistency)
    discrete, values, weights = elements.gradients[1], elements.rule.values, elements.rule.weights
    theta, excess = operators.varying_diffusion(discrete, values, weights, samples, mean)
    scaled = np.sqrt(theta)[:, None, None] * reconstruction.consistency
    return Part(np.concatenate([scaled, excess], axis=1))


def lower_order(layout: Layout, elements: Elements, terms: Terms) -> list[Part]:
    """The terms with v_K for the value and G v for the gradient."""
    own, slopes, parts = elements.degrees.cell_size, elements.degrees.gradient_size, []
    if terms.reaction.any():
        parts.append(Part(remainder=elements.mass(terms.reaction, own, own)))
    if terms.drift is not None and terms.convection is not None:
        discrete, size = gradient(layout, elements), layout.cell_size
        dtype = np.result_type(terms.drift, terms.convection)
        remainder = np.zeros((len(discrete), *[discrete.shape[-1]] * 2), dtype)
        remainder[:, :size] = elements.mass(terms.convection, own, slopes) @ discrete
        remainder[..., :size] += transposed(discrete) @ elements.mass(terms.drift, slopes, own)
        parts.append(Part(remainder=remainder))
    return parts


def wave_speeds(principal: Array, mass: Array, directions: Array) -> tuple[Array, Array]:
    """Per cell and direction: the waves' squared speeds in descending order, and their phase."""
    tensors = relative_to(acoustic(principal, directions), mass[:, None])
    traces = np.einsum("...ii->...", tensors)
    return np.linalg.svd(tensors, compute_uv=False), traces / abs(traces)


def stabilization(
    layout: Layout,
    elements: Elements,
    reconstruction: Reconstruction,
    principal: Array,
    mass: Array,
    penalty: Array,
) -> Part:
    """The scalar stabilization on each component, weighted by the slowest wave across each face.

    A faster one would lock a nearly incompressible solid. Speeds are relative to the mass, so
    that the units of the components make no difference.
    """
    speeds, phases = wave_speeds(principal, mass, elements.normals)
    tau = penalty * speeds[..., -1]
    scalar = operators.stabilize(elements.degrees, elements.traces, reconstruction, tau)
    rows = penalty_on_components(layout, elements, scalar, mass)
    if abs(phases - 1).max() < SINGULAR:
        return Part(rows)
    # A complex stiffness turns the stabilization on each face by its own phase.
    by_face = rows.reshape(len(rows), layout.components, phases.shape[1], -1)
    turned = ((phases - 1)[:, None, :, None] * by_face).reshape(rows.shape)
    return Part(rows, adjoint(rows) @ turned)


def penalty_on_components(layout: Layout, elements: Elements, rows: Array, weakest: Array) -> Array:
    """Scalar rows for each component, weighted by a stiffness (cells, components, components)."""
    rows = on_components(layout, elements.faces.shape[1], rows)
    mixed = adjoint(np.linalg.cholesky(weakest)) @ rows.reshape(len(rows), layout.components, -1)
    return mixed.reshape(len(rows), -1, rows.shape[-1])


def flattening(elements: Elements, reconstruction: Reconstruction, eta: float) -> Array:
    """Scalar rows that hold the part of degree k + 1 of R v at zero on the faces of thin simplices.

    No face unknown sees that part. In a long cap beside a fixed boundary it costs almost no
    energy, and would loosen the boundary; and there a true mode has almost none of it.
    """
    mesh, degrees, faces = elements.mesh, elements.degrees, elements.faces
    traces = reference_traces(mesh.dim, degrees.face + 1)
    top = traces[:, degrees.face_size :, 1 : degrees.reconstruction_size]
    heights = mesh.thicknesses(elements.cells, faces, elements.normals)
    weights = eta * mesh.dim / heights**2 * (mesh.face_diameters[faces] > THIN_CAP * heights)
    rows = np.sqrt(weights)[..., None, None] * (top @ reconstruction.beyond(1)[:, None])
    return rows.reshape(len(rows), -1, rows.shape[-1])
