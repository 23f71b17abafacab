"""`hho-skfem solve`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from math import isfinite
from typing import Any

from ..accuracy.adaptivity import adapt
from ..accuracy.enclosure import bounds_table, enclose
from ..api.eigen import eigensolve
from ..base.errors import warn
from ..equations.elasticity import Elasticity
from ..mesh.partition import scatter
from ..mesh.polytopal import unwrap, wrap
from ..mesh.tags import EVERYWHERE
from ..results.export import GRIDS, PAGES, PICTURES, TABLES, save_page, save_picture
from ..results.scenes import chosen_view
from ..results.spectrum import page_of, record_of, table_of
from ..solvers.backends import choose_team
from .files import check_output, check_plot, named_mesh
from .terminal import show

_EXCLUDED = {
    "tol": ("target", "interval", "cell_degree", "scaling", "solver"),
    "bounds": ("target", "interval"),
}
_NEEDED = {"max_unknowns": "tol", "view": "plot"}
_ONLY_FOR = {
    "scalar": ("diffusion", "potential", "bounds"),
    "elasticity": ("young", "poisson", "plane_stress"),
}


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    values = {name: getattr(options, name) for name in names}
    return {
        name: value for name, value in values.items() if value is not None and value is not False
    }


def _check_combination(options: Namespace) -> None:
    for name in _given(options, *_EXCLUDED):
        for other in _given(options, *_EXCLUDED[name]):
            raise ValueError(f"--{name} cannot be used with --{other.replace('_', '-')}")
    for name in _given(options, *_NEEDED):
        if not _given(options, _NEEDED[name]):
            raise ValueError(f"--{name.replace('_', '-')} needs --{_NEEDED[name]}")
    for equation, names in _ONLY_FOR.items():
        for name in _given(options, *names) if equation != options.equation else ():
            raise ValueError(f"--{name.replace('_', '-')} needs --equation {equation}")
    if options.equation == "elasticity" and not (options.young and options.poisson):
        raise ValueError("--equation elasticity needs --young and --poisson")
    if options.interval and options.n is not None:
        warn("-n is ignored, since --interval gives all eigenvalues from A to B")


def _equation(options: Namespace) -> dict[str, Any]:
    """A value with no tag comes first, so that it holds wherever no tag says otherwise."""
    given = _given(options, "boundary", "diffusion", "potential", "density", "young", "poisson")
    data = {
        name: dict(sorted(pairs, key=lambda pair: pair[0] is not EVERYWHERE))
        for name, pairs in given.items()
    }
    if options.equation == "scalar":
        return data
    boundary = {"boundary": data.pop("boundary")} if options.boundary else {}
    return boundary | {
        "equation": Elasticity(**data, plane="stress" if options.plane_stress else "strain")
    }


def solve(options: Namespace) -> None:
    team = choose_team(options.backend, None)
    with team.together():
        _check_combination(options)
        for path in options.output:
            check_output(path, GRIDS + TABLES + PICTURES + PAGES, options.mesh)
        check_plot(options)
    part = scatter(team, lambda: unwrap(named_mesh(options.mesh, options.surface)))
    mesh = wrap(part).refined(options.refine)
    picture = _given(options, "view", "plane")
    chosen_view(mesh.dim(), **picture)
    common = _equation(options) | _given(options, "n", "backend")
    if options.tol is None:
        names = ("degree", "cell_degree", "eta", "scaling", "target", "interval", "solver")
        spectrum = eigensolve(mesh, estimate=True, **common, **_given(options, *names))
    else:
        spectrum = adapt(mesh, **common, **_given(options, "tol", "degree", "eta", "max_unknowns"))
    table = table_of(spectrum)
    if options.tol is None and not options.estimate:
        spectrum.error_estimates = None
    record = record_of(spectrum)
    if options.bounds:
        bounds = enclose(spectrum.mesh, degree=spectrum.degree, **common)
        more = bounds_table(bounds)
        columns = table.columns | more.columns
        columns["error estimate"] = columns.pop("error estimate")
        table = replace(table, columns=columns, formats=table.formats | more.formats)
        # JSON has no infinity.
        record["lower"] = bounds.lower.tolist()
        record["upper"] = [value if isfinite(value) else None for value in bounds.upper.tolist()]
    show(table.text(), record, options.json)
    for path in options.output:
        spectrum.save(path)
    if options.plot and options.plot.suffix.lower() in PAGES:
        save_page(options.plot, team, page_of(spectrum, options.mesh, **picture))
    elif options.plot:
        save_picture(options.plot, team, spectrum.plot(**picture))
