"""Cells of crystals, with curved interfaces."""

import numpy as np

import hho_skfem as hho

SQUARE = [("Γ", [0, 0]), ("X", [np.pi, 0]), ("M", [np.pi, np.pi]), ("Γ", [0, 0])]
TRIANGULAR = [[0, 0], [np.pi, np.pi / 3**0.5], [4 * np.pi / 3, 0], [0, 0]]


def rod(sides, per_side=1, radius=0.2):
    """A square or a hexagon with opposite sides 1 apart, around the subdomain "rod"."""
    corners = np.exp(1j * np.pi * (2 * np.arange(sides) + 1) / sides) / (2 * np.cos(np.pi / sides))
    rim = np.linspace(corners, np.roll(corners, -1), per_side, endpoint=False).T.ravel()
    points, count = np.r_[radius * rim / abs(rim), rim, 0], len(rim)
    this, following = np.arange(count), np.roll(np.arange(count), -1)
    cells = np.vstack(
        [
            np.column_stack([this, following, np.full(count, 2 * count)]),
            np.column_stack([this, count + this, count + following]),
            np.column_stack([this, count + following, following]),
        ]
    )
    mesh = hho.PolytopalMesh([points.real, points.imag], cells.tolist())
    mesh = mesh.with_subdomains({"rod": this})
    inside = np.cos(np.pi / count) * radius

    def on_wall(x):
        return (np.hypot(*x) > 0.9 * inside) & (np.hypot(*x) < radius)

    mesh = mesh.with_boundaries({"wall": on_wall}, boundaries_only=False)
    return mesh.with_curved_boundary({"wall": lambda x: radius * x / np.hypot(*x)})
