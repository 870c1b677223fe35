"""Reading a place: where a condition or a value by region applies."""

from __future__ import annotations

import numbers
import re
from collections.abc import Collection, Iterator

import sympy

from ..base.errors import ProblemError
from ..base.places import KEYWORDS, Place
from .plain_text import plain_text

_COMPARISON = re.compile("[=<>≤≥≠]")


def read_place(value: object, groups: Collection[str] = ()) -> Place:
    """A name among the mesh's `groups` is that group, whatever else it could be read as."""
    if isinstance(value, tuple | list) and all(isinstance(name, str | int) for name in value):
        value = ", ".join(map(str, value))
    elif isinstance(value, numbers.Integral):
        value = str(value)
    elif isinstance(value, sympy.logic.boolalg.Boolean):
        value = plain_text(value, limit=None)
    if not isinstance(value, str):
        raise ProblemError(f"A place is a name or a condition on the coordinates, not {value!r}.")
    if value in groups:
        return Place(value, (value,))
    text = value.strip()
    names = list(_split(text, groups))
    if any(_COMPARISON.search(name) for name in names if name not in groups):
        return Place(text, ())
    if not all(names):
        raise ProblemError(f'The place "{text}" has an empty name.')
    meant = (name if name in groups else KEYWORDS.get(name.lower(), name) for name in names)
    return Place(text, tuple(dict.fromkeys(meant)))


def _split(text: str, groups: Collection[str]) -> Iterator[str]:
    """At the commas, but for those within a group's name. The longest name is taken."""
    parts, longest = text.split(","), 1 + max((name.count(",") for name in groups), default=0)
    while parts:
        counts = (k for k in range(longest, 1, -1) if ",".join(parts[:k]).strip() in groups)
        count = next(counts, 1)
        yield ",".join(parts[:count]).strip()
        del parts[:count]


def is_plain_name(name: str) -> bool:
    """Whether it reads as that one name even where the mesh is not known."""
    is_keyword = name.lower() in KEYWORDS
    return name == name.strip() and not (is_keyword or "," in name or _COMPARISON.search(name))
