"""The values of the names in the bounds of a domain."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import sympy

from ..base.errors import ProblemError
from .lowering import Lowering
from .operators import Named, rank
from .strong_form import StrongForm
from .symbols import TIME, Jet, Region


def values_of(
    names: Iterable[str], strong: StrongForm, numbers: Mapping[sympy.Symbol, sympy.Expr]
) -> dict[str, sympy.Expr]:
    """Of those that are given. They may be formulas in names that are not."""
    lower, found = Lowering(strong.frame, numbers, piecewise=True), {}
    for name in names:
        typed = strong.read(name, "the domain")
        value = None if rank(typed) else lower(typed)
        if value is None or value.has(Jet, Region, TIME, *strong.frame.coordinates):
            raise ProblemError(
                f"{name} stands in the bounds of the domain, so it must be a constant."
            )
        if isinstance(typed, Named):
            found[name] = value
    return found


def given_in(names: Iterable[str], strong: StrongForm) -> list[Named]:
    """The given names among these, and those that they are made of."""
    typed = sympy.Tuple(*(strong.read(name, "the domain") for name in names))
    return sorted(typed.atoms(Named), key=str)
