"""Rearranging formulas, and evaluating them in arbitrary precision.

`expand` and `simplify` are avoided, since they turn exp(-500) into 1/exp(500).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cache, reduce
from typing import Any

import mpmath
import sympy

from ...language.generic import generic_values
from ...language.symbols import jets_in, real_symbol

Sum = dict[sympy.Expr, sympy.Expr]  # from a function of the variables to its coefficient
Values = Mapping[sympy.Symbol, sympy.Expr]
NOT_FINITE = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.AccumBounds)
Number = Any  # of mpmath, real or complex
_AS_IN_MPMATH = (sympy.exp, sympy.log, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh)


class NoClosedForm(Exception):
    """The problem is not of a kind that is solved here, or a step found no formula."""


def separated(formula: sympy.Expr, *variables: sympy.Symbol) -> Sum:
    """The formula multiplied out, as far as it depends on the variables."""
    if not formula.has(*variables):
        return {sympy.S.One: formula} if formula != 0 else {}
    if formula.is_Add:
        return _added(pair for term in formula.args for pair in separated(term, *variables).items())
    if formula.is_Mul:
        factors = [separated(factor, *variables) for factor in formula.args]
    elif formula.is_Pow and formula.base.is_Add and formula.exp.is_Integer and formula.exp > 0:
        factors = [separated(formula.base, *variables)] * int(formula.exp)
    else:
        return {formula: sympy.S.One}

    def times(first: Sum, second: Sum) -> Sum:
        products = (
            (sympy.powsimp(f * g, combine="exp").as_independent(*variables, as_Add=False), a * b)
            for f, a in first.items()
            for g, b in second.items()
        )
        return _added((function, number * size) for (number, function), size in products)

    return reduce(times, factors)


def _added(pairs: Iterable[tuple[sympy.Expr, sympy.Expr]]) -> Sum:
    totals: Sum = defaultdict(int)
    for function, coefficient in pairs:
        totals[function] += coefficient
    return {function: total for function, total in totals.items() if total != 0}


def collected(formula: sympy.Expr, *variables: sympy.Symbol) -> sympy.Expr:
    """With one tidy coefficient for each function of the variables."""
    parts = separated(formula, *variables).items()
    return sympy.Add(*(tidy(coefficient) * function for function, coefficient in parts))


def tidy(formula: sympy.Expr) -> sympy.Expr:
    """As one fraction in its lowest terms, with nothing changed inside a function or a root."""
    roots = (p for p in formula.atoms(sympy.Pow) if p.base.is_Add and not p.exp.is_Integer)
    opaque = sympy.ordered({*formula.atoms(sympy.Function), *roots})
    hidden = {part: sympy.Dummy() for part in opaque}
    fraction = sympy.cancel(sympy.together(formula.xreplace(hidden)))
    for call, cosine in hidden.items():
        if isinstance(call, sympy.cos) and (sine := hidden.get(sympy.sin(*call.args))):
            by_pythagoras = sympy.cancel(fraction.subs(cosine**2, 1 - sine**2))
            fraction = min(fraction, by_pythagoras, key=sympy.count_ops)
    if fraction.is_number or fraction.has(sympy.I):
        fraction = sympy.cancel(sympy.radsimp(fraction))
    return sympy.factor(fraction).xreplace({dummy: part for part, dummy in hidden.items()})


def derivative(formula: sympy.Expr, variables: Iterable[sympy.Symbol]) -> sympy.Expr:
    """One at a time: asked for several, SymPy also rearranges the arguments of functions."""
    return reduce(sympy.diff, variables, formula)


def with_solution(formula: sympy.Expr, solution: Values) -> sympy.Expr:
    """With formulas in place of the unknowns that they are given for, and of their derivatives."""
    return formula.xreplace(derivatives(formula, solution))


def derivatives(formula: sympy.Basic, solution: Values) -> dict[sympy.Symbol, sympy.Expr]:
    jets = (jet for jet in jets_in(formula) if jet.base in solution)
    return {jet: derivative(solution[jet.base], map(real_symbol, jet.along)) for jet in jets}


def is_zero(formula: sympy.Expr) -> bool:
    """For all values of its symbols, as far as one set of generic values can tell."""
    return formula == 0 or evaluated(formula.xreplace(generic_values(formula.free_symbols))) == 0


def evaluated(number: sympy.Expr) -> Number:
    """To 100 digits. A zero in disguise is told by giving other digits at another precision."""
    rough, fine = (AtPoint({}, digits)(number) for digits in (60, 100))
    return 0 * fine if abs(fine - rough) > abs(fine) / 10**10 else fine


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
