"""An estimate, from the local matrices alone, of how well multigrid will work at the worst.

The model is our own. Two things make the preconditioned face system ill-conditioned:

1. The *shape*. A unit step on one face of a cell K has some energy. Take the squared wavenumber κ²
   at which the slowest wave in K has as much. Then κ² h² / order² is about constant on well-shaped
   cells, and grows if cells are stretched, or if one wave is much faster than another.
2. The *contrast*, which is the largest stiffness of that wave over the least. It counts where stiff
   cells meet at an edge or a vertex only, since a continuous coarse function ties them together.

LOBPCG uses their product to tighten its limits on residuals, and the shape to foresee its steps.
"""

from __future__ import annotations

import numpy as np

from ...assembly.batch import Batch
from ...assembly.pencil import Pencil
from ...base.arrays import Array, squared
from ...base.machine import in_threads
from ..constants import FAIR_SHAPE, SINGLE_NOISE, USUAL_STEPS


class ConditionEstimate:
    """The shape and the condition number of a pencil. Building one is collective."""

    def __init__(self, pencil: Pencil) -> None:
        mesh, team, layout = pencil.mesh, pencil.team, pencil.layout
        measures, areas, diameters = mesh.measures, mesh.face_measures, mesh.diameters
        # Among a cell's local unknowns, these are the constants on its faces.
        constants = slice(layout.cell_size, None, layout.face_size // layout.components)

        def survey(batch: Batch) -> tuple[Array, Array]:
            """What is to be summed over all batches, and what is to be maximized."""
            cells, speed, soft = batch.cells, batch.dispersion.speed, batch.weakest(layout)
            diagonal = squared("cri->ci", batch.stiffness_factor[:, :, constants])
            steps = (diagonal.reshape(*batch.faces.shape, -1) / soft[:, None]).max(axis=2)
            squares = (steps * areas[batch.faces]).mean(axis=1) / measures[cells]  # κ²
            shapes = squares * diameters[cells] ** 2 / layout.order**2
            sums = [len(cells), shapes.sum(), measures[cells].sum(), squares @ measures[cells]]
            most = [shapes.max(), max(diagonal.max(), 1 / diagonal.min()), 1 / speed.min()]
            return np.array(sums), np.concatenate([most, soft.max(axis=0), 1 / soft.min(axis=0)])

        nothing = np.zeros(4), np.zeros(3 + 2 * layout.components)
        sums, maxima = zip(nothing, *in_threads(survey, pencil.batches))
        count, shapes, measure, squares = team.sum(sum(sums))
        worst_shape, extreme_entry, slowness, *stiffnesses = team.max(np.max(maxima, axis=0))
        contrast = np.reshape(stiffnesses, (2, -1)).prod(axis=0).max()
        #: The mean over all cells, or the value for the best of meshes if that is more.
        self.shape = float(max(shapes / count, 4))
        #: By so much a continuous function may be stiffer than the mode that it stands for.
        self.condition = float(contrast * self.shape)
        # About the Rayleigh quotient of noise, such as rounding leaves in a vector.
        self._roughest = float(contrast * squares / measure / slowness)
        # Single precision must neither overflow nor lose the worst cell altogether.
        moderate = extreme_entry < 1e20 and 1e-12 < pencil.spectral_scale < 1e12
        self._in_range = worst_shape < 1e4 and moderate

    @property
    def likely_steps(self) -> float:
        """Of LOBPCG. On fair meshes they are constant, and then grow as the root of the shape."""
        return USUAL_STEPS * max(self.shape / FAIR_SHAPE, 1) ** 0.5

    def suits_single(self, values: Array, limit: float) -> bool:
        """Whether single precision can bring modes of these ascending values below this residual.

        The values must be of one size, and rounding must add little to the energy of the lowest.
        """
        alike = len(values) and values[-1] < 20 * values[0]
        small = alike and max(1e-8 * self._roughest / values[0], SINGLE_NOISE) < limit
        return bool(self._in_range and small)
