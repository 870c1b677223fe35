"""Which column of a table of results holds which coordinate or value."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ..base.errors import ProblemError, listing
from ..io.tables import NumberTable
from ..language.strong_form import StrongForm

_UNIT = re.compile(
    r"\s*/.*|\s+in\s.*|_[kcmuµn]?m$|\s+[(\[{].*|(?<!^re)(?<!^im)(?<!^real)(?<!^imag)[(\[{](?![0-9]+[)\]}]).*",
    re.I,
)
_AXIS_WORD = r"(?:coord[a-z]*|pos[a-z]*|points?|nodes?|loc[a-z]*|c|cent[a-z]*)"
_INDEX = r"|#|[ijkn]|no|nr|num(ber)?|row|i[dn]?x|(node|point|vertex)?(id|index|number)?|unnamed0"
_VALUE = r"val(ue)?s?|sol(ution)?|result"
_PARTS = {".real": "re(al)?", ".imag": "im(ag)?"}


class Columns(NamedTuple):
    wanted: list[int]  # the coordinates, then each unknown's real and imaginary components
    time: int | None
    is_complex: bool
    has_named_axes: bool


def find_columns(table: NumberTable, strong: StrongForm, in_time: bool) -> Columns:
    """By name as far as the header goes, and the others in their order, without spare ones."""
    failures = []
    for is_complex in (True, False) if strong.is_complex else (False,):
        try:
            return _Header(table).columns(strong, is_complex, in_time)
        except ProblemError as error:
            failures.append(error)
    raise failures[-1]


class _Header:
    def __init__(self, table: NumberTable) -> None:
        self.values, self.is_named = table.values, table.names is not None
        self.typed = [name.strip() for name in table.names or [""] * table.values.shape[1]]
        self.bare = [_UNIT.sub("", name) for name in self.typed]
        self.loose = [re.sub(r"[\s_.:()\[\]-]", "", name).lower() for name in self.bare]
        self.found: dict[str, int] = {}

    @property
    def free(self) -> list[int]:
        return [k for k in range(len(self.typed)) if k not in self.found.values()]

    def columns(self, strong: StrongForm, is_complex: bool, in_time: bool) -> Columns:
        letters = {
            letter: rf"{_AXIS_WORD}?{letter}{_AXIS_WORD}?|points{k}"
            for k, letter in enumerate(strong.frame.letters)
        }
        groups = [letters, *_value_spellings(strong, is_complex)]
        spellings = dict(chain.from_iterable(group.items() for group in groups))
        # Letter case counts first, since t is the time where T is an unknown.
        for names in self.typed, self.bare:
            for name in spellings:
                self._claim(name, [k for k in self.free if names[k] == name])
        if len(self.typed) - len(self._indices()) > len(spellings):
            self._claim("t", self._matching("time"))
            may_be_value = "T" in spellings and "T" not in self.found
            named = [k for k in self.free if self.bare[k] == "t"]
            self._claim("t", [k for k in named if not may_be_value or self._repeats(k)])
        for name, pattern in spellings.items():
            self._claim(name, self._matching(pattern))
        missing = [name for name in spellings if name not in self.found]
        if in_time and len(self.free) - len(self._indices()) > len(missing):
            self._claim("t", self._matching("t"))
        # Under y,z or u[1],u[2] the same names mean other axes, so there the order decides.
        has_other_axes = bool(self._matching("[xyzr]")) and len(letters) > 1
        for group in groups if has_other_axes else groups[1:]:
            if not group.keys() <= self.found.keys():
                self.found = {name: k for name, k in self.found.items() if name not in group}
        has_named_axes = len(letters.keys() - self.found.keys()) < 2
        self._fill([name for name in spellings if name not in self.found], list(spellings))
        wanted = [self.found[name] for name in spellings]
        return Columns(wanted, self.found.get("t"), is_complex, has_named_axes)

    def _matching(self, pattern: str) -> list[int]:
        return [k for k in self.free if re.fullmatch(pattern, self.loose[k])]

    def _indices(self) -> list[int]:
        return self._matching(_INDEX) if self.is_named else []

    def _claim(self, name: str, candidates: Sequence[int]) -> None:
        if name in self.found or not candidates:
            return
        first, *others = candidates
        if any((self.values[:, k] != self.values[:, first]).any() for k in others):
            typed = listing(f'"{self.typed[k]}"' for k in candidates)
            raise ProblemError(f"has several columns that could be {name}: {typed}. Keep one.")
        self.found[name] = first

    def _fill(self, missing: list[str], wanted: list[str]) -> None:
        """The columns that no name claims, less spare ones for as long as there are too many."""
        free, indices, values = self.free, self._indices(), self._matching(_VALUE)
        spare: tuple[Callable[[int], bool], ...] = (
            lambda k: k in indices,
            lambda k: self.loose[k] in ("y", "z") and not np.ptp(self.values[:, k]),
            lambda k: k == 0 and bool((np.diff(self.values[:, k]) == 1).all()),
            lambda k: len(values) == len(missing) and k not in values,
        )
        for is_spare in spare:
            if len(free) > len(missing):
                free = [k for k in free if not is_spare(k)]
        if missing and (len(free) != len(missing) or set(free) & set(indices) & self._counters()):
            raise ProblemError(
                f"has {len(self.typed)} column(s), but needs {len(wanted)}: {listing(wanted)}. "
                "Under a header with those names, their order and other columns do not matter."
            )
        self.found |= zip(missing, free, strict=False)

    def _repeats(self, column: int) -> bool:
        """As a time does, for every point."""
        return bool(np.unique(self.values[:, column], return_counts=True)[1].min() > 1)

    def _counters(self) -> set[int]:
        return set(np.flatnonzero((np.diff(self.values, axis=0) == 1).all(axis=0)).tolist())


def _value_spellings(strong: StrongForm, is_complex: bool) -> list[dict[str, str]]:
    """For each unknown: the names that `save` writes, and a pattern of other spellings."""
    groups = []
    for unknown in strong.unknowns:
        stem, group = re.escape(unknown.name.replace("_", "").lower()), {}
        for part in _PARTS if is_complex else [""]:
            for k, jet in enumerate(unknown.components):
                is_component = len(unknown.components) > 1
                own = f"{stem}({k}|{strong.frame.letters[k]})" if is_component else stem
                word = _PARTS.get(part)
                group[jet.name + part] = f"({own})?{word}|{word}{own}" if word else own
        groups.append(group)
    return groups
