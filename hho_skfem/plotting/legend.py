"""A mesh's tags as coloured shapes, for Matplotlib and for the page."""

from __future__ import annotations

from collections.abc import Callable
from colorsys import hls_to_rgb
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..mesh.core import Mesh
from ..mesh.tags import Tags
from .body import Body, Plane, chosen_plane, places
from .constants import TAG_VERTICES
from .page import Page
from .simplices import Simplices

UNTAGGED = "#cccccc"
# The first ones differ for colour-blind eyes too.
_COLOURS = [
    "#3b8fd4", "#f59a23", "#2fb58a", "#e0483d", "#a678d6", "#f0dc42", "#8fd8f5", "#f5a3cd",
    "#96613f", "#a3c940", "#34479e", "#1c6b45",
]  # fmt: skip


class Entry(NamedTuple):
    """A line of a legend, and what it stands for. Whole on every rank."""

    label: str
    colour: str
    shape: Simplices
    #: Whether smaller tags cover all of it.
    covered: bool


def _colour(number: int) -> str:
    if number < len(_COLOURS):
        return _COLOURS[number]
    levels = hls_to_rgb(0.618 * number % 1, (0.4, 0.55, 0.72)[number % 3], 0.65)
    return "#" + bytes(round(255 * level) for level in levels).hex()


def legends(body: Body, plane: Plane | None = None) -> dict[str, list[Entry]]:
    """Of the boundaries, and of the subdomains if there are any. Collective.

    Where tags overlap the smaller one shows. A plane takes away what is before it.
    """
    mesh, team = body.mesh, body.team
    # Straight cells need no cutting, and curved ones must all be cut alike to meet.
    outer = team.sum(mesh.ncells if mesh.surface else mesh.on_boundary.sum())
    steps = int(np.clip((body.detail / outer) ** 0.5, 1, 16)) if mesh.geometry_map else 1
    wall = body.walls([plane])[0] if plane else None
    if plane and wall is not None and not team.any(len(wall)):
        raise plane.missed()

    def of_faces(faces: Array) -> Simplices:
        shape = body.faces(faces, steps=steps)
        return body.behind(shape, [plane]) if plane else shape

    def of_cells(cells: Array) -> Simplices:
        if mesh.dim < 3:
            return body.cells(cells, steps=steps)
        # The extra entry stands for the missing cell beside a boundary face.
        inside = np.bincount(cells, minlength=mesh.ncells + 1) > 0
        skin = of_faces(np.flatnonzero(inside[mesh.face_cells].sum(axis=1) == 1))
        if wall is None:
            return skin
        return Simplices.join([skin, wall.take(inside[places(wall)[0][wall.corners[:, 0]]])])

    found = {}
    kinds: list[tuple[str, Tags, Array, Callable[[Array], Simplices]]] = []
    if mesh.boundaries.shown or team.any(mesh.on_boundary.any()):
        kinds.append(("boundaries", mesh.boundaries, mesh.on_boundary, of_faces))
    if mesh.subdomains.shown or not kinds:
        kinds.append(("subdomains", mesh.subdomains, np.ones(mesh.ncells, dtype=bool), of_cells))
    for kind, tags, always, shape_of in kinds:
        entries = [
            Entry(label, _colour(number), shape_of(members), covered)
            for number, (label, members, covered) in enumerate(_uncovered(body, tags, len(always)))
        ]
        rest = always.copy()
        for members in tags.shown.values():
            rest[members] = False
        if team.any(rest.any()):
            entries.append(Entry("untagged", UNTAGGED, shape_of(np.flatnonzero(rest)), False))
        found[kind] = [each._replace(shape=bare(body, each.shape)) for each in entries]
    return found


def _uncovered(body: Body, tags: Tags, total: int) -> list[tuple[str, Array, bool]]:
    """Each tag's label, and the members that no smaller one has; or all, if that leaves none."""
    groups, team = list(tags.shown.values()), body.team
    sizes, top = [team.sum(len(members)) for members in groups], np.full(total, -1)
    for number in np.argsort(np.negative(sizes), kind="stable"):
        top[groups[number]] = number
    found = []
    for number, (name, members) in enumerate(tags.shown.items()):
        own = members[top[members] == number]
        covered = bool(sizes[number]) and not team.any(len(own))
        label = tags.label(name) + ": empty" * (not sizes[number])
        found.append((label, members if covered else own, covered))
    return found


def bare(body: Body, shape: Simplices) -> Simplices:
    """From all ranks, without its places. Collective."""
    return shape.with_data(shape.data[:, :0]).gather(body.team).welded()


def edges_of(body: Body, plane: Plane | None) -> list[Simplices]:
    """The outline and the cells' edges, of what a plane leaves. Collective."""
    outline, others = body.edges
    if plane:
        outline = Simplices.join([body.behind(outline, [plane]), body.walls([plane])[1]])
        others = body.behind(others, [plane])
    return [bare(body, outline), bare(body, others)]


def add_tags(page: Page, body: Body, plane: Plane | None = None) -> None:
    """A choice on the page for the boundaries, and one for the subdomains. Collective."""
    outline, cell_edges = (page.shape(each, TAG_VERTICES // 2) for each in edges_of(body, plane))
    ground = page.shape(bare(body, body.surface), TAG_VERTICES // 4) if body.mesh.dim < 3 else None
    for kind, entries in legends(body, plane).items():
        total = sum(len(each.shape.points) for each in entries)
        tags = [
            {
                "label": label,
                "colour": colour,
                "covered": covered,
                "shape": page.shape(shape, max(300, TAG_VERTICES * len(shape.points) // total)),
            }
            for label, colour, shape, covered in entries
        ]
        lines = {"outline": outline, "edges": cell_edges}
        beneath = ground if kind == "boundaries" else None
        page.choices.append({"title": kind, "tags": tags, **lines, "ground": beneath})


def mesh_page(mesh: Mesh, title: str, plane: tuple[str, float] | None) -> Page:
    cut, body = chosen_plane(plane, mesh.dim), Body(mesh, 12_000)
    page = blank_page(body, title, f"{mesh.team.sum(mesh.ncells):,} cells")
    add_tags(page, body, cut)
    return page


def blank_page(body: Body, title: str, caption: str) -> Page:
    """Collective."""
    points = body.surface.points
    # Curved cells bulge beyond their corners.
    low, high = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
    return Page(title, caption, np.array([body.team.min(low), body.team.max(high)]), body.eye)
