"""The blocks of the paper's matrix problem, assembled as they stand."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..base.arrays import Array
from .face_matrix import FaceMatrix
from .system import System


def face_stiffness(system: System) -> FaceMatrix:
    """A_FF."""
    size, matrix = system.degrees.cell_size, FaceMatrix(system)
    for batch, local in zip(system.batches, matrix.local):
        local[...] = batch.stiffness()[:, size:, size:]
    return matrix


def cell_rows(system: System) -> tuple[sparse.bsr_matrix, sparse.csr_matrix, sparse.bsr_matrix]:
    """This rank's rows of A_KK, A_KF and B_KK, cell after cell in the mesh's order."""
    size, width = system.degrees.cell_size, system.degrees.face_size
    mesh, numbering = system.mesh, system.numbering
    stiffness, mass = np.empty((2, mesh.ncells, size, size))
    coupling = np.empty((len(mesh.cell_faces.values), size, width))
    for batch in system.batches:
        local = batch.stiffness()[:, :size]
        stiffness[batch.cells], mass[batch.cells] = local[..., :size], batch.mass(size)
        by_face = local[..., size:].reshape(len(local), size, -1, width).swapaxes(1, 2)
        coupling[mesh.cell_faces.positions(batch.cells)] = by_face.reshape(-1, size, width)

    def rows(blocks: Array, columns: Array, offsets: Array, total: int) -> sparse.bsr_matrix:
        return sparse.bsr_matrix(
            (blocks, columns, offsets), (system.size, total), blocksize=blocks.shape[1:]
        )

    first = system.team.counts(mesh.ncells)[: system.team.rank].sum()
    diagonal = first + np.arange(mesh.ncells), np.arange(mesh.ncells + 1), system.total
    free = ~system.problem.fixed[mesh.cell_faces.values]
    faces = mesh.cell_faces.keep(free)
    columns = numbering.numbers[numbering.slots[faces.values]]
    coupled = rows(coupling[free], columns, faces.offsets, numbering.total * width).tocsr()
    return rows(stiffness, *diagonal), coupled.sorted_indices(), rows(mass, *diagonal)


def schur_product(system: System, cells: Array, solve_faces: Callable[[Array], Array]) -> Array:
    """K applied to cell vectors, given a solver for A_FF."""
    size, count = system.degrees.cell_size, cells.shape[1]
    room, sides = system.side_views(count)
    faces = np.zeros((system.numbering.local + 1, system.degrees.face_size, count))
    for (batch, unknowns), on_sides in zip(system.unknowns(cells, faces), sides):
        on_sides[...] = batch.apply(unknowns)[:, size:]
    faces = system.face_vectors(-solve_faces(system.add_sides(room)))
    result = np.empty(cells.shape)
    for (batch, unknowns), own in zip(system.unknowns(cells, faces), system.cell_views(result)):
        own[...] = batch.weighted_load(batch.apply(unknowns)[:, :size])
    return result
