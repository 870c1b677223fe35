"""What a mesh file holds, in the same terms for every format."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...base.errors import ProblemError
from ...mesh.arrays import groups_by_label

Groups = dict[str, np.ndarray]


class CellKind(NamedTuple):
    """A kind of element. Its faces all turn the same way, and are listed as Abaqus numbers them."""

    plural: str
    dim: int
    n_corners: int
    faces: tuple[tuple[int, ...], ...] = ()


POINT = CellKind("points", 0, 1)
SEGMENT = CellKind("segments", 1, 2, ((0,), (1,)))
TRIANGLE = CellKind("triangles", 2, 3, ((0, 1), (1, 2), (2, 0)))
QUADRILATERAL = CellKind("quadrilaterals", 2, 4, ((0, 1), (1, 2), (2, 3), (3, 0)))
TETRAHEDRON = CellKind("tetrahedra", 3, 4, ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)))
PYRAMID = CellKind("pyramids", 3, 5, ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)))
WEDGE = CellKind("wedges", 3, 6, ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)))
HEXAHEDRON = CellKind(
    "hexahedra",
    3,
    8,
    ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)),
)


class Block(NamedTuple):
    """Elements of one kind as rows of point numbers, corners first, and the rows in each group."""

    kind: CellKind
    nodes: np.ndarray
    groups: Groups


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
