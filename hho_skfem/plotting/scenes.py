"""A mode on its body, as triangles and lines with its values, for Matplotlib and for the page."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, first_largest, length, squared, summation
from ..base.errors import one_of
from ..mesh.polygons import area_vectors
from ..polynomials.orthonormal import reference_polynomials
from ..spaces.modes import Modes
from .body import Body, Plane, chosen_plane, places
from .constants import BOXES, LEVEL
from .raster import FRONT
from .simplices import Simplices, lattice

VIEWS = ("auto", "surface", "cutaway", "levels", "slice")


def chosen_view(
    dim: int, view: str = "auto", plane: tuple[str, float] | None = None
) -> tuple[str, Plane | None]:
    """A user's view and plane, checked."""
    one_of("view", view, VIEWS)
    cut = chosen_plane(plane, dim)
    if dim < 3 and view != "auto":
        raise ValueError(f"the view {view!r} needs a 3D mesh")
    if cut and view in ("surface", "levels"):
        raise ValueError(f"a plane goes with the views 'slice' and 'cutaway', not with {view!r}")
    return "slice" if cut and view == "auto" else view, cut


def is_real(values: Array) -> bool:
    largest = np.nan_to_num(abs(values)).max(initial=0)
    return not np.nan_to_num(abs(values.imag)).max(initial=0) > 1e-7 * largest


def modulus(values: Array) -> Array:
    return np.sqrt(squared("...c->...", values))


class Scene(NamedTuple):
    """Whole on every rank. The data of its parts are the mode's values."""

    skin: Simplices
    outline: Simplices
    cell_edges: Simplices
    #: The factor from the mode to a displacement that shows; 0 if it is none.
    gain: float
    caption: str


class Subject:
    """One mode on a body. Methods are collective."""

    def __init__(self, mode: Modes, body: Body) -> None:
        self.mode, self.body, self.team = mode, body, body.team
        self.is_displacement = mode.components == body.mesh.space > 1 and not mode.has_curl
        self._surface = self._valued(body.surface)
        self._inside = self._valued(body.interior_points) if body.mesh.dim == 3 else self._surface
        values = np.vstack([self._surface.data, self._inside.data])
        self.reach = float(self.team.max(modulus(values).max(initial=0))) or 1.0
        self.is_real = not self.team.any(abs(values.imag).max(initial=0) > 1e-7 * self.reach)
        self.is_signed = self.is_real and mode.components == 1
        shown = self.scalar(values)
        low, high = shown.min(initial=np.inf), shown.max(initial=-np.inf)
        #: The least and the greatest of `scalar`.
        self.range = self.team.min(low), self.team.max(high)
        #: Whether it varies little about a value far from zero, as a source problem's solution may.
        self.is_offset = self.is_signed and 1e-6 < np.ptp(self.range) / self.reach < 0.5
        self._ground = 0.0
        if self.is_offset:
            surface = self._surface.data.real
            self._ground = self.team.sum(surface.sum()) / self.team.sum(len(surface))
        self.best_view = "cutaway" if body.mesh.dim == 3 and self._is_hidden() else "surface"

    def _is_hidden(self) -> bool:
        """Whether the mode, in the mean, is under half as strong on the near side as inside."""
        surface, inside = self._surface, squared("pc->p", self._inside.data - self._ground)
        areas = (area_vectors(surface.points[surface.corners]) @ self.body.eye).clip(0)
        seen = areas @ squared("pc->p", surface.data - self._ground)[surface.corners].mean(axis=1)
        sums = self.team.sum(np.array([seen, areas.sum(), inside.sum(), len(inside)]))
        return bool(4 * sums[0] * sums[3] < sums[1] * sums[2])

    def scalar(self, values: Array) -> Array:
        """What colours show: a real scalar with its sign, and any other mode's modulus."""
        return values[..., 0].real if self.is_signed else modulus(values)

    def _valued(self, part: Simplices) -> Simplices:
        return part.with_data(self.mode.reconstruction(*places(part))[:, 0])

    def scene(self, view: str, plane: Plane | None = None) -> Scene:
        view, body = self.best_view if view == "auto" else view, self.body
        parts, caption = [body.surface, *body.edges], ""
        if view == "levels":
            levels = self._levels()
            parts[0], parts[2] = self._level_surface(levels), parts[2].take(np.arange(0))
            values = f"±{levels[1]:.3g}" if len(levels) > 1 else f"{levels[0]:.3g}"
            caption = f"{'u' if self.is_signed else '|u|'} = {values}"
        elif view != "surface":
            planes = [plane] if plane else self._cutting_planes()
            walls, rims = body.walls(planes)
            if plane and not self.team.any(len(walls)):
                raise plane.missed()
            parts = [body.behind(part, planes) for part in parts]
            parts[:2] = Simplices.join([parts[0], walls]), Simplices.join([parts[1], rims])
            caption = "cut at " + ", ".join(map(str, planes))
        skin, outline, edges = (
            (self._surface if part is body.surface else self._valued(part)).gather(self.team)
            for part in parts
        )
        skin = skin.welded(0.3 if self.is_displacement else 0.05)  # a jump would open a crack
        gain = self._gain(skin) if self.is_displacement and view != "levels" else 0.0
        return Scene(skin, outline, edges, gain, caption)

    def _cutting_planes(self) -> list[Plane]:
        """Three planes that meet where the mode is strong, and expose much of it.

        The middle planes will not do, as they are often nodal.
        """
        low, high = self.body.mesh.bounds
        # Each axis runs away from the eye.
        shares = abs((FRONT > 0) - (self._inside.points - low) / (high - low))
        boxes = np.ravel_multi_index((BOXES * shares).astype(int).T, [BOXES] * 3, mode="clip")
        squares = squared("pc->p", (self._inside.data - self._ground) / self.reach)
        rows = np.column_stack([np.ones(len(boxes)), squares + 1e-20, shares])
        sums = self.team.sum(summation(boxes, BOXES**3) @ rows)
        means = sums[:, 1:] / np.maximum(sums[:, :1], 1)
        energy = means[:, 0].reshape([BOXES] * 3)
        merits = energy**0.3 * sum(energy.cumsum(a).cumsum(b) for a, b in ((0, 1), (0, 2), (1, 2)))
        if self.best_view == "surface":  # the far corner would win, and leave no body
            merits *= np.pad(np.ones([BOXES - 8] * 3), 4, constant_values=1e-12)
        best = self.team.broadcast(means[first_largest(merits.ravel()), 1:])
        corner = low + (high - low) * abs((FRONT > 0) - best).round(2)
        return [Plane(axis, float(position)) for axis, position in enumerate(corner)]

    def _levels(self) -> list[float]:
        low, high = self.range
        levels = [each for each in (-LEVEL * self.reach, LEVEL * self.reach) if low < each < high]
        return levels or [(low + high) / 2]

    def _level_surface(self, levels: list[float]) -> Simplices:
        function = self.mode.reconstruction
        # No polynomial strays farther than this from its constant term.
        peaks = np.array([_peaks(function.degree, simplex) for simplex in (False, True)])
        spread = modulus(function.coefficients[:, 1:]) @ peaks[:, 1:].T
        spread = np.where(function.frames.simplex, spread[:, 1], spread[:, 0])
        gaps = abs(self.scalar(function.coefficients[:, 0])[:, None] - levels).min(axis=1)
        # The level surface of a constant would be that of its round-off.
        varies = self.range[1] - self.range[0] > 1e-6 * self.reach
        return self.body.level_surface(
            np.flatnonzero((gaps <= spread) & varies),
            lambda cells, straight: self.scalar(function(cells, straight)),
            levels,
        )

    def _gain(self, skin: Simplices) -> float:
        """Plain to see, but not so large that a slender part folds."""
        size, middle = self.body.size, np.sort(np.ptp(self.body.mesh.bounds, axis=0))[-2]
        gain = np.clip(0.2 * middle, 0.04 * size, 0.07 * size) / self.reach
        start, end = skin.corners[:, :2].T
        lengths = length(skin.points[end] - skin.points[start])
        slopes = modulus(skin.data[end] - skin.data[start]) / np.maximum(lengths, 1e-3 * size)
        return float(gain / max(1, gain * np.quantile(slopes, 0.98) / 0.4))


@cache
def _peaks(degree: int, simplex: bool) -> Array:
    """The largest modulus of each reference polynomial in 3D."""
    points = lattice(3, 12)[0][:, 1:] if simplex else np.ones((1, 3))
    return abs(reference_polynomials(points, degree, simplex)).max(axis=0)
