"""`hho-skfem compare`: HHO and scikit-fem's Lagrange elements on the same simplices."""

from __future__ import annotations

import time
import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import skfem

from ..api.adapt import adapt
from ..api.eigenproblem import eigensolve
from ..base.arrays import Array
from ..base.errors import warn, whole_number
from ..base.team import ALONE
from ..domains.polytopal import PolytopalMesh, unwrap
from ..results.export import PICTURES, save_picture
from ..results.tables import Table
from .files import check_output, named_mesh
from .terminal import show

_AXES = {"h": "mesh size h", "unknowns": "unknowns", "seconds": "seconds"}


def _lagrange(degree: int, mesh: skfem.Mesh, n: int) -> tuple[Array, int]:
    from scipy.sparse.linalg import LinearOperator, eigsh, splu
    from skfem.models.poisson import laplace, mass

    element = getattr(skfem, f"Element{('Line', 'Tri', 'Tet')[mesh.dim() - 1]}P{degree}")
    basis = skfem.Basis(mesh, element())
    a, m = laplace.assemble(basis), mass.assemble(basis)
    a, m = skfem.condense(a, m, D=basis.get_dofs(), expand=False)
    factor = splu(a.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    inverse = LinearOperator(a.shape, factor.solve, dtype=float)
    start = np.cos(np.arange(a.shape[0]) ** 2)
    return np.sort(eigsh(a, n, m, sigma=0, OPinv=inverse, v0=start)[0]), a.shape[0]


def _hybrid(degree: int, mesh: skfem.Mesh, n: int) -> tuple[Array, int]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        spectrum = eigensolve(mesh, n, degree=degree, backend="scipy")
    return spectrum.eigenvalues, spectrum.unknowns


_METHODS: dict[str, Callable[[skfem.Mesh, int], tuple[Array, int]]] = {
    "P1": partial(_lagrange, 1),
    "HHO(0)": partial(_hybrid, 0),
    "P2": partial(_lagrange, 2),
    "HHO(1)": partial(_hybrid, 1),
}


def _straight_simplices(mesh: PolytopalMesh, n: int) -> PolytopalMesh:
    """Refined until P1 has room for n modes."""
    if unwrap(mesh).geometry_map:
        warn("curvature was dropped: all methods are compared on the straight-sided domain")
    plain = mesh.triangulated().to_skfem()
    mesh = PolytopalMesh.from_skfem(plain)
    while len(mesh.to_skfem().interior_nodes()) < 2 * n + 2:
        mesh = mesh.refined()
    return mesh


def _figure(runs: list[dict[str, Any]]) -> Any:
    from matplotlib import pyplot

    figure, panels = pyplot.subplots(1, 3, figsize=(11, 3.7), sharey=True, layout="constrained")
    for panel, (key, label) in zip(panels, _AXES.items()):
        for method in _METHODS:
            points = [(run[key], run["error"]) for run in runs if run["method"] == method]
            panel.loglog(*zip(*points), "o-" if "HHO" in method else "s--", label=method)
        panel.set_xlabel(label)
        panel.xaxis.set_minor_formatter("")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("worst relative error")
    panels[0].legend()
    return figure


def compare(options: Namespace) -> None:
    n = whole_number("n", options.n, 1)
    if options.plot:
        check_output(options.plot, PICTURES, options.mesh)
    given = named_mesh(options.mesh, options.surface).refined(options.refine)
    coarse = _straight_simplices(given, n)
    dim = coarse.dim()
    levels = whole_number("levels", 3 - (dim == 3) if options.levels is None else options.levels, 1)
    runs, values = [], []
    meshes = [coarse.refined(level) for level in reversed(range(levels))][::-1]
    for name, method in _METHODS.items():
        method(meshes[0].to_skfem(), n)  # so that imports are not timed
        for mesh in meshes:
            plain, start = mesh.to_skfem(), time.perf_counter()
            found, unknowns = method(plain, n)
            seconds, size = time.perf_counter() - start, float(mesh.diameters.max())
            cost = {"unknowns": unknowns, "seconds": seconds}
            runs.append({"method": name, "cells": mesh.nelements, "h": size, **cost})
            values.append(found)
    # The reference is well ahead of the best method, whose error the last two show.
    gap = abs(values[-1] / values[-1 - levels] - 1).max()
    tol = float(np.clip(gap / 30 ** (4 - dim), 1e-12, 1e-3))
    reference = adapt(coarse, n, tol=tol, backend="scipy")
    for run, found in zip(runs, values):
        run["error"] = float(abs(found / reference.eigenvalues - 1).max())
    accuracy = float(np.max(reference.error_estimates))  # type: ignore[arg-type]
    caption = f"worst relative error of {n} eigenvalues, against a reference good to {accuracy:.0e}"
    columns = {key: [run[key] for run in runs] for key in runs[0]}
    table = Table(caption, columns, {"h": ".3g", "seconds": ".3f", "error": ".2e"})
    record = {"eigenvalues": reference.eigenvalues.tolist(), "reference_error": accuracy}
    show(table.text(), record | {"runs": runs}, options.json)
    if options.plot:
        save_picture(options.plot, ALONE, _figure(runs))
