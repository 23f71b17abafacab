"""The corners and edges at which the geometry and the data can make modes singular, as r^α.

A *ridge* is where two faces of a simplex meet: a vertex in 2D, an edge in 3D. Across a ridge on the
boundary, the domain is a sector of some angle ω. There the Laplacian's modes have α = π/ω if both
sides have the same kind of condition, and α = π/2ω if one is Dirichlet and the other is not
(P. Grisvard, "Elliptic Problems in Nonsmooth Domains", 1985). A whole α is no singularity. For
solids, plates and junctions of materials, α solves a transcendental equation, and we use rough
guesses of our own: the refiner corrects them from the errors that it sees.

1. Take the ridges of all faces that are on the boundary, are held, or lie between two materials.
2. At each, add up the angles of its cells, and count the faces that have each condition.
3. Guess α from these, and drop the ridges at which it is whole or large.
4. Join connected ridges that have about the same α into one *site*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.arrays import Array, dot, length, summation
from ..equations.conditions import Sliding, Supported, is_clamp
from ..equations.problem import Problem
from ..mesh.core import Mesh
from ..refinement.ridges import connected, inherited, ridges_of, wedges_at
from . import constants


class Sites(NamedTuple):
    """The sites of a mesh. A site's *tip* is the cells that have one of its ridges."""

    #: (ridges, dim − 1): their vertices.
    ridges: Array
    #: The site of each ridge.
    labels: Array
    #: For each site: a guess at α, and the least width that round-off allows its cells.
    exponents: Array
    least_widths: Array

    def of(self, chosen: Array) -> Array:
        """The ridges of the sites in a mask."""
        return self.ridges[chosen[self.labels]]

    def inherited(self, mesh: Mesh, finer: Mesh, parents: Array) -> Sites:
        """The same sites after bisection of `mesh`, which may have split their edges."""
        if not len(self.ridges):
            return self
        ridges, sources = inherited(mesh, self.ridges, finer, parents)
        return self._replace(ridges=ridges, labels=self.labels[sources])

    def tips(self, mesh: Mesh) -> sparse.csr_matrix:
        """(sites, cells): 1 where a cell is in the site's tip."""
        wedges, shape = wedges_at(mesh, self.ridges), (len(self.exponents), mesh.ncells)
        places = self.labels[wedges.ridges], wedges.cells
        return sparse.csr_matrix((np.ones(len(wedges.cells)), places), shape).sign()

    def touching(self, mesh: Mesh, chosen: Array) -> Array:
        """Whether each cell has a vertex of a site in the mask."""
        return mesh.corners.reduce(np.logical_or, np.isin(mesh.corners.values, self.of(chosen)))

    def standing_out(self, mesh: Mesh, indicators: Array) -> Array:
        """Whether each tip's mean indicator is well above that of the ring of cells around it.

        The ring has the cells that share a vertex with the tip, but touch no site.
        """
        tips, (offsets, corners) = self.tips(mesh), (mesh.corners.offsets, mesh.corners.values)
        vertices = sparse.csr_matrix((np.ones(len(corners)), corners, offsets))
        rings = (tips @ vertices @ vertices.T).sign()
        apart = 1.0 * ~self.touching(mesh, np.ones(len(self.exponents), dtype=bool))
        inside = tips @ indicators / np.maximum(tips.getnnz(axis=1), 1)
        return inside * (rings @ apart) >= constants.STANDING_OUT * (rings @ (apart * indicators))


def singular_sites(problem: Problem, stiffness: Array, narrowest: float) -> Sites:
    """The sites of a problem on a whole mesh of simplices.

    `stiffness` has the size of the principal coefficient in each cell, and no cell may become
    narrower than `narrowest`. There are no sites in 1D, on a surface, or with periodic sides, which
    layers would cut differently.
    """
    mesh = problem.mesh
    if mesh.dim == 1 or mesh.surface or problem.periodicity:
        return Sites(np.zeros((0, 1), dtype=int), np.zeros(0, dtype=int), *np.zeros((2, 0)))
    sides, held = stiffness[mesh.face_cells], problem.fixed | problem.faces_with(Supported)
    jumps = ~mesh.on_boundary & (sides.max(axis=1) > constants.CONTRAST * sides.min(axis=1))
    # A smooth coefficient can differ as much between two large cells.
    jumps = jumps & interfaces(problem) if jumps.any() else jumps
    ridges = ridges_of(mesh, np.flatnonzero(mesh.on_boundary | held | jumps))
    exponents = _exponents(problem, ridges, mesh.on_boundary | held, jumps)
    ridges, exponents = (each[exponents < constants.MILD[mesh.dim]] for each in (ridges, exponents))
    # Ridges whose α differ in the first decimal get vertex numbers apart, and so stay unconnected.
    labels = connected(ridges + len(mesh.points) * np.round(10 * exponents).astype(int)[:, None])
    firsts = np.unique(labels, return_index=True)[1]
    # A stiffness of fourth order grows so fast that small cells which move drown in round-off.
    moves = ~np.isin(ridges[firsts, 0], mesh.faces.take(np.flatnonzero(held)).values)
    moves &= problem.layout.derivatives > 1
    least = constants.SMALLEST_MOVING * length(np.ptp(mesh.bounds, axis=0))
    return Sites(ridges, labels, exponents[firsts], np.maximum(least * moves, narrowest))


def interfaces(problem: Problem) -> Array:
    """Whether the data may jump across each face."""
    mesh = problem.mesh
    jumps, faces = np.zeros(mesh.nfaces, dtype=bool), np.flatnonzero(~mesh.on_boundary)
    sides = mesh.face_cells[faces].T
    jumps[faces] = problem.equation.differs(problem, faces)
    for each in problem.coefficients.values():
        for data in (each.constants.reshape(mesh.ncells, -1), each.function_of[:, None]):
            jumps[faces] |= (data[sides[0]] != data[sides[1]]).any(axis=1)
    return jumps


def _exponents(problem: Problem, ridges: Array, walls: Array, jumps: Array) -> Array:
    """α at each ridge, or infinity where modes are smooth.

    `walls` marks the faces that bound a sector: those on the boundary, and held ones inside the
    domain. `jumps` marks the faces between materials.
    """
    mesh, wedges = problem.mesh, wedges_at(problem.mesh, ridges)
    # A wedge is one cell at one ridge, with two faces there. `total` sums over each ridge's wedges.
    (faces, normals), total = wedges.faces(mesh), summation(wedges.ridges, len(ridges))
    angles = total @ np.arccos(np.clip(-dot(normals[:, 0], normals[:, 1]), -1, 1))
    clamps = np.zeros(mesh.nfaces, dtype=bool)
    for condition, own in problem.conditions:
        clamps[own] = is_clamp(condition)
    masks = [walls, clamps, *map(problem.faces_with, (Supported, Sliding)), jumps & ~walls]
    # How many faces of each kind are at a ridge. One inside the domain counts from both its sides.
    sides, clamped, supported, sliding, between = (total @ m[faces].sum(axis=1) for m in masks)
    # `ratios` is π/ω. Walls inside the domain make several sectors, which are taken to be equal.
    ratios, mixed = np.pi / angles * np.maximum(sides / 2, 1), (clamped > 0) & (clamped < sides)
    exponents = ratios / (1 + mixed)
    smooth = (sides == 0) | (abs(exponents - np.round(exponents)) < constants.FAINT[mesh.dim])
    if problem.equation.bends:
        # A solid is singular at a right angle too, unless a sliding side mirrors its modes.
        smooth &= (sides == 0) | (sliding > 0) | (~mixed & (exponents < 1.5))
        exponents = constants.SOLID_EXPONENT * exponents
    if problem.layout.derivatives == 2:
        exponents = _plate_exponents(ratios, sides, clamped, supported, sliding)
        smooth = np.isinf(exponents)
    exponents[smooth] = np.inf
    # An interface is harmless where it is flat, or square to a flat wall. Both show in the squared
    # norm of M = Σ n nᵀ over the faces: M has the eigenvalues (2, 0) and (2, 1) in these cases.
    products = np.einsum("wf,wfi,wfj->wij", (walls + jumps / 2)[faces], normals, normals)
    norms = np.sum((total @ products.reshape(len(faces), -1)) ** 2, axis=1)
    flat = (sides == 0) & (between == 4) & (norms > 3.98)
    square = (sides == 2) & (between == 2) & (abs(norms - 5) < 0.02) & smooth & ~mixed
    junction = (between > 0) & ~flat & ~square
    return np.where(junction, np.minimum(exponents, constants.JUNCTION_EXPONENT), exponents)


def _plate_exponents(
    ratios: Array, sides: Array, clamped: Array, supported: Array, sliding: Array
) -> Array:
    """The α of a plate's slope, from π/ω and from how many of the `sides` have each condition.

    - Between supported or sliding sides a mode is made of r^μ and r^(2 ± μ), where μ is a multiple
      of π/ω if the sides are alike, and of π/2ω if not. So α = |μ − 1| for the first μ.
    - For two clamped sides, α is a fit to the roots of their characteristic equation, which two
      free sides nearly share: (π/ω)^1.45 at a convex corner, and else 0.8 π/ω, but at least 1/2.
    - For any other pair, α is taken to be π/2ω.

    Modes are smooth in the first case if μ is whole, and in the second along a straight side.
    """
    alike = (np.array([clamped, supported, sliding]) % np.maximum(sides, 1) == 0).all(axis=0)
    mu, reflecting = np.where(alike, ratios, ratios / 2), supported + sliding == sides
    fitted = np.where(ratios > 1, ratios**1.45, np.maximum(0.8 * ratios, 0.5))
    exponents = np.where(alike, fitted, mu)
    exponents[reflecting] = np.maximum(abs(mu - 1), constants.LEAST_PLATE_EXPONENT)[reflecting]
    whole, straight = abs(mu - np.round(mu)) < 1e-6, alike & (np.round(mu) == 1)
    return np.where((sides == 0) | whole & (reflecting | straight), np.inf, exponents)
