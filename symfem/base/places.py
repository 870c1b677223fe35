"""Places, and which entry of `boundary` decides what on each part of the boundary."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .errors import ProblemError


class Keyword(str):
    """A built-in place. It is unequal to plain text, so a mesh may have a group of that name."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Keyword) and str(self) == str(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


ALL, REST = Keyword("all"), Keyword("rest")
KEYWORDS = {str(keyword): keyword for keyword in (ALL, REST)}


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
        vars(self).update(state, names=tuple(KEYWORDS.get(name, name) for name in state["names"]))


def spelling(keyword: Keyword, groups: Collection[str]) -> str:
    """How to type a keyword on a mesh with these groups: "rest", or else "REST"."""
    word = str(keyword)
    return next((text for text in (word, word.upper(), word.title()) if text not in groups), word)


class Claim(NamedTuple):
    """A place, and the slots that its conditions decide: components, and a beam's slopes."""

    place: Place
    slots: Collection[Hashable]
    periodic: bool


@dataclass(frozen=True)
class BoundaryPartition:
    """Parts are numbered: facets of a mesh, or sides of a shape. Sets of them are sorted arrays.

    An entry holds where its place is, and "rest" wherever no other decides the slot. The axis of a
    symmetry is no boundary of the body, so "all" and "rest" leave it out.
    """

    entries: Sequence[Claim]
    parts_of: Callable[[int], np.ndarray]  # by the entry's number; none for "rest" itself
    exterior: Callable[[], np.ndarray]
    axis: np.ndarray

    def rivals(self, slot: Hashable, index: int = -1) -> list[int]:
        """The entries other than this one that decide the slot."""
        entries = enumerate(self.entries)
        return [k for k, entry in entries if k != index and (entry.periodic or slot in entry.slots)]

    def unmentioned(self, slot: Hashable) -> np.ndarray:
        """Where no entry but "rest" decides the slot."""
        taken = np.concatenate([self.axis, *map(self.parts_of, self.rivals(slot))])
        return np.setdiff1d(self.exterior(), taken)

    def decided(self, index: int, slot: Hashable) -> np.ndarray:
        """Where an entry decides the slot."""
        place, own = self.entries[index].place, self.parts_of(index)
        if place.is_rest:
            return np.union1d(own, self.unmentioned(slot))
        return np.setdiff1d(own, self.axis) if ALL in place.names else own

    def deciding(self, part: int, slot: Hashable) -> list[int]:
        return [k for k in self.rivals(slot) if part in self.decided(k, slot)]

    def require_alone(self, index: int, slot: Hashable, name: str, groups: Collection[str]) -> None:
        """A negative number stands for parts that are not known, which are not compared."""
        place = self.entries[index].place
        for k in self.rivals(slot, index):
            rival = self.entries[k].place
            shared = np.intersect1d(self.parts_of(index), self.parts_of(k), assume_unique=True)
            if (shared >= 0).any() or (place.is_rest and rival.is_rest):
                raise ProblemError(
                    f'"{place}" and "{rival}" both set a condition for {name} on the same part of '
                    f'the boundary. Use "{spelling(REST, groups)}" for wherever there is no other '
                    "condition."
                )
