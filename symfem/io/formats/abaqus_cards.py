"""The syntax of Abaqus input files: keywords with their data lines, and references to sets."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...base.errors import ProblemError
from ..decoding import decode, read_bytes
from .contents import Numbering, parse_floats, parse_integers, whole

MOST_INCLUDES = 100
COMMENT = re.compile(rb"^[ \t]*\*\*.*", re.MULTILINE)
# A keyword line goes on after a closing comma, if the next line holds an option.
KEYWORD = re.compile(rb"^[ \t]*\*((?:.*,[ \t\r]*\n(?=[^*\n]*=))*.*)", re.MULTILINE)
INCLUDE = re.compile(rb"^[ \t]*\*(include\b.*)", re.MULTILINE | re.IGNORECASE)
FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
NOTHING = np.empty(0, np.int64)


class Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    body: bytes

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise ProblemError(f"Its *{self.keyword.upper()} has no {name.upper()}.")
        return self.options[name]

    def rows(self) -> list[list[str]]:
        return [fields for line in decode(self.body).splitlines() if (fields := _fields(line))]

    def table(self, width: int) -> np.ndarray:
        """Rows of numbers, where one that is left out or blank is 0."""
        lines = filter(bytes.strip, self.body.splitlines())
        fields = (field for line in lines for field in (line + b"," * width).split(b",")[:width])
        return parse_floats([field.strip() or b"0" for field in fields]).reshape(-1, width)

    def integers(self) -> np.ndarray:
        return parse_integers(self.body.replace(b",", b" ").split())


def read_cards(data: bytes, folder: Path) -> list[Card]:
    allowance = iter(range(MOST_INCLUDES))
    _, *parts = KEYWORD.split(_expanded(data, folder, allowance))
    cards = [_card(line, body) for line, body in zip(parts[::2], parts[1::2], strict=True)]
    for k, card in enumerate(cards):
        if "input" in card.options and card.keyword in ("node", "element"):
            cards[k] = card._replace(body=_included(card, folder, allowance))
    return cards


def _expanded(data: bytes, folder: Path, allowance: Iterator[int]) -> bytes:
    return INCLUDE.sub(
        lambda match: _included(_card(match[1], b""), folder, allowance), COMMENT.sub(b"", data)
    )


def _included(card: Card, folder: Path, allowance: Iterator[int]) -> bytes:
    if next(allowance, None) is None:
        raise ProblemError(f"It includes over {MOST_INCLUDES} files. Does one include itself?")
    path = folder / card.option("input").replace("\\", "/")
    return _expanded(read_bytes(path), folder, allowance)


def _card(line: bytes, body: bytes) -> Card:
    keyword, *options = FIELD.findall(decode(line)) or [""]
    pairs = (option.partition("=") for option in options)
    named = {name.strip().lower(): value.strip().strip('"') for name, _, value in pairs}
    return Card("".join(keyword.lower().split()), named, body)


def _fields(line: str) -> list[str]:
    return [text for field in FIELD.findall(line) if (text := field.strip().replace('"', ""))]


class Sets:
    """The nodes, or the elements, of all instances, and their sets. Names ignore letter case."""

    def __init__(self, noun: str) -> None:
        self.noun = noun
        self.count = 0
        self.numberings: dict[str, tuple[int, Numbering]] = {}
        self.members: dict[tuple[str, str], np.ndarray] = {}

    def define(self, instance: str, tags: list[np.ndarray]) -> None:
        numbering = Numbering(np.concatenate([NOTHING, *tags]), self.noun)
        self.numberings[instance.upper()] = self.count, numbering
        self.count += sum(map(len, tags))

    def numbers(self, instance: str, tags: np.ndarray) -> np.ndarray:
        start, numbering = self._numbering(instance)
        return start + numbering[tags]

    def add(self, instance: str, name: str, numbers: np.ndarray) -> None:
        key = instance.upper(), name.upper()
        self.members[key] = np.union1d(self.members.get(key, NOTHING), numbers)

    def listed(self, instance: str, card: Card) -> np.ndarray:
        instance = card.options.get("instance", instance)
        if "generate" in card.options:
            # A range may span gaps in the numbering, so it selects among the tags that exist.
            tags = self._numbering(instance)[1].tags
            chosen = np.zeros(len(tags), bool)
            for first, last, step in whole(card.table(3)):
                chosen |= (first <= tags) & (tags <= last) & ((tags - first) % (step or 1) == 0)
            return self.numbers(instance, tags[chosen])
        return self.resolve(instance, [field for row in card.rows() for field in row])

    def resolve(self, instance: str, references: list[str]) -> np.ndarray:
        """From tags and names of sets, either of which may be led by `instance.`."""
        tags = np.array([int(text) for text in references if text.isdecimal()], np.int64)
        found = [self.numbers(instance, tags)]
        for text in (text.upper() for text in references if not text.isdecimal()):
            owner, _, rest = text.rpartition(".")
            if (instance.upper(), text) in self.members:
                found.append(self.members[instance.upper(), text])
            elif owner and owner in self.numberings:
                found.append(self.resolve(owner, [rest]))
            else:
                raise ProblemError(f'It uses the {self.noun} set "{text}", but does not define it.')
        return np.concatenate(found)

    def _numbering(self, instance: str) -> tuple[int, Numbering]:
        if instance.upper() not in self.numberings:
            raise ProblemError(f'It uses the instance "{instance}", but does not define it.')
        return self.numberings[instance.upper()]
