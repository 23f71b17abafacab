"""PETSc's multigrid for the face system, with memory linear in the unknowns.

It is a PCMG of two levels, which the options `-st_mg_...` can change:

1. On the faces, two steps of Chebyshev's iteration on the diagonal blocks smooth the error.
2. The coarse level is the `CoarseSpace`, with Galerkin's matrix. On tetrahedra it has some thirty
   times fewer unknowns. PETSc's algebraic multigrid takes over from there.

A `CoarseSpace` has a copy of a vertex on each rank that touches it, while PETSc gives each unknown
to one rank. `vertex_copies` is the map between the two.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...assembly.pencil import Pencil
from ...base.arrays import scramble
from ..multigrid.coarse import CoarseSpace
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


def vertex_copies(space: CoarseSpace) -> tuple[sparse.csr_matrix, int]:
    """The matrix C that copies global coarse values to this rank's; and how many this rank owns.

    A vertex belongs to the lowest rank that has it, and global numbers run rank by rank.
    Collective.
    """
    team, width = space.pencil.team, space.pencil.layout.components
    keys = scramble(space.pencil.mesh.vertex_keys[space.vertices])
    mine = team.by_key(np.minimum, keys, np.full(len(keys), team.rank)) == team.rank
    counts = team.counts(int(mine.sum()))
    numbers = np.where(mine, counts[: team.rank].sum() + np.cumsum(mine) - 1, -1)
    columns = (width * team.by_key(np.maximum, keys, numbers)[:, None] + np.arange(width)).ravel()
    entries = np.ones(space.size), columns, np.arange(space.size + 1)
    shape = space.size, width * int(counts.sum())
    return sparse.csr_matrix(entries, shape), width * int(counts[team.rank])


def use_multigrid(ksp: Any, pencil: Pencil) -> None:
    """Makes this the preconditioner of a KSP for the face system, and sets the KSP up."""
    space, pc = CoarseSpace(pencil), ksp.getPC()
    (copies, own), width = vertex_copies(space), pencil.layout.face_size
    rows = (space.prolongation[: pencil.skeleton.numbering.owned * width] @ copies).sorted_indices()
    blocks = width, pencil.layout.components
    interpolation = petsc_matrix(communicator(pencil.team), rows, own, blocks)
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, interpolation)
    interpolation.destroy()
    with default_options(_OPTIONS):
        ksp.setFromOptions()
        ksp.setUp()
