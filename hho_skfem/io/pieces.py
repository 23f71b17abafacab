"""A mesh that a file holds in pieces, each with its own copies of the points that they share."""

from __future__ import annotations

from functools import partial

import numpy as np

from .listing import Listing


def joined(pieces: list[Listing]) -> Listing:
    """Points at one place become one, unless a piece itself keeps two there, as along a slit."""
    if len(pieces) < 2:
        return pieces[0] if pieces else Listing(np.zeros((0, 3)), [])
    points = np.vstack([np.pad(p.points, [(0, 0), (0, 3 - p.points.shape[1])]) for p in pieces])
    sizes = [len(piece.points) for piece in pieces]
    _, first, places = np.unique(points + 0.0, return_index=True, return_inverse=True, axis=0)
    places, owners = places.ravel(), np.repeat(np.arange(len(pieces)), sizes)
    pairs, copies = np.unique(places * len(pieces) + owners, return_counts=True)
    doubled = np.isin(places, pairs[copies > 1] // len(pieces))
    numbers = np.split(np.where(doubled, np.arange(len(points)), first[places]), np.cumsum(sizes))
    blocks, start = [], 0
    for piece, own in zip(pieces, numbers):
        for block in piece.blocks:
            blocks.append(block.renumbered(partial(np.take, own)))
            blocks[-1].positions = np.add(block.positions, start)  # type: ignore[arg-type]
        start = 1 + max((np.max(block.positions, initial=0) for block in blocks), default=0)  # type: ignore[arg-type]
    return Listing(points, blocks, [name for piece in pieces for name in piece.names])
