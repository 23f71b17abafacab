"""Values at the vertices of a 2D boundary, which the two edges that meet there must share.

The face system has unknowns on faces only, so the value at a vertex is kept in an edge's block.
Going round the boundary, each edge runs from its *tail* to its *head*. It keeps the value at its
tail, and takes the value at its head from the next edge. Its cell *borrows* the next edge's block
for that. A boundary edge has only one cell of its own, so no block is then used by more than two
cells, as the factorization and the multigrid require. The construction is our own.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.errors import MeshError, place
from ..geometry.periodic import vertex_classes
from ..mesh.core import Mesh
from .constraints import Supports, VertexTies


def boundary_ties(mesh: Mesh, supports: Supports, width: int) -> tuple[Array, VertexTies]:
    """The ties along the *loose* edges: those of the boundary whose deflection is not held.

    An edge's first two unknowns, of `width`, are its end values. Also returns a mask (faces, 2) of
    the ends of loose edges that lie on a held edge, and so are pinned to it. Collective.
    """
    team, held, outer = mesh.team, supports.fixed | supports.supported, mesh.on_boundary.copy()
    if supports.periodicity:
        outer[supports.periodicity.faces] = False
    heads = np.zeros(mesh.nfaces, dtype=int)
    heads[mesh.cell_faces.values] = mesh.signs > 0

    # Each end of a loose or a held edge reports to its vertex, which may be on several ranks.
    # A tied vertex has one head and one tail, so the sums of their reports are just their own.
    faces, ends = np.nonzero(np.column_stack([outer | held] * 2))
    vertices, loose = mesh.faces.values.reshape(-1, 2)[faces, ends], ~held[faces]
    keys, unknowns = vertex_classes(mesh, supports.periodicity)[0][vertices], width * faces + ends
    head, tail = loose & (ends == heads[faces]), loose & (ends != heads[faces])
    reports = [outer[faces], held[faces], head * team.rank, tail * team.rank, tail * unknowns]
    totals = team.by_key(np.add, keys, np.column_stack(reports))
    meeting, holding, head_rank, tail_rank, sources = totals.T
    with team.together():
        if (pinched := loose & (meeting > 2)).any():
            raise MeshError(
                f"a free boundary touches itself at {place(mesh.points[vertices[pinched][0]])}: "
                "give each side a vertex of its own there, or join them by a cell"
            )
    pinned, tied = np.zeros((mesh.nfaces, 2), dtype=bool), loose & (holding == 0)
    pinned[faces, ends] = loose & ~tied

    # Where the two edges are on different ranks, the head's rank gets a copy of the tail's block.
    apart = np.flatnonzero(tied & (head_rank != tail_rank))
    apart = apart[np.argsort(keys[apart])]
    borrowed = apart[head[apart]]
    sources[borrowed] = width * (mesh.nfaces + np.arange(len(borrowed))) + sources[borrowed] % width
    borrowers, ranks = mesh.face_cells[faces[borrowed], 0], np.where(head, tail_rank, head_rank)
    ties = vertices[tied], unknowns[tied], sources[tied]
    return pinned, VertexTies(*ties, borrowers, sources[apart] // width, ranks[apart])
