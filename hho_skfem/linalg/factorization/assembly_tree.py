"""The plan of a multifrontal factorization: patches of cells that merge, level by level.

A patch's *front* is those of its faces that are not yet eliminated: first the *inner* ones, which
no other patch has, and then the *outer* ones. Each level lists its patches' outer faces end to
end, and a place in that list is a *seat*. Below the first level, the patches are the cells.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...assembly.skeleton import Skeleton
from ...base.arrays import Array, batches, spans
from .dissection import dissect

# Face unknowns for each of the smallest patches. Larger ones fill in; smaller ones add a level.
_LEAF = 12


class Stack(NamedTuple):
    """Patches with fronts of one shape. In the tables, −1 stands for no face or no seat."""

    #: Faces, (patches, inner) and (patches, outer).
    inner: Array
    outer: Array
    #: Their seats in the level below: two for each inner face, and one for each outer face.
    first: Array
    second: Array
    passed: Array
    #: The part of this level's seats, and of its pairs of seats in one patch.
    seats: slice
    pairs: slice

    @property
    def blocks(self) -> int:
        """The pairs of faces that the factors couple."""
        return self.inner.size * (self.inner.shape[1] + self.outer.shape[1])


class Level(NamedTuple):
    stacks: list[Stack]
    #: How many seats each patch has.
    rooms: Array


class Plan(NamedTuple):
    #: From the smallest patches to the whole mesh.
    levels: list[Level]

    @property
    def most_pairs(self) -> int:
        """The pairs of seats in one patch, on the level that has most."""
        return max(int(level.rooms @ level.rooms) for level in self.levels)

    def numbers_needed(self, width: int) -> int:
        """For the factors, and for the patches' matrices on two levels."""
        factors = sum(stack.blocks for level in self.levels for stack in level.stacks)
        return (factors + 2 * self.most_pairs) * width**2


def cell_rooms(skeleton: Skeleton) -> Array:
    return np.concatenate([np.full(len(slots), slots.shape[1]) for slots in skeleton.slots])


def plan(skeleton: Skeleton) -> Plan:
    total, width = skeleton.numbering.total, skeleton.width
    cells = np.concatenate(skeleton.cells)
    seats = _cell_seats(np.concatenate([slots.ravel() for slots in skeleton.slots]), total)
    owners = np.repeat(np.arange(len(cells)), cell_rooms(skeleton))
    beside = owners[np.where(seats < 0, seats[0], seats)]
    depth = max(round(np.log2(min(total * width / _LEAF, len(cells)))), 0)
    labels = dissect(skeleton.mesh.centres.take(cells, 0), beside, depth)
    faces, beside, levels = np.arange(total), labels[beside], []
    for bits in range(depth, -1, -1):
        level, faces, seats, beside = _merge(1 << bits, faces, seats, beside, width)
        beside >>= 1
        levels.append(level)
    return Plan(levels)


def _cell_seats(slots: Array, total: int) -> Array:
    """(2, total): where each free face is in a list that has it once or twice."""
    seats, places = np.full((2, total + 1), -1), np.arange(len(slots))
    seats[0, slots] = places
    others = np.flatnonzero(seats[0, slots] != places)
    seats[1, slots[others]] = others
    return seats[:, :total]


def _merge(
    count: int, faces: Array, seats: Array, beside: Array, width: int
) -> tuple[Level, Array, Array, Array]:
    """A level of `count` patches; then the faces that remain, with their seats and patches."""
    is_inner = beside[0] == beside[1]
    inner, outer = np.flatnonzero(is_inner), np.flatnonzero(~is_inner)
    holders, beside = beside[0, inner], beside[:, outer]
    inners, outers = (np.bincount(each.ravel(), minlength=count) for each in (holders, beside))
    # Among many patches, a few spare seats make for far fewer shapes.
    steps = 1 << np.log2(np.maximum(outers / 8, 1)).astype(int) if count > 64 else 1
    rooms = -(-outers // steps) * steps
    order = np.lexsort((rooms, inners))
    inners, outers, rooms = inners[order], outers[order], rooms[order]
    ranks = np.argsort(order).astype(np.min_scalar_type(count - 1))  # short keys sort by radix
    inner = inner[np.argsort(ranks[holders], kind="stable")]
    taken = np.empty(beside.shape, dtype=np.intp)
    taken.flat[np.argsort(ranks[beside], None, "stable")] = spans(np.cumsum(rooms) - rooms, outers)
    inside, around = np.vstack([faces[inner], seats[:, inner]]), np.full((2, rooms.sum()), -1)
    around[0, taken], around[1, taken] = faces[outer], seats[:, outer]
    stacks = list(_stacks(inners, rooms, inside, around, width))
    return Level(stacks, rooms), faces[outer], taken, beside


def _stacks(
    inners: Array, rooms: Array, inside: Array, around: Array, width: int
) -> Iterator[Stack]:
    """Cut the lists of faces and seats into tables, each small enough to work on in cache."""
    firsts = np.flatnonzero(np.diff(inners, prepend=-1) | np.diff(rooms, prepend=-1))
    shapes = np.column_stack([np.diff(firsts, append=len(rooms)), inners[firsts], rooms[firsts]])
    done = seats = pairs = 0
    for alike, inner, outer in shapes[shapes[:, 1:].any(axis=1)].tolist():
        for part in batches(alike, ((inner + outer) * width) ** 2):
            count = part.stop - part.start
            ends = done + count * inner, seats + count * outer, pairs + count * outer**2
            own, first, second = inside[:, done : ends[0]].reshape(3, count, inner)
            shared, passed = around[:, seats : ends[1]].reshape(2, count, outer)
            yield Stack(
                own, shared, first, second, passed, slice(seats, ends[1]), slice(pairs, ends[2])
            )
            done, seats, pairs = ends
