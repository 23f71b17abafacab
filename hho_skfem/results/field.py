"""`Field`: one discrete function."""

from __future__ import annotations

import os
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import skfem
from numpy.typing import ArrayLike

from ..base.arrays import Array, squared
from ..domains.polytopal import PolytopalMesh, wrap
from ..equations.coefficients import FunctionLike, sample
from ..spaces.curl import permutation_symbol
from ..spaces.modes import Modes
from .export import save_view

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..plotting.page import Page


class Field:
    """An HHO function: unknowns on cells and faces, and their polynomial reconstruction.

    Fields come from `eigensolve`, `solve_source` and `interpolate`. The values and gradients of a
    vector field have a first axis for its components. Under MPI each rank holds the part on its
    own cells, and all ranks must call a method together.
    """

    def __init__(self, modes: Modes, title: str = "u") -> None:
        self._modes, self._title = modes, title
        self._shape = (modes.components,) if modes.components > 1 else ()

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
        """Coefficients (cells, size) in each cell's orthonormal basis, for each component."""
        return self._modes.cell_values[..., 0].copy()

    @property
    def face_values(self) -> Array:
        """Coefficients (faces, size) in each face's orthonormal basis, fixed faces included.

        A plate has the unknowns that docs/plates.md lists.
        """
        return self._modes.face_values[..., 0].copy()

    def __call__(self, x: ArrayLike) -> Array:
        """The reconstruction at points (dim, ...) in the closure; a mean where cells meet."""
        values = self._modes.evaluate(x, gradient=False)[:, 0]
        return values if self._shape else values[0]

    def grad(self, x: ArrayLike) -> Array:
        """The gradient of the reconstruction at points (dim, ...), in the same shape."""
        slopes = self._modes.evaluate(x, gradient=True)
        return slopes if self._shape else slopes[0]

    def curl(self, x: ArrayLike) -> Array:
        """The curl of a vector field at points (dim, ...): a vector in 3D, and a number in 2D."""
        dim = self._modes.mesh.space
        if self._shape != (dim,):
            raise ValueError("only a field with a component for each axis, in 2D or 3D, has a curl")
        curls = np.einsum("mij,ji...->m...", permutation_symbol(dim), self.grad(x))
        return curls if dim == 3 else curls[0]

    def l2_error(self, exact: FunctionLike = 0.0) -> float:
        """‖u − exact‖ in L², for a function of x. With no argument, the norm of u."""
        return self._distance(exact, gradient=False)

    def h1_error(self, gradient: FunctionLike | None = None) -> float:
        """‖∇u − gradient‖ in L², cell by cell, for a function of x that returns (dim, n)."""
        return self._distance(0.0 if gradient is None else gradient, gradient=True)

    def _distance(self, exact: FunctionLike, gradient: bool) -> float:
        mesh, total = self._modes.mesh, 0.0
        name = "the exact gradient" if gradient else "the exact function"
        shape = (*self._shape, mesh.space) if gradient else self._shape
        with mesh.team.together():
            for points, weights, values in self._modes.quadrature(gradient):
                expected = sample(name, exact, points, shape).reshape(values.shape)
                total += weights @ squared("pci->p", values - expected)
        return float(np.sqrt(max(mesh.team.sum(total), 0)))

    def to_skfem(self, basis: skfem.AbstractBasis) -> Array:
        """The L² projection on a scikit-fem basis of as many components, within this mesh."""
        if self._modes.mesh.surface:
            raise ValueError("scikit-fem has no bases on surfaces in 3D")
        if np.prod(basis.basis[0][0].shape[:-2], dtype=int) != self._modes.components:
            raise ValueError(
                f"the basis must have {self._modes.components} component(s), as this field has: "
                "for several, use skfem.ElementVector"
            )
        dtype = self._modes.cell_values.dtype.type
        return basis.project(lambda x: self(np.asarray(x)), dtype=dtype)

    def plot(
        self,
        *,
        view: str = "auto",
        plane: tuple[str, float] | None = None,
        nodal_lines: bool = False,
    ) -> Figure:
        """A picture. The keywords are as for a spectrum."""
        from ..plotting.modes_figure import plot_modes

        return plot_modes(self._modes, [self._title], view, plane, self._title != "u", nodal_lines)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write .vtu or .pvtu for ParaView, a picture as .png, .pdf or .svg, or an .html page."""
        save_view(Path(path), self._modes, [""], {}, self.plot, self._page)

    def _page(self, heading: str) -> Page:
        from ..plotting.modes_page import modes_page

        mesh = self._modes.mesh
        caption = f"degree {self.degree}, {mesh.team.sum(mesh.ncells):,} cells"
        return modes_page(self._modes, [self._title], heading, caption, moves=self._title != "u")

    def _repr_html_(self) -> str | None:
        if self._modes.mesh.team.size > 1:
            return None
        return f"<p>{escape(repr(self))}</p>{self._page('').framed()}"
