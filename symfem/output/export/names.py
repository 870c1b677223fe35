"""Identifiers that are valid and distinct in one language, and close to the names behind them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable
from itertools import chain, count

_LONGEST = 40  # Fortran and MATLAB allow 63 characters, and a suffix may follow.


class Names:
    """Whoever asks first keeps a name. Later ones get an underscore, and then a number."""

    def __init__(self, reserved: Iterable[str], ignores_case: bool) -> None:
        self._folded = str.lower if ignores_case else str
        self._taken = set(map(self._folded, reserved))
        self._chosen: dict[Hashable, str] = {}

    def is_free(self, name: str) -> bool:
        return self._folded(name) not in self._taken

    def of(self, wanted: str, owner: Hashable = None) -> str:
        """The same identifier whenever the same owner asks for the same name."""
        if (wanted, owner) not in self._chosen:
            stem = identifier(wanted)
            candidates = chain([stem, f"{stem}_"], (f"{stem}_{k}" for k in count(2)))
            name = self._chosen[wanted, owner] = next(filter(self.is_free, candidates))
            self._taken.add(self._folded(name))
        return self._chosen[wanted, owner]


def identifier(text: str) -> str:
    """ASCII letters, digits and single underscores, beginning with a letter."""
    spelled = "".join(map(_in_ascii, unicodedata.normalize("NFKD", text)))
    name = re.sub(r"[^A-Za-z0-9]+", "_", spelled).strip("_")[:_LONGEST]
    return name if name[:1].isalpha() else f"v{name}"


def _in_ascii(character: str) -> str:
    if character.isascii():
        return {"<": "_below_", ">": "_above_"}.get(character, character)
    if unicodedata.combining(character):
        return ""
    letter = re.search(r"LETTER (\w+)", unicodedata.name(character, ""))
    if not letter:
        return "_"
    return letter[1].capitalize() if character.isupper() else letter[1].lower()
