"""Formulas as numbers of many digits, and of any size."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import mpmath
import sympy

Number = Any  # of mpmath, real or complex
_AS_IN_MPMATH = (sympy.exp, sympy.log, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh)


@cache
def arithmetic(digits: int) -> mpmath.MPContext:
    """Not mpmath's global one, whose precision other threads may change."""
    context = mpmath.MPContext()
    context.dps = digits
    return context


class AtPoint:
    """Evaluates formulas at one point. It is many times as fast as `evalf`, and rounds plainly."""

    def __init__(self, point: Mapping[sympy.Symbol, sympy.Expr], digits: int) -> None:
        self.digits, self.context = digits, arithmetic(digits)
        self.known: dict[sympy.Basic, Number] = {}
        self.known |= {symbol: self(value) for symbol, value in point.items()}

    def __call__(self, node: sympy.Basic) -> Number:
        if node not in self.known:
            self.known[node] = self._value(node)
        return self.known[node]

    def _value(self, node: sympy.Basic) -> Number:
        context = self.context
        if node.is_Rational:
            return context.mpf(node.p) / node.q
        parts = [self(argument) for argument in node.args]
        if node.is_Add or node.is_Mul:
            return context.fsum(parts) if node.is_Add else context.fprod(parts)
        if node.is_Pow:
            return context.power(*parts) if parts[0] or parts[1].real > 0 else context.nan
        if isinstance(node, _AS_IN_MPMATH):
            return getattr(context, type(node).__name__)(*parts)
        number = (node.func(*map(self._as_sympy, parts)) if parts else node).evalf(self.digits)
        real, imaginary = number.as_real_imag()
        if not (real.is_Number and imaginary.is_Number):
            return context.nan
        return context.mpc(real, imaginary) if imaginary else context.mpf(real)

    def _as_sympy(self, number: Number) -> sympy.Expr:
        real, imaginary = (sympy.Float(part, self.digits) for part in (number.real, number.imag))
        return real + sympy.I * imaginary if imaginary else real
