"""Hidden surfaces and lines, by a depth buffer.

Matplotlib's 3D axes sort whole triangles, which is slow, and wrong on a body that is not convex.
A depth buffer (Catmull, "A subdivision algorithm for computer display of curved surfaces", 1974)
decides for each pixel instead. Here depth is counted toward the eye, as *nearness*.

1. Project the vertices to a column, a row and a nearness, all in pixels.
2. A triangle's barycentric coordinates are affine in column and row. On each row that it spans,
   their zeros bound the run of pixels that it covers.
3. In each pixel keep the greatest nearness, and the triangle that has it.
4. Interpolate the data there, and the light from the vertices' normals (Gouraud, "Continuous
   shading of curved surfaces", 1971).
5. To draw a line, sample it every two pixels, and keep the stretches that nothing hides.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..base.arrays import Array, dot, length, spans, summation
from .constants import LINE_BIAS, PIXELS_AT_ONCE, SILHOUETTE_DEPTH, SMOOTH_COSINE
from .simplices import Simplices

#: Toward the eye. No two edges of a box then lie in line.
FRONT = np.array([0.56, -0.72, 0.41])
# In the camera's axes.
_LIGHT = np.array([-0.35, 0.62, 0.70])


@dataclass(frozen=True, eq=False)
class Camera:
    """A parallel projection. `axes` are right, up and toward the eye; `step` is a pixel's size."""

    axes: Array
    low: Array
    step: Array
    shape: tuple[int, int]

    @staticmethod
    def framing(points: Array, pixels: int, eye: Array = FRONT) -> Camera:
        """Points in a plane are seen from above, and fill the frame."""
        axes = np.eye(3, 2)
        if points.shape[1] == 3:
            right = np.cross([0, 0, 1], eye)
            axes = np.array([right, np.cross(eye, right), eye])
            axes /= length(axes)[:, None]
        seen = points @ axes.T
        low, sides = seen.min(axis=0), np.ptp(seen, axis=0)
        step = np.full(3, sides[:2].max() / pixels)
        if points.shape[1] == 2:
            step[:2] = sides[:2] / pixels
        columns, rows = np.ceil(sides[:2] / step[:2]).astype(int) + 12
        return Camera(axes, low - 6 * step, step, (rows, columns))

    @property
    def extent(self) -> Array:
        low = self.low[:2]
        return np.column_stack([low, low + self.step[:2] * self.shape[::-1]]).ravel()

    def screen(self, points: Array) -> Array:
        """Column, row and nearness, in pixels. Pixels' centres are at whole numbers."""
        return (points @ self.axes.T - self.low) / self.step - 0.5


def proportion(bounds: Array, eye: Array) -> float:
    """The height over the width of the picture of a box, which has these bounds (2, dim)."""
    corners = np.array(list(product(*bounds.T)))
    width, height = np.diff(Camera.framing(corners, 400, eye).extent)[::2]
    return float(height / width)


class Raster(NamedTuple):
    """Images (rows, columns): the nearest triangle or −1, its nearness, its data and its light."""

    triangle: Array
    nearness: Array
    data: Array
    light: Array


def rasterize(camera: Camera, surface: Simplices) -> Raster:
    screen, size = camera.screen(surface.points), camera.shape[0] * camera.shape[1]
    x, y, z = np.moveaxis(screen[surface.corners], 2, 0)
    # Barycentric coordinate i is a[i]·column + b[i]·row + c[i].
    after, before = [1, 2, 0], [2, 0, 1]
    a, b = y[:, after] - y[:, before], x[:, before] - x[:, after]
    areas = a[:, 1] * b[:, 2] - a[:, 2] * b[:, 1]
    facing = np.flatnonzero(abs(areas) > 1e-6)
    a, b = (each / np.where(abs(areas) > 1e-6, areas, 1)[:, None] for each in (a, b))
    c = -a * x[:, after] - b * y[:, after]
    nearness, triangle = np.full(size, -np.inf), np.full(size, -1)
    for batch in np.array_split(facing, 1 + int(abs(areas).sum() / 2 / PIXELS_AT_ONCE)):
        owners, rows = _whole_numbers(y[batch].min(axis=1), y[batch].max(axis=1), camera.shape[0])
        owners = batch[owners]
        slopes, offsets = a[owners], b[owners] * rows[:, None] + c[owners]
        zeros = -offsets / np.where(slopes == 0, 1, slopes)
        left = np.where(slopes > 0, zeros, -np.inf).max(axis=1)
        right = np.where(slopes < 0, zeros, np.inf).min(axis=1)
        runs, columns = _whole_numbers(left, right, camera.shape[1])
        near = dot(slopes, z[owners])[runs] * columns + dot(offsets, z[owners])[runs]
        pixels = rows[runs] * camera.shape[1] + columns
        np.maximum.at(nearness, pixels, near)
        won = near == nearness[pixels]
        triangle[pixels[won]] = owners[runs[won]]
    pixels = np.flatnonzero(triangle >= 0)
    seen, (rows, columns) = triangle[pixels], np.divmod(pixels, camera.shape[1])
    weights = (a[seen] * columns[:, None] + b[seen] * rows[:, None] + c[seen]).clip(0, 1)
    data = np.full((size, surface.data.shape[1]), np.nan, surface.data.dtype)
    data[pixels] = np.einsum("pi,pic->pc", weights, surface.data[surface.corners[seen]])
    light = np.ones(size)
    light[pixels] = dot(weights, _lighting(screen, surface.corners)[seen])
    images = triangle, nearness, data, light
    return Raster(*(each.reshape(*camera.shape, *each.shape[1:]) for each in images))


def _whole_numbers(low: Array, high: Array, limit: int) -> tuple[Array, Array]:
    """The whole numbers from 0 to below `limit` in each interval: which one, and the number."""
    first = np.ceil(low - 1e-6).clip(0, limit).astype(int)
    counts = np.maximum(np.floor(high + 1e-6).clip(-1, limit - 1).astype(int) + 1 - first, 0)
    return np.repeat(np.arange(len(counts)), counts), spans(first, counts)


def _lighting(screen: Array, corners: Array) -> Array:
    """From 0 to 1 at each corner of each triangle: smooth, except across a crease."""

    def unit(vectors: Array) -> Array:
        return vectors / np.maximum(length(vectors), 1e-300)[..., None]

    first, second, third = screen[corners.T]
    areas = np.cross(second - first, third - first)
    flat = unit(areas)[:, None]
    smooth = unit(summation(corners.ravel(), len(screen)) @ np.repeat(areas, 3, axis=0))[corners]
    crease = np.zeros(len(screen), dtype=bool)
    crease[corners[(dot(smooth, flat) < SMOOTH_COSINE) & (length(areas) > 0.5)[:, None]]] = True
    normals = np.where(crease[corners, None], flat, smooth)
    return (np.where(flat[..., 2] < 0, -1, 1) * (normals @ _LIGHT)).clip(-0.2, 1) / 1.2 + 1 / 6


def silhouette(raster: Raster) -> Array:
    """The pixels where a surface ends, before the background or a farther surface."""
    near = np.where(raster.triangle >= 0, raster.nearness, -1e9)
    return (raster.triangle >= 0) & (ndimage.laplace(near, mode="nearest") < -SILHOUETTE_DEPTH)


def visible(camera: Camera, lines: Simplices, nearness: Array) -> Array:
    """The parts (n, 2, 2) of segments that nothing hides, in the camera's plane."""
    start, end = camera.screen(lines.points)[lines.corners.T]
    counts = np.ceil(length((end - start)[:, :2]) / 2).astype(int) + 1
    owners, steps = np.repeat(np.arange(len(lines)), counts), spans(0 * counts, counts)

    def at(where: Array | slice, shift: float) -> Array:
        own = owners[where]
        return start[own] + ((steps[where] + shift) / counts[own])[:, None] * (end - start)[own]

    x, y, z = at(slice(None), 0.5).T
    rows, columns = (np.round(v).astype(int).clip(0, n - 1) for v, n in zip((y, x), camera.shape))
    # A line on a surface is as near as the farthest pixel around it.
    clear = z + LINE_BIAS >= ndimage.minimum_filter(nearness, 3)[rows, columns]
    first = clear & ((steps == 0) | ~np.roll(clear, 1))
    last = clear & ((steps == counts[owners] - 1) | ~np.roll(clear, -1))
    ends = np.stack([at(first, 0), at(last, 1)], axis=1)
    return ((ends + 0.5) * camera.step + camera.low)[..., :2]
