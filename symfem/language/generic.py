"""Generic points, at which an identity is tested where `simplify` could take for ever."""

from __future__ import annotations

import random
from collections.abc import Iterable

import sympy


def generic_values(
    symbols: Iterable[sympy.Symbol], seed: int = 0
) -> dict[sympy.Symbol, sympy.Expr]:
    """Numbers between 1/2 and 3/2 that stand in no special relation to one another."""
    draw = random.Random(seed)
    return {
        symbol: sympy.Rational(draw.randrange(50_000, 150_000), 100_003)
        for symbol in sorted(symbols, key=str)
    }


def generic_floats(symbols: Iterable[sympy.Symbol], digits: int) -> dict[sympy.Symbol, sympy.Expr]:
    """Between 1/8 and 3/8, where the usual functions are real."""
    return {s: sympy.Float(value / 4, digits) for s, value in generic_values(symbols).items()}
