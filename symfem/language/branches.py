"""Piecewise formulas whose cost grows in step with the number of their branches."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import groupby
from typing import Any

import sympy

_MOST_COMPARISONS = 8


def piecewise(pairs: Iterable[Any]) -> sympy.Expr:
    """The first value whose condition holds, from pairs of a value and a condition."""
    pairs = list(pairs)
    is_long = sympy.Tuple(*(when for _, when in pairs)).count(sympy.Rel) > _MOST_COMPARISONS
    return (Piecewise if is_long else sympy.Piecewise)(*pairs)


class Piecewise(sympy.Piecewise):
    """SymPy's own joins equal neighbours in conjunctive normal form, whose size is exponential.

    Substitution and differentiation keep the class, and the name makes it print as SymPy's does.
    """

    @classmethod
    def eval(cls, *pairs: Any) -> sympy.Expr | None:
        if not pairs:
            return sympy.nan
        runs = [(value, [p.cond for p in run]) for value, run in groupby(pairs, lambda p: p.expr)]
        if len(runs) == len(pairs):
            return pairs[0].expr if pairs[0].cond is sympy.true else None
        return cls(*((value, sympy.Or(*conditions)) for value, conditions in runs))
