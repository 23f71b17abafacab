"""Modes on a page, where the reader chooses one, turns it and watches it vibrate."""

from __future__ import annotations

from typing import Any

from ..spaces.modes import Modes
from .body import Body, Plane
from .constants import MODE_VERTICES, MOST_WITH_ALL_VIEWS
from .legend import add_tags, bare, blank_page
from .page import Page
from .scenes import Subject, chosen_view
from .simplices import Simplices


def modes_page(
    modes: Modes,
    titles: list[str],
    heading: str,
    caption: str,
    view: str = "auto",
    plane: tuple[str, float] | None = None,
    moves: bool = True,
) -> Page:
    """`view` is the one that each mode opens with; a slice is shown as a cut-away. Collective."""
    view, cut = chosen_view(modes.mesh.dim, view, plane)
    several = modes.mesh.dim == 3 and len(titles) <= MOST_WITH_ALL_VIEWS
    views = ["surface", "cutaway", "levels"] if several else []
    most = min(20_000, MODE_VERTICES // max(len(titles) * max(len(views), 1), 1))
    body = Body(modes.mesh, min(most, 12_000))
    page = blank_page(body, heading, caption)
    glass = bare(body, body.surface)
    for number, title in enumerate(titles):
        subject = Subject(modes.select(slice(number, number + 1)), body)
        first = {"auto": subject.best_view, "slice": "cutaway"}.get(view, view)
        page.choices.append(
            {
                "title": title,
                "reach": subject.reach,
                "components": modes.components,
                "moves": moves,
                "range": [*map(float, subject.range)] if subject.is_offset and not moves else None,
                "scenes": [
                    _scene(page, subject, each, cut, glass, most)
                    for each in dict.fromkeys([first, *views])
                ],
            }
        )
    add_tags(page, body)
    return page


def _scene(
    page: Page, subject: Subject, view: str, plane: Plane | None, glass: Simplices, most: int
) -> dict[str, Any]:
    scene = subject.scene(view, plane)
    return {
        "view": view,
        "caption": scene.caption,
        "gain": scene.gain,
        "skin": page.shape(scene.skin, most),
        "outline": page.shape(scene.outline.welded(), most // 4),
        "edges": page.shape(scene.cell_edges.welded()),
        "glass": page.shape(glass, most) if view == "levels" else None,
    }
