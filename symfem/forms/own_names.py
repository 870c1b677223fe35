"""Names for the symbols that a derivation brings in, none of which the problem has already."""

from __future__ import annotations

import re
from itertools import chain, count

from ..language.strong_form import StrongForm
from .weak_form import names_in_use

# What a lecturer would turn to next. After these comes the usual name with a tilde.
_SPARE = {
    "h": "ell",
    "phi": "N psi",
    "xi": "s",
    "theta": "vartheta",
    "i": "m l",
    "j": "l k",
    "n": "m k",
    "f": "g s",
    "K": "A",
    "F": "L",
    "C": "D",
    "T": "E",
    "E": "Gamma",
    "U": "Z Y",
    "Omega": "D",
    **{coordinate: coordinate.upper() for coordinate in "xyz"},
}


class OwnNames:
    """A name is free if no name of the user's starts like it: `K1` and `K_e` both take `K`."""

    def __init__(self, strong: StrongForm, others: set[str], spare_mark: str = "~") -> None:
        names = {*names_in_use(strong), *(entry.name for entry in strong.given), *others}
        names |= {s.name for _, when in strong.place_conditions for s in when.free_symbols}
        self.names, self.spare_mark = names, spare_mark
        self.taken = {_stem(name) for name in names} | {*strong.frame.letters, "t"}
        self.taken |= {"i"} if strong.is_complex else set()
        self.chosen: dict[str, str] = {}

    def __getitem__(self, usual: str) -> str:
        """`K:other` asks for a second symbol that would also like to be called K."""
        if usual not in self.chosen:
            letter = usual.partition(":")[0]
            spare = _SPARE.get(letter, "").split()
            marked = (letter + self.spare_mark * k for k in count(1))
            self.chosen[usual] = next(
                n for n in chain([letter], spare, marked) if n not in self.taken
            )
            self.taken.add(self.chosen[usual])
        return self.chosen[usual]

    def is_free(self, name: str) -> bool:
        """Whether the user has left this name to us."""
        return name not in self.taken or name in self.chosen.values()

    def of_vertices(self, letter: str) -> str:
        """What goes before a vertex's number: the coordinate, unless there is an `x0` already."""
        is_free = not any(name != letter and _stem(name) == letter for name in self.names)
        return letter if is_free else self[letter]


def _stem(name: str) -> str:
    return re.split(r"[\d_\[]", name)[0]
