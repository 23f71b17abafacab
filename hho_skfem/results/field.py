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
    vector field have a first axis for its components. Under MPI each rank holds the part on its own
    cells, and all ranks must call a method together.

    Attributes
    ----------
    mesh : PolytopalMesh
        The mesh on which it is defined.
    degree : int
        The polynomial degree on faces.
    cell_values, face_values : ndarray
        The unknowns, with a row for each cell or face.

    Examples
    --------
    >>> from hho_skfem import eigensolve, meshes
    >>> mode = eigensolve(meshes.square(4), 1, degree=3)[0]
    >>> print(abs(mode([0.5, 0.5])).round(2), round(mode.l2_error(), 2))
    2.0 1.0
    """

    def __init__(self, modes: Modes, title: str = "u") -> None:
        self._modes, self._title = modes, title
        self._shape = (modes.components,) if modes.components > 1 else ()

    def __repr__(self) -> str:
        return f"<Field {self._title}: degree {self.degree} on {self._modes.mesh.ncells} cells>"

    @property
    def mesh(self) -> PolytopalMesh:
        """The mesh; under MPI, this rank's part of it."""
        return wrap(self._modes.mesh)

    @property
    def degree(self) -> int:
        """The polynomial degree on faces."""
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
        """The values of the reconstruction; where cells meet, the mean of theirs.

        Parameters
        ----------
        x : array_like
            Points (dim, ...) in the domain or on its boundary.

        Returns
        -------
        ndarray
            Shape (...), or (components, ...) for a vector field.
        """
        values = self._modes.evaluate(x, gradient=False)[:, 0]
        return values if self._shape else values[0]

    def grad(self, x: ArrayLike) -> Array:
        """The gradient of the reconstruction.

        Parameters
        ----------
        x : array_like
            Points (dim, ...) in the domain or on its boundary.

        Returns
        -------
        ndarray
            Shape (dim, ...), or (components, dim, ...) for a vector field.
        """
        slopes = self._modes.evaluate(x, gradient=True)
        return slopes if self._shape else slopes[0]

    def curl(self, x: ArrayLike) -> Array:
        """The curl of a field that has a component for each axis.

        Parameters
        ----------
        x : array_like
            Points (dim, ...) in the domain or on its boundary.

        Returns
        -------
        ndarray
            Shape (3, ...) in 3D, and (...) in 2D.
        """
        dim = self._modes.mesh.space
        if self._shape != (dim,):
            raise ValueError("only a field with a component for each axis, in 2D or 3D, has a curl")
        curls = np.einsum("mij,ji...->m...", permutation_symbol(dim), self.grad(x))
        return curls if dim == 3 else curls[0]

    def l2_error(self, exact: FunctionLike = 0.0) -> float:
        """‖u − exact‖ in L², where u is the reconstruction.

        Parameters
        ----------
        exact : callable or array_like, default 0
            A function of points (dim, n), or a constant. The default gives the norm of u.
        """
        return self._distance(exact, gradient=False)

    def h1_error(self, gradient: FunctionLike | None = None) -> float:
        """‖∇u − gradient‖ in L², where u is the reconstruction, differentiated cell by cell.

        Parameters
        ----------
        gradient : callable or array_like, optional
            A function of points (dim, n) with values shaped as those of `grad`, or a constant. The
            default gives the norm of ∇u.
        """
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
        """The coefficients of the L² projection on a scikit-fem basis.

        Parameters
        ----------
        basis : skfem.AbstractBasis
            It has as many components as this field, and its mesh lies within this one.
        """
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
        """A figure of the field.

        Parameters
        ----------
        view : {"auto", "surface", "cutaway", "levels", "slice"}, default "auto"
            How to show a 3D body. "auto" shows the surface, and cuts the body open if the function
            is weak there.
        plane : (str, float), optional
            An axis and a position, such as `("z", 0.5)`, which gives that slice of a 3D body, or
            says where to cut away.
        nodal_lines : bool, default False
            Whether to draw where a real scalar is zero, in 2D and on slices.
        """
        from ..plotting.modes_figure import plot_modes

        return plot_modes(self._modes, [self._title], view, plane, self._title != "u", nodal_lines)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file of the kind that the suffix names.

        Parameters
        ----------
        path : str or path-like
            .vtu and .pvtu are for ParaView, .png, .pdf and .svg are pictures, and .html is a page.
        """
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
