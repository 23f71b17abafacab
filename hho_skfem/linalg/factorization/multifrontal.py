"""A multifrontal factorization: static condensation again, on ever larger patches of cells.

It factors a real symmetric `FaceMatrix`, which may be indefinite, straight from the cells'
matrices. `assembly_tree.py` merges the cells into patches, level by level. A patch's *front* has
its *inner* faces, which it eliminates, and its *outer* faces, which it shares with other patches. A
*front index* is a place in a level's list of all patches' outer faces. For each stack of like
patches:

1. Gather the fronts from the matrices of the patches' children, adding up where these overlap.
2. Eliminate the inner faces (`elimination.py`). That leaves each patch a matrix on its outer faces.

A solve passes the loads up the tree, and then the solution down. Thousands of like patches go
through one call of `matmul`, which on a large 2D mesh is faster than a sparse library's visit to
each. There is no pivoting between fronts, so a nearly singular one raises `SingularShift`.

Source: Duff and Reid, "The multifrontal solution of indefinite sparse symmetric linear equations",
1983.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...assembly.face_matrix import FaceMatrix
from ...base.arrays import Array, end_to_end, spans
from ..constants import MOST_GROWTH
from .assembly_tree import Plan, Stack, faces_per_cell
from .elimination import Factors, eliminate

# An index beyond any array. A gather clips it to the last entry, which is kept at zero.
_NOTHING = 1 << 60


class _Step(NamedTuple):
    """What a solve needs of one stack."""

    stack: Stack
    factors: Factors
    #: Places in `Multifrontal.order`: of the inner faces, and of each whole front.
    own: slice
    front: Array


class _Children:
    """The matrices of one level's patches, read as the fronts of the next level.

    The matrices lie end to end in `numbers`. Each has `sizes[patch]` faces of `width` unknowns.
    """

    def __init__(self, numbers: Array, sizes: Array, width: int) -> None:
        # A piece is the part of a row that belongs to one face.
        self.pieces, self.width = numbers.reshape(-1, width), width
        sizes = np.append(sizes, 1)  # The front index −1 gets one more child, which has nothing.
        # For each front index: its child, its place among that child's faces, and the first piece
        # of each of its own rows.
        self.children = np.repeat(np.arange(len(sizes)), sizes)
        self.places = spans(np.zeros_like(sizes), sizes)
        lengths = np.repeat(sizes, sizes * width)
        self.starts = (np.cumsum(lengths) - lengths).reshape(-1, width)
        self.starts[-1] = _NOTHING
        self._ranks = np.empty_like(sizes)

    def fronts(self, stack: Stack) -> tuple[Array, Array]:
        """A_II and the outer rows [A_OI, A_OO] of each patch, for its inner and outer faces I, O.

        The rows of an inner face are the sum of two children's, and those of an outer face are one
        child's. A child that lacks a column's face gives zeros there.
        """
        (count, inner), outer, width = stack.inner.shape, stack.outer.shape[1], self.width
        indices = np.hstack([stack.first, stack.second, stack.passed])
        children, distinct = self._ranked(self.children.take(indices))
        # For each child and each face of its parent's front: the child's place for that face.
        places = np.full((distinct, inner + outer), _NOTHING)
        slots = children * (inner + outer) + np.r_[:inner, : inner + outer]
        places.reshape(-1)[slots] = self.places.take(indices)
        starts = self.starts.take(indices, axis=0)

        def gather(rows: slice, columns: int) -> Array:
            """The rows of these `indices`, in the columns of the front's first faces."""
            index = places[:, :columns].take(children[:, rows].repeat(width, axis=1), axis=0)
            index += starts[:, rows].reshape(count, -1, 1)
            shape = count, index.shape[1], columns * width
            return self.pieces.take(index, axis=0, mode="clip").reshape(shape)

        first, second = np.split(gather(slice(2 * inner), inner), 2, axis=1)
        return first + second, gather(slice(2 * inner, None), inner + outer)

    def _ranked(self, children: Array) -> tuple[Array, int]:
        """These children renumbered from zero without a sort, and how many differ."""
        ranks, every = self._ranks, np.arange(children.size).reshape(children.shape)
        ranks[children] = every
        distinct = children[ranks[children] == every]
        ranks[distinct] = np.arange(len(distinct))
        return ranks[children], len(distinct)


class Multifrontal:
    """The factors, and the number of `negatives` among the eigenvalues. For one process.

    `order` lists the faces from the last eliminated to the first, and `places` is its inverse. Both
    end with an entry for the face −1, which pads a front. Python threads would only slow the work,
    as the calls on a stack are too short.
    """

    def __init__(self, matrix: FaceMatrix, plan: Plan) -> None:
        self.plan, self.width = plan, matrix.skeleton.width
        stacks, width = [stack for level in plan.levels for stack in level.stacks], self.width
        self.order = np.concatenate([stack.inner.ravel() for stack in stacks[::-1]] + [[-1]])
        self.places = np.full(len(self.order), -1)
        self.places[self.order[:-1]] = np.arange(len(self.order) - 1)
        children = _Children(matrix.numbers, faces_per_cell(matrix.skeleton), width)
        # The levels write their patches' matrices to these two arrays by turns.
        matrices, spare = np.zeros((2, plan.most_pairs + 1, width**2))
        limits = MOST_GROWTH * matrix.row_norms.reshape(-1, width)
        # One large array gets large pages from the system, where many small ones would not.
        storage = iter(end_to_end([(stack.blocks * width**2,) for stack in stacks])[1])
        self._steps: list[list[_Step]] = []
        self.negatives, left = 0, len(self.order) - 1
        for level in plan.levels:
            self._steps.append([])
            for stack in level.stacks:
                inner, rows = children.fronts(stack)
                bounds, out = limits.take(stack.outer, axis=0), matrices[stack.pairs]
                factors, negatives = eliminate(inner, rows, bounds, next(storage), out)
                del inner, rows
                own = slice(left - stack.inner.size, left)
                front = self.places[np.hstack([stack.inner, stack.outer])]
                self._steps[-1].append(_Step(stack, factors, own, front))
                self.negatives, left = self.negatives + negatives, own.start
            children = _Children(matrices, level.outer_sizes, width)
            matrices, spare = spare, matrices

    def solve(self, right: Array) -> Array:
        """S⁻¹ right, for rows of the face system (unknowns, n)."""
        count = right.shape[1]
        work = right.reshape(-1, self.width * count).take(self.order, axis=0)
        self._forward(work)
        self._backward(work)
        return work.take(self.places[:-1], axis=0).reshape(-1, count)

    def _forward(self, work: Array) -> None:
        """Up the tree, in place on `work` (faces in `order`, width · n).

        `below` has the loads that the last level passed on, by front index, and `above` gets this
        level's.
        """
        count = work.shape[1] // self.width
        sizes = [int(level.outer_sizes.sum()) for level in self.plan.levels]
        above, below = (np.empty((max(sizes[n::2], default=0) + 1, work.shape[1])) for n in (0, 1))
        below[-1] = above[-1] = 0  # The front index −1 passes nothing on.
        for level, steps in enumerate(self._steps):
            for stack, factors, own, front in steps:
                loads = work[own].reshape(len(front), -1, count)
                passed = above[stack.indices].reshape(len(front), -1, count)
                if level:
                    loads += _gather(below, stack.first, count)
                    loads += _gather(below, stack.second, count)
                factors.forward(loads, passed)
                if level:
                    passed += _gather(below, stack.passed, count)
            below, above = above, below

    def _backward(self, work: Array) -> None:
        """Down the tree. Each patch turns its inner faces' rows of `work` into the solution."""
        count, work[-1] = work.shape[1] // self.width, 0  # face −1
        for steps in reversed(self._steps):
            for _, factors, own, front in steps:
                found = work[own].reshape(len(front), -1, count)
                factors.backward(_gather(work, front, count), found)


def _gather(values: Array, table: Array, count: int) -> Array:
    """The rows that a table (patches, faces) names, as (patches, faces · width, count)."""
    return values.take(table, axis=0).reshape(len(table), -1, count)
