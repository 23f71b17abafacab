"""Sets of simplices with data at their vertices: refined, cut, clipped and welded."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import permutations

import numpy as np

from ..base.arrays import Array, groups, length, summation, unique_rows
from ..base.team import Team

# The pieces of a simplex whose first m vertices lie below a level, by (vertices, m). A piece's
# corner "ij" is where the level crosses the edge from i to j, or the vertex itself.
_AT_LEVEL = {
    (3, 1): ["01 02"],
    (3, 2): ["12 02"],
    (4, 1): ["01 02 03"],
    (4, 2): ["02 03 13", "02 13 12"],
    (4, 3): ["03 13 23"],
}
_BELOW_LEVEL = {
    (1, 1): ["00"],
    (2, 1): ["00 01"],
    (2, 2): ["00 11"],
    (3, 1): ["00 01 02"],
    (3, 2): ["00 11 12", "00 12 02"],
    (3, 3): ["00 11 22"],
}


@cache
def lattice(dim: int, steps: int) -> tuple[Array, Array]:
    """A simplex cut into steps^dim: barycentric points, and small simplices of its orientation."""
    nodes = np.array([node for node in np.ndindex(*[steps + 1] * dim) if (*sorted(node),) == node])
    numbers = np.full([steps + 2] * dim, -1)
    numbers[tuple(nodes.T)] = np.arange(len(nodes))
    paths = np.array([np.eye(dim + 1, dim, -1, dtype=int).cumsum(0)[:, order]
                      for order in permutations(range(dim))])  # fmt: skip
    simplices = numbers[tuple(np.moveaxis(nodes[:, None, None] + paths, 3, 0))]
    simplices = simplices[(simplices >= 0).all(axis=2)]
    barycentric = np.diff(nodes, axis=1, prepend=0, append=steps) / steps
    inverted = np.linalg.det(barycentric[simplices]) < 0
    simplices[inverted, :2] = simplices[inverted, 1::-1]
    return barycentric, simplices


@dataclass(frozen=True, eq=False)
class Simplices:
    """`points` (m, dim), rows of `corners` among them, and `data` (m, columns), linear on each."""

    points: Array
    corners: Array
    data: Array

    def __len__(self) -> int:
        return len(self.corners)

    @staticmethod
    def apart(points: Array, data: Array) -> Simplices:
        """From arrays (simplices, corners, ...), sharing no vertex."""
        count, size = points.shape[:2]
        points, data = (each.reshape(count * size, each.shape[2]) for each in (points, data))
        return Simplices(points, np.arange(count * size).reshape(count, size), data)

    @staticmethod
    def join(parts: Sequence[Simplices]) -> Simplices:
        starts = np.cumsum([0] + [len(part.points) for part in parts])
        return Simplices(
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.corners + start for part, start in zip(parts, starts)]),
            np.concatenate([part.data for part in parts]),
        )

    def gather(self, team: Team) -> Simplices:
        """Those of all ranks, on every rank."""
        parcel = {"points": self.points, "corners": self.corners, "data": self.data}
        return Simplices.join([Simplices(**each) for each in team.exchange([parcel] * team.size)])

    def with_data(self, data: Array) -> Simplices:
        return replace(self, data=data)

    def take(self, rows: Array) -> Simplices:
        corners, used = self.corners[rows], np.zeros(len(self.points), dtype=bool)
        used[corners] = True
        return Simplices(self.points[used], (np.cumsum(used) - 1)[corners], self.data[used])

    def sizes(self) -> Array:
        """The diagonal of each one's bounding box."""
        corners = self.points[self.corners.T]
        return length(corners.max(axis=0) - corners.min(axis=0))

    def refined(self, steps: Array | int) -> Simplices:
        """Each with its edges cut into `steps`."""
        dim, parts = self.corners.shape[1] - 1, []
        if dim == 0 or not len(self) or np.max(steps) == 1:
            return self
        for count, rows in groups(np.broadcast_to(steps, len(self))):
            barycentric, small = lattice(dim, count)
            total, corners = len(rows) * len(barycentric), self.corners[rows]
            points = (barycentric @ self.points[corners]).reshape(total, self.points.shape[1])
            data = (barycentric @ self.data[corners]).reshape(total, self.data.shape[1])
            corners = len(barycentric) * np.arange(len(rows))[:, None, None] + small
            parts.append(Simplices(points, corners.reshape(-1, dim + 1), data))
        return Simplices.join(parts)

    def cut(self, heights: Array) -> Simplices:
        """Where heights, given at the vertices, are zero. Normals point uphill."""
        return self._split(heights, _AT_LEVEL, self.corners.shape[1] - 1)

    def clip(self, heights: Array) -> Simplices:
        """The parts where heights are negative."""
        return self._split(heights, _BELOW_LEVEL, self.corners.shape[1])

    def _split(
        self, heights: Array, cases: dict[tuple[int, int], list[str]], size: int
    ) -> Simplices:
        above = heights[self.corners] >= 0
        width, edges = above.shape[1], [np.zeros((0, size, 2), dtype=int)]
        for below, rows in groups(width - above.sum(axis=1)):
            if (width, below) not in cases:
                continue
            order = np.argsort(above[rows], axis=1, kind="stable")
            ranked = np.take_along_axis(self.corners[rows], order, axis=1)
            mirrored = (np.cumsum(above[rows], axis=1) * ~above[rows]).sum(axis=1) % 2 == 1
            for piece in cases[width, below]:
                ends = ranked[:, [[int(end) for end in edge] for edge in piece.split()]]
                edges.append(np.where(mirrored[:, None, None], ends[:, ::-1], ends))
        pairs = np.concatenate(edges).reshape(-1, 2)
        distinct, corners = unique_rows(pairs)
        start, end = pairs[distinct].T
        share = heights[start] / np.where(start == end, np.inf, heights[start] - heights[end])
        points = self.points[start] + share[:, None] * (self.points[end] - self.points[start])
        data = self.data[start] + share[:, None] * (self.data[end] - self.data[start])
        return Simplices(points, corners.reshape(-1, size), data)

    def _clusters(self, spacing: Array | float | None = None) -> Array:
        """A number for each vertex, shared within a box of this size, or else where they meet."""
        if not len(self.points):
            return np.zeros(0, dtype=int)
        offsets = self.points - self.points.min(axis=0)
        spacing = 1e-6 * (offsets.max() or 1.0) if spacing is None else spacing
        return unique_rows(boxes_of(offsets, spacing))[1]

    def welded(self, jump: float = 0.05) -> Simplices:
        """With one vertex where several meet, unless their data jump by more, as at a slit."""
        labels = self._clusters()
        jumps = abs(self.data - _means(labels, self.data)[labels]).max(axis=1, initial=0)
        alone = jumps > jump * abs(self.data).max(initial=0)
        labels[alone] = len(labels) + np.arange(alone.sum())
        return self._merged(np.unique(labels, return_inverse=True)[1])

    def coarsened(self, most: int) -> Simplices:
        """With at most this many vertices, by merging those in each box of a grid."""
        if len(self.points) <= most:
            return self
        sides, dim = np.ptp(self.points, axis=0), max(self.corners.shape[1] - 1, 1)
        # A thin side keeps some boxes, so that a plate keeps its two faces.
        spacing, widest = sides.max() / most ** (1 / dim) / 2, np.where(sides > 0, sides / 4, 1)
        while (count := (labels := self._clusters(np.minimum(spacing, widest))).max() + 1) > most:
            spacing *= max(1.1, (count / most) ** (1 / dim))
        return self._merged(labels)

    def _merged(self, labels: Array) -> Simplices:
        corners = labels[self.corners]
        ranked = np.sort(corners, axis=1)
        rows = np.sort(unique_rows(ranked)[0])
        merged = Simplices(_means(labels, self.points), corners, _means(labels, self.data))
        return merged.take(rows[np.diff(ranked[rows], axis=1).all(axis=1)])


def boxes_of(offsets: Array, spacing: Array | float) -> Array:
    """The shift keeps the sides of the grid's boxes off the round numbers where vertices lie."""
    return (offsets / spacing + 0.4142).astype(np.int64)


def _means(labels: Array, rows: Array) -> Array:
    """The mean of the rows that have each label."""
    counts = np.bincount(labels)
    return summation(labels, len(counts)) @ rows / counts[:, None]
