"""From the local unknowns of a solution to the functions that results hold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from ..assembly.batch import Batch
from ..base.arrays import Array
from ..base.machine import in_threads
from ..geometry.integration import in_reference_family
from ..polynomials.piecewise import Piecewise
from ..spaces.modes import Modes
from .equation import Solid
from .problem import Problem


def as_modes(
    problem: Problem, count: int, dtype: DTypeLike, unknowns: Sequence[tuple[Batch, Array]]
) -> Modes:
    """`count` functions, from each batch with its local unknowns (cells, unknowns, count)."""
    mesh, degrees, layout, space = problem.mesh, problem.degrees, problem.layout, problem.space
    cell_values = np.empty((mesh.ncells, layout.cell_size, count), dtype)
    face_values = np.zeros((mesh.nfaces, layout.face_size, count), dtype)
    shape = mesh.ncells, degrees.reconstruction_size, count * layout.components
    reconstruction = Piecewise(mesh.frames, degrees.reconstruction, np.empty(shape, dtype))
    stress, size = None, degrees.gradient_size
    if isinstance(problem.equation, Solid):
        stress = Piecewise(
            mesh.frames, degrees.face, np.empty((mesh.ncells, size, 6 * count), dtype)
        )

    def fill(part: tuple[Batch, Array]) -> None:
        (batch, local), cells, change = part, part[0].cells, part[0].basis_transform
        cell_values[cells] = local[:, : layout.cell_size]
        on_faces = local[:, layout.cell_size :]
        face_values[batch.faces] = on_faces.reshape(*batch.faces.shape, -1, count)
        moments = space.reconstruct(cells, batch.reconstruction, local)
        reconstruction.coefficients[cells] = in_reference_family(mesh, cells, change, moments)
        if stress is not None and isinstance(problem.equation, Solid):
            change = None if change is None else change[:, :size, :size]
            moments = problem.equation.stress(problem, batch, local)
            stress.coefficients[cells] = in_reference_family(mesh, cells, change, moments)

    # A stress may call the user's functions, which need not be thread-safe.
    in_threads(fill, unknowns if count else (), stress is None)
    parts = cell_values, face_values, reconstruction
    return Modes(mesh, degrees, *parts, layout.components, stress, space.has_curl)
