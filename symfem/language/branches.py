"""Piecewise formulas whose cost grows in step with the number of their branches."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any

import sympy
from sympy.functions.elementary.piecewise import ExprCondPair

_MOST_COMPARISONS = 8


def piecewise(pairs: Iterable[Any]) -> sympy.Expr:
    """The first value whose condition holds, from pairs of a value and a condition."""
    pairs = list(pairs)
    conditions = sympy.Tuple(*(when for _, when in pairs))
    is_long = conditions.count(sympy.Rel) > _MOST_COMPARISONS
    is_awkward = is_long or not all(map(has_default, conditions.atoms(sympy.Piecewise)))
    return (Piecewise if is_awkward else sympy.Piecewise)(*pairs)


def has_default(branches: sympy.Piecewise) -> bool:
    return branches.args[-1].cond is sympy.true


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


class _Branch(ExprCondPair):
    """SymPy's own multiplies out the branches within a condition, and fails without a default."""

    def __new__(cls, value: Any, condition: Any) -> _Branch:
        return sympy.Tuple.__new__(cls, value, condition)


class Piecewise(sympy.Piecewise):
    """SymPy's own joins equal neighbours in conjunctive normal form, whose size is exponential.

    Substitution and differentiation keep the class, and the name makes it print as SymPy's does.
    """

    def __new__(cls, *pairs: Any, **options: Any) -> sympy.Expr:
        kept: list[_Branch] = []
        for value, condition in (_Branch(*pair) for pair in pairs):
            if condition is sympy.false:
                continue
            is_repeated = kept and kept[-1].expr == value
            kept.append(_Branch(value, kept.pop().cond | condition if is_repeated else condition))
            if kept[-1].cond is sympy.true:
                break
        if not kept or kept[0].cond is sympy.true:
            return kept[0].expr if kept else sympy.nan
        return sympy.Basic.__new__(cls, *kept)
