"""Files to look at: ParaView's, and pictures."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array, squared
from ..base.progress import stage
from ..base.team import Team
from ..io.atomic import replacing
from ..io.vtu_out import write_vtu
from ..plotting.page import Page
from ..plotting.sampling import Sampling, sampling
from ..spaces.curl import permutation_symbol
from ..spaces.modes import Modes
from .constants import MOST_SIMPLICES

GRIDS, PICTURES, TABLES = (".vtu", ".pvtu"), (".png", ".pdf", ".svg"), (".csv", ".json", ".npz")
PAGES = (".html",)


def _point_data(modes: Modes, at: Sampling, numbers: list[str]) -> dict[str, Array]:
    """`numbers` end the arrays' names. VTK has no complex type, and its vectors have 3 entries."""
    values, stem = at.of(modes.reconstruction, modes.components), "mode" if any(numbers) else "u"
    if modes.components == modes.mesh.space == 2:
        values = np.pad(values, [(0, 0), (0, 0), (0, 1)])
    fields = {stem: values if modes.components > 1 else values[..., 0]}
    if modes.stress is not None:
        fields["stress"] = stress = at.of(modes.stress, 6)
        deviation = stress[..., :3] - stress[..., :3].mean(axis=2, keepdims=True)
        squares = 1.5 * squared("pni->pn", deviation) + 3 * squared("pni->pn", stress[..., 3:])
        fields["von_mises"] = np.sqrt(squares)
    if modes.has_curl:
        dim = modes.components
        slopes = modes.in_cells(at.cells, at.straight, True).reshape(len(values), -1, dim, dim)
        curls = np.einsum("mij,pnji->pnm", permutation_symbol(dim), slopes)
        fields["curl"] = curls if dim == 3 else curls[..., 0]
    data = {}
    for (name, field), (slot, number) in product(fields.items(), enumerate(numbers)):
        data[name + number] = field[:, slot].real
        if np.iscomplexobj(field):
            data[f"{name}{number}_imag"] = field[:, slot].imag
    return data | {"cell": np.repeat(modes.mesh.cell_numbers[at.cells], at.straight.shape[1])}


def save_picture(path: Path, team: Team, figure: Any) -> None:
    from matplotlib import pyplot

    try:
        with replacing(path, team) as draft:
            if team.rank == 0:
                figure.savefig(draft, dpi=130)
    finally:
        pyplot.close(figure)


def checked_suffix(path: Path, known: Sequence[str]) -> str:
    """The path's suffix in lower case, which must be one of those that can be written."""
    if path.suffix.lower() not in known:
        raise ValueError(f"cannot write {str(path)!r}: the suffix must be one of {' '.join(known)}")
    return path.suffix.lower()


def save_text(path: Path, team: Team, text: Callable[[], str]) -> None:
    """All ranks call this, but only the first makes the text and writes it."""
    with replacing(path, team) as draft:
        if team.rank == 0:
            draft.write_text(text(), encoding="utf-8")


def save_page(path: Path, team: Team, page: Page) -> None:
    save_text(path, team, page.html)


def save_view(
    path: Path,
    modes: Modes,
    numbers: list[str],
    field_data: dict[str, Array],
    plot: Callable[[], Any],
    page: Callable[[str], Page],
) -> None:
    """Write a picture, a page or a grid, as the suffix says. `numbers` end the arrays' names."""
    mesh, suffix = modes.mesh, checked_suffix(path, GRIDS + PICTURES + PAGES)
    with stage("writing"):
        if suffix in PICTURES:
            return save_picture(path, mesh.team, plot())
        if suffix in PAGES:
            return save_page(path, mesh.team, page(path.stem))
        most_steps = (MOST_SIMPLICES / mesh.team.sum(len(mesh.pieces.signs))) ** (1 / mesh.dim)
        wanted = modes.degrees.reconstruction + (modes.degrees.face > 0) * (3 - mesh.dim)
        at = sampling(mesh, max(1, min(wanted, int(most_steps))))
        point_data = _point_data(modes, at, numbers)
        write_vtu(path, mesh.team, at.points, at.simplices, point_data, field_data)
