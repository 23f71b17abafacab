"""The blocks of the paper's matrix problem, assembled as they stand."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..base.arrays import Array
from .face_matrix import FaceMatrix
from .pencil import Pencil


def face_stiffness(pencil: Pencil) -> FaceMatrix:
    """A_FF."""
    matrix = FaceMatrix(pencil.skeleton, pencil.dtype)
    for batch, size, local in zip(pencil.batches, pencil.own_sizes, matrix.local):
        local[...] = batch.stiffness()[:, size:, size:]
    return matrix


def cell_rows(pencil: Pencil) -> tuple[sparse.bsr_matrix, sparse.csr_matrix, sparse.bsr_matrix]:
    """This rank's rows of A_KK, A_KF and B_KK, cell after cell in the mesh's order."""
    size, width = pencil.layout.cell_size, pencil.layout.face_size
    mesh, numbering = pencil.mesh, pencil.skeleton.numbering
    stiffness, mass = np.empty((2, mesh.ncells, size, size), pencil.dtype)
    coupling = np.empty((len(mesh.cell_faces.values), size, width), pencil.dtype)
    for batch in pencil.batches:
        local = batch.stiffness()[:, :size]
        stiffness[batch.cells], mass[batch.cells] = local[..., :size], batch.mass(size)
        by_face = local[..., size:].reshape(len(local), size, -1, width).swapaxes(1, 2)
        coupling[mesh.cell_faces.positions(batch.cells)] = by_face.reshape(-1, size, width)

    def rows(blocks: Array, columns: Array, offsets: Array, total: int) -> sparse.bsr_matrix:
        return sparse.bsr_matrix(
            (blocks, columns, offsets), (pencil.size, total), blocksize=blocks.shape[1:]
        )

    first = pencil.team.counts(mesh.ncells)[: pencil.team.rank].sum()
    diagonal = first + np.arange(mesh.ncells), np.arange(mesh.ncells + 1), pencil.total
    free = numbering.slots[mesh.cell_faces.values] < numbering.local
    faces = mesh.cell_faces.keep(free)
    columns = numbering.numbers[numbering.slots[faces.values]]
    coupled = rows(coupling[free], columns, faces.offsets, pencil.skeleton.total).tocsr()
    coupled.sum_duplicates()
    return rows(stiffness, *diagonal), coupled, rows(mass, *diagonal)


def schur_product(pencil: Pencil, cells: Array, solve_faces: Callable[[Array], Array]) -> Array:
    """K applied to cell vectors, given a solver for A_FF."""
    count, skeleton = cells.shape[1], pencil.skeleton
    dtype = np.result_type(cells, pencil.dtype)
    room, sides = skeleton.side_views(count, dtype)
    for (batch, unknowns), on_sides in zip(pencil.unknowns(cells, skeleton.zeros(count)), sides):
        on_sides[...] = batch.apply(unknowns)[:, -on_sides.shape[1] :]
    faces = skeleton.face_vectors(-solve_faces(skeleton.add_sides(room)))
    result = np.empty(cells.shape, dtype)
    for (batch, unknowns), own in zip(pencil.unknowns(cells, faces), pencil.cell_views(result)):
        own[...] = batch.weighted_load(batch.apply(unknowns)[:, : own.shape[1]])
    return result
