"""Places: where a condition or a value by region applies."""

from __future__ import annotations

import numbers
import re
from dataclasses import dataclass

import sympy

from ..errors import ProblemError
from .plain_text import plain_text

ALL, REST = "all", "rest"


@dataclass(frozen=True)
class Place:
    """Names such as `left, top`, or with no names a condition on the coordinates."""

    text: str
    names: tuple[str, ...]

    @property
    def is_rest(self) -> bool:
        return REST in self.names

    def __str__(self) -> str:
        return self.text


def read_place(value: object) -> Place:
    if isinstance(value, tuple | list) and all(isinstance(name, str | int) for name in value):
        value = ", ".join(map(str, value))
    elif isinstance(value, numbers.Integral):
        value = str(value)
    elif isinstance(value, sympy.logic.boolalg.Boolean):
        value = plain_text(value, limit=None)
    if not isinstance(value, str):
        raise ProblemError(f"A place is a name or a condition on the coordinates, not {value!r}.")
    text = value.strip()
    if re.search("[=<>≤≥≠]", text):
        return Place(text, ())
    names = [name.strip() for name in text.split(",")]
    if not all(names):
        raise ProblemError(f'The place "{text}" has an empty name.')
    names = [name.lower() if name.lower() in (ALL, REST) else name for name in names]
    return Place(text, tuple(dict.fromkeys(names)))
