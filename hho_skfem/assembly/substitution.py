"""A change of a batch's unknowns, after which solvers need to know no special faces.

A face that is the image of another takes that one's unknowns. A boundary face that has a mass
belongs to one cell only, so its unknowns join that cell's own, and its place is left empty.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..base.arrays import Array, adjoint, real_if_exact
from ..geometry.periodic import PeriodicPairs
from .batch import Batch, Layout


def face_maps(links: PeriodicPairs, maps: Array, faces: Array) -> Array | None:
    """The map of each face (cells, n) that is an image, among identities; None if none is."""
    pairs, images = links.local(links.images)
    rows, columns = np.nonzero(np.isin(faces, images))
    if not len(rows):
        return None
    order = np.argsort(images)
    result = np.tile(np.eye(maps.shape[1], dtype=maps.dtype), (*faces.shape, 1, 1))
    result[rows, columns] = maps[pairs[order[np.searchsorted(images[order], faces[rows, columns])]]]
    return real_if_exact(result)


def substitution(batch: Batch, layout: Layout, maps: Array | None) -> Array | None:
    """P with old = P new, or None for the identity. `maps` has a matrix for each cell's faces."""
    if maps is None and batch.face_mass is None:
        return None
    (count, faces), size, width = batch.faces.shape, layout.cell_size, layout.face_size
    cells, places = np.arange(count)[:, None], size + np.arange(faces * width).reshape(faces, width)
    change = np.zeros((count, *[size + places.size] * 2), float if maps is None else maps.dtype)
    change[:, :size, :size] = np.eye(size)
    change[:, places[:, :, None], places[:, None]] = np.eye(width) if maps is None else maps
    if batch.face_mass is None:
        return change
    moved = places[batch.face_mass.sides].reshape(count, -1)
    taken = change[cells, :, moved].swapaxes(1, 2)
    change[cells, :, moved] = 0
    return np.concatenate([change[..., :size], taken, change[..., size:]], axis=2)


def substituted(batch: Batch, layout: Layout, change: Array | None) -> Batch:
    if change is None:
        return batch
    extra, size = batch.extra, layout.cell_size
    if extra is not None and extra.shape[1] > size:
        extra = adjoint(change) @ extra @ change
    batch = replace(batch, rows=batch.rows @ change, extra=extra)
    if batch.face_mass is None:
        return batch
    roots, factor = batch.face_mass.roots, batch.mass_factor
    own = np.eye(size)[None] if batch.mass_root is None else batch.mass_root
    root = _block_diagonal(own, *roots.swapaxes(0, 1))
    if factor is not None:
        factor = _block_diagonal(factor, np.eye(root.shape[1] - size)[None])
    return replace(batch, mass_root=root, mass_factor=factor)


def _block_diagonal(*blocks: Array) -> Array:
    ends = np.cumsum([0, *(each.shape[1] for each in blocks)])
    result = np.zeros((max(map(len, blocks)), ends[-1], ends[-1]), np.result_type(*blocks))
    for block, start, end in zip(blocks, ends, ends[1:]):
        result[:, start:end, start:end] = block
    return result
