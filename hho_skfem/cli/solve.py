"""`hho-skfem solve`."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from math import isfinite

from ..api.adapt import adapt
from ..api.eigenproblem import eigensolve
from ..api.enclose import bounds_table, enclose
from ..base.errors import warn
from ..domains.polytopal import unwrap, wrap
from ..eigen.backends import choose_team
from ..parallel.partition import scatter
from ..plotting.scenes import chosen_view
from ..results.export import GRIDS, PAGES, PICTURES, TABLES, save_page, save_picture
from ..results.spectrum import page_of, record_of, table_of
from .files import check_output, check_plot, named_mesh
from .problem import check_equation, equation_of, given
from .terminal import show

_EXCLUDED = {"tol": ("cell_degree", "scaling"), "bounds": ("target", "interval")}
_NEEDED = {"max_unknowns": "tol", "view": "plot", "nodal_lines": "plot"}


def _check_combination(options: Namespace) -> None:
    for name in given(options, *_EXCLUDED):
        for other in given(options, *_EXCLUDED[name]):
            raise ValueError(f"--{name} cannot be used with --{other.replace('_', '-')}")
    for name in given(options, *_NEEDED):
        if not given(options, _NEEDED[name]):
            raise ValueError(f"--{name.replace('_', '-')} needs --{_NEEDED[name]}")
    if options.nodal_lines and options.plot.suffix.lower() in PAGES:
        raise ValueError("--nodal-lines needs a picture: .png, .pdf or .svg")
    check_equation(options)
    if options.interval and options.n is not None:
        warn("-n is ignored, since --interval gives all eigenvalues from A to B")


def solve(options: Namespace) -> None:
    team = choose_team(options.backend, None)
    with team.together():
        _check_combination(options)
        for path in options.output:
            check_output(path, GRIDS + TABLES + PICTURES + PAGES, options.mesh)
        check_plot(options)
    part = scatter(team, lambda: unwrap(named_mesh(options.mesh, options.surface)))
    mesh = wrap(part).refined(options.refine)
    picture = given(options, "view", "plane")
    chosen_view(mesh.dim(), **picture)
    common = equation_of(options) | given(options, "n", "backend")
    how = given(options, "degree", "cell_degree", "eta", "scaling", "target", "interval", "solver")
    if options.tol is None:
        spectrum = eigensolve(mesh, estimate=True, **common, **how)
    else:
        spectrum = adapt(mesh, **common, **how, **given(options, "tol", "max_unknowns"))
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
        save_picture(options.plot, team, spectrum.plot(**picture, nodal_lines=options.nodal_lines))
