"""One HTML page that needs no network: plotly.js, the shapes, and the script that shows them."""

from __future__ import annotations

import json
from base64 import b64encode
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from ..base.arrays import Array
from .constants import MOST_VERTICES
from .simplices import Simplices


class Page:
    """`choices` are what the reader picks from: see page.js for their entries."""

    def __init__(self, title: str, caption: str, bounds: Array, eye: Array) -> None:
        self.choices: list[dict[str, Any]] = []
        self._facts = {"title": title, "caption": caption}
        self._space = {"bounds": bounds.tolist(), "eye": eye.tolist()}
        self._arrays: dict[str, int] = {}

    def _stored(self, numbers: Array) -> int:
        """Equal arrays, such as the surface under each mode, are stored once."""
        text = b64encode(numbers.astype("<u2").tobytes()).decode()
        return self._arrays.setdefault(text, len(self._arrays))

    def _columns(self, table: Array) -> list[list[float]]:
        """Each in 16 bits, which is finer than a screen: its array, its offset and its step."""
        low = table.min(axis=0) if len(table) else np.zeros(table.shape[1])
        steps = (table - low).max(axis=0, initial=0) / 65535
        scaled = np.rint((table - low) / np.where(steps > 0, steps, 1))
        return [
            [self._stored(each), *map(float, rest)] for each, *rest in zip(scaled.T, low, steps)
        ]

    def shape(self, shape: Simplices, most: int = MOST_VERTICES) -> dict[str, Any]:
        shape = shape.coarsened(min(most, MOST_VERTICES))
        return {
            "points": self._columns(shape.points),
            "corners": [self._stored(each) for each in shape.corners.T],
            "real": self._columns(shape.data.real),
            "imaginary": self._columns(shape.data.imag) if np.iscomplexobj(shape.data) else None,
        }

    def html(self) -> str:
        try:
            from plotly.offline import get_plotlyjs
        except ImportError:
            raise ImportError("an HTML page needs plotly: pip install plotly") from None
        content = self._facts | self._space | {"choices": self.choices, "arrays": [*self._arrays]}
        folder = files(__package__)
        frame, script = ((folder / name).read_text("utf-8") for name in ("page.html", "page.js"))
        return Template(frame).substitute(
            title=escape(self._facts["title"]).encode("utf-8", "replace").decode(),
            # With no "<" left, no text can end the script block or open a comment in it.
            content=json.dumps(content, separators=(",", ":")).replace("<", "\\u003c"),
            plotly=get_plotlyjs(),
            script=script,
        )

    def framed(self) -> str:
        """For a notebook, whose own scripts and styles it must neither see nor touch."""
        source = self.html().replace("&", "&amp;").replace('"', "&quot;")
        style = "width:100%;height:540px;border:0"
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{source}"></iframe>'
