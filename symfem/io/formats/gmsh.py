"""Gmsh's formats 2.2 and 4.1, text and binary."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from ...base.errors import ProblemError, listing, warn
from ..decoding import decode
from . import contents
from .contents import (
    Block,
    CellKind,
    Contents,
    NodeOrderOf,
    Numbering,
    Scanner,
    parse_integers,
    rows_at,
    tagged_groups,
    whole,
)
from .node_orders import gmsh_order

# For each kind, Gmsh's type numbers and how many nodes they have.
NODE_COUNTS = {
    contents.POINT: {15: 1},
    contents.SEGMENT: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    contents.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    contents.QUADRILATERAL: {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 40: 16, 37: 25, 38: 36},
    contents.TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56},
    contents.PYRAMID: {7: 5, 19: 13, 14: 14, 118: 30, 119: 55},
    contents.WEDGE: {6: 6, 18: 15, 13: 18, 90: 40, 91: 75},
    contents.HEXAHEDRON: {5: 8, 17: 20, 12: 27, 92: 64, 93: 125},
}
TYPES = {
    number: (kind, count) for kind, types in NODE_COUNTS.items() for number, count in types.items()
}

ONLY_ON_EDGES = (16, 17, 20, 22, 24, 39, 40)
Names = dict[int, dict[str, str]]  # by dimension, as a tag may be used again in each


def read_gmsh(data: bytes) -> Contents:
    sections = _sections(data)
    is_parametric = "ParametricNodes" in sections and "Nodes" not in sections
    if is_parametric:
        sections["Nodes"] = sections["ParametricNodes"]
    for name in "MeshFormat", "Nodes", "Elements":
        if name not in sections:
            raise ProblemError(f"It has no ${name} section.")
    header = Scanner(sections["MeshFormat"][0])
    version, binary, size = decode(header.line()).split()
    if not version.startswith(("2", "4.1")):
        raise ProblemError(f"It is in Gmsh's format {version}. Save it as version 4.1 or 2.2.")
    order = None if binary == "0" else "<" if header.data[header.position] else ">"

    def scanners(name: str) -> list[Scanner]:
        return [Scanner(section, order) for section in sections.get(name, [])]

    names = _names(scanners("PhysicalNames"))
    reader: _Reader
    if version.startswith("2"):
        reader = _ParametricVersion2(names) if is_parametric else _Version2(names)
    else:
        reader = _Version4(names, f"u{int(size)}")
        for name in "Entities", "PartitionedEntities":
            for scanner in scanners(name):
                reader.read_entities(scanner, partitioned=name != "Entities")
    found = reader.read(scanners("Nodes"), scanners("Elements"))
    _warn_of_empty_groups(names, found.blocks, version)
    return found


def _warn_of_empty_groups(names: Names, blocks: list[Block], version: str) -> None:
    blocks = [block for block in blocks if block.nodes.size]
    top = max((block.kind.dim for block in blocks), default=-1)
    filled = {(block.kind.dim, name) for block in blocks for name in block.groups}
    named = ((dim, name) for dim in (top, top - 1) for name in names[dim].values())
    if empty := [f'"{name}"' for dim, name in named if (dim, name) not in filled]:
        advice = (
            ' In format 2.2, the option "Save all elements" (Mesh.SaveAll) drops the groups: save '
            "without it, or in format 4.1."
        )
        warn(
            "file",
            f"The mesh file names {listing(empty)}, but puts no element in "
            f"{'them' if empty[1:] else 'it'}.{advice * (version < '3' and not filled)}",
        )


def _sections(data: bytes) -> dict[str, list[bytes]]:
    sections = defaultdict(list)
    scanner = Scanner(data)
    while line := scanner.line():
        if re.fullmatch(rb"\$\w+", line):
            end = data.find(b"$End" + line[1:], scanner.position)
            if end < 0:
                raise ProblemError(f"Its section {decode(line)} has no end: it is cut short.")
            sections[decode(line[1:])].append(data[scanner.position : end])
            scanner.position = end
            scanner.line()
    return sections


def _names(scanners: list[Scanner]) -> Names:
    names: Names = defaultdict(dict)
    for scanner in scanners:
        for _ in range(int(scanner.line())):
            dim, tag, text = scanner.line().split(None, 2)
            if name := decode(text).strip('"').strip():
                names[int(dim)][str(abs(int(tag)))] = name
    return names


def _element_type(number: int) -> tuple[CellKind, int]:
    if number not in TYPES:
        raise ProblemError(f"It has elements of Gmsh's type {number}, which is not supported.")
    return TYPES[number]


def _order_of(number: int) -> NodeOrderOf:
    return partial(gmsh_order, edges_only=number in ONLY_ON_EDGES)


def _expect_end(scanner: Scanner) -> None:
    if scanner.line():
        raise ProblemError("It lists more nodes or elements than it announces.")


class _Reader(ABC):
    def __init__(self, names: Names) -> None:
        self.names = names

    def read(self, node_sections: list[Scanner], element_sections: list[Scanner]) -> Contents:
        parts = [part for scanner in node_sections for part in self.nodes(scanner)]
        if not parts:
            raise ProblemError("It has no nodes. Generate the mesh before saving it.")
        tags, points = map(np.concatenate, zip(*parts, strict=True))
        blocks = [block for scanner in element_sections for block in self.elements(scanner)]
        for scanner in node_sections + element_sections:
            _expect_end(scanner)
        numbering = Numbering(tags)
        return Contents(points, [block._replace(nodes=numbering[block.nodes]) for block in blocks])

    @abstractmethod
    def nodes(self, scanner: Scanner) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Tags and coordinates."""

    @abstractmethod
    def elements(self, scanner: Scanner) -> Iterator[Block]:
        """Blocks that still hold the nodes' tags."""


class _Version2(_Reader):
    """An element carries one group's tag, and is repeated for every further group."""

    def nodes(self, scanner: Scanner) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        count = int(scanner.line())
        if order := scanner.byte_order:
            record = np.dtype([("tag", order + "i4"), ("point", order + "f8", 3)])
            records = scanner.numbers(count * record.itemsize, "u1").view(record)
            yield whole(records["tag"]), records["point"]
        else:
            table = scanner.numbers(4 * count, "f8").reshape(-1, 4)
            yield whole(table[:, 0]), table[:, 1:]

    def elements(self, scanner: Scanner) -> Iterator[Block]:
        count = int(scanner.line())
        rest = scanner.data[scanner.position :]
        scanner.position = len(scanner.data)
        if scanner.byte_order:
            values = whole(np.frombuffer(rest, scanner.byte_order + "i4", len(rest) // 4))
        else:
            values = parse_integers(rest.split())
        layouts = self._layouts(values.tolist(), binary=bool(scanner.byte_order))
        if (found := sum(map(len, layouts.values()))) != count:
            raise ProblemError(f"It announces {count:,} elements, but lists {found:,}.")
        for (number, n_tags), starts in layouts.items():
            kind, n_nodes = TYPES[number]
            rows = rows_at(values, np.array(starts), n_tags + n_nodes)
            groups = tagged_groups(np.abs(rows[:, 0]), self.names[kind.dim]) if n_tags else {}
            yield Block(kind, rows[:, n_tags:], groups, _order_of(number))

    @staticmethod
    def _layouts(values: list[int], binary: bool) -> dict[tuple[int, int], list[int]]:
        """For each type and number of tags, where the tags of such elements start."""
        layouts: dict[tuple[int, int], list[int]] = defaultdict(list)
        position = 0
        while position < len(values):
            # Text has (element, type, n_tags) before each element. Binary has (type, count,
            # n_tags) before a run of elements, each of which starts with its own number.
            first, second, n_tags = values[position : position + 3]
            number, count = (first, second) if binary else (second, 1)
            width = binary + n_tags + _element_type(number)[1]
            start, position = position + 3 + binary, position + 3 + count * width
            if n_tags < 0 or count < 0 or position > len(values):
                raise ProblemError("Its list of elements is cut short or damaged.")
            if count:
                layouts[number, n_tags] += range(start, position, width)
        return layouts


class _ParametricVersion2(_Version2):
    """A node is followed by its entity's dimension and tag, and on a curve or surface by u, v."""

    def nodes(self, scanner: Scanner) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for _ in range(int(scanner.line())):
            yield scanner.integers(1, "i4"), scanner.numbers(3, "f8")[None]
            dim = int(scanner.integers(2, "i4")[0])
            scanner.numbers(dim if dim < 3 else 0, "f8")


class _Version4(_Reader):
    """An element lies on an entity, which is in any number of groups."""

    def __init__(self, names: Names, size_type: str) -> None:
        super().__init__(names)
        self.size_type = size_type
        self.groups: dict[tuple[int, int], list[str]] = {}

    def read_entities(self, scanner: Scanner, partitioned: bool) -> None:
        if partitioned:
            scanner.integers(2 * self._sizes(scanner, 2)[1], "i4")  # ghost entities
        for dim, count in enumerate(self._sizes(scanner, 4)):
            for _ in range(count):
                tag, *parent = scanner.integers(3 if partitioned else 1, "i4").tolist()
                if partitioned:
                    self._tags(scanner)
                scanner.numbers(6 if dim else 3, "f8")  # the bounding box
                tags = [str(abs(number)) for number in self._tags(scanner)]
                if dim:
                    self._tags(scanner)  # the bounding entities
                # A cut between partitions repeats the tags of the larger entity that it cuts.
                if not parent or parent[0] == dim:
                    self.groups[dim, tag] = [self.names[dim].get(text, text) for text in tags]

    def nodes(self, scanner: Scanner) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for _ in range(self._sizes(scanner, 4)[0]):
            dim, _, parametric, count = self._block_header(scanner)
            tags, width = scanner.integers(count, self.size_type), 3 + dim * parametric
            yield tags, scanner.numbers(count * width, "f8").reshape(-1, width)[:, :3]

    def elements(self, scanner: Scanner) -> Iterator[Block]:
        for _ in range(self._sizes(scanner, 4)[0]):
            dim, entity, number, count = self._block_header(scanner)
            kind, n_nodes = _element_type(number)
            rows = scanner.integers(count * (n_nodes + 1), self.size_type).reshape(-1, n_nodes + 1)
            groups = dict.fromkeys(self.groups.get((dim, entity), []), np.arange(count))
            yield Block(kind, rows[:, 1:], groups, _order_of(number))

    def _block_header(self, scanner: Scanner) -> list[int]:
        return scanner.integers(3, "i4").tolist() + self._sizes(scanner, 1)

    def _sizes(self, scanner: Scanner, count: int) -> list[int]:
        return scanner.integers(count, self.size_type).tolist()

    def _tags(self, scanner: Scanner) -> list[int]:
        return scanner.integers(self._sizes(scanner, 1)[0], "i4").tolist()
