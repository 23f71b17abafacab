"""A figure of a mesh, with its tags in colour."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..base.arrays import Array
from ..mesh.core import Mesh
from . import panels as draw
from .body import Body, chosen_plane
from .constants import FIGURE_TRIANGLES, MESH_PIXELS, MOST_LABELS, MOST_PEELS
from .legend import UNTAGGED, Entry, bare, edges_of, legends
from .raster import Camera, proportion, rasterize, visible
from .simplices import Simplices


def plot_mesh(mesh: Mesh, plane: tuple[str, float] | None) -> Figure:
    """A row for the boundaries and one for the subdomains, each with its legend."""
    cut, body = chosen_plane(plane, mesh.dim), Body(mesh, FIGURE_TRIANGLES)
    kinds, surface, edges = legends(body, cut), bare(body, body.surface), edges_of(body, cut)
    rows = {kind: _views(body, surface, entries) for kind, entries in kinds.items()}
    columns = max(map(len, rows.values()))
    height = np.clip(proportion(mesh.bounds, body.eye), 0.4, 1.2) if mesh.dim > 1 else 0.25
    labels = {kind: _labels(entries) for kind, entries in kinds.items()}
    widths = [4.4] * columns + [0.0]
    for kind, views in rows.items():
        widths[len(views)] = max(widths[len(views)], draw.legend_size(labels[kind])[0])
    heights = [max(3.8 * height + 0.6, draw.legend_size(each)[1]) for each in labels.values()]
    figure, grid = pyplot.subplots(
        len(rows),
        columns + 1,
        figsize=(sum(widths), sum(heights)),
        width_ratios=widths,
        height_ratios=heights,
        squeeze=False,
        layout="constrained",
    )
    for panels, (kind, views) in zip(grid, rows.items()):
        for panel, (title, eye, entries) in zip(panels, views):
            panel.set_title(title + (f", cut at {cut}" if cut else ""), fontsize=11)
            if mesh.dim == 1:
                _draw_line(panel, surface, entries)
            else:
                camera = Camera.framing(surface.points, MESH_PIXELS, eye)
                _draw_body(panel, camera, surface, edges, entries, entries is not views[0][2])
        for spare in panels[len(views) + 1 :]:
            spare.remove()
        colours = [each.colour for each in kinds[kind][:MOST_LABELS]]
        if len(kinds[kind]) > MOST_LABELS:
            colours[-1] = "none"
        patches = [Patch(color=each) for each in colours]
        draw.draw_legend(panels[len(views)], patches, labels[kind], kind)
    return figure


def _labels(entries: list[Entry]) -> list[str]:
    labels = [each.label for each in entries]
    if len(labels) > MOST_LABELS:
        labels[MOST_LABELS - 1 :] = [f"and {len(labels) - MOST_LABELS + 1} more"]
    return labels


def _numbered(entries: list[Entry]) -> Simplices:
    """One shape, whose data say which entry a vertex is of."""
    shapes = [each.shape for each in entries]
    return Simplices.join(
        [each.with_data(np.full((len(each.points), 1), 1.0 * n)) for n, each in enumerate(shapes)]
    )


def _is_filled(entries: list[Entry]) -> bool:
    """Whether they are made of triangles, and not of lines."""
    return entries[0].shape.corners.shape[1] == 3


def _views(
    body: Body, surface: Simplices, entries: list[Entry]
) -> list[tuple[str, Array, list[Entry]]]:
    """Titles, eyes and entries. Tags that others hide get further views, without those others."""

    def unseen(shown: list[Entry], eyes: list[Array]) -> list[Entry]:
        if body.mesh.space < 3 or not _is_filled(shown):
            return []
        pixels = np.zeros(len(shown))
        for eye in eyes:
            seen = rasterize(Camera.framing(surface.points, 300, eye), _numbered(shown)).data
            numbers = np.rint(seen[np.isfinite(seen)]).astype(int)
            pixels += np.bincount(numbers, minlength=len(shown))
        return [each for each, count in zip(shown, pixels) if count < 4 and len(each.shape)]

    outer, eye = [each for each in entries if not each.covered], body.eye
    views = [("", eye, outer)]
    if body.mesh.space == 3:
        views = [("from above", eye, outer), ("from the opposite side", -eye, outer)]
    hidden = unseen(outer, [eye, -eye]) + [each for each in entries if each.covered]
    for _ in range(MOST_PEELS):
        hidden = [each for each in hidden if each.colour != UNTAGGED]
        if not hidden:
            break
        views.append(("under the others", eye, hidden))
        hidden = still if len(still := unseen(hidden, [eye])) < len(hidden) else []
    return views


def _draw_body(
    panel: Any,
    camera: Camera,
    surface: Simplices,
    edges: list[Simplices],
    entries: list[Entry],
    peeled: bool,
) -> None:
    flat, filled = surface.points.shape[1] == 2, _is_filled(entries)
    shown = entries if filled else [entries[0]._replace(shape=surface)]
    raster = rasterize(camera, _numbered(shown))
    colours = [each.colour for each in entries] if filled else ["0.96"]
    palette = np.rint(255 * to_rgba_array([*colours, (1, 1, 1, 0)])).astype(np.uint8)
    numbers = np.rint(np.nan_to_num(raster.data[..., 0], nan=-1)).astype(int)
    draw.draw_image(panel, camera, palette[numbers])
    outline, cell_edges = edges
    if flat:
        draw.frame_plane(panel, camera.extent, [0, 1])
        draw.draw_lines(panel, cell_edges.points[cell_edges.corners], **draw.CELL_EDGES)
        draw.draw_lines(panel, outline.points[outline.corners], **draw.OUTLINE)
        for each in () if filled else entries[::-1]:
            lines = each.shape.points[each.shape.corners]
            draw.draw_lines(panel, lines, color=each.colour, linewidth=3.5, clip_on=False)
        return
    draw.draw_shade(panel, camera, raster, strength=0.25)
    if peeled:
        draw.draw_shade(panel, camera, rasterize(camera, surface), strength=0.12)
    else:
        draw.draw_lines(panel, visible(camera, cell_edges, raster.nearness), **draw.CELL_EDGES)
    style = draw.FAINT if peeled else draw.OUTLINE
    draw.draw_lines(panel, visible(camera, outline, raster.nearness), **style)
    draw.frame_space(panel, camera)
    if not filled:
        for each in entries[::-1]:
            lines = visible(camera, each.shape, raster.nearness)
            draw.draw_lines(panel, lines, color=each.colour, linewidth=3.5, clip_on=False)
        return
    # A ring marks a tag that is small enough to be overlooked.
    pixels = np.bincount(numbers[numbers >= 0], minlength=len(entries))
    for number in np.flatnonzero((pixels > 0) & (pixels < 300))[:MOST_LABELS]:
        spots = np.argwhere(numbers == number)[:, ::-1]
        x, y = camera.low[:2] + camera.step[:2] * (spots[len(spots) // 2] + 0.5)
        panel.plot(x, y, "o", ms=18, mew=1.5, mfc="none", mec=colours[number], clip_on=False)


def _draw_line(panel: Any, cells: Simplices, entries: list[Entry]) -> None:
    def lines(shape: Simplices) -> Array:
        return np.pad(shape.points[shape.corners], [(0, 0), (0, 0), (0, 1)])

    draw.draw_lines(panel, lines(cells), **draw.OUTLINE)
    for each in entries:
        style = {"marker": "o", "markersize": 10} if each.shape.corners.shape[1] == 1 else {}
        draw.draw_lines(
            panel, lines(each.shape), color=each.colour, linewidth=7, solid_capstyle="butt", **style
        )
    low, high = cells.points.min(), cells.points.max()
    panel.set(xlabel="x", xlim=(1.04 * low - 0.04 * high, 1.04 * high - 0.04 * low))
    panel.set(ylim=(-1, 1), yticks=[])
    panel.spines[["left", "right", "top"]].set_visible(False)
