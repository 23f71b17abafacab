"""The assembly tree of the multifrontal factorization: patches of cells that merge in pairs.

This is the symbolic phase, which looks at no matrix entry. A *patch* is a set of cells. Its *front*
is those of its faces that are not yet eliminated: first the *inner* ones, which no other patch has
and which it eliminates, and then the *outer* ones, which it passes on to its parent.

1. Nested dissection gives each cell a label of d bits. The cells with one label form a leaf patch.
2. Dropping the last bit of the labels merges the patches in pairs, which gives the next level. The
   last level is the whole mesh, and has no outer face.
3. On each level, the patches are sorted by the shape of their fronts. Those of one shape form a
   `Stack`, which NumPy can eliminate at once.

Each level lists its patches' outer faces end to end. A place in that list is a *front index*. So a
face between two patches has two front indices, and the level above finds its data by them. Below
the first level the patches are the cells, and the front indices are the rows of a side buffer.

Source: Liu, "The multifrontal method for sparse matrix solution: theory and practice", 1992. The
stacks of like fronts are our own.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...assembly.skeleton import Skeleton
from ...base.arrays import Array, batches, spans
from ..constants import LEAF_UNKNOWNS
from .dissection import dissect


class Stack(NamedTuple):
    """Patches with fronts of one shape. In the tables, −1 stands for no face or no front index."""

    #: Faces, (patches, inner) and (patches, outer).
    inner: Array
    outer: Array
    #: Their front indices in the level below: two for each inner face, and one for each outer face.
    first: Array
    second: Array
    passed: Array
    #: The stack's part of this level's front indices, and of the pairs of these within a patch.
    #: A patch's matrix has a block for each such pair.
    indices: slice
    pairs: slice

    @property
    def blocks(self) -> int:
        """The pairs of faces that the factors couple."""
        return self.inner.size * (self.inner.shape[1] + self.outer.shape[1])


class Level(NamedTuple):
    stacks: list[Stack]
    #: How many front indices each patch has: its outer faces, and perhaps some padding.
    outer_sizes: Array


class Plan(NamedTuple):
    #: From the smallest patches to the whole mesh.
    levels: list[Level]

    @property
    def most_pairs(self) -> int:
        """The blocks in all patches' matrices, on the level that has most."""
        return max(int(level.outer_sizes @ level.outer_sizes) for level in self.levels)

    def numbers_needed(self, width: int) -> int:
        """For the factors, and for the patches' matrices on two levels."""
        factors = sum(stack.blocks for level in self.levels for stack in level.stacks)
        return (factors + 2 * self.most_pairs) * width**2


def faces_per_cell(skeleton: Skeleton) -> Array:
    """The `outer_sizes` of the cells, as the patches below the first level."""
    return np.concatenate([np.full(len(slots), slots.shape[1]) for slots in skeleton.slots])


def plan(skeleton: Skeleton) -> Plan | None:
    """The tree for a skeleton on one process; None if a cell has both sides of a face.

    That happens in a periodic mesh that is one cell wide. A front has one place for each face of
    each child, so it would lose one of the two.
    """
    total, width, indices = skeleton.numbering.total, skeleton.width, skeleton.sides
    cells = np.concatenate(skeleton.cells)
    cell_of_side = np.repeat(np.arange(len(cells)), faces_per_cell(skeleton))
    # A face on the boundary has its one cell on both sides, which makes it an inner face at once.
    beside = cell_of_side[np.where(indices < 0, indices[0], indices)]
    if (beside[0] == beside[1])[indices[1] >= 0].any():
        return None
    depth = max(round(np.log2(min(total * width / LEAF_UNKNOWNS, len(cells)))), 0)
    labels = dissect(skeleton.mesh.centres.take(cells, 0), beside, depth)
    faces, beside, levels = np.arange(total), labels[beside], []
    for bits in range(depth, -1, -1):
        level, faces, indices, beside = _merge(1 << bits, faces, indices, beside, width)
        beside >>= 1
        levels.append(level)
    return Plan(levels)


def _merge(
    count: int, faces: Array, indices: Array, beside: Array, width: int
) -> tuple[Level, Array, Array, Array]:
    """A level of `count` patches, and the faces that it leaves, in the form of the arguments.

    `faces` (n,) are not yet eliminated. `indices` (2, n) are their front indices in the level
    below, and `beside` (2, n) the patches of this level that they lie between.
    """
    is_inner = beside[0] == beside[1]
    inner, outer = np.flatnonzero(is_inner), np.flatnonzero(~is_inner)
    holders, beside = beside[0, inner], beside[:, outer]
    inners, outers = (np.bincount(each.ravel(), minlength=count) for each in (holders, beside))
    # Among many patches, padding the outer faces by up to an eighth makes for far fewer shapes.
    steps = 1 << np.log2(np.maximum(outers / 8, 1)).astype(int) if count > 64 else 1
    padded = -(-outers // steps) * steps
    # Patches are ranked by shape, and faces are sorted by the rank of their patch. Keys of few
    # bytes let NumPy sort by radix.
    order = np.lexsort((padded, inners))
    inners, outers, padded = inners[order], outers[order], padded[order]
    ranks = np.argsort(order).astype(np.min_scalar_type(count - 1))
    inner = inner[np.argsort(ranks[holders], kind="stable")]
    new = np.empty(beside.shape, dtype=np.intp)
    new.flat[np.argsort(ranks[beside], None, "stable")] = spans(np.cumsum(padded) - padded, outers)
    inside, around = np.vstack([faces[inner], indices[:, inner]]), np.full((2, padded.sum()), -1)
    around[0, new], around[1, new] = faces[outer], indices[:, outer]
    stacks = list(_stacks(inners, padded, inside, around, width))
    return Level(stacks, padded), faces[outer], new, beside


def _stacks(
    inners: Array, outers: Array, inside: Array, around: Array, width: int
) -> Iterator[Stack]:
    """A level's patches in stacks, each small enough to work on in cache.

    `inners` and `outers` are the sizes of the sorted patches. Patch after patch, `inside` (3, n)
    lists `Stack.inner`, `.first` and `.second`, and `around` (2, m) lists `.outer` and `.passed`.
    """
    firsts = np.flatnonzero(np.diff(inners, prepend=-1) | np.diff(outers, prepend=-1))
    shapes = np.column_stack([np.diff(firsts, append=len(outers)), inners[firsts], outers[firsts]])
    faces = indices = pairs = slice(0)
    for alike, inner, outer in shapes[shapes[:, 1:].any(axis=1)].tolist():
        for part in batches(alike, ((inner + outer) * width) ** 2):
            count = part.stop - part.start
            faces = slice(faces.stop, faces.stop + count * inner)
            indices = slice(indices.stop, indices.stop + count * outer)
            pairs = slice(pairs.stop, pairs.stop + count * outer**2)
            own, first, second = inside[:, faces].reshape(3, count, inner)
            shared, passed = around[:, indices].reshape(2, count, outer)
            yield Stack(own, shared, first, second, passed, indices, pairs)
