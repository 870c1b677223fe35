"""A CSV file of coordinates and values, as another solver's result on one mesh."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import chain
from math import prod
from typing import NamedTuple

import numpy as np

from ..base.errors import ProblemError, listing
from ..base.files import PathLike
from ..io.tables import NumberTable, read_table
from ..language.strong_form import StrongForm
from ..mesh.geometry import cell_volumes, extent
from ..mesh.mesh import Mesh
from .solver_output import PointSample, at_points, require_within

_UNIT = re.compile(
    r"\s*/.*|\s+in\s.*|_[kcmuµn]?m$|\s+[(\[{].*|(?<!^re)(?<!^im)(?<!^real)(?<!^imag)[(\[{](?![0-9]+[)\]}]).*",
    re.I,
)
_AXIS_WORD = r"(?:coord[a-z]*|pos[a-z]*|points?|nodes?|loc[a-z]*|c|cent[a-z]*)"
_INDEX = r"|#|[ijkn]|no|nr|num(ber)?|row|i[dn]?x|(node|point|vertex)?(id|index|number)?|unnamed0"
_VALUE = r"val(ue)?s?|sol(ution)?|result"
_PARTS = {".real": "re(al)?", ".imag": "im(ag)?"}


class Result(NamedTuple):
    samples: dict[str, PointSample]
    spacing: float
    precision: float  # relative, by the digits that were written
    time: float | None
    has_named_axes: bool


def read_result_file(path: PathLike, strong: StrongForm, mesh: Mesh, in_time: bool) -> Result:
    """Of a table with several times, the last one is read."""
    table, letters = read_table(path), strong.frame.letters
    try:
        wanted, time_column, is_complex, has_named_axes = find_columns(table, strong, in_time)
    except ProblemError as error:
        raise ProblemError(f'"{path}" {error}') from None
    rows, time = table.values[:, wanted], None
    if time_column is not None:
        times = table.values[:, time_column]
        rows, time = rows[times == times.max()], times.max()
    points, values = rows[:, : len(letters)], rows[:, len(letters) :]
    if len(np.unique(points, axis=0)) < 2 ** len(letters):
        raise ProblemError(f'"{path}" has too few points to stand for a mesh.')
    require_within(points, mesh, f'The points of "{path}"')
    samples = {}
    for unknown in strong.unknowns:
        own, values = np.hsplit(values, [len(unknown.components) * (1 + is_complex)])
        if is_complex:
            real, imaginary = np.hsplit(own, 2)
            own = real + 1j * imaginary
        samples[unknown.name] = at_points(points, own)
    precision = _precision(rows[:, len(letters) :])
    return Result(samples, _spacing(points, mesh), precision, time, has_named_axes)


def _spacing(points: np.ndarray, mesh: Mesh) -> float:
    """The mean distance between neighbours: that of a grid, or else as if the points were one."""
    dim, distinct = mesh._dim, np.unique(points.round(12 - int(np.log10(extent(mesh)))), axis=0)
    counts = [len(np.unique((axis / extent(mesh)).round(7))) for axis in distinct.T]
    if prod(counts) == len(distinct):
        return float(np.prod(np.ptp(distinct, axis=0) / np.subtract(counts, 1)) ** (1 / dim))
    volume = cell_volumes(mesh).sum()
    return float(volume ** (1 / dim) / (len(distinct) ** (1 / dim) - 1))


def _precision(values: np.ndarray) -> float:
    """Five digits at least are assumed, since short values such as 0.25 may well be exact."""
    sample = values[np.isfinite(values)].ravel()[:: 1 + values.size // 500].tolist()
    for digits in range(5, 12):
        if all(float(f"{value:.{digits - 1}e}") == value for value in sample):
            return 10.0 ** (1 - digits) / 2
    return 1e-10


class Columns(NamedTuple):
    wanted: list[int]  # the coordinates, then each unknown's real and imaginary components
    time: int | None
    is_complex: bool
    has_named_axes: bool


def find_columns(table: NumberTable, strong: StrongForm, in_time: bool) -> Columns:
    """By name as far as the header goes, and the others in their order, without spare ones."""
    if strong.is_complex:
        with suppress(ProblemError):
            return _Header(table).columns(strong, True, in_time)
    return _Header(table).columns(strong, False, in_time)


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
        counts = (np.diff(self.values, axis=0) == 1).all(axis=0)
        spare: tuple[Callable[[int], bool], ...] = (
            lambda k: k in indices,
            lambda k: self.loose[k] in ("y", "z") and not np.ptp(self.values[:, k]),
            lambda k: k == 0 and counts[k],
            lambda k: len(values) == len(missing) and k not in values,
        )
        for is_spare in spare:
            if len(free) > len(missing):
                free = [k for k in free if not is_spare(k)]
        has_index = any(k in indices and counts[k] for k in free)
        if missing and (len(free) != len(missing) or has_index):
            raise ProblemError(
                f"has {len(self.typed)} column(s), but needs {len(wanted)}: {listing(wanted)}. "
                "Under a header with those names, their order and other columns do not matter."
            )
        self.found |= zip(missing, free, strict=False)

    def _repeats(self, column: int) -> bool:
        """As a time does, for every point."""
        return bool(np.unique(self.values[:, column], return_counts=True)[1].min() > 1)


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
