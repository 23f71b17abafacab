"""From the words of options to numbers, tensors, vectors and conditions."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from math import pi, prod, sqrt
from typing import Any

from ..equations import conditions
from ..mesh.tags import EVERYWHERE
from .files import integer

_PLAIN_CONDITIONS: dict[str, conditions.Condition] = {
    "dirichlet": conditions.Dirichlet(),
    "neumann": conditions.Neumann(),
    "sliding": conditions.Sliding(),
    "supported": conditions.Supported(),
}


def by_tag(convert: Callable[[str], Any], form: str) -> Callable[[str], tuple[Any, Any]]:
    def parse_pair(text: str) -> tuple[Any, Any]:
        tag, equals, value = text.rpartition("=")
        try:
            return tag.strip() if equals else EVERYWHERE, convert(value.strip())
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text.strip()!r} is not {form}") from None

    return parse_pair


def whole(text: str) -> int:
    try:
        return integer(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"invalid integer: {text.strip()!r}") from None


def number(text: str) -> complex:
    """Real, unless it is written as in 1+2j."""
    return complex(text) if "j" in text else float(text)


def tensor(text: str) -> complex | list[list[complex]]:
    entries = [number(entry) for entry in text.split(",")]
    size = {1: 1, 4: 2, 9: 3}.get(len(entries))
    if size is None:
        raise ValueError(text)
    return entries[0] if size == 1 else [entries[size * row :][:size] for row in range(size)]


def vector(text: str) -> list[float]:
    """Products and quotients of numbers, pi and roots, with commas: -2pi/3,pi/sqrt(3)."""
    try:
        return [prod(map(_factor, re.split(r"\*|(?=/)", each))) for each in text.split(",")]
    except ZeroDivisionError:
        raise ValueError(text) from None


def _factor(text: str) -> float:
    found = re.fullmatch(r"(/?)(-?)(.*?)(pi|π|sqrt\((.*)\))?", text.strip())
    assert found
    over, sign, digits, name, square = found.groups()
    named = sqrt(float(square)) if square else pi if name else 1
    value = float(sign + (digits or "1" * bool(name))) * named
    return 1 / value if over else value


def condition(text: str) -> conditions.Condition:
    kind, colon, alpha = text.lower().partition(":")
    kind = kind.strip()
    if kind == "robin":
        return conditions.Robin(tensor(alpha))
    if kind == "steklov":
        return conditions.Steklov(tensor(alpha) if colon else 1.0)
    if kind == "periodic":
        return conditions.Periodic(vector(alpha) if colon else None)
    if colon or kind not in _PLAIN_CONDITIONS:
        raise ValueError(text)
    return _PLAIN_CONDITIONS[kind]
