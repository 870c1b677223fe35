"""What the readers share: the contents of a mesh file, and a scanner of lines and numbers.

No count in a file is trusted beyond the file's size.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...base.errors import ProblemError
from ...elements.cell import ReferenceCell, cell_with
from ...mesh.arrays import groups_by_label
from ..decoding import decode
from .node_orders import NodeOrder

Groups = dict[str, np.ndarray]
NEXT_LINE = re.compile(rb"\s*([^\n]*)\n?")
WINDOWS_NAN = re.compile(rb"[-+]?(nan\(\w*\)|1\.#(IND|INF|[QS]NAN)\w*)", re.IGNORECASE)


class CellKind(NamedTuple):
    """A kind of element. Its faces all turn the same way, and are listed as Abaqus numbers them."""

    plural: str
    dim: int
    n_corners: int
    faces: tuple[tuple[int, ...], ...] = ()

    @property
    def cell(self) -> ReferenceCell | None:
        """None for a pyramid or a wedge."""
        cell = cell_with(self.dim, self.n_corners)
        return cell if cell.n_vertices == self.n_corners else None


POINT = CellKind("points", 0, 1)
SEGMENT = CellKind("segments", 1, 2, ((0,), (1,)))
TRIANGLE = CellKind("triangles", 2, 3, ((0, 1), (1, 2), (2, 0)))
QUADRILATERAL = CellKind("quadrilaterals", 2, 4, ((0, 1), (1, 2), (2, 3), (3, 0)))
TETRAHEDRON = CellKind("tetrahedra", 3, 4, ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)))
PYRAMID = CellKind("pyramids", 3, 5, ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)))
WEDGE = CellKind("wedges", 3, 6, ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)))
_SIDES = ((0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0))
HEXAHEDRON = CellKind("hexahedra", 3, 8, ((0, 1, 2, 3), (4, 7, 6, 5), *_SIDES))


NodeOrderOf = Callable[[ReferenceCell, int], NodeOrder | None]


class Block(NamedTuple):
    """Elements of one kind as rows of point numbers, corners first, and the rows in each group."""

    kind: CellKind
    nodes: np.ndarray
    groups: Groups
    order: NodeOrderOf | None = None  # None if the nodes beyond the corners are not understood


@dataclass(frozen=True)
class Contents:
    points: np.ndarray
    blocks: list[Block]
    node_sets: Groups = field(default_factory=dict)


class Numbering:
    """From the tags that a file gives its nodes or elements to their positions."""

    def __init__(self, tags: np.ndarray, noun: str = "node") -> None:
        self._order = np.argsort(tags, kind="stable")
        self.tags = tags[self._order]
        self._noun = noun
        for tag in self.tags[1:][self.tags[1:] == self.tags[:-1]][:1]:
            raise ProblemError(f"It defines {noun} {tag} twice.")

    def __getitem__(self, tags: np.ndarray) -> np.ndarray:
        places = np.searchsorted(self.tags, tags)
        known = places < len(self.tags)
        known[known] = self.tags[places[known]] == tags[known]
        if not known.all():
            raise ProblemError(f"It uses {self._noun} {tags[~known][0]}, but does not define it.")
        return self._order[places]


def tagged_groups(tags: np.ndarray, names: Mapping[str, str] | None = None) -> Groups:
    """Groups from one number for each element, where 0 stands for no group."""
    groups: Groups = {}
    for tag, rows in groups_by_label(tags).items():
        if tag != "0":
            name = (names or {}).get(tag, tag)
            groups[name] = np.concatenate([groups.get(name, rows[:0]), rows])
    return groups


def rows_at(values: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """The `width` values that follow each start."""
    if starts.min() < 0 or starts.max() + width > len(values):
        raise ProblemError("Its list of elements is cut short or damaged.")
    return values[starts[:, None] + np.arange(width)]


def parse_floats(words: list[bytes]) -> np.ndarray:
    try:
        return np.fromiter(map(float, words), float, len(words))
    except ValueError:
        return np.array([_fortran_float(word) for word in words])


def _fortran_float(word: bytes) -> float:
    try:
        return float(word.lower().replace(b"d", b"e"))
    except ValueError:
        if WINDOWS_NAN.fullmatch(word):
            return np.nan
        raise ProblemError(f"It has {decode(word[:30])!r} where a number should be.") from None


def whole(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f":
        broken = (values != np.floor(values)) | (np.abs(values) > 2**53)
        if broken.any():
            raise ProblemError(f"It has {values[broken][0]} where a whole number should be.")
    return values.astype(np.int64)


def whole_if_possible(values: np.ndarray) -> np.ndarray:
    """For data that may go unused, such as identifiers of 64 bits."""
    try:
        return whole(values)
    except ProblemError:
        return values


def parse_integers(words: list[bytes]) -> np.ndarray:
    return whole(parse_floats(words))


class Scanner:
    """A position in a file whose numbers are text, or binary once `byte_order` is set."""

    def __init__(self, data: bytes, byte_order: str | None = None) -> None:
        self.data = data
        self.position = 0
        self.byte_order = byte_order

    def line(self) -> bytes:
        """The next line that is not blank, or nothing at the end."""
        return self.skip(NEXT_LINE)[1].strip()

    def skip(self, pattern: re.Pattern[bytes]) -> re.Match[bytes]:
        """Move to the end of the next match."""
        match = pattern.search(self.data, self.position)
        if match is None:
            raise ProblemError("It ends too early: it may have been cut short.")
        self.position = match.end()
        return match

    def numbers(self, count: int, binary_type: str) -> np.ndarray:
        size = np.dtype(binary_type).itemsize if self.byte_order else 1
        if not 0 <= count * size <= len(self.data) - self.position:
            raise _too_few(count)
        if not self.byte_order:
            return parse_floats(self._words(count))
        values = np.frombuffer(self.data, self.byte_order + binary_type, count, self.position)
        self.position += count * size
        return values

    def integers(self, count: int, binary_type: str) -> np.ndarray:
        return whole(self.numbers(count, binary_type))

    def _words(self, count: int) -> list[bytes]:
        # Only a window is split, so that many short reads do not each copy the rest of the file.
        length = 24 * count + 64
        while True:
            window = self.data[self.position : self.position + length]
            words = window.split(None, count)
            if len(words) > count or len(window) < length:
                break
            length *= 2
        if len(words) < count:
            raise _too_few(count)
        self.position += len(window) - (len(words.pop()) if len(words) > count else 0)
        return words


def _too_few(count: int) -> ProblemError:
    return ProblemError(
        f"It ends before the {count:,} numbers that it announces: it is cut short or damaged."
    )
