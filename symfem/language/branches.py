"""Piecewise formulas whose cost grows in step with the number of their branches."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from itertools import groupby
from typing import Any

import sympy

_MOST_COMPARISONS = 8


def piecewise(pairs: Iterable[Any]) -> sympy.Expr:
    """The first value whose condition holds, from pairs of a value and a condition."""
    pairs = list(pairs)
    is_long = sympy.Tuple(*(when for _, when in pairs)).count(sympy.Rel) > _MOST_COMPARISONS
    return (Piecewise if is_long else sympy.Piecewise)(*pairs)


def with_strong_zeros(formula: sympy.Basic) -> sympy.Basic:
    """Moves factors into a branch whose others are 0, so that 0 wins over a factor with no value.

    The slope of `sqrt(max(u, 0))` is such a product: 0 times 1/0 wherever u is negative.
    """

    @cache
    def moved(node: sympy.Basic) -> sympy.Basic:
        parts = [moved(argument) for argument in node.args]
        if node.is_Mul:
            for k, part in enumerate(parts):
                if part.is_Piecewise and sum(pair.expr != 0 for pair in part.args) == 1:
                    others = parts[:k] + parts[k + 1 :]
                    return piecewise((moved(sympy.Mul(v, *others)), c) for v, c in part.args)
        return node if parts == list(node.args) else node.func(*parts)

    return moved(formula) if formula.has(sympy.Piecewise) else formula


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
