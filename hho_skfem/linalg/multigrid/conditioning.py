"""What the local matrices say of how well multigrid will work, at the worst."""

from __future__ import annotations

import numpy as np

from ...assembly.batch import Batch
from ...assembly.pencil import Pencil
from ...base.arrays import Array, squared
from ...base.machine import in_threads


class ConditionEstimate:
    """Building one is collective."""

    def __init__(self, pencil: Pencil) -> None:
        mesh, team, layout = pencil.mesh, pencil.team, pencil.layout
        components, (measures, areas, diameters) = (
            layout.components,
            (mesh.measures, mesh.face_measures, mesh.diameters),
        )

        def survey(batch: Batch) -> tuple[Array, Array]:
            """Sums, and maxima."""
            cells, speed = batch.cells, batch.dispersion.speed
            soft = speed[:, None] * batch.mean_mass(layout)
            constants = batch.stiffness_factor[
                :, :, layout.cell_size :: layout.face_size // components
            ]
            diagonal = squared("cri->ci", constants)
            # The energy of a unit step on one face, as a squared wavenumber of the slowest wave.
            steps = (diagonal.reshape(*batch.faces.shape, -1) / soft[:, None]).max(axis=2)
            squares = (steps * areas[batch.faces]).mean(axis=1) / measures[cells]
            shapes = squares * diameters[cells] ** 2 / layout.order**2
            sums = [len(cells), shapes.sum(), measures[cells].sum(), squares @ measures[cells]]
            most = [shapes.max(), diagonal.max(), 1 / diagonal.min(), 1 / speed.min()]
            return np.array(sums), np.concatenate([most, soft.max(axis=0), 1 / soft.min(axis=0)])

        parts = [(np.zeros(4), np.zeros(4 + 2 * components)), *in_threads(survey, pencil.batches)]
        count, shapes, measure, squares = team.sum(sum(each for each, _ in parts))
        most = team.max(np.max([each for _, each in parts], axis=0))
        contrast = most[4:].reshape(2, -1).prod(axis=0).max()
        #: How much stiffer than a wave a cell is on average: if stretched, or if one wave is fast.
        self.shape = float(max(shapes / count, 4))
        #: By so much a continuous function may be stiffer than the mode that it stands for. The
        #: contrast counts where stiff cells meet at an edge or a vertex only.
        self.condition = float(contrast * self.shape)
        self._roughest = float(contrast * squares / measure / most[3])
        self._in_range = (
            most[0] < 1e4 and most[1:3].max() < 1e20 and 1e-12 < pencil.spectral_scale < 1e12
        )

    @property
    def likely_steps(self) -> float:
        return 9 * max(self.shape / 25, 1) ** 0.5

    def suits_single(self, values: Array, limit: float) -> bool:
        """Whether rounding to single precision moves these modes by less than this limit."""
        alike = len(values) and values[-1] < 20 * values[0]
        small = alike and max(1e-8 * self._roughest / values[0], 2e-5) < limit
        return bool(self._in_range and small)
