"""8 bands of the square crystal of rods at 25 points, to 1e-4 in λ: by us, NGSolve and MPB.

python benchmarks/crystal.py
python benchmarks/crystal.py --tune ngsolve    the error and time of each mesh and order

We and NGSolve get the same curved meshes, which are not timed. MPB is Debian's `mpb`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import rslab  # noqa: F401 (or it would be imported while timed, which no peer does)
import scipy.spatial  # noqa: F401
from scipy.sparse.linalg import LinearOperator, eigsh

import hho_skfem as hho

Work = Callable[[], np.ndarray]
BANDS, TOL, RADIUS, EPSILON = 8, 1e-4, 0.2, 12
CORNERS = np.pi * np.array([(0, 0), (1, 0), (1, 1), (0, 0)])
POINTS = np.column_stack([np.interp(np.arange(25) / 8, range(4), k) for k in CORNERS.T])
JOBS = {"hho_skfem": [2, 4, 5], "ngsolve": [2, 6, 1e-3], "mpb": [256, 1e-5]}


def cell(per_side: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and triangles: eight in the rod, and then a ring, with so many edges on each side."""
    circle, this = np.exp(1j * np.pi * np.arange(8) / 4), np.arange(8)
    rim = circle / np.maximum(abs(circle.real), abs(circle.imag)) / 2
    after, before, middles, corners = (this + 1) % 8, (this - 1) % 8, this[::2], this[1::2]
    beside = np.where(this % 2, this, after)
    cells = [(this, after, 16 + 0 * this), (this, 8 + beside, after)]
    if per_side == 1:
        cells.append((middles, 8 + before[middles], 8 + after[middles]))
    else:
        cells.append((middles, 8 + middles, 8 + corners))
        cells.append((middles, 8 + before[middles], 8 + middles))
    points = np.r_[RADIUS * circle, rim, 0]
    return np.array([points.real, points.imag]).T, np.hstack(cells).T


def ours(per_side: int, degree: int, cell_degree: int, refinements: int = 0) -> Work:
    points, cells = cell(per_side)
    mesh = hho.PolytopalMesh(points.T, cells.tolist()).with_subdomains({"rod": range(8)})
    mesh = mesh.with_boundaries({"wall": lambda x: abs(np.hypot(*x) - 0.185) < 0.005}, False)
    mesh = mesh.with_curved_boundary({"wall": lambda x: RADIUS * x / np.hypot(*x)})
    mesh, data = mesh.refined(refinements), {"density": {"rod": EPSILON}}
    degrees = {"degree": degree, "cell_degree": cell_degree}
    return lambda: hho.bands(mesh, BANDS, CORNERS, **degrees, **data).eigenvalues


def ngsolve(size: float, order: int, residual: float) -> Work:
    """Bloch's factor is in the form, whose parts are assembled once. ARPACK starts from the last
    point's modes, and inverts by NGSolve's sparse Cholesky.
    """
    import ngsolve as ng
    from netgen import occ

    square, rod = occ.MoveTo(-0.5, -0.5).Rectangle(1, 1).Face(), occ.Circle((0, 0), RADIUS).Face()
    air, rod.name = square - rod, "rod"
    for axis in occ.X, occ.Y:
        air.edges.Min(axis).Identify(
            air.edges.Max(axis), str(axis), occ.IdentificationType.PERIODIC
        )
    geometry = occ.OCCGeometry(occ.Glue([air, rod]), dim=2)
    mesh = ng.Mesh(
        geometry.GenerateMesh(maxh=size, curvaturesafety=0.3 / size, segmentsperedge=0.2)
    )
    mesh.Curve(order)
    ng.SetNumThreads(1)

    def work() -> np.ndarray:
        space = ng.Compress(ng.Periodic(ng.H1(mesh, order=order, complex=True)))
        (u, v), dx = space.TnT(), ng.dx(bonus_intorder=2)
        forms = [ng.grad(u) * ng.grad(v), u * v, mesh.MaterialCF({"rod": EPSILON}, 1) * u * v]
        forms += [1j * (u * ng.grad(v)[i] - ng.grad(u)[i] * v) for i in range(2)]
        parts = [ng.BilinearForm(each * dx).Assemble().mat for each in forms]
        numbers = np.array([each.AsVector().FV().NumPy() for each in parts])
        matrix, size = parts[0].CreateMatrix(), space.ndof
        x, y = matrix.CreateColVector(), matrix.CreateColVector()

        def wrapped(operator: object) -> LinearOperator:
            def product(vector: np.ndarray) -> np.ndarray:
                x.FV().NumPy()[:] = vector
                y.data = operator * x
                return y.FV().NumPy().copy()

            return LinearOperator((size, size), product, dtype=complex)

        found, start, mass = [], np.random.default_rng(0).random(size) + 0j, wrapped(parts[2])
        for k in POINTS:
            matrix.AsVector().FV().NumPy()[:] = np.array([1, k @ k, 1, *k]) @ numbers
            solve = wrapped(matrix.Inverse(inverse=INVERSE))
            values, vectors = eigsh(
                mass, BANDS, mass, sigma=-1, OPinv=solve, tol=residual, v0=start
            )
            found.append(np.sort(values))
        return np.array(found)

    return work
