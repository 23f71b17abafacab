"""Numbers for the faces that have unknowns, and the traffic between ranks that share them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..base.arrays import Array
from ..mesh.core import Mesh
from ..spaces.constraints import ConstraintMap


class FaceNumbering:
    """Each block of the face system has a *slot* on every rank that uses it.

    The slots of the blocks that this rank owns come first, and then those of its *ghosts*, which
    other ranks own. The two faces of a periodic pair share a slot. Fixed faces all get the slot
    `local`, one past the last, and so does the block −1. Global numbers run rank by rank.
    Building a numbering is collective, as is every method.
    """

    def __init__(self, mesh: Mesh, constraints: ConstraintMap) -> None:
        self.team = team = mesh.team
        fixed, cells = constraints.fixed, mesh.face_cells[:, 0]
        shared, partners = (each[~fixed[mesh.shared_faces[0]]] for each in mesh.shared_faces)
        originals = images = shared[:0]
        if constraints.periodicity:
            pairs = constraints.periodicity.pairs
            shared, partners = map(np.concatenate, zip((shared, partners), pairs.shared_faces()))
            originals, images = pairs.within_rank()
        faces_in_common = len(shared)
        if ties := constraints.ties:
            shared, partners = np.append(shared, ties.shared), np.append(partners, ties.ranks)
            cells, fixed = np.append(cells, ties.borrowers), np.pad(fixed, (0, len(ties.borrowers)))
        order = np.argsort(partners, kind="stable")
        shared, partners = shared[order], partners[order]
        # Both ranks list their common faces in the same order, and own them by turns. A block that
        # is only borrowed stays with the rank that has its face.
        turn = np.arange(len(shared)) - np.searchsorted(partners, partners)
        by_turns = (turn % 2 == 0) == (team.rank < partners)
        mine = np.where(order < faces_in_common, by_turns, shared < mesh.nfaces)
        owned = ~fixed
        owned[shared[~mine]] = owned[images] = False
        # Following the cells keeps a batch's faces close together in memory.
        faces = np.flatnonzero(owned)
        faces = faces[np.argsort(cells[faces], kind="stable")]
        self.faces = np.concatenate([faces, shared[~mine]])
        self.owned, self.local = len(faces), len(self.faces)
        self.slots = np.full(len(fixed) + 1, self.local)
        self.slots[self.faces] = np.arange(self.local)
        self.slots[images] = self.slots[originals]
        self._lent = self.slots[shared[mine]]
        self._lent_counts = np.bincount(partners[mine], minlength=team.size)
        self._ghost_counts = np.bincount(partners[~mine], minlength=team.size)
        self.starts = np.concatenate([[0], np.cumsum(team.counts(self.owned))])
        self.total = int(self.starts[-1])
        self.numbers = self.spread(self.starts[team.rank] + np.arange(self.owned))[:-1]

    def spread(self, owned: Array) -> Array:
        """Rows for every slot from the owners' rows; the fixed faces' row is zero."""
        ghosts = self.team.all_to_all(owned[self._lent], self._lent_counts, self._ghost_counts)
        return np.concatenate([owned, ghosts, np.zeros((1, *owned.shape[1:]), owned.dtype)])

    def refresh(self, local: Array) -> None:
        """Overwrite the ghosts' rows with their owners'."""
        lent = local[self._lent]
        local[self.owned : self.local] = self.team.all_to_all(
            lent, self._lent_counts, self._ghost_counts
        )

    def collect(self, local: Array) -> Array:
        """The owners' rows, with the ghosts' added in. Overwrites its argument."""
        ghosts = local[self.owned : self.local]
        local[self._lent] += self.team.all_to_all(ghosts, self._ghost_counts, self._lent_counts)
        return local[: self.owned]

    def matrix(self, slots: list[Array], blocks: Array) -> sparse.bsr_matrix:
        """This rank's rows of the sum of local matrices.

        `slots` has each batch's (cells, faces), and `blocks` a block for each pair of faces.
        """
        size = blocks.shape[1]
        none = [np.zeros(0, dtype=np.int64)]
        rows = np.concatenate([np.repeat(s, s.shape[1], axis=1).ravel() for s in slots] + none)
        columns = np.concatenate([np.tile(s, s.shape[1]).ravel() for s in slots] + none)
        kept = np.flatnonzero((rows < self.local) & (columns < self.local))
        rows, columns = rows[kept], self.numbers[columns[kept]]
        blocks = blocks.reshape(-1, size * size)
        if self.team.size > 1:
            rows, columns, kept, blocks = self._send_ghost_rows(rows, columns, kept, blocks)
        keys = rows * max(self.total, 1) + columns
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        adder = sparse.csr_matrix(
            (np.ones(len(kept)), kept[order], np.append(starts, len(kept))),
            (len(starts), len(blocks)),
        )
        first = order[starts]
        offsets = np.searchsorted(rows[first], np.arange(self.owned + 1))
        return sparse.bsr_matrix(
            ((adder @ blocks).reshape(-1, size, size), columns[first], offsets),
            shape=(self.owned * size, self.total * size),
            blocksize=(size, size),
        )

    def _send_ghost_rows(
        self, rows: Array, columns: Array, kept: Array, blocks: Array
    ) -> tuple[Array, Array, Array, Array]:
        team, stays = self.team, rows < self.owned
        leaving = np.flatnonzero(~stays)[np.argsort(rows[~stays], kind="stable")]
        numbers = self.numbers[rows[leaving]]
        sent = np.bincount(np.searchsorted(self.starts, numbers, "right") - 1, minlength=team.size)
        received = team.expected(sent)
        new_rows, new_columns, new_blocks = (
            team.all_to_all(each, sent, received)
            for each in (numbers, columns[leaving], blocks[kept[leaving]])
        )
        return (
            np.concatenate([rows[stays], new_rows - self.starts[team.rank]]),
            np.concatenate([columns[stays], new_columns]),
            np.concatenate([kept[stays], len(blocks) + np.arange(len(new_rows))]),
            np.concatenate([blocks, new_blocks]),
        )
