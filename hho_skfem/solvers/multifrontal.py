"""A multifrontal factorization: static condensation again, on ever larger patches of cells.

With I a patch's inner faces, O its outer ones, and A the sum of the smaller patches' matrices,

    A_II⁻¹ = Xᵀ s X,    H = X A_IO,    and the patch's own matrix is A_OO − Hᵀ s H.

The signs s give the inertia. Thousands of like patches are eliminated by one call of `matmul`,
which on a large 2D mesh is faster than a sparse library's visit to each.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, batches, end_to_end, transposed
from ..base.dense import gram, signed_root
from ..discretization.condensation import SingularShift
from ..discretization.face_matrix import FaceMatrix
from .fronts import Level, Stack, cell_rooms

# An index beyond any array. A gather clips it to the last entry, which is kept at zero.
_NOTHING = 1 << 60
# HᵀH outgrows the matrix's rows when the shift is near an eigenvalue of a patch. Its round-off
# could then change the inertia, unseen in a residual if the whole matrix is nearly singular too.
_MOST_GROWTH = 1e4


class _Factors(NamedTuple):
    stack: Stack
    root: Array
    half: Array
    signs: Array | None
    #: The rows of H in parts. With few right sides, BLAS takes thrice as long on a large H whole.
    panels: list[slice]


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


def _eliminate(
    children: _Children, stack: Stack, room: Array, matrices: Array, limits: Array
) -> _Factors:
    """Leaves X and H in `room`, and the patches' own matrices in `matrices`."""
    inner, rows = children.fronts(stack)
    coupling, outer = rows[..., : inner.shape[1]], rows[..., inner.shape[1] :]
    root = room[: inner.size].reshape(inner.shape)
    half = room[inner.size :].reshape(transposed(coupling).shape)
    try:
        root[...], signs = signed_root(inner)
    except np.linalg.LinAlgError:
        raise SingularShift from None
    np.matmul(root, transposed(coupling), out=half)
    if (np.einsum("cio,cio->co", half, half).ravel() > limits[stack.outer].ravel()).any():
        raise SingularShift
    np.subtract(outer, gram(half, signs), out=matrices[stack.pairs].reshape(outer.shape))
    panels = list(batches(inner.shape[1], 8 * outer.shape[1])) or [slice(0)]
    return _Factors(stack, root, half, signs, panels)


class Multifrontal:
    """For one rank. Python threads would only slow it: the calls on a stack are too short."""

    def __init__(self, matrix: FaceMatrix, levels: list[Level]) -> None:
        self.width = width = matrix.system.degrees.face_size
        self.faces = matrix.system.numbering.total
        children = _Children(matrix.numbers, cell_rooms(matrix.system), width)
        seats = [int(level.rooms.sum()) for level in levels]
        self.seats = max(seats[1::2], default=0), max(seats[::2])
        pairs = max(int(level.rooms @ level.rooms) for level in levels)
        matrices, spare = np.zeros((2, pairs + 1, width**2))
        limits = _MOST_GROWTH * matrix.row_norms.reshape(-1, width)
        # One large array gets large pages from the system, where many small ones would not.
        sizes = [(stack.blocks * width**2,) for level in levels for stack in level.stacks]
        storage = iter(end_to_end(sizes)[1])
        self.levels: list[list[_Factors]] = []
        for stacks, rooms in levels:
            self.levels.append(
                [_eliminate(children, stack, next(storage), matrices, limits) for stack in stacks]
            )
            children, matrices, spare = _Children(matrices, rooms, width), spare, matrices
        signs = (each.signs for level in self.levels for each in level)
        self.negatives = sum(int((each < 0).sum()) for each in signs if each is not None)

    def solve(self, right: Array) -> Array:
        loads, count = np.ascontiguousarray(right).reshape(self.faces, -1), right.shape[1]
        return self._backward(self._forward(loads, count), count)

    def _forward(self, loads: Array, count: int) -> list[tuple[_Factors, Array]]:
        """y = s X b_I for every stack. Each patch passes on Hᵀ y, which its outer faces lose."""
        below, above = (np.empty((seats + 1, loads.shape[1])) for seats in self.seats)
        below[-1] = above[-1] = 0  # seat −1
        steps, room = [], np.empty(loads.size)
        for number, level in enumerate(self.levels):
            for factors in level:
                stack, root, half, signs, (first, *others) = factors
                given = _gather(loads, stack.inner, count)
                if number:
                    given -= _gather(below, stack.first, count)
                    given -= _gather(below, stack.second, count)
                own, room = room[: given.size].reshape(given.shape), room[given.size :]
                np.matmul(root, given, out=own)
                if signs is not None:
                    own *= signs
                passed = above[stack.seats].reshape(len(own), -1, count)
                np.matmul(transposed(half[:, first]), own[:, first], out=passed)
                for rows in others:
                    passed += transposed(half[:, rows]) @ own[:, rows]
                if number:
                    passed += _gather(below, stack.passed, count)
                steps.append((factors, own))
            below, above = above, below
        return steps

    def _backward(self, steps: list[tuple[_Factors, Array]], count: int) -> Array:
        """x_I = Xᵀ (y − s H x_O), from the whole mesh down."""
        solution = np.empty((self.faces + 1, self.width * count))
        solution[-1] = 0  # face −1
        row = np.dtype((np.void, solution.strides[0]))  # `put` is faster than indexing by rows
        for (stack, root, half, signs, panels), own in reversed(steps):
            around = _gather(solution, stack.outer, count)
            for rows in panels:
                known = half[:, rows] @ around
                own[:, rows] -= known if signs is None else signs[:, rows] * known
            found = transposed(root) @ own
            solution.view(row).put(stack.inner, found.reshape(-1).view(row))
        return solution[:-1].reshape(-1, count)


def _gather(values: Array, table: Array, count: int) -> Array:
    return values.take(table, axis=0).reshape(len(table), -1, count)
