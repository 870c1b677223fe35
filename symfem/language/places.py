"""Places: where a condition or a value by region applies."""

from __future__ import annotations

import numbers
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import sympy

from ..base.errors import ProblemError
from .plain_text import plain_text


class Keyword(str):
    """A built-in place. It is unequal to plain text, so a mesh may have a group of that name."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Keyword) and str(self) == str(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


ALL, REST = Keyword("all"), Keyword("rest")
_KEYWORDS = {str(keyword): keyword for keyword in (ALL, REST)}
_COMPARISON = re.compile("[=<>≤≥≠]")


@dataclass(frozen=True)
class Place:
    """Names such as `left, top`, or with no names a condition on the coordinates."""

    text: str
    names: tuple[str, ...]

    def __post_init__(self) -> None:
        vars(self)["text"] = str(self.text)

    @property
    def is_rest(self) -> bool:
        return REST in self.names

    def __str__(self) -> str:
        return self.text

    def __reduce__(self) -> tuple[Any, ...]:
        return Place, (self.text, self.names)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 1.0.0 pickled the keywords as plain text."""
        vars(self).update(state, names=tuple(_KEYWORDS.get(name, name) for name in state["names"]))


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
    meant = (name if name in groups else _KEYWORDS.get(name.lower(), name) for name in names)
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
    is_keyword = name.lower() in _KEYWORDS
    return name == name.strip() and not (is_keyword or "," in name or _COMPARISON.search(name))


def spelling(keyword: Keyword, groups: Collection[str]) -> str:
    """How to type a keyword on a mesh with these groups: "rest", or else "REST"."""
    word = str(keyword)
    return next((text for text in (word, word.upper(), word.title()) if text not in groups), word)
