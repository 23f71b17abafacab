"""`Field`: one discrete function."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array
from ..equations.coefficients import sample
from ..mesh.polytopal import PolytopalMesh, wrap
from .modes import Modes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Field:
    """An HHO function: unknowns on cells and faces, and their reconstruction of degree k + 1.

    Fields come from `eigensolve`, `solve_source` and `interpolate`. Under MPI each rank holds the
    part on its own cells, and all ranks must call a method together.
    """

    def __init__(self, modes: Modes, title: str = "u") -> None:
        self._modes, self._title = modes, title

    def __repr__(self) -> str:
        return f"<Field {self._title}: degree {self.degree} on {self._modes.mesh.ncells} cells>"

    @property
    def mesh(self) -> PolytopalMesh:
        return wrap(self._modes.mesh)

    @property
    def degree(self) -> int:
        return self._modes.degrees.face

    @property
    def cell_values(self) -> Array:
        """Coefficients (cells, size) in each cell's orthonormal basis."""
        return self._modes.cell_values[..., 0].copy()

    @property
    def face_values(self) -> Array:
        """Coefficients (faces, size) in each face's orthonormal basis, fixed faces included."""
        return self._modes.face_values[..., 0].copy()

    def __call__(self, x: Any) -> Array:
        """The reconstruction at points (dim, ...) in the closure; a mean where cells meet."""
        return self._modes.evaluate(x, gradient=False)[0, 0]

    def grad(self, x: Any) -> Array:
        """The gradient of the reconstruction at points (dim, ...), in the same shape."""
        return self._modes.evaluate(x, gradient=True)[0]

    def l2_error(self, exact: Any = 0.0) -> float:
        """‖u − exact‖ in L², for a function of x. With no argument, the norm of u."""
        return self._distance(exact, gradient=False)

    def h1_error(self, gradient: Any = None) -> float:
        """‖∇u − gradient‖ in L², cell by cell, for a function of x that returns (dim, n)."""
        return self._distance(
            np.zeros(self._modes.mesh.dim) if gradient is None else gradient, True
        )

    def _distance(self, exact: Any, gradient: bool) -> float:
        mesh, total = self._modes.mesh, 0.0
        name, shape = (
            ("the exact gradient", (mesh.dim,)) if gradient else ("the exact function", ())
        )
        with mesh.team.together():
            for points, weights, values in self._modes.quadrature(gradient):
                expected = sample(name, exact, points, (shape,)).reshape(len(points), -1)
                total += weights @ ((values[:, 0] - expected) ** 2).sum(axis=1)
        return float(np.sqrt(max(mesh.team.sum(total), 0)))

    def to_skfem(self, basis: Any) -> Array:
        """The L² projection on a scalar scikit-fem basis, whose mesh lies within this one."""
        return basis.project(lambda x: self(np.asarray(x)))

    def plot(self, *, plane: tuple[str, float] | None = None) -> Figure:
        """A picture; in 3D of a slice, such as `plane=("z", 0.5)`."""
        from .pictures import plot_modes

        return plot_modes(self._modes, [self._title], plane, centred=self._title != "u")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write .vtu or .pvtu for ParaView, or a picture as .png, .pdf or .svg."""
        from .export import save_view

        save_view(Path(path), self._modes, ["u"], {}, self.plot)
