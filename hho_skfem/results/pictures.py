"""Plots of modes. In 2D and 3D each pixel is an exact value of the reconstruction.

A real scalar is shown with its sign. Any other mode is shown by its modulus, and a vector in space
by arrows too.
"""

from __future__ import annotations

from dataclasses import replace
from math import ceil, sqrt
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..base.arrays import Array, squared
from ..base.errors import one_of, real_number
from .export import sampling
from .modes import Modes

_AXES = ("x", "y", "z")
_PIXELS = {2: 420, 3: 200}
_MOST_DRAWN_CELLS = 1500
_LONGEST_ASPECT = 8
_ARROWS = 15

Plane = tuple[int, float]


def plot_modes(
    modes: Modes, titles: list[str], plane: tuple[str, float] | None, centred: bool = True
) -> Figure:
    if not titles:
        raise ValueError("there are no modes to plot")
    dim = modes.mesh.dim
    if dim == 3 and modes.mesh.warp:
        modes = replace(modes, mesh=modes.mesh.roughly_curved)  # true to well within a pixel
    chosen: list[Any] = [None] * len(titles)
    if plane is not None and dim < 3:
        raise ValueError("only a 3D mesh can be sliced by a plane")
    if plane is not None:
        axis = _AXES.index(one_of("the plane's axis", plane[0], _AXES))
        chosen = [(axis, real_number("the plane's position", plane[1]))] * len(titles)
    elif dim == 3:
        chosen = _strongest_planes(modes)
    images = _images(modes, chosen) if dim > 1 else []
    sides = np.diff(modes.mesh.bounds, axis=0)[0]
    height = float(np.clip(sides[1] / sides[0], 0.3, 1.3)) if dim == 2 else (0.65, 1, 1)[dim - 1]
    columns = len(titles) if len(titles) <= 3 else ceil(sqrt(len(titles)))
    rows = ceil(len(titles) / columns)
    size = (4.1 * columns, (2.9 * height + 0.65) * rows)
    figure, grid = pyplot.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")
    panels = list(grid.flat)
    for spare in panels[len(titles) :]:
        spare.remove()
    for panel, title, cut in zip(panels, titles, chosen):
        panel.set_title(title + (f"\n{_AXES[cut[0]]} = {cut[1]:.3g}" if cut else ""), fontsize=11)
    if dim == 1:
        _draw_curves(modes, panels)
    for panel, (image, extent, names) in zip(panels, images):
        _draw_image(panel, image, extent, names, centred)
        if modes.components == dim:
            _draw_arrows(panel, image.real, extent, names)
    if dim == 2:
        _draw_edges(modes, panels[: len(titles)])
    return figure


def _is_real(values: Array) -> bool:
    return not np.nan_to_num(abs(values.imag)).max() > 1e-7 * np.nan_to_num(abs(values)).max()


def _draw_curves(modes: Modes, panels: list[Any]) -> None:
    team = modes.mesh.team
    steps = min(64, ceil(1000 / team.sum(modes.mesh.ncells)))
    at = sampling(modes.mesh, steps)
    values = at.of(modes.reconstruction, 1)[..., 0]
    # A gap after each cell keeps jumps, and separate intervals, from being joined.
    table = team.gather(np.hstack([at.points, values])).reshape(-1, steps + 1, values.shape[1] + 1)
    table = np.pad(table, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    x, curves = (
        table[..., 0].real.ravel(),
        table[..., 1:].reshape(-1, modes.count, modes.components),
    )
    for panel, mode in zip(panels, curves.swapaxes(0, 1)):
        for number, curve in enumerate(mode.T):
            colour, label = (
                "#b2182b" if number == 0 else f"C{number - 1}",
                f"u[{number}]" if modes.components > 1 else "u",
            )
            parts = (
                {label: curve.real}
                if _is_real(mode)
                else {f"Re {label}": curve.real, f"Im {label}": curve.imag}
            )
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
    margin = (high - low) * (0.1 if modes.mesh.warp else 0)
    axes = [axis for axis in range(modes.mesh.dim) if plane is None or axis != plane[0]]
    low, sides = (low - margin)[axes], (high - low + 2 * margin)[axes]
    counts = np.maximum(pixels * sides / sides.max(), pixels / 4).astype(int)
    grid = np.meshgrid(
        *(a + side * (np.arange(n) + 0.5) / n for a, side, n in zip(low, sides, counts))
    )
    if plane is not None:
        grid = (*grid[: plane[0]], np.full_like(grid[0], plane[1]), *grid[plane[0] :])
    values = modes.at(np.column_stack([each.ravel() for each in grid]))
    return (
        values.reshape(*grid[0].shape, -1, modes.components),
        np.column_stack([low, low + sides]).ravel(),
        axes,
    )


def _strongest_planes(modes: Modes) -> list[Plane]:
    """A middle plane is often nodal, so each mode gets the best of several."""
    low, high = modes.mesh.bounds
    planes = [
        (axis, low[axis] + share * (high - low)[axis])
        for share in (0.5, 0.27, 0.83)
        for axis in (2, 1, 0)
    ]
    merits = []
    for number, plane in enumerate(planes):
        image = _raster(modes, plane, 24)[0]
        spread = np.nan_to_num(
            image - np.nansum(image, axis=(0, 1)) / max(np.isfinite(image[..., 0, 0]).sum(), 1)
        )
        merits.append((abs(spread) ** 2).mean(axis=(0, 1, 3)) * 0.93**number)
    return [planes[best] for best in modes.mesh.team.agree(np.argmax(merits, axis=0))]


def _images(modes: Modes, planes: list[Any]) -> list[tuple[Array, Array, list[int]]]:
    images: dict[int, tuple[Array, Array, list[int]]] = {}
    for plane in dict.fromkeys(planes):
        members = np.flatnonzero([each == plane for each in planes])
        values, extent, axes = _raster(modes.select(members), plane, _PIXELS[modes.mesh.dim])
        if plane and np.isnan(values).all():
            raise ValueError(f"the plane {_AXES[plane[0]]} = {plane[1]:g} misses the mesh")
        images |= {
            member: (values[:, :, slot], extent, axes)
            for slot, member in enumerate(members.tolist())
        }
    return [images[number] for number in range(len(planes))]


def _draw_image(panel: Any, image: Array, extent: Array, axes: list[int], centred: bool) -> None:
    signed = image.shape[2] == 1 and _is_real(image)
    image = image[..., 0].real if signed else np.sqrt(squared("ijc->ij", image))
    reach = np.nan_to_num(abs(image)).max() or 1.0
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    if not signed:
        colours = {"cmap": "YlOrRd", "vmin": 0, "vmax": reach}
    elif not centred and np.nanmax(image) - np.nanmin(image) < reach / 2:
        colours = {"cmap": "viridis"}  # far from zero, a centred scale would show one colour
    sides = extent[1::2] - extent[::2]
    aspect = "equal" if sides.max() < _LONGEST_ASPECT * sides.min() else "auto"
    drawn = panel.imshow(image, origin="lower", extent=extent, aspect=aspect, **colours)
    panel.figure.colorbar(
        drawn, cax=panel.inset_axes([1.04, 0, 0.045, 1]), label="" if signed else "|u|"
    )
    panel.set(xlabel=_AXES[axes[0]], ylabel=_AXES[axes[1]])
    panel.set_xlim(extent[:2] + sides[0] * np.array([-0.01, 0.01]))
    panel.set_ylim(extent[2:] + sides[1] * np.array([-0.01, 0.01]))
    panel.spines[:].set_visible(False)


def _draw_arrows(panel: Any, image: Array, extent: Array, axes: list[int]) -> None:
    """Of the part that lies in the picture's plane."""
    sides, counts = extent[1::2] - extent[::2], np.array(image.shape[1::-1])
    arrows = np.maximum(np.round(_ARROWS * sides / sides.max()), 3).astype(int)
    columns, rows = (
        ((np.arange(n) + 0.5) * count / n).astype(int) for n, count in zip(arrows, counts)
    )
    x, y = (
        low + side * (at + 0.5) / n
        for low, side, at, n in zip(extent[::2], sides, (columns, rows), counts)
    )
    vectors, reach = (
        image[rows[:, None], columns][..., axes],
        np.nan_to_num(abs(image)).max() or 1.0,
    )
    style = {
        "pivot": "middle",
        "scale_units": "width",
        "scale": 1.1 * arrows[0] * reach,
        "minlength": 0,
    }
    panel.quiver(x, y, *np.moveaxis(vectors, 2, 0), color="0.1", width=0.005, zorder=3, **style)


def _draw_edges(modes: Modes, panels: list[Any]) -> None:
    mesh = modes.mesh
    styles = [(mesh.on_boundary, "0.1", 0.9, 1.0)]
    if mesh.team.sum(mesh.ncells) <= _MOST_DRAWN_CELLS:
        styles.append((~mesh.on_boundary, "0.2", 0.35, 0.35))
    along = np.linspace(0, 1, 9 if mesh.warp else 2)[:, None]
    for chosen, colour, width, alpha in styles:
        ends = mesh.points[mesh.faces.values.reshape(-1, 2)[chosen]]
        straight = (1 - along) * ends[:, :1] + along * ends[:, 1:]
        lines = mesh.team.gather(mesh.physical(mesh.face_cells[chosen, 0], straight))
        for panel in panels:
            panel.add_collection(
                LineCollection(list(lines), colors=colour, linewidths=width, alpha=alpha),
                autolim=False,
            )
