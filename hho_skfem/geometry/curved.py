"""Curved cells, as a polynomial map from straight ones.

The *geometry map* is x ↦ x + d(x), with a polynomial displacement d on each curved cell. The
problem is pulled back to the straight mesh, where curvature is only a smooth variable coefficient:
with J the map's derivative, a diffusion A becomes det J · J⁻¹AJ⁻ᵀ, and a density ρ becomes
det J · ρ. So faces stay flat, and the kernels need nothing new in any dimension.

1. Define the true displacement: by the nodes of second-order cells (`with_nodes`), or by blending
   the gap between the boundary and an exact surface into the cells (`with_surfaces`). The blending
   follows Lenoir, "Optimal isoparametric finite elements and error estimates for domains involving
   curved boundaries" (1986).
2. On a few of the largest cells, find the lowest degree whose L² projection of the displacement is
   exact to round-off.
3. Project at that degree on all curved cells, and record the largest miss as the map's error.
4. At quadrature points, `pull_back` gives det J and J⁻¹, and refuses a cell that folds over.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from ..base.arrays import Array, batches, dot, length, transposed
from ..base.dense import determinant, dual_rows, spanned
from ..base.errors import MeshError, place, warn
from ..mesh.core import GeometryMap, Mesh
from ..polynomials.orthonormal import dimension, orthonormalize, reference_polynomials
from ..polynomials.piecewise import Piecewise
from ..polynomials.quadrature import box_rule, simplex_rule
from .constants import MAP_DEGREES, TRIAL_CELLS, WANTED_ERROR

#: For cells and a degree: batches of like cells, with a rule's points in their frames, its
#: weights, and the displacements there.
Sampler = Callable[[Array, int], Iterator[tuple[Array, Array, Array, Array]]]
#: For simplices and barycentric points (n, dim + 1): the displacements (cells, n, space).
Shift = Callable[[Array, Array], Array]
#: From points (n, space) near a curve or a surface to points on it.
Projection = Callable[[Array], Array]


def _fit(mesh: Mesh, cells: Array, sampler: Sampler, degree: int) -> tuple[Array, Array]:
    """L² projections of the displacement, and the mean square of what they miss."""
    size = dimension(mesh.dim, degree)
    coefficients, misses = np.empty((len(cells), size, mesh.space)), np.empty(len(cells))
    for batch, points, weights, samples in sampler(cells, degree):
        rows, simplex = np.searchsorted(cells, batch), bool(mesh.is_simplex[batch[0]])
        weights = weights / weights.sum(axis=1, keepdims=True)
        values = reference_polynomials(points, degree, simplex)
        values, change = (values, None) if simplex else orthonormalize(values, weights)
        fitted = transposed(values) @ (weights[..., None] * samples)
        coefficients[rows] = fitted if change is None else change @ fitted
        rest = samples - values @ fitted
        misses[rows] = dot(weights, dot(rest, rest))
    return coefficients, misses


def bend(mesh: Mesh, cells: Array, sampler: Sampler, degrees: tuple[int, ...]) -> Mesh:
    """Attach the fit of the lowest degree that is exact to round-off, or else of the highest."""
    if not len(cells):
        return mesh
    extent = float(length(np.ptp(mesh.points[mesh.corners.values], axis=0)))
    largest = np.sort(cells[np.argsort(-mesh.diameters[cells])[:TRIAL_CELLS]])
    wanted = (WANTED_ERROR[mesh.dim] * extent) ** 2
    exact = (each for each in degrees[:-1] if _fit(mesh, largest, sampler, each)[1].max() < wanted)
    degree = next(exact, degrees[-1])
    coefficients, misses = _fit(mesh, cells, sampler, degree)
    index = np.full(mesh.ncells, -1)
    index[cells] = np.arange(len(cells))
    polynomials = Piecewise(mesh.frames.take(cells), degree, coefficients)
    kept = {name: each for name, each in mesh.findings.items() if name != "walls"}
    geometry_map = GeometryMap(index, polynomials, np.sqrt(misses.max()) / extent)
    return replace(mesh, geometry_map=geometry_map, findings=kept)


def bend_simplices(mesh: Mesh, cells: Array, shift: Shift, degrees: tuple[int, ...]) -> Mesh:
    """`bend`, for simplices whose displacement is known at any barycentric point."""

    def sampler(chosen: Array, degree: int) -> Iterator[tuple[Array, Array, Array, Array]]:
        hats, weights = simplex_rule(mesh.dim, 2 * degree + 2)
        # On a surface every cell is sampled, and larger batches are worth their memory.
        per_point = 4 if mesh.surface else dimension(mesh.dim, degree) / 4
        for batch in batches(len(chosen), len(hats) * per_point):
            yield chosen[batch], hats[None, :, 1:], weights[None], shift(chosen[batch], hats)

    return bend(mesh, cells, sampler, degrees)


def is_bent(mesh: Mesh, cells: Array, displacements: Array) -> Array:
    """Whether samples (cells, n, space) are more than round-off."""
    noise = 1e-11 * mesh.diameters[cells] + 1e-15 * length(mesh.centres[cells])
    return length(displacements).max(axis=1) > noise


def with_nodes(mesh: Mesh, blocks: list[tuple[Array, Array, Array]]) -> Mesh:
    """Curve second-order cells.

    A block is (ascending cells, reference nodes (n, dim), their positions (cells, n, dim)).
    """
    maps = []
    for cells, reference, nodes in blocks:
        linear, quadratic = _monomials(reference)
        corners = np.isin(reference, (0, 1)).all(axis=1)
        nodes = nodes - mesh.points[mesh.corners.first[cells], None]
        straight = np.linalg.inv(_powers(reference[corners], linear)) @ nodes[:, corners]
        offsets = nodes - _powers(reference, linear) @ straight
        bent = is_bent(mesh, cells, offsets)
        bulge = np.linalg.inv(_powers(reference, quadratic)) @ offsets[bent]
        maps.append((cells[bent], linear, straight[bent], quadratic, bulge))
    cells = np.sort(np.concatenate([each[0] for each in maps]))
    if mesh.dim == 3 and (mesh.cell_faces.sizes[cells] > 6).any():
        warn("curvature was dropped: second-order hexahedra with warped faces are not supported")
        return mesh

    def sampler(chosen: Array, degree: int) -> Iterator[tuple[Array, Array, Array, Array]]:
        """At a rule's points in the reference cell, so that no map needs inverting."""
        for members, linear, straight, quadratic, bulge in maps:
            if len(linear) == mesh.dim + 1:
                barycentric, weights = simplex_rule(mesh.dim, 2 * degree + 2)
                at = barycentric[:, 1:]
            else:
                at, weights = box_rule(mesh.dim, degree + 2)
            units = np.eye(mesh.dim, dtype=int)
            slopes = [_powers(at, linear * (1 - e)) * (linear @ e) for e in units]
            rows = np.flatnonzero(np.isin(members, chosen))
            for batch in batches(len(rows), len(at) * dimension(mesh.dim, degree) / 4):
                own, corners = members[rows[batch]], straight[rows[batch]]
                points = mesh.points[mesh.corners.first[own], None] + _powers(at, linear) @ corners
                stretch = spanned(np.stack([each @ corners for each in slopes], axis=-2))
                samples = _powers(at, quadratic) @ bulge[rows[batch]]
                yield own, mesh.frames.coordinates(own, points), weights * stretch, samples

    degrees = (2,) if mesh.is_simplex[cells].all() else MAP_DEGREES[mesh.dim][:3]
    return bend(mesh, cells, sampler, degrees)


def _monomials(reference: Array) -> tuple[Array, Array]:
    """The exponents of the first-order and of the second-order element with these nodes."""
    count, dim = reference.shape
    powers = np.array(list(product(range(3), repeat=dim)))
    if count == dimension(dim, 2):
        return powers[powers.sum(axis=1) <= 1], powers[powers.sum(axis=1) <= 2]
    serendipity = (powers == 2).sum(axis=1) <= 1
    return powers[powers.max(axis=1) <= 1], powers if count == 3**dim else powers[serendipity]


def _powers(points: Array, exponents: Array) -> Array:
    """The monomials (..., n) with exponents (n, dim), each at most 2, at points (..., dim)."""
    table = np.stack([np.ones_like(points), points, points**2], axis=-1)
    return table[..., np.arange(points.shape[-1]), exponents].prod(axis=-1)


def first_order_values(corners: Array, points: Array) -> Array:
    """The weights (points, corners) that give points of a reference simplex or box."""
    powers = np.array(list(product(range(2), repeat=corners.shape[1])))
    linear = powers if len(corners) == len(powers) else powers[powers.sum(axis=1) <= 1]
    return _powers(points, linear) @ np.linalg.inv(_powers(corners, linear))


def second_order_values(reference: Array, points: Array) -> Array:
    """The weights (..., nodes) that give points of the second-order element with these nodes."""
    quadratic = _monomials(reference)[1]
    return _powers(points, quadratic) @ np.linalg.inv(_powers(reference, quadratic))


def with_surfaces(mesh: Mesh, surfaces: list[tuple[Array, Projection]]) -> Mesh:
    """Curve faces of a simplicial mesh onto exact surfaces: pairs (faces, projection of points).

    Each curved edge, then each curved triangle, adds the gap that is left between it and its
    surface, faded by its bubble function. Derivatives then stay bounded under refinement, which
    the full order needs (Lenoir 1986).
    """
    simplices = mesh.simplices
    subsets = [c for n in range(2, mesh.dim + 1) for c in combinations(range(mesh.dim + 1), n)]
    surface_of = {subset: np.full(mesh.ncells, -1) for subset in subsets}
    for number, (faces, _) in enumerate(surfaces):
        loops = mesh.faces.take(faces).values.reshape(-1, mesh.dim)
        for subset in subsets:
            parts = np.vstack([loops[:, c] for c in combinations(range(mesh.dim), len(subset))])
            weights = np.uint64(len(mesh.points)) ** np.arange(len(subset), dtype=np.uint64)
            keys = simplices[:, subset].astype(np.uint64) @ weights
            surface_of[subset][np.isin(keys, parts.astype(np.uint64) @ weights)] = number

    def blended(cells: Array, hats: Array, among: list[tuple[int, ...]]) -> Array:
        total = np.zeros((*hats.shape[:2], mesh.space))
        for subset in among:
            for number, (_, project) in enumerate(surfaces):
                rows = np.flatnonzero(surface_of[subset][cells] == number)
                if not len(rows):
                    continue
                own = hats[rows][..., subset]
                spread = own + (1 - own.sum(axis=-1, keepdims=True)) / len(subset)
                feet = np.zeros_like(hats[rows])
                feet[..., subset] = spread
                points = feet @ mesh.points[simplices[cells[rows]]]
                gaps = project(points.reshape(-1, mesh.space)).reshape(points.shape) - points
                gaps -= blended(cells[rows], feet, [e for e in subsets if set(e) < set(subset)])
                total[rows] += (own / spread).prod(axis=-1, keepdims=True) * gaps
        return total

    def displacement(cells: Array, hats: Array) -> Array:
        return blended(cells, np.tile(hats, (len(cells), 1, 1)), subsets)

    curved = np.flatnonzero(np.max(list(surface_of.values()), axis=0) >= 0)
    return bend_simplices(mesh, curved, displacement, MAP_DEGREES[mesh.dim])


def pull_back(mesh: Mesh, cells: Array, points: Array) -> tuple[Array, Array]:
    """det J and J⁻¹ of the map onto curved cells, at points (cells, n, space).

    On a surface they are the growth of area, and the 2 × 3 pseudo-inverse.
    """
    jacobians = mesh.jacobians(cells, points)
    # On a surface, this is the growth of the curved cell's shadow on the straight one.
    stretch = determinant(transposed(mesh.in_axes(cells, transposed(jacobians))))
    if not (stretch > 0).all():
        cell = cells[np.argmin(stretch.min(axis=1))]
        raise MeshError(
            f"curved cell {mesh.cell_numbers[cell]} at {place(mesh.centres[cell])} folds over"
        )
    if mesh.surface:
        return spanned(transposed(jacobians)), dual_rows(transposed(jacobians))
    return stretch, transposed(dual_rows(jacobians))
