"""The conditions that hold only some unknowns of a face, or tie them to those of the next one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...base.arrays import Array, groups, squared
from ..conditions import Sliding, Supported
from ..problem import Problem


def alike(problem: Problem, cells: Array) -> Iterator[Array]:
    """Like cells in groups that borrow as many edges, apart from those that need no `imposed`."""
    faces = problem.mesh.cell_faces.table(cells)
    special = (problem.mesh.on_boundary & ~problem.fixed) | problem.faces_with(Supported)
    kinds = special[faces].any(axis=1) + _borrowed(problem, faces).sum(axis=1)
    return (cells[members] for _, members in groups(kinds))


def _borrowed(problem: Problem, faces: Array) -> Array:
    """Which of the cells' faces have a head that another cell's edge lends."""
    if problem.loans is None:
        return np.zeros(faces.shape, dtype=bool)
    lenders = problem.loans.lenders[faces]
    return (lenders >= 0) & (lenders[..., None] != faces[:, None]).all(axis=2)


def imposed(problem: Problem, faces: Array, rows: Array) -> tuple[Array, Array]:
    """The faces with the borrowed edges, and the rows with the conditions, as a group of `alike`.

    So that all faces have as many unknowns, those that a condition decides stay. They are cut off
    from the energy, and get a row of their own that gives them their value.
    """
    layout, loans, (count, size) = problem.layout, problem.loans, faces.shape
    held = np.zeros((count, size, layout.face_size), dtype=bool)
    slopes = problem.degrees.face_size
    held[problem.faces_with(Supported)[faces], :-slopes] = True
    held[problem.faces_with(Sliding)[faces], -slopes:] = True
    cells = heads = tails = np.zeros(0, dtype=int)
    if loans is not None:
        held[..., :2] |= loans.pinned[faces]
        lenders = loans.lenders[faces]
        cells, sides = np.nonzero(lenders >= 0)
        own = faces[cells, sides]
        faces = np.hstack([faces, lenders[_borrowed(problem, faces)].reshape(count, -1)])
        places = np.argmax(faces[cells] == lenders[cells, sides, None], axis=1)
        heads = layout.cell_size + layout.face_size * sides + loans.heads[own]
        tails = layout.cell_size + layout.face_size * places + loans.tails[own]
    if not held.any() and not len(cells):
        return faces, rows
    rows = np.pad(rows, [(0, 0), (0, 0), (0, (faces.shape[1] - size) * layout.face_size)])
    decided = np.zeros((count, rows.shape[2]), dtype=bool)
    decided[:, layout.cell_size : layout.cell_size + held[0].size] = held.reshape(count, -1)
    decided[cells, heads] = True
    equations = decided[..., None] * np.eye(rows.shape[2])
    equations[cells, heads, tails] = -1
    equations *= np.sqrt(squared("cri->ci", rows))[..., None]
    rows[cells, :, tails] += rows[cells, :, heads]
    rows *= ~decided[:, None]
    return faces, np.concatenate([equations[:, decided.any(axis=0)], rows], axis=1)
