"""A document as a list of blocks, which each renderer sets in its own way."""

from __future__ import annotations

from dataclasses import dataclass

from .maths import Math


@dataclass(frozen=True)
class Heading:
    """Level 1 is a section, and level 2 a part of one."""

    text: str
    level: int = 1


@dataclass(frozen=True)
class Paragraph:
    """Plain text, which no renderer takes as markup, and formulas within the line."""

    spans: tuple[str | Math, ...]


@dataclass(frozen=True)
class Display:
    """Formulas below one another. Each is broken into as many lines as it needs."""

    formulas: tuple[Math, ...]


Block = Heading | Paragraph | Display


@dataclass(frozen=True)
class Document:
    title: str | None
    blocks: tuple[Block, ...]
