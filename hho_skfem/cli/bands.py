"""`hho-skfem bands`."""

from __future__ import annotations

from argparse import Namespace

from ..api import bands as api
from ..domains.polytopal import unwrap, wrap
from ..eigen.backends import choose_team
from ..equations.conditions import Periodic
from ..mesh.tags import EVERYWHERE
from ..parallel.partition import scatter
from ..results.bands import SUFFIXES, record_of, text_of
from ..results.export import PICTURES
from .files import check_output, named_mesh
from .problem import check_equation, equation_of, given, is_periodic
from .terminal import show


def bands(options: Namespace) -> None:
    team = choose_team("auto", None)
    if not is_periodic(options):
        options.boundary = [(EVERYWHERE, Periodic()), *(options.boundary or ())]
    plots = [options.plot] if options.plot else []
    with team.together():
        check_equation(options)
        for path in options.output + plots:
            check_output(path, PICTURES if path in plots else SUFFIXES, options.mesh)
    part = scatter(team, lambda: unwrap(named_mesh(options.mesh, options.surface)))
    found = api.bands(
        wrap(part).refined(options.refine),
        options.n,
        [vector if label is EVERYWHERE else (label, vector) for label, vector in options.path],
        **equation_of(options),
        **given(options, "steps", "degree", "cell_degree", "eta", "scaling"),
    )
    show(text_of(found), record_of(found), options.json)
    for path in options.output + plots:
        found.save(path)
