"""Abaqus input files: nodes, elements, sets and surfaces, flat or in parts and instances."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...base.errors import ProblemError, warn
from . import contents
from .abaqus_cards import Card, Sets, read_cards
from .contents import Block, CellKind, Contents, Groups, whole
from .node_orders import vtk_order

# Each family of types ends in a number, mostly that of its nodes.
FAMILIES = {
    r"T[23]D|DC1D|DCC1D|AC1D|R2D": {2: contents.SEGMENT, 3: contents.SEGMENT},
    r"CPEG?|CPS|CG?AX|DCC?2D|DCC?AX|AC2D|ACAX|M3D|R3D|SFM3D|D?S|STRI": {
        **dict.fromkeys((3, 6), contents.TRIANGLE),
        **dict.fromkeys((4, 8, 9), contents.QUADRILATERAL),
    },
    r"(?:D|DC|A|Q)?C3D": {
        **dict.fromkeys((4, 10), contents.TETRAHEDRON),
        **dict.fromkeys((5, 13), contents.PYRAMID),
        **dict.fromkeys((6, 15), contents.WEDGE),
        **dict.fromkeys((8, 20, 27), contents.HEXAHEDRON),
    },
}
BEAM = re.compile(r"(?:B|PIPE)[23]([123])[A-Z]*")
WITHOUT_EXTENT = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING.|DASHPOT.|CONN.*|DCOUP.*|GAP.*")
PART_OF_SURFACE = re.compile(r"_.*_([SE]\d|SPOS|SNEG)")  # sets that Abaqus/CAE makes up
GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")
FACE_KINDS = (contents.POINT, contents.SEGMENT, contents.TRIANGLE, contents.QUADRILATERAL)


def read_abaqus(data: bytes, folder: Path) -> Contents:
    model = _Model()
    for instance, placement, cards in _scopes(read_cards(data, folder)):
        model.add(instance, placement, cards)
    return model.contents()


def _scopes(cards: list[Card]) -> list[tuple[str, Card | None, list[Card]]]:
    """Each instance with its part's cards and its own, and last what stands outside them all."""
    parts: dict[str, list[Card]] = {}
    scopes: list[tuple[str, Card | None, list[Card]]] = []
    current = outside = list[Card]()
    for card in cards:
        if card.keyword == "part":
            current = parts[card.option("name").upper()] = []
        elif card.keyword == "instance":
            if card.option("part").upper() not in parts:
                raise ProblemError(
                    f'It uses the part "{card.option("part")}", but does not define it.'
                )
            current = list(parts[card.option("part").upper()])
            scopes.append((card.option("name"), card, current))
        elif card.keyword in ("endpart", "endinstance"):
            current = outside
        elif card.keyword in GENERATORS and card.body.strip():
            raise ProblemError(f"It uses *{card.keyword.upper()}. List nodes and elements in full.")
        else:
            current.append(card)
    if current is not outside:
        raise ProblemError("A part or an instance has no end: the file is cut short.")
    return [*(scopes or [(name, None, part) for name, part in parts.items()]), ("", None, outside)]


def _element_type(name: str) -> tuple[CellKind, int]:
    if beam := BEAM.fullmatch(name):
        return contents.SEGMENT, 3 if beam[1] == "2" else 2
    for family, kinds in FAMILIES.items():
        match = re.fullmatch(rf"(?:{family})(\d+?)(?:[A-Z]+5?|(?<=STRI6)5)?", name)
        if match and int(match[1]) in kinds:
            return kinds[int(match[1])], int(match[1])
    raise ProblemError(f"It has elements of the type {name}, which is not supported.")


def _placed(points: np.ndarray, instance: Card) -> np.ndarray:
    """Shift by an instance's first line, then turn about the axis on its second."""
    from scipy.spatial.transform import Rotation

    lines = instance.table(7)
    points = points + lines[:1, :3].sum(axis=0)
    for line in lines[1:2]:
        origin, axis = line[:3], line[3:6] - line[:3]
        if line[6]:
            turn = Rotation.from_rotvec(line[6] * axis / np.linalg.norm(axis), degrees=True)
            points = origin + turn.apply(points - origin)
    return points


class _Model:
    def __init__(self) -> None:
        self.nodes, self.elements = Sets("node"), Sets("element")
        self.points: list[np.ndarray] = []
        self.blocks: list[Block] = []
        self.surfaces: list[tuple[tuple[str, str], str, np.ndarray]] = []
        self.spellings: dict[str, str] = {}

    def add(self, instance: str, placement: Card | None, cards: list[Card]) -> None:
        for card in [*cards, *filter(None, [placement])]:
            for name in filter(None, map(card.options.get, ("nset", "elset", "name"))):
                self.spellings.setdefault(name.upper(), name)
        self._add_nodes(instance, placement, [card for card in cards if card.keyword == "node"])
        self._add_elements(instance, [card for card in cards if card.keyword == "element"])
        for card in cards:
            if card.keyword == "nset" and "elset" in card.options:
                chosen = self.elements.resolve(instance, [card.option("elset")])
                for block, rows in self._rows(chosen):
                    self.nodes.add(instance, card.option("nset"), block.nodes[rows])
            elif card.keyword in ("nset", "elset"):
                sets = self.nodes if card.keyword == "nset" else self.elements
                sets.add(instance, card.option(card.keyword), sets.listed(instance, card))
        for card in cards:
            if card.keyword == "surface":
                self._add_surface(instance, card)

    def contents(self) -> Contents:
        names = self._names()
        for key, members in self.elements.members.items():
            if not PART_OF_SURFACE.fullmatch(key[1]):
                for block, rows in self._rows(members):
                    block.groups[names[key]] = rows
        blocks = list(self.blocks)
        for key, side, members in self.surfaces:
            blocks += self._faces(names[key], side, members)
        node_sets: Groups = {names[key]: members for key, members in self.nodes.members.items()}
        return Contents(np.concatenate([np.empty((0, 3)), *self.points]), blocks, node_sets)

    def _add_nodes(self, instance: str, placement: Card | None, cards: list[Card]) -> None:
        tables = [card.table(4) for card in cards]
        self.nodes.define(instance, [whole(table[:, 0]) for table in tables])
        for card, table in zip(cards, tables, strict=True):
            if card.options.get("system", "R").upper() != "R":
                raise ProblemError("Its nodes are not in rectangular coordinates.")
            self.points.append(_placed(table[:, 1:], placement) if placement else table[:, 1:])
            if name := card.options.get("nset"):
                self.nodes.add(instance, name, self.nodes.numbers(instance, whole(table[:, 0])))

    def _add_elements(self, instance: str, cards: list[Card]) -> None:
        tables = [self._element_table(card) for card in cards]
        self.elements.define(instance, [table[:, 0] for _, table in tables])
        for card, (kind, table) in zip(cards, tables, strict=True):
            nodes = self.nodes.numbers(instance, table[:, 1:])
            if nodes.shape[1] == 27:  # the centre comes before the faces, which are S1 to S6
                nodes = nodes[:, [*range(20), 26, 24, 23, 25, 21, 22, 20]]
            self.blocks.append(Block(kind, nodes, {}, vtk_order))
            if name := card.options.get("elset"):
                self.elements.add(instance, name, self.elements.numbers(instance, table[:, 0]))

    @staticmethod
    def _element_table(card: Card) -> tuple[CellKind, np.ndarray]:
        """Each element's tag and nodes. Masses, springs and the like get no nodes."""
        name = card.option("type").upper()
        if WITHOUT_EXTENT.fullmatch(name):
            return contents.POINT, whole(card.table(1))
        kind, n_nodes = _element_type(name)
        values = card.integers()
        if len(values) % (n_nodes + 1):
            raise ProblemError(
                f"Not all its {name} elements have {n_nodes} nodes: it may be cut short."
            )
        table = values.reshape(-1, n_nodes + 1)
        # A curved segment alone has its middle node between its corners.
        return kind, table[:, [0, 1, 3, 2]] if (kind.dim, n_nodes) == (1, 3) else table

    def _add_surface(self, instance: str, card: Card) -> None:
        name, style = card.option("name"), card.options.get("type", "element").lower()
        rows = card.rows()
        if style == "node":
            self.nodes.add(instance, name, self.nodes.resolve(instance, [row[0] for row in rows]))
        elif style == "element" and "combine" not in card.options and all(row[1:] for row in rows):
            by_side = defaultdict(list)
            for reference, side, *_ in rows:
                by_side[side.upper()].append(reference)
            for side, references in by_side.items():
                members = self.elements.resolve(instance, references)
                self.surfaces.append(((instance.upper(), name.upper()), side, members))
        else:
            warn("file", f'The surface "{name}" is left out, as it lists neither faces nor nodes.')

    def _faces(self, name: str, side: str, members: np.ndarray) -> Iterator[Block]:
        for block, rows in self._rows(members):
            if side in ("SPOS", "SNEG"):
                yield Block(block.kind, block.nodes[rows], {name: np.arange(len(rows))})
                continue
            match = re.fullmatch(r"(?:S|E|END)([1-6])", side)
            if not match or int(match[1]) > len(block.kind.faces):
                raise ProblemError(
                    f'Its surface "{name}" uses {side}, no face of {block.kind.plural}.'
                )
            corners = block.kind.faces[int(match[1]) - 1]
            kind = FACE_KINDS[len(corners) - 1]
            yield Block(kind, block.nodes[rows][:, corners], {name: np.arange(len(rows))})

    def _rows(self, elements: np.ndarray) -> Iterator[tuple[Block, np.ndarray]]:
        """The blocks that these elements are in, and their rows there."""
        start = 0
        for block in self.blocks:
            rows = elements[(elements >= start) & (elements < start + len(block.nodes))] - start
            start += len(block.nodes)
            if len(rows):
                yield block, rows

    def _names(self) -> dict[tuple[str, str], str]:
        """A name is led by its instance's only where it would otherwise be ambiguous."""
        keys = {*self.nodes.members, *self.elements.members, *(key for key, _, _ in self.surfaces)}
        uses = Counter(name for _, name in keys)

        def spelled(instance: str, name: str) -> str:
            if instance and uses[name] > 1:
                return f"{self.spellings.get(instance, instance)}.{self.spellings[name]}"
            return self.spellings[name]

        return {key: spelled(*key) for key in keys}
