"""Array tools that stand in for loops over cells and faces."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from .constants import BATCH_NUMBERS

Array = np.ndarray


@dataclass(frozen=True, eq=False)
class Ragged:
    """Rows of unequal length: row i is `values[offsets[i]:offsets[i + 1]]`."""

    offsets: Array
    values: Array

    @staticmethod
    def from_sizes(sizes: Array, values: Array) -> Ragged:
        return Ragged(np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)]), values)

    @staticmethod
    def from_table(table: Array) -> Ragged:
        count, width = table.shape
        return Ragged(np.arange(count + 1) * width, table.reshape(-1))

    @staticmethod
    def join(parts: Sequence[Ragged]) -> Ragged:
        if len(parts) == 1:
            return parts[0]
        nothing = np.zeros(0, dtype=np.int64)
        return Ragged.from_sizes(
            np.concatenate([part.sizes for part in parts] or [nothing]),
            np.concatenate([part.values for part in parts] or [nothing]),
        )

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def sizes(self) -> Array:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Array:
        """The row of each value."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def first(self) -> Array:
        return self.values[self.offsets[:-1]]

    def positions(self, rows: Array) -> Array:
        """Where the values of these rows are, row after row."""
        return spans(self.offsets[rows], self.sizes[rows])

    def take(self, rows: Array) -> Ragged:
        return Ragged.from_sizes(self.sizes[rows], self.values[self.positions(rows)])

    def keep(self, mask: Array) -> Ragged:
        """The same rows, less the values that `mask` rejects."""
        return Ragged(np.concatenate([[0], np.cumsum(mask)])[self.offsets], self.values[mask])

    def table(self, rows: Array) -> Array:
        """Rows as a rectangle; a short row repeats its last value."""
        sizes = self.sizes[rows]
        columns = np.minimum(np.arange(sizes.max(initial=0)), sizes[:, None] - 1)
        return self.values[self.offsets[rows, None] + columns]

    def tables(self) -> Iterator[tuple[Array, Array]]:
        """For each length: the rows that have it, and their values as a rectangle."""
        for size, rows in groups(self.sizes):
            whole = len(rows) == len(self)
            yield rows, self.values.reshape(len(rows), size) if whole else self.table(rows)

    def following(self) -> Array:
        """The position of each value's successor, when rows are closed loops."""
        successor = np.arange(1, len(self.values) + 1)
        filled = self.sizes > 0
        successor[self.offsets[1:][filled] - 1] = self.offsets[:-1][filled]
        return successor

    def reduce(self, operation: np.ufunc, data: Array) -> Array:
        """Reduce data, given per value, over each (non-empty) row."""
        return operation.reduceat(data, self.offsets[:-1], axis=0) if len(self) else data[:0]

    def means(self, table: Array) -> Array:
        """For each (non-empty) row, the mean of the table's rows that it lists."""
        listed = np.ones(len(self.values)), self.values, self.offsets
        return sparse.csr_matrix(listed, (len(self), len(table))) @ table / self.sizes[:, None]


def spans(starts: Array, sizes: Array) -> Array:
    """The concatenation of `range(start, start + size)`."""
    ends = np.cumsum(sizes)
    result = np.repeat(starts - ends + sizes, sizes)
    result += np.arange(len(result))
    return result


def groups(labels: Array) -> Iterator[tuple[int, Array]]:
    """Each distinct label with the ascending positions that carry it."""
    if len(labels) and labels.min() == labels.max():
        yield int(labels[0]), np.arange(len(labels))
    elif len(labels):
        order = np.argsort(labels, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            yield int(labels[members[0]]), members


def batches(count: int, numbers_each: float) -> Iterator[slice]:
    step = max(1, int(BATCH_NUMBERS // max(numbers_each, 1)))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def end_to_end(
    shapes: Sequence[tuple[int, ...]], spare: int = 0, dtype: DTypeLike = float
) -> tuple[Array, list[Array]]:
    """A flat array of zeros, and views of it with these shapes. `spare` entries follow them."""
    ends = np.cumsum([0, *map(prod, shapes)])
    flat: Array = np.zeros(ends[-1] + spare, dtype)
    return flat, [flat[a:b].reshape(shape) for a, b, shape in zip(ends, ends[1:], shapes)]


def unique_rows(table: Array) -> tuple[Array, Array]:
    """One position of each distinct row of indices, in lexicographic order, and each row's rank.

    Packing a row into one integer is many times faster than `np.unique(axis=0)`.
    """
    base = int(table.max(initial=0)) + 1
    keys = np.zeros(len(table), dtype=np.int64)
    for column in table.T:
        if (int(keys.max(initial=0)) + 1) * base >= 1 << 63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= base
        keys += column
    order = np.argsort(keys)
    ascending, is_new = keys[order], np.ones(len(keys), dtype=bool)
    is_new[1:] = ascending[1:] != ascending[:-1]
    keys[order] = np.cumsum(is_new, out=ascending)
    keys -= 1
    return order[is_new], keys


def scramble(keys: Array) -> Array:
    """A 64-bit hash of each integer. A sum of hashes names a set, whatever its order."""
    bits = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


def set_keys(rows: Ragged) -> Array:
    return rows.reduce(np.add, scramble(rows.values))


def summation(targets: Array, count: int) -> sparse.csc_matrix:
    """The matrix that adds item i to row `targets[i]`, or drops it if that is `count` or more."""
    kept = targets < count
    starts = np.append(0, np.cumsum(kept))
    return sparse.csc_matrix((np.ones(starts[-1]), targets[kept], starts), (count, len(targets)))


def components(left: Array, right: Array, count: int) -> Array:
    """Each node's connected component, in the graph of `count` nodes with edges left[i]–right[i].

    Components are numbered from 0 in the order of their lowest nodes.
    """
    from scipy.sparse.csgraph import connected_components

    graph = sparse.coo_matrix((np.ones(len(left)), (left, right)), (count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def in_block_columns(rows: Array, blocks: Array, count: int) -> sparse.csr_matrix:
    """The matrix of `count` block columns that has row i in block `blocks[i]`. Shares `rows`."""
    total, width = rows.shape
    columns = np.arange(count * width, dtype=np.int32).reshape(-1, width).take(blocks, axis=0)
    starts = np.arange(0, rows.size + 1, width)
    return sparse.csr_matrix((rows.ravel(), columns.ravel(), starts), (total, count * width))


def dot(left: Array, right: Array) -> Array:
    return np.einsum("...i,...i->...", left, right)


def length(vectors: Array) -> Array:
    return np.sqrt(dot(vectors, vectors))


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def adjoint(matrices: Array) -> Array:
    """The conjugate transposes; of real matrices, a view."""
    return matrices.conj().swapaxes(-1, -2)


def inner(left: Array, right: Array) -> Array:
    """The products (m, n) of vectors (..., m) with vectors (..., n)."""
    return adjoint(left.reshape(-1, left.shape[-1])) @ right.reshape(-1, right.shape[-1])


def hermitian_part(matrices: Array) -> Array:
    return (matrices + adjoint(matrices)) / 2


def squared(subscripts: str, values: Array) -> Array:
    """Sums of squared moduli, with `einsum`'s subscripts for the values, as in "ij->j"."""
    return np.einsum(subscripts.partition("-")[0] + "," + subscripts, values.conj(), values).real


def real_if_exact(values: Array) -> Array:
    """Real numbers, if no imaginary part is lost."""
    return values if values.dtype.kind != "c" or values.imag.any() else values.real.copy()


def first_largest(values: Array) -> Array:
    """`argmax` along the last axis, with ties broken by position and not by round-off."""
    return np.argmax(values >= (1 - 1e-6) * values.max(axis=-1, keepdims=True), axis=-1)
