"""A linear pencil as assembled sparse blocks, for users who bring their own solver.

    [A_KK  A_KF] [U_K]     [B_KK  0] [U_K]
    [A_FK  A_FF] [U_F] = λ [ 0    0] [U_F]

U_K has all unknowns that carry a mass: on each rank those of its cells, in the mesh's order, and
then those of any faces that have a mass. U_F has the other faces that the rank owns.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from ..base.arrays import Array, adjoint, squared
from ..base.dense import gram
from .face_matrix import FaceMatrix
from .pencil import Pencil


def assembled_blocks(pencil: Pencil) -> tuple[list[sparse.csr_matrix], Array]:
    """This rank's rows of A_KK, A_KF, A_FK, A_FF and B_KK; and the faces of its U_F. Collective."""
    team, skeleton, size = pencil.team, pencil.skeleton, pencil.layout.cell_size
    numbering, width, massive = skeleton.numbering, skeleton.width, _massive_faces(pencil)
    # Global numbers run through the U_K of all ranks, and then through their U_F.
    in_cells = pencil.mesh.ncells * size
    counts = np.array(
        [team.counts(in_cells + width * massive.sum()), team.counts(width * np.sum(~massive))]
    )
    starts = np.append(0, np.cumsum(counts))
    first, first_face = starts[team.rank], starts[team.size + team.rank]
    owned = np.where(
        massive,
        first + in_cells + width * (np.cumsum(massive) - 1),
        first_face + width * (np.cumsum(~massive) - 1),
    )
    on_faces = numbering.spread(owned[:, None] + np.arange(width))
    on_faces[-1] = -1  # the fixed faces
    own = [first + size * cells[:, None] + np.arange(size) for cells in skeleton.cells]
    sides = [on_faces[slots].reshape(len(slots), -1) for slots in skeleton.slots]

    def summed(parts: Iterable[tuple[Array, Array]]) -> sparse.csr_matrix:
        """This rank's rows of the sum of local matrices, each given with its global numbers."""
        entries = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0, pencil.dtype))]
        for numbers, matrices in parts:
            rows, columns, values = np.broadcast_arrays(
                numbers[..., None], numbers[:, None], matrices
            )
            kept = (rows >= 0) & (columns >= 0) & (values != 0)
            entries.append((rows[kept], columns[kept], values[kept]))
        rows, columns, values = map(np.concatenate, zip(*entries))
        segments = np.searchsorted(starts, rows, "right") - 1
        in_faces, ranks = np.divmod(segments, team.size)
        rows += in_faces * counts[0, ranks] - starts[segments]
        order, sent = np.argsort(ranks, kind="stable"), np.bincount(ranks, minlength=team.size)
        received = team.expected(sent)
        rows, columns, values = (
            team.all_to_all(a[order], sent, received) for a in (rows, columns, values)
        )
        return sparse.csr_matrix(
            (values, (rows, columns)), (counts[:, team.rank].sum(), starts[-1])
        )

    stiffness = summed(
        (np.hstack(numbers), b.stiffness()) for b, *numbers in zip(pencil.batches, own, sides)
    )
    mass = summed((numbers, b.mass(size)) for b, numbers in zip(pencil.batches, own))
    mass += summed(
        (numbers, gram(b.face_mass.factor))
        for b, numbers in zip(pencil.batches, sides)
        if b.face_mass
    )
    rows, columns = (
        (slice(end), slice(end, None)) for end in (counts[0, team.rank], counts[0].sum())
    )
    blocks = [stiffness[row, column] for row in rows for column in columns]
    return [*blocks, mass[rows[0], columns[0]]], numbering.faces[: numbering.owned][~massive]


def _massive_faces(pencil: Pencil) -> Array:
    """Whether any unknown has a mass, in each block of the face system that this rank owns."""
    buffer, sides = pencil.skeleton.side_views(1)
    for batch, own in zip(pencil.batches, sides):
        own[..., 0] = squared("cri->ci", batch.face_mass.factor) if batch.face_mass else 0
    return pencil.skeleton.add_sides(buffer).reshape(-1, pencil.skeleton.width).sum(axis=1) > 0


def face_stiffness(pencil: Pencil) -> FaceMatrix:
    """A_FF, on all faces. The unknowns that have a mass keep only their diagonal entries."""
    matrix, size = FaceMatrix(pencil.skeleton, pencil.dtype), pencil.layout.cell_size
    for batch, local in zip(pencil.batches, matrix.local):
        local[...] = batch.stiffness()[:, size:, size:]
        if batch.face_mass:
            free = squared("cri->ci", batch.face_mass.factor) == 0
            local *= (free[:, None] & free[..., None]) | np.eye(free.shape[1], dtype=bool)
    return matrix


def schur_product(pencil: Pencil, cells: Array, solve_faces: Callable[[Array], Array]) -> Array:
    """K = A_KK − A_KF A_FF⁻¹ A_FK applied to cell vectors, given a solver for `face_stiffness`.

    The rows M v_F of a cell vector give the faces that have a mass, which are part of U_K. So M
    must be invertible on those faces. Collective.
    """
    skeleton, size = pencil.skeleton, pencil.layout.cell_size
    cells = cells.astype(np.result_type(cells, pencil.dtype), order="C")
    massive = np.repeat(_massive_faces(pencil), skeleton.width)[:, None]
    if pencil.team.sum(massive.sum() + size * pencil.mesh.ncells) != pencil.total:
        raise ValueError("options like -eps_true_residual cannot be used with this mass on faces")
    batches = enumerate(pencil.batches)
    inverses = {n: np.linalg.pinv(b.face_mass.factor) for n, b in batches if b.face_mass}
    buffer, sides = skeleton.side_views(cells.shape[1], cells.dtype)
    for n, own in enumerate(pencil.cell_views(cells)):
        sides[n][...] = inverses[n] @ own[:, size:] if n in inverses else 0

    def forces(rows: Array) -> tuple[Array, Array]:
        unknowns = pencil.solution(cells, skeleton.face_vectors(rows))
        return pencil.loads((b.apply(local) for b, local in unknowns), cells)

    given = skeleton.add_sides(buffer)
    result, on_faces = forces(given - solve_faces(forces(given)[1] * ~massive))
    on_faces, views = skeleton.face_vectors(on_faces), pencil.cell_views(result)
    for n, inverse in inverses.items():
        views[n][:, size:] = adjoint(inverse) @ skeleton.on_sides(n, on_faces)
    return result
