"""Telling PETSc's options from the other words of a command line.

PETSc would take every word that begins with a dash, and a program's own parser would refuse
PETSc's. We take a word for PETSc's if it has one dash and an underscore, or is `-info` or
`-citations`. The next word is that option's value if it has no dash, or is a negative number.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

_OPTION = re.compile(r"-([a-z][a-z0-9]*_\w+|info|citations)")
NEGATIVE = re.compile(r"-(\.?\d|inf)([\d.,eEj+-]|inf)*")


def split_options(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """The program's own words, and PETSc's, such as `-eps_monitor` or `-st_ksp_rtol 1e-8`."""
    own: list[str] = []
    petsc: list[str] = []
    for before, word in zip(["", *words], words):
        is_value = NEGATIVE.fullmatch(word) or not word.startswith("-")
        for_petsc = _OPTION.fullmatch(word) or (is_value and _OPTION.fullmatch(before))
        (petsc if for_petsc else own).append(word)
    return own, petsc


def option_names(words: Sequence[str]) -> list[str]:
    """The names of PETSc's options among these words, without their dashes."""
    return [word[1:] for word in words if _OPTION.fullmatch(word)]
