"""The truncation error of a difference equation, from the Taylor series of its nodal values."""

from __future__ import annotations

from math import factorial

import sympy

from ..language.derivatives import partial_derivative
from ..language.symbols import Jet, jets_in
from .differences import SPACING
from .open_slopes import substituted, with_slopes_named
from .tidying import tidy

ORDER = 2  # of centred differences
_TAYLOR_TERMS = ORDER + 4


def taylor_series(jet: Jet, letter: str, count: int = _TAYLOR_TERMS) -> list[sympy.Expr]:
    """The first terms of a neighbour's value, about the centre of the stencil."""
    return [
        (jet.shift * SPACING) ** k / factorial(k) * jet.with_derivatives(jet.along + letter * k)
        for k in range(count)
    ]


def leading_error(row: sympy.Expr, letter: str) -> sympy.Expr:
    """The coefficient of h² when a smooth function is put into the row."""
    series = {jet: sympy.Add(*taylor_series(jet, letter)) for jet in jets_in(row) if jet.shift}
    total = sympy.S.Zero
    for term in sympy.Add.make_args(substituted(row, series)):
        power, smooth = _without_pole(term)
        for _ in range(ORDER - power):
            smooth = with_slopes_named(partial_derivative(smooth, SPACING))
        if power <= ORDER:
            total += substituted(smooth, {SPACING: sympy.S.Zero}) / factorial(ORDER - power)
    return tidy(total)


def _without_pole(node: sympy.Expr) -> tuple[int, sympy.Expr]:
    """k and g such that the formula is hᵏ g(h), where g can be evaluated at 0."""
    h = SPACING
    if not node.has(h):
        return 0, node
    if node == h:
        return 1, sympy.S.One
    if node.is_Add and node.is_polynomial(h):
        coefficients = sympy.Poly(node, h).terms()
        lowest = min(power for (power,), _ in coefficients)
        return lowest, sympy.Add(*(c * h ** (power - lowest) for (power,), c in coefficients))
    parts = [_without_pole(argument) for argument in node.args]
    if node.is_Mul:
        return sum(k for k, _ in parts), sympy.Mul(*(smooth for _, smooth in parts))
    if node.is_Pow and node.exp.is_Integer:
        return parts[0][0] * int(node.exp), parts[0][1] ** node.exp
    lowest = min(0, *(k for k, _ in parts)) if node.is_Add else 0
    return lowest, node.func(
        *(smooth if k == lowest else h ** (k - lowest) * smooth for k, smooth in parts)
    )
