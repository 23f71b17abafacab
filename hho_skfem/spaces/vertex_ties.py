"""Values at the vertices of a 2D boundary, kept among the unknowns of its edges.

Going round the boundary, each edge runs from its *tail* to its *head*. It holds the value at its
tail, and its cell borrows that at its head from the next edge, which it lists as one more face. A
boundary edge has only one cell of its own, so no face is then listed by more than two.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import MeshError, place
from ..mesh.core import Mesh


class Loans(NamedTuple):
    """An *end* is 0 or 1: the place of a vertex in its edge."""

    #: (faces, 2): whether the value at each end of a loose edge is zero.
    pinned: Array
    #: For each face: the end that is its head, the edge that lends it or else −1, and that edge's
    #: tail. The edges of other ranks are numbered after this rank's faces.
    heads: Array
    lenders: Array
    tails: Array
    #: The cell that borrows from each of those edges.
    borrowers: Array
    #: As `Mesh.shared_faces`, for the edges that are lent to other ranks or borrowed from them.
    shared_faces: tuple[Array, Array]


def loans(mesh: Mesh, loose: Array, held: Array) -> Loans:
    """For masks of the boundary edges that move, and of any edges that do not. Collective."""
    team, heads = mesh.team, np.zeros(mesh.nfaces, dtype=int)
    heads[mesh.cell_faces.values] = mesh.signs > 0
    faces, ends = np.nonzero(np.column_stack([loose | held] * 2))
    vertices = mesh.faces.values.reshape(-1, 2)[faces, ends]
    keys = mesh.vertex_keys[vertices]
    head, tail = loose[faces] & (ends == heads[faces]), loose[faces] & (ends != heads[faces])
    facts = [mesh.on_boundary[faces], held[faces], head * team.rank]
    facts += [tail * each for each in (team.rank, faces, ends)]
    meeting, holding, head_rank, tail_rank, tail_face, tail_end = team.by_key(
        np.add, keys, np.column_stack(facts)
    ).T
    with team.together():
        if (pinched := loose[faces] & (meeting > 2)).any():
            raise MeshError(
                f"a free boundary touches itself at {place(mesh.points[vertices[pinched][0]])}: "
                "give each side a vertex of its own there, or join them by a cell"
            )
    pinned = np.zeros((mesh.nfaces, 2), dtype=bool)
    pinned[faces, ends] = loose[faces] & (holding > 0)
    head, tail = head & (holding == 0), tail & (holding == 0)
    apart = np.flatnonzero((head | tail) & (head_rank != tail_rank))
    apart = apart[np.argsort(keys[apart])]
    borrowed = apart[head[apart]]
    tail_face[borrowed] = mesh.nfaces + np.arange(len(borrowed))
    lenders, tails = np.full((2, mesh.nfaces), -1)
    lenders[faces[head]], tails[faces[head]] = tail_face[head], tail_end[head]
    shared_faces = tail_face[apart], np.where(head, tail_rank, head_rank)[apart]
    return Loans(pinned, heads, lenders, tails, mesh.face_cells[faces[borrowed], 0], shared_faces)
