"""`ConstraintMap`: every essential condition on the faces, as one linear map.

Each face has a *block* of as many *system unknowns* x as it has unknowns u. The map is

    u = P x,

where P is the identity on most faces. It differs in three ways:

1. Some directions of a face's unknowns are *held* at zero, as the normal part is on a sliding
   face. With H the orthogonal projector on them, P has I − H there.
2. An unknown at a vertex may be *tied* to one in the block of another face.
3. The image of a periodic face has the same block as that face, and P has the Bloch phase times
   the change of basis between the two.

A fixed face has no block at all. Since all blocks are to keep one size, a held or tied direction
stays in its block, where P ignores it. `Batch.constrained` gives it a stiffness that keeps it zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..base.arrays import Array, real_if_exact
from ..geometry.periodic import Periodicity


class Supports(NamedTuple):
    """The essential conditions, as masks of the faces. A `Space` says what each of them holds."""

    fixed: Array
    sliding: Array
    supported: Array
    periodicity: Periodicity | None


class VertexTies(NamedTuple):
    """Unknown `targets[i]` of a face is the value at `vertices[i]`, which is kept in `sources[i]`.

    Both count through all blocks. The blocks that other ranks lend come after this rank's faces.
    """

    vertices: Array
    targets: Array
    sources: Array
    #: The cell that borrows each block of another rank.
    borrowers: Array
    #: The blocks that are lent or borrowed, in an order that both ranks share; and the other rank.
    shared: Array
    ranks: Array


class LocalMap(NamedTuple):
    """The constraint map on like cells of n faces, each with w unknowns."""

    #: (cells, m): each cell's faces, and then the blocks that it borrows, padded with −1.
    blocks: Array
    #: P and H, both (cells, n w, m w). H has no rows if nothing is held anywhere.
    matrix: Array
    held: Array


@dataclass(frozen=True, eq=False)
class ConstraintMap:
    #: The unknowns on one face.
    width: int
    #: Whether each face has no unknowns.
    fixed: Array
    periodicity: Periodicity | None
    #: `Space.transfers`, if there are periodic pairs.
    transfers: Array | None
    #: H, on the unknowns of all faces. It includes the targets of ties to other unknowns.
    held: sparse.csr_matrix | None = None
    ties: VertexTies | None = None

    @property
    def pair_maps(self) -> Array:
        """For each periodic pair, the matrix from the face's unknowns to those of its image."""
        assert self.periodicity is not None
        return self.periodicity.phases[:, None, None] * self.transfers

    def at(self, wavevector: Array) -> ConstraintMap:
        """The same map with the phases of another Bloch wavevector."""
        assert self.periodicity is not None
        return replace(self, periodicity=self.periodicity.at(wavevector))

    def cut(self) -> ConstraintMap | None:
        """With the periodic pairs cut apart; or None, if a tie would still join the two sides."""
        assert self.periodicity is not None
        if self.ties and np.isin(self.ties.vertices, self.periodicity.vertices).any():
            return None
        return replace(self, periodicity=None, transfers=None)

    @cached_property
    def _departure(self) -> sparse.csr_matrix:
        """P − I, which has few entries."""
        rows = self.width * len(self.fixed)
        shape = rows, rows + self.width * (len(self.ties.borrowers) if self.ties else 0)
        parts = [sparse.coo_matrix(shape)] if self.held is None else [-self.held.tocoo()]
        if self.periodicity:
            pairs, images = self.periodicity.pairs.local(self.periodicity.pairs.images)
            maps = self.pair_maps[pairs] - np.eye(self.width)
            parts.append(block_diagonal(images, maps, len(self.fixed)).tocoo())
        if ties := self.ties:
            # A source holds the value at one vertex of those that periodic sides identify.
            phases = self.periodicity.vertex_classes[1][ties.vertices] if self.periodicity else 1.0
            entries = phases - (ties.targets == ties.sources)
            parts.append(sparse.coo_matrix((entries, (ties.targets, ties.sources)), shape))
        return sum(sparse.csr_matrix((each.data, (each.row, each.col)), shape) for each in parts)

    @property
    def affected(self) -> Array:
        """Whether P differs from the identity on each face."""
        return np.diff(self._departure.indptr[:: self.width]) > 0

    def on_cells(self, faces: Array) -> LocalMap | None:
        """For cells with these faces (cells, n); None if P is the identity on all of them.

        Say that a triangle has the faces (4, 7, 9), and the head of face 7 is tied to face 12. Its
        blocks are then (4, 7, 9, 12), and the row of P for that head has a 1 among the last block's
        columns. A triangle of the same batch with no tie gets a fourth block −1, with zero columns.
        """
        if not self._departure.nnz:
            return None
        (count, sides), width = faces.shape, self.width
        rows = (width * faces[..., None] + np.arange(width)).ravel()
        if not (departure := self._departure[rows].tocoo()).nnz:
            return None
        # A face is tied to one other block at most, which the cell borrows unless it has it.
        (cells, places), sources = np.divmod(departure.row, sides * width), departure.col // width
        foreign, borrowed = (faces[cells] != sources[:, None]).all(axis=1), np.full(faces.shape, -1)
        borrowed[cells[foreign], places[foreign] // width] = sources[foreign]
        blocks = np.hstack([faces, -np.sort(-borrowed)[:, : (borrowed >= 0).sum(axis=1).max()]])
        identity = np.eye(sides * width, blocks.shape[1] * width)

        def dense(part: sparse.coo_matrix) -> Array:
            cells, places = np.divmod(part.row, sides * width)
            slots = np.argmax(blocks[cells] == part.col[:, None] // width, axis=1)
            result = np.zeros((count, *identity.shape), part.dtype)
            result[cells, places, width * slots + part.col % width] = part.data
            return real_if_exact(result)

        held = np.zeros((count, 0, identity.shape[1]))
        held = held if self.held is None else dense(self.held[rows].tocoo())
        return LocalMap(blocks, identity + dense(departure), held)


def block_diagonal(faces: Array, blocks: Array, total: int) -> sparse.csr_matrix:
    """The matrix on the unknowns of `total` faces that has these blocks on these faces."""
    width = blocks.shape[1]
    places = width * faces[:, None] + np.arange(width)
    rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None])
    return sparse.csr_matrix((blocks.ravel(), (rows.ravel(), columns.ravel())), [width * total] * 2)
