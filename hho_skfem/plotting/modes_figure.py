"""Plots of modes. In 2D and on slices each pixel is an exact value of the reconstruction.

A real scalar is shown with its sign. Any other mode is shown by its modulus, and a vector in space
by arrows too, or in 3D by the deformed shape.
"""

from __future__ import annotations

from dataclasses import replace
from math import ceil, sqrt
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.ndimage import maximum_filter

from ..base.arrays import Array
from ..spaces.modes import Modes
from . import panels as draw
from .body import Body, Plane
from .constants import ARROWS, FAINT, FIGURE_TRIANGLES, MODE_PIXELS
from .raster import Camera, proportion, rasterize, visible
from .sampling import sampling
from .scenes import Subject, chosen_view, is_real, modulus
from .simplices import Simplices


def plot_modes(
    modes: Modes,
    titles: list[str],
    view: str,
    plane: tuple[str, float] | None,
    centred: bool,
    nodal_lines: bool = False,
) -> Figure:
    if not titles:
        raise ValueError("there are no modes to plot")
    dim = modes.mesh.dim
    view, cut = chosen_view(dim, view, plane)
    body = Body(modes.mesh, FIGURE_TRIANGLES)
    on_body = modes.mesh.space == 3 and view != "slice"
    if nodal_lines and (on_body or dim == 1 or modes.components > 1):
        raise ValueError("nodal_lines needs scalar modes on a flat 2D mesh, or on a slice")
    height = 0.65 if dim == 1 else 1.0
    if dim == 2 or on_body:
        height = np.clip(proportion(body.mesh.bounds, body.eye), 0.6 if on_body else 0.3, 1.3)
    columns = len(titles) if len(titles) <= 3 else ceil(sqrt(len(titles)))
    rows = ceil(len(titles) / columns)
    size = ((4.7 if on_body else 4.1) * columns, ((3.1 if on_body else 2.9) * height + 0.65) * rows)
    figure, grid = pyplot.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")
    panels, captions = list(grid.flat)[: len(titles)], [""] * len(titles)
    for spare in grid.flat[len(titles) :]:
        spare.remove()
    try:
        if dim == 1:
            _draw_curves(modes, panels)
        elif on_body:
            pixels = 640 if len(panels) <= 9 else 440
            for number, panel in enumerate(panels):
                subject = Subject(modes.select(slice(number, number + 1)), body)
                captions[number] = _draw_on_body(panel, subject, view, cut, centred, pixels)
        else:
            captions = _draw_flat(modes, body, panels, cut, centred, nodal_lines)
    except BaseException:
        pyplot.close(figure)
        raise
    for panel, title, caption in zip(panels, titles, captions):
        panel.set_title(f"{title}\n{caption}".rstrip(), fontsize=11)
    return figure


def _colours(low: float, high: float, signed: bool, centred: bool) -> dict[str, Any]:
    reach = max(-low, high) or 1.0
    if not signed:
        return {"cmap": "YlOrRd", "vmin": 0, "vmax": reach}
    if not centred and high - low < reach / 2:
        # Far from zero, a centred scale would show one colour.
        return {"cmap": "viridis", "vmin": low, "vmax": high}
    return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}


def _draw_scale(panel: Any, drawn: Any, signed: bool, height: float = 1.0) -> None:
    place = panel.inset_axes([1.04, (1 - height) / 2, 0.045, height])
    panel.figure.colorbar(drawn, cax=place, label="" if signed else "|u|")


def _draw_on_body(
    panel: Any, subject: Subject, view: str, plane: Plane | None, centred: bool, pixels: int
) -> str:
    scene, body = subject.scene(view, plane), subject.body

    def moved(part: Simplices) -> Simplices:
        if not scene.gain:
            return part
        return replace(part, points=part.points + scene.gain * part.data.real)

    skin, outline, cell_edges = map(moved, scene[:3])
    surface, at_rest = (part.gather(body.team) for part in (body.surface, body.edges[0]))
    camera = Camera.framing(np.vstack([skin.points, surface.points]), pixels, body.eye)
    raster = rasterize(camera, skin)
    colours = _colours(*subject.range, subject.is_signed, centred)
    drawn = draw.draw_image(panel, camera, subject.scalar(raster.data), **colours)
    draw.draw_shade(panel, camera, raster)
    nearest = raster.nearness
    if view == "levels":
        glass = rasterize(camera, surface)
        draw.draw_shade(panel, camera, glass, strength=0.12)
        nearest = np.maximum(nearest, glass.nearness)
    if view == "levels" or not scene.caption:
        draw.draw_lines(panel, visible(camera, at_rest, raster.nearness), **draw.FAINT)
    draw.draw_lines(panel, visible(camera, cell_edges, nearest), **draw.CELL_EDGES)
    draw.draw_lines(panel, visible(camera, outline, nearest), **draw.OUTLINE)
    draw.frame_space(panel, camera)
    _draw_scale(panel, drawn, subject.is_signed, height=0.8)
    return scene.caption


def _draw_flat(
    modes: Modes, body: Body, panels: list[Any], plane: Plane | None, centred: bool, nodal: bool
) -> list[str]:
    """A 2D mesh, or slices of a 3D one."""
    if body.mesh.dim == 3 and body.mesh.geometry_map:
        modes = replace(modes, mesh=body.mesh.roughly_curved)  # true to well within a pixel
    planes: list[Any] = [plane] * len(panels)
    if plane is None and body.mesh.dim == 3:
        planes = _strongest_planes(modes)
    lines = {}
    for each in dict.fromkeys(planes):
        parts = [body.rim(each)] if each else body.edges
        lines[each] = [part.gather(body.team) for part in parts]
    for panel, each, (image, extent, axes) in zip(panels, planes, _images(modes, planes)):
        signed = image.shape[2] == 1 and is_real(image)
        shown = image[..., 0].real if signed else modulus(image)
        colours = _colours(np.nanmin(shown), np.nanmax(shown), signed, centred)
        _draw_scale(panel, panel.imshow(shown, origin="lower", extent=extent, **colours), signed)
        draw.frame_plane(panel, extent, axes)
        if nodal:
            _draw_nodal_lines(panel, shown, extent, signed)
        if modes.components == body.mesh.dim:
            _draw_arrows(panel, image.real, extent, axes)
        for part, style in zip(lines[each], (draw.OUTLINE, draw.CELL_EDGES)):
            draw.draw_lines(panel, part.points[:, axes][part.corners], **style)
    return [str(each or "") for each in planes]


def _draw_nodal_lines(panel: Any, image: Array, extent: Array, signed: bool) -> None:
    if not signed:
        raise ValueError("nodal_lines needs real modes: a complex one vanishes only at points")
    # Beside a clamped edge, or where a mode has died away, the sign is that of the error.
    filled, reach = np.nan_to_num(image), np.nanmax(abs(image))
    near = max(image.shape) // 8
    sure = np.minimum(maximum_filter(filled, near), maximum_filter(-filled, near)) > FAINT * reach
    if sure.any():
        shown = np.ma.masked_where(~sure | np.isnan(image), image)
        panel.contour(shown, [0], origin="lower", extent=extent, colors="k", linewidths=1.6)


def _draw_curves(modes: Modes, panels: list[Any]) -> None:
    team = modes.mesh.team
    steps = min(64, ceil(1000 / team.sum(modes.mesh.ncells)))
    at = sampling(modes.mesh, steps)
    values = at.of(modes.reconstruction, 1)[..., 0]
    # A gap after each cell keeps jumps, and separate intervals, from being joined.
    table = team.gather(np.hstack([at.points, values])).reshape(-1, steps + 1, values.shape[1] + 1)
    table = np.pad(table, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    x = table[..., 0].real.ravel()
    curves = table[..., 1:].reshape(-1, modes.count, modes.components)
    for panel, mode in zip(panels, curves.swapaxes(0, 1)):
        for number, curve in enumerate(mode.T):
            colour = "#b2182b" if number == 0 else f"C{number - 1}"
            label = f"u[{number}]" if modes.components > 1 else "u"
            parts = {f"Re {label}": curve.real, f"Im {label}": curve.imag}
            parts = {label: curve.real} if is_real(mode) else parts
            for (name, part), style in zip(parts.items(), ("-", ":")):
                panel.plot(x, part, style, color=colour, label=name, solid_capstyle="round")
        if len(panel.lines) > 1:
            panel.legend(fontsize=8)
        panel.axhline(0, color="0.7", linewidth=0.6, zorder=0)
        panel.set_xlabel("x")


def _raster(modes: Modes, plane: Plane | None, pixels: int) -> tuple[Array, Array, list[int]]:
    """Values (rows, columns, n, components) on a plane, with its extent and its two axes."""
    low, high = modes.mesh.bounds
    # Curved cells bulge beyond their corners.
    margin = (high - low) * (0.1 if modes.mesh.geometry_map else 0)
    axes = [axis for axis in range(modes.mesh.dim) if plane is None or axis != plane[0]]
    low, sides = (low - margin)[axes], (high - low + 2 * margin)[axes]
    counts = np.maximum(pixels * sides / sides.max(), pixels / 4).astype(int)
    ticks = (a + side * (np.arange(n) + 0.5) / n for a, side, n in zip(low, sides, counts))
    grid = np.meshgrid(*ticks)
    if plane is not None:
        grid = (*grid[: plane[0]], np.full_like(grid[0], plane[1]), *grid[plane[0] :])
    values = modes.at(np.column_stack([each.ravel() for each in grid]))
    extent = np.column_stack([low, low + sides]).ravel()
    return values.reshape(*grid[0].shape, -1, modes.components), extent, axes


def _strongest_planes(modes: Modes) -> list[Plane]:
    """A middle plane is often nodal, so each mode gets the best of several."""
    low, high = modes.mesh.bounds
    planes = [
        Plane(axis, low[axis] + share * (high - low)[axis])
        for share in (0.5, 0.27, 0.83)
        for axis in (2, 1, 0)
    ]
    merits = []
    for number, plane in enumerate(planes):
        image = _raster(modes, plane, 24)[0]
        mean = np.nansum(image, axis=(0, 1)) / max(np.isfinite(image[..., 0, 0]).sum(), 1)
        spread = np.nan_to_num(image - mean)
        merits.append((abs(spread) ** 2).mean(axis=(0, 1, 3)) * 0.93**number)
    return [planes[best] for best in modes.mesh.team.broadcast(np.argmax(merits, axis=0))]


def _images(modes: Modes, planes: list[Any]) -> list[tuple[Array, Array, list[int]]]:
    images: dict[int, tuple[Array, Array, list[int]]] = {}
    for plane in dict.fromkeys(planes):
        members = np.flatnonzero([each == plane for each in planes])
        values, extent, axes = _raster(modes.select(members), plane, MODE_PIXELS[modes.mesh.dim])
        if plane and np.isnan(values).all():
            raise plane.missed()
        for slot, member in enumerate(members.tolist()):
            images[member] = values[:, :, slot], extent, axes
    return [images[number] for number in range(len(planes))]


def _draw_arrows(panel: Any, image: Array, extent: Array, axes: list[int]) -> None:
    """Of the part that lies in the picture's plane."""
    sides, counts = extent[1::2] - extent[::2], np.array(image.shape[1::-1])
    arrows = np.maximum(np.round(ARROWS * sides / sides.max()), 3).astype(int)
    columns, rows = (((np.arange(n) + 0.5) * m / n).astype(int) for n, m in zip(arrows, counts))
    x = extent[0] + sides[0] * (columns + 0.5) / counts[0]
    y = extent[2] + sides[1] * (rows + 0.5) / counts[1]
    vectors = image[rows[:, None], columns][..., axes]
    reach = np.nan_to_num(abs(image)).max() or 1.0
    scale = {"scale_units": "width", "scale": 1.1 * arrows[0] * reach, "minlength": 0}
    style = {"pivot": "middle", "color": "0.1", "width": 0.005, "zorder": 3}
    panel.quiver(x, y, *np.moveaxis(vectors, 2, 0), **scale, **style)
