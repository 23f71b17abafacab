"""The ranks that share a job. A serial run is a team of one, and never imports MPI."""

from __future__ import annotations

import builtins
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np

from . import errors
from .arrays import Array
from .constants import MESSAGE_BYTES

Parcel = dict[str, Array]


class Communicator(Protocol):
    """An mpi4py communicator, described without importing MPI."""

    def Get_rank(self) -> int: ...

    def Get_size(self) -> int: ...


class Team:
    """Collective operations on arrays, over an mpi4py communicator or over nothing."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    def _reduce(self, values: Any, operation: str) -> Any:
        if self.size == 1:
            return values
        from mpi4py import MPI

        result = np.array(values, order="C")
        for chunk in _chunks(result):
            self.comm.Allreduce(MPI.IN_PLACE, chunk, op=getattr(MPI, operation))
        return result[()]

    def sum(self, values: Any) -> Any:
        return self._reduce(values, "SUM")

    def max(self, values: Any) -> Any:
        return self._reduce(values, "MAX")

    def min(self, values: Any) -> Any:
        return self._reduce(values, "MIN")

    def any(self, condition: Any) -> bool:
        return bool(self.max(int(bool(condition))))

    def broadcast(self, values: Array) -> Array:
        """Rank 0's values on every rank, where round-off could make ranks decide differently."""
        if self.size > 1:
            values = np.array(values, order="C")
            for chunk in _chunks(values):
                self.comm.Bcast(chunk, root=0)
        return values

    def counts(self, count: int) -> Array:
        """Every rank's count."""
        return self.sum(np.where(np.arange(self.size) == self.rank, count, 0))

    def all_to_all(self, rows: Array, sent: Array, received: Array) -> Array:
        """Send `sent[r]` consecutive rows to each rank r, and get `received[r]` from it."""
        if self.size == 1:
            return rows
        width = int(np.prod(rows.shape[1:]))
        result = np.empty((int(received.sum()), *rows.shape[1:]), rows.dtype)
        source, target = np.ascontiguousarray(rows).reshape(-1), result.reshape(-1)
        sent, received = (width * each.astype(np.int64) for each in (sent, received))
        if self.any(max(source.nbytes, target.nbytes) > MESSAGE_BYTES):
            self._all_to_all_in_rounds(source, sent, target, received)
        else:
            self.comm.Alltoallv([source, sent.tolist()], [target, received.tolist()])
        return result

    def _all_to_all_in_rounds(
        self, source: Array, sent: Array, target: Array, received: Array
    ) -> None:
        step = max(MESSAGE_BYTES // source.itemsize // self.size, 1)
        outgoing = np.split(source, np.cumsum(sent)[:-1])
        incoming = np.split(target, np.cumsum(received)[:-1])
        for start in range(0, int(self.max(sent.max())), step):
            parts = [each[start : start + step] for each in outgoing]
            places = [each[start : start + step] for each in incoming]
            counts = list(map(len, places))
            got = np.empty(sum(counts), target.dtype)
            self.comm.Alltoallv([np.concatenate(parts), list(map(len, parts))], [got, counts])
            for place, part in zip(places, np.split(got, np.cumsum(counts)[:-1])):
                place[:] = part

    def expected(self, sent: Array) -> Array:
        """How many rows each rank sends here, given how many this one sends to each."""
        ones = np.ones(self.size, dtype=np.int64)
        return self.all_to_all(sent.astype(np.int64), ones, ones)

    def exchange(self, parcels: Sequence[Parcel]) -> list[Parcel]:
        """Send `parcels[r]` to each rank r, and get one parcel from each."""
        if self.size == 1:
            return list(parcels)
        packed = [_pack(parcel) for parcel in parcels]
        sent = np.array([len(part) for part in packed])
        received = self.expected(sent)
        data = self.all_to_all(np.concatenate(packed), sent, received)
        return [_unpack(part) for part in np.split(data, np.cumsum(received)[:-1])]

    def gather(self, rows: Array) -> Array:
        """All ranks' rows, in rank order, on every rank."""
        return np.concatenate([got["rows"] for got in self.exchange([{"rows": rows}] * self.size)])

    def by_key(self, operation: np.ufunc, keys: Array, rows: Array) -> Array:
        """For each row, the reduction of all rows on all ranks that have its key.

        Keys are unsigned 64-bit integers, (n,) or (n, words). Each row travels to the rank that its
        key picks, meets the others there, and the result travels back.
        """
        keys = np.column_stack([keys])
        hosts = (keys[:, 0] % np.uint64(self.size)).astype(int)
        order, sent = np.argsort(hosts, kind="stable"), np.bincount(hosts, minlength=self.size)
        received = self.expected(sent)
        keys, met = (self.all_to_all(each[order], sent, received) for each in (keys, rows))
        if len(met):
            ranked = np.lexsort(keys.T)
            is_first = np.append(True, np.diff(keys[ranked], axis=0).any(axis=1))
            totals = operation.reduceat(met[ranked], np.flatnonzero(is_first))
            met[ranked] = totals[np.cumsum(is_first) - 1]
        result = np.empty_like(rows)
        result[order] = self.all_to_all(met, received, sent)
        return result

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run local work so that an error on any rank is raised on all. No collectives inside."""
        if self.size == 1:
            yield
            return
        failure: BaseException | None = None
        try:
            yield
        except BaseException as error:
            failure = error
        first = int(self.min(self.size if failure is None else self.rank))
        if first == self.size:
            return
        report = [_portable_type(failure), str(failure)] if self.rank == first else []
        kind, message = map(str, self.gather(np.array(report, dtype=str)))
        if failure is not None:
            raise failure
        raise (getattr(errors, kind, None) or getattr(builtins, kind))(message)


def _chunks(values: Array) -> list[Array]:
    """Views of a contiguous array that each fit in a message."""
    flat, step = values.reshape(-1), MESSAGE_BYTES // values.itemsize
    return [flat[start : start + step] for start in range(0, len(flat), step)]


def _portable_type(error: BaseException | None) -> str:
    """The name of the nearest exception class that any rank can build from a message."""
    return next(
        kind.__name__
        for kind in type(error).__mro__
        if kind.__module__ in ("builtins", errors.__name__)
        and not kind.__name__.startswith("Unicode")
        and not kind.__name__.endswith("Group")
    )


def _pack(parcel: Parcel) -> Array:
    stream = io.BytesIO()
    if parcel:
        for array in (np.array(list(parcel)), *parcel.values()):
            np.save(stream, array, allow_pickle=False)
    return np.frombuffer(stream.getvalue(), dtype=np.uint8)


def _unpack(data: Array) -> Parcel:
    stream = io.BytesIO(data.tobytes())
    return {str(name): np.load(stream) for name in np.load(stream)} if len(data) else {}


ALONE = Team()
