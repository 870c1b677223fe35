"""Refusing to compute with names that have no value."""

from __future__ import annotations

import re
from collections.abc import Iterable

import sympy
from sympy.core.function import AppliedUndef

from ..base.errors import ProblemError, listing
from ..language.names import misspelling
from ..language.strong_form import StrongForm
from ..language.symbols import TIME


def open_names(formulas: Iterable[sympy.Basic], strong: StrongForm) -> list[str]:
    whole = sympy.Tuple(*formulas)
    symbols = {s for s in whole.atoms(sympy.Symbol) if type(s) is sympy.Symbol}
    nameless = (symbols - {TIME, *strong.frame.coordinates}) | whole.atoms(AppliedUndef)
    return sorted({re.split(r"[\[∂]", node.name)[0] for node in nameless})


def require_values(formulas: Iterable[sympy.Basic], strong: StrongForm) -> None:
    data = {*strong.noises, *(definition.name for definition in strong.given if definition.data)}
    if names := [name for name in open_names(formulas, strong) if name not in data]:
        hints = [f' "{name}": {hint}' for name in names if (hint := _hint(name, names, strong))]
        verb = "has no value. Add it" if len(names) == 1 else "have no value. Add them"
        raise ProblemError(f"{listing(names)} {verb} to given.{''.join(hints)}")


def _hint(name: str, others: list[str], strong: StrongForm) -> str:
    if name in tuple("xyzr"):
        return f"The variables here are {listing(strong.frame.letters + 't')}."
    if name == "lambda":
        return "If it is an eigenvalue, ask for modes()."
    if name == "n":
        return "It is the normal only on a boundary."
    scope = strong.scope()
    scope.open_names.update(others)
    return misspelling(name, scope)
