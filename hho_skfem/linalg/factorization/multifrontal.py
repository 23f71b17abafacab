"""A multifrontal factorization: static condensation again, on ever larger patches of cells.

Thousands of like patches are eliminated by one call of `matmul`, which on a large 2D mesh is
faster than a sparse library's visit to each.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...assembly.face_matrix import FaceMatrix
from ...base.arrays import Array, end_to_end
from .assembly_tree import Plan, Stack, cell_rooms
from .elimination import Factors, eliminate

# An index beyond any array. A gather clips it to the last entry, which is kept at zero.
_NOTHING = 1 << 60
# HᵀH outgrows the matrix's rows when the shift is near an eigenvalue of a patch. Its round-off
# could then change the inertia, unseen in a residual if the whole matrix is nearly singular too.
_MOST_GROWTH = 1e4


class _Step(NamedTuple):
    stack: Stack
    factors: Factors
    #: Places in `Multifrontal.order`: of the inner faces, and of each whole front.
    own: slice
    front: Array


class _Children:
    """The matrices of one level's patches, read as the fronts of the next level."""

    def __init__(self, numbers: Array, rooms: Array, width: int) -> None:
        # A piece is the part of a row that belongs to one face.
        self.pieces, self.width = numbers.reshape(-1, width), width
        rooms = np.append(rooms, 1)  # seat −1 is that of one more child, which has nothing
        self.children = np.repeat(np.arange(len(rooms)), rooms)
        self.places = np.arange(len(self.children)) - (np.cumsum(rooms) - rooms)[self.children]
        self.strides = rooms[self.children]
        self.starts = (np.cumsum(self.strides) - self.strides) * width
        self.starts[-1] = _NOTHING
        self._ranks = np.empty_like(rooms)

    def fronts(self, stack: Stack) -> tuple[Array, Array]:
        """A_II, and the outer rows [A_OI, A_OO]."""
        (count, inner), outer, width = stack.inner.shape, stack.outer.shape[1], self.width
        seats = np.hstack([stack.first, stack.second, stack.passed])
        children, distinct = self._ranked(self.children[seats])
        # For each child and each face of its parent's front: the child's place for that face.
        places = np.full((distinct, inner + outer), _NOTHING)
        places[children, np.r_[:inner, : inner + outer]] = self.places[seats]
        starts = self.starts[seats, None] + self.strides[seats, None] * np.arange(width)

        def gather(rows: slice, columns: int) -> Array:
            index = places[:, :columns].take(children[:, rows], axis=0)
            index = index[:, :, None] + starts[:, rows, :, None]
            shape = count, index.shape[1] * width, columns * width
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
    """For one rank. Python threads would only slow it: the calls on a stack are too short.

    `order` lists the faces from the last eliminated to the first.
    """

    def __init__(self, matrix: FaceMatrix, plan: Plan) -> None:
        self.plan, self.width = plan, matrix.skeleton.width
        stacks, width = [stack for level in plan.levels for stack in level.stacks], self.width
        self.order = np.concatenate([stack.inner.ravel() for stack in stacks[::-1]] + [[-1]])
        self.places = np.full(len(self.order), -1)
        self.places[self.order[:-1]] = np.arange(len(self.order) - 1)
        children = _Children(matrix.numbers, cell_rooms(matrix.skeleton), width)
        matrices, spare = np.zeros((2, plan.most_pairs + 1, width**2))
        limits = _MOST_GROWTH * matrix.row_norms.reshape(-1, width)
        # One large array gets large pages from the system, where many small ones would not.
        storage = iter(end_to_end([(stack.blocks * width**2,) for stack in stacks])[1])
        self._steps: list[list[_Step]] = []
        self.negatives, left = 0, len(self.order) - 1
        for level in plan.levels:
            self._steps.append([])
            for stack in level.stacks:
                factors, negatives = eliminate(
                    *children.fronts(stack),
                    limits.take(stack.outer, axis=0),
                    next(storage),
                    matrices[stack.pairs],
                )
                own = slice(left - stack.inner.size, left)
                front = self.places[np.hstack([stack.inner, stack.outer])]
                self._steps[-1].append(_Step(stack, factors, own, front))
                self.negatives, left = self.negatives + negatives, own.start
            children, matrices, spare = _Children(matrices, level.rooms, width), spare, matrices

    def solve(self, right: Array) -> Array:
        count = right.shape[1]
        work = right.reshape(-1, self.width * count).take(self.order, axis=0)
        self._forward(work)
        self._backward(work)
        return work.take(self.places[:-1], axis=0).reshape(-1, count)

    def _forward(self, work: Array) -> None:
        count = work.shape[1] // self.width
        seats = [int(level.rooms.sum()) for level in self.plan.levels]
        above, below = (np.empty((max(seats[n::2], default=0) + 1, work.shape[1])) for n in (0, 1))
        below[-1] = above[-1] = 0  # seat −1
        for level, steps in enumerate(self._steps):
            for stack, factors, own, front in steps:
                loads = work[own].reshape(len(front), -1, count)
                passed = above[stack.seats].reshape(len(front), -1, count)
                if level:
                    loads += _gather(below, stack.first, count)
                    loads += _gather(below, stack.second, count)
                factors.forward(loads, passed)
                if level:
                    passed += _gather(below, stack.passed, count)
            below, above = above, below

    def _backward(self, work: Array) -> None:
        count, work[-1] = work.shape[1] // self.width, 0  # face −1
        for steps in reversed(self._steps):
            for _, factors, own, front in steps:
                found = work[own].reshape(len(front), -1, count)
                factors.backward(_gather(work, front, count), found)


def _gather(values: Array, table: Array, count: int) -> Array:
    return values.take(table, axis=0).reshape(len(table), -1, count)
