"""`enclose`: guaranteed lower and upper bounds. adaptivity/bounds.py has the method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..adaptivity.bounds import Bounding, bounds
from ..base.arrays import Array
from ..base.errors import whole_number
from ..domains.polytopal import wrap
from ..eigen.backends import BackendName, choose_backend
from ..equations.coefficients import CoefficientLike
from ..equations.conditions import Boundary, Dirichlet
from ..results.tables import Table
from .eigenproblem import Eigenproblem, homogeneous, problem_of
from .inputs import MeshLike, own_part


@dataclass(frozen=True, eq=False, repr=False)
class Enclosure:
    """The result of `enclose`: lower[j] ≤ λ_j ≤ upper[j] for the exact eigenvalues, from j = 0.

    Attributes
    ----------
    lower, upper
        Arrays of length n. An upper bound is infinite if the mesh is too coarse for one.

    Examples
    --------
    >>> from hho_skfem import meshes
    >>> found = enclose(meshes.interval(4), 2, degree=4)
    >>> print(len(found), (found.upper - found.lower < 1e-3).all())
    2 True
    """

    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.lower)

    def __repr__(self) -> str:
        return bounds_table(self).text(most=40)

    def _repr_html_(self) -> str:
        return bounds_table(self).html(most=40)


def bounds_table(found: Enclosure) -> Table:
    columns = {
        "mode": range(1, len(found) + 1),
        "lower bound": found.lower,
        "upper bound": found.upper,
        "width": found.upper - found.lower,
    }
    return Table("", columns, {"lower bound": "#.14g", "upper bound": "#.14g", "width": ".1e"})


def enclose(
    mesh: MeshLike,
    n: int = 6,
    *,
    degree: int = 1,
    diffusion: CoefficientLike = 1.0,
    potential: CoefficientLike = 0.0,
    density: CoefficientLike = 1.0,
    boundary: Boundary = Dirichlet(),
    backend: BackendName = "auto",
) -> Enclosure:
    """Bounds on the lowest n exact eigenvalues of −div(A∇u) + Vu = λρu.

    The theorem covers straight cells, real coefficients that are constant in each cell, and
    Dirichlet and Neumann conditions; anything else is refused. It runs on one process.

    Parameters
    ----------
    mesh
        A scikit-fem mesh, a `PolytopalMesh`, or the path of a mesh file. Cells that are too large
        for the n-th eigenvalue are refined.
    n
        How many eigenvalues.
    degree
        The degree k. For smooth modes, the distance between the bounds falls as h^(2k + 2).
    diffusion, potential, density, boundary, backend
        As for `Eigenproblem`.

    Examples
    --------
    >>> import numpy as np
    >>> from hho_skfem import meshes
    >>> found = enclose(meshes.square(4), 1, degree=3)
    >>> print(found.lower < 2 * np.pi**2, 2 * np.pi**2 < found.upper)
    [ True] [ True]
    """
    n, k = whole_number("n", n, 1), whole_number("degree", degree, 0)
    if (core := own_part(mesh, backend, None)).part:
        raise ValueError(
            'enclose runs on one process: leave out mpirun, or pass backend="scipy" and a whole '
            "mesh for a separate run on each rank"
        )
    scheme: Any = {"degree": k, "cell_degree": k + 1, "boundary": boundary}
    equation = Bounding(diffusion, potential, density)
    posed = problem_of(Eigenproblem(wrap(core), equation=equation, backend=backend, **scheme))
    return Enclosure(*bounds(homogeneous(posed), choose_backend(backend, "direct", core.team), n))
