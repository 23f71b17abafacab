"""Named sets of faces or cells."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ..base.arrays import Array
from ..base.errors import MeshError

# A key that stands for all cells, or for the whole boundary.
EVERYWHERE = object()

_Value = TypeVar("_Value")
#: Values by a tag's name or number.
ByTag: TypeAlias = Mapping[str, _Value] | Mapping[int, _Value] | Mapping[str | int, _Value]


class _Shown(dict):
    """Lists the names, and also answers to a group's number."""

    tags: Tags

    def __missing__(self, key: object) -> Any:
        if (name := self.tags.name_of(key)) is None:
            raise KeyError(key)
        return self.tags.members[name]


@dataclass(frozen=True, eq=False)
class Tags:
    """Members by name. A group with no name goes by its number, as text; `numbers` has the rest.

    A number that stands for itself there is only a part of named groups, and is not shown.
    """

    members: dict[str, Any] = field(default_factory=dict)
    numbers: dict[int, str] = field(default_factory=dict)

    def map(self, change: Callable[[Any], Any]) -> Tags:
        return Tags({name: change(each) for name, each in self.members.items()}, self.numbers)

    def inherited(self, parents: Array) -> Tags:
        """The tags of items that each come from the item `parents[i]`."""
        return self.map(lambda members: np.flatnonzero(np.isin(parents, members)))

    @property
    def shown(self) -> dict[str, Any]:
        hidden = {name for number, name in self.numbers.items() if name == str(number)}
        shown = _Shown((name, each) for name, each in self.members.items() if name not in hidden)
        shown.tags = self
        return shown

    def label(self, name: str) -> str:
        numbers = [str(number) for number, other in self.numbers.items() if other == name]
        return f"{name!r} ({', '.join(numbers)})" if numbers else repr(name)

    def name_of(self, key: object) -> str | None:
        by_number = {str(number): name for number, name in self.numbers.items()}
        return str(key) if str(key) in self.members else by_number.get(str(key))

    def find(self, key: object, kind: str) -> Array:
        """The members of the tag with this name or number."""
        name = self.name_of(key)
        if name is None:
            known = ", ".join(map(self.label, self.shown)) or f"no named {kind}"
            raise MeshError(f"unknown {kind} {key!r}: the mesh has {known}")
        return self.members[name]
