"""The corners and edges at which the geometry and the data make modes singular, as r^α."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..assembly.pencil import Pencil
from ..base.arrays import Array, dot, length, summation
from ..equations.conditions import Sliding, Supported, is_clamp
from ..equations.problem import Problem
from ..mesh.core import Mesh
from ..refinement.ridges import connected, inherited, ridges_of, wedges_at
from .marking import interfaces

# An α this near to a whole number gives too faint a singularity for layers, by dimension.
_FAINT = {2: 0.03, 3: 0.12}
# Bisection does well enough beyond this α.
_MILD = {2: 3.0, 3: 1.45}
# Guesses: α where materials meet, and that of a system as a part of the Laplacian's.
_JUNCTION, _SYSTEM = 0.6, 0.75
# Nearly straight supported edges have an α below this, which layers could never follow.
_LEAST = 0.1
# Where a plate moves, round-off allows no cell below this part of its size.
_MOVING = 1e-4
# A stiffness that jumps by less makes no junction.
_CONTRAST = 1.2
# A site is singular indeed if its cells have this many times the error of those around them.
_STANDING_OUT = 2


class Sites(NamedTuple):
    """A *site* is a vertex in 2D, and in 3D a connected set of edges with the same α."""

    ridges: Array
    #: The site of each ridge.
    labels: Array
    #: A guess at each site's α.
    exponents: Array
    #: The least width of its cells that round-off allows.
    least: Array

    def of(self, chosen: Array) -> Array:
        """The ridges of the sites in a mask."""
        return self.ridges[chosen[self.labels]]

    def inherited(self, mesh: Mesh, finer: Mesh, parents: Array) -> Sites:
        if not len(self.ridges):
            return self
        ridges, sources = inherited(mesh, self.ridges, finer, parents)
        return Sites(ridges, self.labels[sources], self.exponents, self.least)

    def tips(self, mesh: Mesh) -> sparse.csr_matrix:
        """(sites, cells): 1 where a cell has a ridge of the site."""
        wedges, shape = wedges_at(mesh, self.ridges), (len(self.exponents), mesh.ncells)
        places = self.labels[wedges.ridges], wedges.cells
        return sparse.csr_matrix((np.ones(len(wedges.cells)), places), shape).sign()

    def touching(self, mesh: Mesh, chosen: Array) -> Array:
        """Whether each cell has a vertex of a site in the mask."""
        return mesh.corners.reduce(np.logical_or, np.isin(mesh.corners.values, self.of(chosen)))

    def standing_out(self, mesh: Mesh, indicators: Array) -> Array:
        """Whether each site's cells err more than their neighbours that touch no site."""
        tips, corners = self.tips(mesh), mesh.corners
        vertices = sparse.csr_matrix(
            (np.ones(len(corners.values)), corners.values, corners.offsets)
        )
        rings = (tips @ vertices @ vertices.T).sign()
        apart = 1.0 * ~self.touching(mesh, np.ones(len(self.exponents), dtype=bool))
        inside = tips @ indicators / np.maximum(tips.getnnz(axis=1), 1)
        return inside * (rings @ apart) >= _STANDING_OUT * (rings @ (apart * indicators))


def singular_sites(problem: Problem, pencil: Pencil) -> Sites:
    mesh = problem.mesh
    # Layers would cut periodic sides differently.
    if mesh.dim == 1 or mesh.surface or problem.periodicity:
        return Sites(np.zeros((0, 1), dtype=int), np.zeros(0, dtype=int), *np.zeros((2, 0)))
    jumps = _stiffness_jumps(problem, pencil)
    props = problem.faces_with(Supported)
    ridges = ridges_of(mesh, np.flatnonzero(mesh.on_boundary | problem.fixed | props | jumps))
    exponents = _exponents(problem, ridges, jumps)
    ridges, exponents = (each[exponents < _MILD[mesh.dim]] for each in (ridges, exponents))
    kinds = np.round(10 * exponents).astype(int)
    labels = connected(ridges + len(mesh.points) * kinds[:, None])
    firsts = np.unique(labels, return_index=True)[1]
    held = np.isin(ridges[firsts, 0], mesh.faces.take(np.flatnonzero(problem.fixed | props)).values)
    least = _MOVING * length(np.ptp(mesh.bounds, axis=0)) * (problem.layout.derivatives > 1)
    return Sites(ridges, labels, exponents[firsts], least * ~held)


def _stiffness_jumps(problem: Problem, pencil: Pencil) -> Array:
    mesh, stiffness = problem.mesh, np.empty(problem.mesh.ncells)
    for batch in pencil.batches:
        stiffness[batch.cells] = batch.dispersion.speed * batch.mean_mass(problem.layout)[:, 0]
    sides = stiffness[mesh.face_cells]
    jumps = ~mesh.on_boundary & (sides.max(axis=1) > _CONTRAST * sides.min(axis=1))
    return jumps & interfaces(problem) if jumps.any() else jumps


def _exponents(problem: Problem, ridges: Array, jumps: Array) -> Array:
    """Those of the Laplacian in a sector, and infinite ones where modes are smooth."""
    mesh, wedges = problem.mesh, wedges_at(problem.mesh, ridges)
    (faces, normals), total = wedges.faces(mesh), summation(wedges.ridges, len(ridges))
    angles = total @ np.arccos(np.clip(-dot(normals[:, 0], normals[:, 1]), -1, 1))
    held = np.zeros(mesh.nfaces, dtype=bool)
    for condition, own in problem.conditions:
        held[own] = is_clamp(condition)
    props = problem.faces_with(Supported)
    walls = mesh.on_boundary | problem.fixed | props
    masks = walls, held, props, problem.faces_with(Sliding), jumps & ~walls
    # A face inside the domain counts from both of its sides.
    ends, clamps, hinges, mirrors, seams = (total @ mask[faces].sum(axis=1) for mask in masks)
    mixed = (clamps > 0) & (clamps < ends)
    exponents = np.pi / angles * np.maximum(ends / 2, 1) / (1 + mixed)
    smooth = (ends == 0) | (abs(exponents - np.round(exponents)) < _FAINT[mesh.dim])
    if problem.equation.bends:
        smooth &= (ends == 0) | (mirrors > 0) | (~mixed & (exponents < 1.5))
        exponents = _SYSTEM * exponents
    if problem.layout.derivatives == 2:
        exponents = _in_bending(angles / np.maximum(ends / 2, 1), ends, clamps, hinges, mirrors)
        smooth = np.isinf(exponents)
    exponents[smooth] = np.inf
    # An interface is harmless where it is flat, or square to a flat boundary.
    weights = (walls + jumps / 2)[faces]
    moments = total @ np.einsum("wf,wfi,wfj->wij", weights, normals, normals).reshape(
        len(faces), -1
    )
    flat = (ends == 0) & (seams == 4) & (dot(moments, moments) > 3.98)
    square = (ends == 2) & (seams == 2) & (abs(dot(moments, moments) - 5) < 0.02) & smooth & ~mixed
    return np.where((seams > 0) & ~flat & ~square, np.minimum(exponents, _JUNCTION), exponents)


def _in_bending(angles: Array, ends: Array, clamps: Array, hinges: Array, mirrors: Array) -> Array:
    """The α of a plate's slope, from how many of a sector's `ends` have each condition."""
    ratios = np.pi / angles
    alike = (np.array([clamps, hinges, mirrors]) % np.maximum(ends, 1) == 0).all(axis=0)
    # Fitted to the roots for two clamped edges, which two free ones nearly share.
    exponents = np.where(ratios > 1, ratios**1.45, np.maximum(0.8 * ratios, 0.5))
    exponents = np.where(alike, exponents, ratios / 2)
    # Between edges that reflect a mode, it is made of r^(mπ/ω) and r^(2 ± mπ/ω).
    reflecting = hinges + mirrors == ends
    first = np.where(alike, ratios, ratios / 2)
    exponents[reflecting] = np.maximum(abs(first - 1), _LEAST)[reflecting]
    whole = abs(first - np.round(first)) < 1e-6
    return np.where(
        (ends == 0) | whole & (reflecting | alike & (ratios < 1.5) & (ratios > 0.75)),
        np.inf,
        exponents,
    )
