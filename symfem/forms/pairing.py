"""Pairing equations with test functions, where the typed order cannot take the conditions.

With `u = 0` and `dn(u) = 0` on one side, `-lap(u) = w` has to keep its rows there to take the flux.
So it goes with w, which is free, as in the mixed method of Ciarlet and Raviart.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

from ..base.errors import ProblemError
from ..language.lowering import Lowering
from ..language.strong_form import StrongForm
from ..language.symbols import jets_in
from .weak_form import derive_weak_form

_MOST_EXCHANGES = 3


def paired(strong: StrongForm) -> StrongForm:
    """The problem as typed, unless only an exchange of equations lets its conditions be imposed."""
    if (
        len(strong.unknowns) < 2
        or strong.energy
        or strong.within
        or not (clamped := _clamped(strong))
        or _is_accepted(strong)
    ):
        return strong
    pairs = [
        (k, other)
        for k in clamped
        for other, unknown in enumerate(strong.unknowns)
        if other != k
        and len(unknown.components) == len(strong.unknowns[k].components)
        and strong.equations[k].residual.has(*unknown.components)
    ]
    return next(filter(_is_accepted, _exchanged(strong, pairs)), strong)


def _clamped(strong: StrongForm) -> list[int]:
    """The unknowns that have, on one side, a value and a condition on their derivatives alone."""
    lower, names = Lowering(strong.frame, piecewise=True), set()
    for entry in strong.boundary:
        rows = [jets_in(row) for c in entry.conditions for row in lower.components(c.residual)]
        fixed = {jets[0] for jets in rows if len(jets) == 1 and not jets[0].space}
        for jets in rows:
            if (slopes := {jet.base for jet in jets if jet.space}) and slopes <= fixed:
                names |= {jet.unknown for jet in slopes}
    return [k for k, name in enumerate(strong.names) if name in names]


def _exchanged(strong: StrongForm, pairs: list[tuple[int, int]]) -> Iterator[StrongForm]:
    for count in range(1, _MOST_EXCHANGES + 1):
        for chosen in combinations(pairs, count):
            partner = dict(chosen) | {other: k for k, other in chosen}
            if len(partner) == 2 * count:
                order = (partner.get(k, k) for k in range(len(strong.equations)))
                yield replace(strong, equations=tuple(strong.equations[k] for k in order))


def _is_accepted(strong: StrongForm) -> bool:
    try:
        derive_weak_form(strong.operator_only())
    except ProblemError:
        return False
    return True
