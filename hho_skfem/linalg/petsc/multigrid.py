"""Multigrid for the face system, with memory linear in the unknowns.

The first coarse level is the continuous piecewise linear functions, which have some thirty
times fewer unknowns than the faces of tetrahedra. Algebraic multigrid takes over from there.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...assembly.pencil import Pencil
from ...base.arrays import Array, scramble
from ...base.team import Team
from .loader import default_options
from .matrix import communicator, petsc_matrix

_OPTIONS = {
    "st_pc_mg_galerkin": "both",
    "st_mg_levels_ksp_type": "chebyshev",
    "st_mg_levels_ksp_max_it": "2",
    "st_mg_levels_pc_type": "pbjacobi",
    "st_mg_coarse_ksp_type": "preonly",
    "st_mg_coarse_pc_type": "gamg",
}


def vertex_numbers(team: Team, keys: Array) -> tuple[Array, int, int]:
    """Global numbers for distinct vertex keys, with the counts of own and of all vertices."""
    hosts = (scramble(keys) % np.uint64(team.size)).astype(int)
    order, sent = np.argsort(hosts, kind="stable"), np.bincount(hosts, minlength=team.size)
    received = team.expected(sent)
    # The first rank that reports a vertex to its host owns it, and tells the host its number.
    _, first, copies = np.unique(
        team.all_to_all(keys[order], sent, received), return_index=True, return_inverse=True
    )
    mine = np.empty(len(keys), dtype=bool)
    mine[order] = team.all_to_all(
        (first[copies] == np.arange(len(copies))).astype(int), received, sent
    )
    counts = team.counts(int(mine.sum()))
    numbers = counts[: team.rank].sum() + np.cumsum(mine) - 1
    numbers[order] = team.all_to_all(
        team.all_to_all(numbers[order], sent, received)[first[copies]], received, sent
    )
    return numbers, int(counts[team.rank]), int(counts.sum())


def _interpolation(pencil: Pencil) -> Any:
    """The coarse space, on the faces that this rank owns."""
    mesh, numbering, components = pencil.mesh, pencil.skeleton.numbering, pencil.layout.components
    faces = numbering.faces[: numbering.owned]
    vertices = np.unique(mesh.faces.take(faces).values)
    numbers = np.zeros(len(mesh.points), dtype=np.int64)
    numbers[vertices], own, total = vertex_numbers(pencil.team, mesh.vertex_keys[vertices])
    local = pencil.forms.space.coarse_space(faces)
    columns = (components * numbers[:, None] + np.arange(components)).ravel()[local.indices]
    rows = sparse.csr_matrix(
        (local.data, columns, local.indptr), (local.shape[0], components * total)
    )
    blocks = pencil.layout.face_size, components
    return petsc_matrix(communicator(pencil.team), rows.sorted_indices(), components * own, blocks)


def use_multigrid(ksp: Any, pencil: Pencil) -> None:
    pc = ksp.getPC()
    pc.setType("mg")
    pc.setMGLevels(2)
    interpolation = _interpolation(pencil)
    pc.setMGInterpolation(1, interpolation)
    interpolation.destroy()
    with default_options(_OPTIONS):
        ksp.setFromOptions()
        ksp.setUp()
