"""A document as a list of blocks, which each renderer sets in its own way."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from .drawing import Drawing
from .maths import Math


@dataclass(frozen=True)
class Heading:
    """Level 1 is a section, and level 2 a part of one."""

    text: str
    level: int = 1


@dataclass(frozen=True)
class Reference:
    kind: Literal["equation", "figure"]
    number: int

    def __str__(self) -> str:
        return f"({self.number})" if self.kind == "equation" else f"Figure {self.number}"


Span = str | Math | Reference


@dataclass(frozen=True)
class Paragraph:
    """Plain text, which no renderer takes as markup, and formulas within the line."""

    spans: tuple[Span, ...]


@dataclass(frozen=True)
class Display:
    """Formulas below one another. Each is broken into as many lines as it needs."""

    formulas: tuple[Math, ...]
    reference: Reference | None = None


@dataclass(frozen=True)
class Figure:
    drawing: Drawing
    caption: Paragraph
    reference: Reference


@dataclass(frozen=True)
class Grid:
    """A table, whose first row is its head."""

    rows: tuple[tuple[Math, ...], ...]


Block = Heading | Paragraph | Display | Figure | Grid


@dataclass(frozen=True)
class Document:
    title: str | None
    blocks: tuple[Block, ...]

    def sections(self) -> list[Document]:
        """Each with its heading as its title."""
        starts = [k for k, b in enumerate(self.blocks) if isinstance(b, Heading) and b.level == 1]
        parts = (self.blocks[a:b] for a, b in pairwise([*starts, len(self.blocks)]))
        return [
            Document(head.text, tuple(rest)) for head, *rest in parts if isinstance(head, Heading)
        ]
