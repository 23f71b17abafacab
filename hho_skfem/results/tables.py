"""Small tables for terminals, notebooks and spreadsheets."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Table:
    caption: str
    columns: dict[str, Any]
    formats: dict[str, str]

    def _rows(self, most: int | None) -> list[list[str]]:
        columns = (
            ["" if each != each else format(each, self.formats.get(name, "")) for each in values]
            for name, values in self.columns.items()
        )
        rows = [list(row) for row in zip(*columns)]
        if most is not None and len(rows) > most:
            rows = [*rows[: most // 2], ["..."] * len(self.columns), *rows[-(most // 2) :]]
        return rows

    def text(self, most: int | None = None) -> str:
        rows = [[name.strip() for name in self.columns], *self._rows(most)]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
        return "\n".join([self.caption, *lines] if self.caption else lines)

    def html(self, most: int | None = None) -> str:
        def row(tag: str, cells: Any) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = row("th", self.columns) + "".join(row("td", cells) for cells in self._rows(most))
        return f"<table><caption>{escape(self.caption)}</caption>{body}</table>"

    def csv(self) -> str:
        """For columns of numbers, which are written in full."""
        rows = zip(*(np.asarray(column).tolist() for column in self.columns.values()))
        header = ",".join(name.replace(" ", "_") for name in self.columns)
        return "\n".join([header, *(",".join(map(repr, row)) for row in rows)]) + "\n"
