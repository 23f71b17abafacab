"""A problem that all ranks solve in parts, while rank 0 holds it whole and refines it.

Conforming bisection, layers and remeshing all need the whole mesh, and cost little beside a solve.
So each change of the mesh goes like this:

1. Rank 0 makes the new whole problem. If it fails, all ranks raise its error.
2. Its mesh is partitioned afresh, which also balances the load, and dealt out.
3. The coefficients' values by cell follow their cells, and the degree and η are broadcast.
4. Each rank assigns the boundary conditions to its part, and periodic sides are joined again.

On one process the whole and the part are the same object, and nothing is copied.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..equations.problem import Problem
from ..parallel.partition import deal, gather, scatter
from ..spaces.degrees import Degrees


class Distributed(NamedTuple):
    #: The problem on this rank's cells. Their `cell_numbers` are their places in the whole.
    part: Problem
    #: On rank 0, the problem on all cells. Other ranks hold a stand-in, whose cells they never use.
    whole: Problem

    def changed(self, change: Callable[[Problem], Problem]) -> Distributed:
        """The problem that `change` makes of the whole one; or `self`, if it returns its argument.

        Only rank 0 calls `change`. Collective.
        """
        team = self.part.team
        with team.together():
            whole = change(self.whole) if team.rank == 0 else self.whole
        if not team.any(whole is not self.whole):
            return self
        if team.size == 1:
            return Distributed(whole, whole)
        mesh = scatter(team, lambda: whole.mesh)
        degree, eta = team.broadcast(np.array([whole.space.asked.face, whole.eta]))
        like = replace(self.part, eta=float(eta), coefficients=whole.coefficients)
        like = like.at(Degrees(mesh.dim, int(degree), int(degree)))
        return Distributed(like.moved(mesh, partial(deal, mesh)), whole)


def with_whole(part: Problem) -> Distributed:
    """Puts the ranks' parts together. Collective."""
    team = part.team
    if team.size == 1:
        return Distributed(part, part)
    mesh, order, _ = gather(part.mesh)
    whole = part.moved(mesh, lambda rows: team.gather(rows)[order])
    return Distributed(part, whole if team.rank == 0 else part)
