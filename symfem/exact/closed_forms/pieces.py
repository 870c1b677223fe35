"""Piecewise smooth formulas: an interval is cut wherever a branch changes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import sympy

from ...language.derivatives import is_complex
from ...language.switches import KINKS, STEPS, by_steps, signal_of
from .algebra import NoClosedForm

_MOST_PIECES = 40
NOT_SMOOTH = (sympy.Rel, *STEPS, *KINKS)


@dataclass(frozen=True)
class Span:
    """`low < variable < high`. In time, `high` may be infinite."""

    variable: sympy.Symbol
    low: sympy.Expr
    high: sympy.Expr

    @property
    def middle(self) -> sympy.Expr:
        """A point inside, off the centre, where symmetric formulas like to vanish."""
        length = 1 if self.high is sympy.oo else self.high - self.low
        return self.low + length * sympy.Rational(3, 7)

    def cut(self, points: Iterable[sympy.Expr]) -> list[Span]:
        inner = sorted({point for point in points if self.low < point < self.high})
        return [Span(self.variable, *ends) for ends in pairwise([self.low, *inner, self.high])]

    def branch(self, formula: sympy.Basic) -> sympy.Basic:
        """The smooth formula that holds on this piece."""
        formula = self._without_kinks(formula)
        while steps := self._innermost_steps(formula):
            formula = formula.xreplace({s: s.xreplace({self.variable: self.middle}) for s in steps})
        return formula

    def pieces(self, formula: sympy.Basic) -> list[Span]:
        formula = self._without_kinks(formula)
        steps = self._innermost_steps(formula)
        if not steps:
            return [self]
        found = []
        for span in self.cut(point for step in steps for point in self._switches(step)):
            decided = {step: step.xreplace({self.variable: span.middle}) for step in steps}
            found += span.pieces(formula.xreplace(decided))
        if len(found) > _MOST_PIECES:
            raise NoClosedForm
        return found

    def _without_kinks(self, formula: sympy.Basic) -> sympy.Basic:
        def is_kink(node: sympy.Basic) -> bool:
            return isinstance(node, KINKS) and node.has(self.variable)

        if any(map(is_complex, formula.find(is_kink))):
            raise NoClosedForm
        return formula.replace(is_kink, by_steps)

    def _innermost_steps(self, formula: sympy.Basic) -> list[sympy.Basic]:
        steps = {step for step in formula.atoms(sympy.Rel, *STEPS) if step.has(self.variable)}
        return [step for step in steps if not step.has(*steps - {step})]

    def _switches(self, step: sympy.Basic) -> list[sympy.Expr]:
        x, signal = self.variable, signal_of(step)
        if signal.free_symbols != {x}:
            raise NoClosedForm
        levels: Iterable[int] = [0]
        if isinstance(step, sympy.floor | sympy.ceiling):
            low, high = sorted(signal.subs(x, end) for end in (self.low, self.high))
            if signal.diff(x).has(x) or high - low > _MOST_PIECES:
                raise NoClosedForm
            levels = range(sympy.floor(low), sympy.ceiling(high) + 1)
        inside = sympy.Interval.open(self.low, self.high)
        zeros = sympy.Union(*(sympy.solveset(signal - level, x, inside) for level in levels))
        if not (zeros.is_empty or isinstance(zeros, sympy.FiniteSet)):
            raise NoClosedForm
        return list(zeros)
