"""Rasters, lines and users' text on Matplotlib's axes."""

from __future__ import annotations

from math import ceil
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams

from ..base.arrays import Array
from .constants import LABELS_IN_COLUMN, LONGEST_ASPECT, LONGEST_LABEL
from .raster import Camera, Raster, silhouette

AXES = ("x", "y", "z")
OUTLINE = {"color": "0.1", "linewidth": 0.8}
CELL_EDGES = {"color": "0.2", "linewidth": 0.35, "alpha": 0.35}
FAINT = {"color": "0.45", "linewidth": 0.6, "alpha": 0.6}


def draw_image(panel: Any, camera: Camera, image: Array, **style: Any) -> Any:
    """Averaging colours, not values, is what smooths a body's edge."""
    return panel.imshow(
        image, origin="lower", extent=camera.extent, interpolation_stage="rgba", **style
    )


def draw_shade(panel: Any, camera: Camera, raster: Raster, strength: float = 0.42) -> None:
    """Darken what is below by the light that the surface lacks."""
    image = np.zeros((*camera.shape, 4), dtype=np.uint8)
    image[..., 3] = 255 * strength * np.where(silhouette(raster), 1.8, 1 - raster.light).clip(0, 2)
    draw_image(panel, camera, image)


def draw_lines(panel: Any, lines: Array, **style: Any) -> None:
    """Lines (n, points, 2) as one artist, which is far quicker than one for each."""
    x, y = np.pad(lines, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2).T
    panel.plot(x, y, scalex=False, scaley=False, snap=False, **{"solid_capstyle": "round"} | style)


def frame_plane(panel: Any, extent: Array, axes: list[int]) -> None:
    sides = extent[1::2] - extent[::2]
    panel.set_aspect("equal" if sides.max() < LONGEST_ASPECT * sides.min() else "auto")
    panel.set(xlabel=AXES[axes[0]], ylabel=AXES[axes[1]])
    panel.set_xlim(extent[:2] + sides[0] * np.array([-0.01, 0.01]))
    panel.set_ylim(extent[2:] + sides[1] * np.array([-0.01, 0.01]))
    panel.spines[:].set_visible(False)


def frame_space(panel: Any, camera: Camera) -> None:
    """No ticks, but the directions of the axes, in a corner of their own."""
    left, right, bottom, top = camera.extent
    size = max(right - left, top - bottom)
    spare = np.maximum(0.5 * size - np.array([right - left, top - bottom]), 0) / 2
    origin = np.array([left, bottom]) - spare + size * np.array([-0.07, 0.01])
    margin = 0.12 if camera.axes[0, 0] < 0 else 0.03
    panel.set(xlim=(origin[0] - margin * size, right + spare[0]), aspect="equal")
    panel.set_ylim(origin[1] - 0.08 * size, top + spare[1])
    panel.set_axis_off()
    for name, direction in zip(AXES, 0.075 * size * camera.axes[:2].T):
        draw_lines(panel, np.array([[origin, origin + direction]]), color="0.35", linewidth=0.8)
        panel.text(*origin + 1.4 * direction, name, ha="center", va="center", size=8, color="0.25")


def draw_legend(panel: Any, handles: list[Any], labels: list[str], title: str) -> None:
    """Labels are users' text: never mathtext, and never dropped for a leading underscore."""
    legend = panel.legend(
        handles,
        ["label"] * len(labels),
        title=title,
        loc="center left",
        frameon=False,
        fontsize=9,
        alignment="left",
        ncols=ceil(len(labels) / LABELS_IN_COLUMN),
    )
    for text, label in zip(legend.get_texts(), labels):
        text.set(text=_legible(label), parse_math=False, usetex=False)
    legend.set_in_layout(False)  # its panel has the room that `legend_size` asks for
    panel.set_axis_off()


def legend_size(labels: list[str]) -> tuple[float, float]:
    """Ample inches."""
    widest = max(len(_legible(label)) for label in ["subdomain", *labels])
    columns = ceil(len(labels) / LABELS_IN_COLUMN)
    return columns * (0.8 + 0.085 * widest), 0.6 + 0.21 * ceil(len(labels) / columns)


def _legible(label: str) -> str:
    """Short, and with escapes for the characters that the fonts would draw as empty boxes."""
    families = (font_manager.FontProperties(family=[name]) for name in rcParams["font.family"])
    fonts = [font_manager.get_font(font_manager.findfont(family)) for family in families]
    if len(label) > LONGEST_LABEL:
        label = f"{label[: LONGEST_LABEL // 2]}…{label[-LONGEST_LABEL // 2 :]}"
    return "".join(
        each if any(font.get_char_index(ord(each)) for font in fonts) else ascii(each)[1:-1]
        for each in label
    )
