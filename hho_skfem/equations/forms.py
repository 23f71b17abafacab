"""`Forms`: an equation given by scikit-fem's bilinear forms.

A form is never assembled by scikit-fem. `integrand.py` finds its tensor at our own points, and the
blocks of that tensor are the `Terms` of an equation of second order. A trial call, once for each
problem, shows whether the form reads x, and so whether it must be sampled inside the cells.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from math import factorial
from numbers import Number

import numpy as np
import skfem

from ..base.arrays import Array, real_if_exact
from ..base.errors import whole_number
from ..geometry.integration import cell_points
from .coefficients import CoefficientLike, Datum, collapsed, snapshot
from .constants import TRIAL_CELLS, TRIAL_POINTS
from .integrand import Integrand, Parameters
from .problem import Problem
from .second_order.ellipticity import require_elliptic, require_mass
from .second_order.equation import SecondOrder
from .second_order.terms import Terms


class Forms(SecondOrder):
    """The equation a(u, v) = λ b(u, v), for scikit-fem forms in values and first derivatives.

    Parameters
    ----------
    stiffness : skfem.BilinearForm or callable
        The integrand of a, as a function of (u, v, w). It must be elliptic, but may be complex or
        not symmetric. `w` has `x`, `h` and the parameters.
    mass : skfem.BilinearForm or callable, optional
        The integrand of b, in values only. The default is u·v.
    components : int, default 1
        Those of u. With several, u and v have the shapes that `skfem.ElementVector` gives them.
    **parameters : coefficient
        Data that the forms read as `w.name`. Each is a constant of any shape, a function of x, a
        value for each cell, or a dict by subdomain.

    Examples
    --------
    >>> import numpy as np
    >>> import skfem
    >>> from skfem.helpers import dot, grad
    >>> from hho_skfem import Forms, eigensolve, meshes
    >>> @skfem.BilinearForm
    ... def well(u, v, w):
    ...     return dot(grad(u), grad(v)) - w.depth * u * v
    >>> equation = Forms(well, depth=2 * np.pi**2 - 1)
    >>> print(eigensolve(meshes.square(4), 1, degree=4, equation=equation).eigenvalues.round(6))
    [1.]
    """

    thread_safe = False

    def __init__(
        self,
        stiffness: skfem.BilinearForm | Callable,
        mass: skfem.BilinearForm | Callable | None = None,
        *,
        components: int = 1,
        **parameters: CoefficientLike,
    ) -> None:
        self._components = whole_number("components", components, 1)
        self._stiffness = Integrand("the stiffness form", stiffness, self._components)
        self._mass = None if mass is None else Integrand("the mass form", mass, self._components)
        self._parameters = parameters
        for name, value in parameters.items():
            if isinstance(value, skfem.DiscreteField):
                raise TypeError(
                    f"{name} is a field on a scikit-fem basis, whose points are not ours: give a "
                    "function of x, such as basis.interpolator(values)"
                )

    def snapshot(self) -> Forms:
        other = copy(self)
        other._parameters = snapshot(self._parameters)
        return other

    def __repr__(self) -> str:
        return f"<Forms {self._stiffness.title}: {self._components} component(s)>"

    def components(self, dim: int) -> int:
        return self._components

    def data(self, dim: int) -> dict[str, Datum]:
        return {name: Datum(value, shape=None) for name, value in self._parameters.items()}

    def reads_x(self, problem: Problem) -> bool:
        return "x" in self._names_read(problem)

    def input_warnings(self, problem: Problem) -> list[str]:
        read = self._names_read(problem) if self._parameters else set()
        unread = [name for name in self._parameters if name not in read]
        return [f"no form reads w.{name}, so {name}= has no effect" for name in unread]

    def _names_read(self, problem: Problem) -> set[str]:
        """The entries of `w` that the forms read in a trial. It checks that they are local."""
        if not problem.mesh.ncells:
            return set(self._parameters)
        w, cells, points = self._trial(problem)
        for form in filter(None, (self._stiffness, self._mass)):
            together = form.tensor(w, points)[[0, -1], [0, -1]]
            for row, among in zip((0, -1), together):
                point = points[row, row][None, None]
                alone = form.tensor(self._w(problem, cells[[row]], point), point)[0, 0]
                if abs(alone - among).max() > 1e-6 * abs(among).max():
                    raise ValueError(
                        f"{form.name} reduces over its points, as np.sum(w.x) or w.x[0].max() do, "
                        "but gets a few cells at a time: reduce with axis=0, or give a parameter"
                    )
        return w.read

    def _trial(self, problem: Problem) -> tuple[Parameters, Array, Array]:
        """`w` at some points of cells from all over the mesh."""
        mesh, order = problem.mesh, problem.degrees.sampling_order
        cells = np.linspace(0, mesh.ncells - 1, TRIAL_CELLS).astype(int)
        inside = [cell_points(mesh, cell, order)[0] for cell in cells[:, None]]
        points = np.array([np.resize(each, (TRIAL_POINTS, mesh.space)) for each in inside])
        points = mesh.physical(cells, points)
        return self._w(problem, cells, points), cells, points

    def _w(self, problem: Problem, cells: Array, points: Array | None) -> Parameters:
        """The forms' `w` at points (cells, n, dim), or with None at the cells' centres."""
        mesh, places = problem.mesh, problem.places(cells, points)

        def field(samples: Array) -> skfem.DiscreteField:
            samples = np.broadcast_to(samples, (*places.shape[:2], *samples.shape[2:]))
            return skfem.DiscreteField(np.moveaxis(samples, (0, 1), (-2, -1)).copy())

        # As in scikit-fem, h is a root of the determinant of the map from the reference cell.
        volumes = mesh.measures[cells] * np.where(mesh.is_simplex[cells], factorial(mesh.dim), 1)
        w = Parameters(x=field(places), h=field(volumes[:, None] ** (1 / mesh.dim)))
        for name, value in self._parameters.items():
            plain = isinstance(value, Number)
            w[name] = value if plain else field(problem.coefficients[name](cells, points))
        return w

    def terms(self, problem: Problem, cells: Array, points: Array | None) -> Terms:
        """The blocks of the forms' tensors, whose rows and columns are values and then slopes."""
        size, places = self._components, problem.places(cells, points)
        w, values, slopes = self._w(problem, cells, points), slice(size), slice(size, None)

        def part(tensor: Array, rows: slice, columns: slice) -> Array:
            return np.ascontiguousarray(real_if_exact(collapsed(tensor[..., rows, columns])))

        tensor = self._stiffness.tensor(w, places)
        mass = np.tile(np.eye(size), (len(cells), 1, 1, 1))
        if self._mass is not None:
            mass = self._mass.tensor(w, places)
            if mass[..., slopes].any() or mass[..., slopes, :].any():
                raise ValueError("the mass form has derivatives, but may only have values")
            mass = part(mass, values, values)
            require_mass("the mass form", mass, places)
        if "x" in w.read and not problem.varies[cells].all():
            raise ValueError("a form reads w.x in some cells only: let it do so in every call")
        terms = Terms(part(tensor, slopes, slopes), part(tensor, values, values), mass)
        require_elliptic("the stiffness form", terms.principal, places, problem.degrees.face)
        drift, convection = part(tensor, slopes, values), part(tensor, values, slopes)
        if drift.any() or convection.any():
            return terms._replace(drift=drift, convection=convection)
        return terms
