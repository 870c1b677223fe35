"""Continuity that depends on the given numbers: noted while deriving, and checked when they come.

`if(u < 0, 1 - abs(u)^a, 1)` is continuous for a = 1.5 and jumps for a = 0. A derivation serves all
values of a, so it records what it assumed.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import sympy

from ..base.errors import ProblemError
from ..language.derivatives import jumps, partial_derivative
from ..language.generic import generic_floats
from ..language.lowering import Lowering
from ..language.plain_text import plain_text
from ..language.switches import STEPS, switches
from ..language.symbols import Frame, Jet, Parameter
from ..language.tensor_algebra import Tensor, entries

_OFFSET_DIGITS = 1000  # so near a switch, even a hundredth power has all but vanished


class Continuity(NamedTuple):
    """The assumption that a lowered formula does not jump along a coordinate or in time."""

    formula: sympy.Expr
    variable: sympy.Symbol
    refusal: str


class ContinuousLowering(Lowering):
    """It refuses to differentiate a jump, or lists in `assumed` what only the numbers can tell."""

    def __init__(self, frame: Frame, preface: str = "") -> None:
        super().__init__(frame, piecewise=True)
        self.preface = preface
        self.assumed: list[Continuity] = []

    def derivative(self, tensor: Tensor, variable: sympy.Symbol, typed: sympy.Basic) -> Tensor:
        for entry in entries(tensor):
            if may_be_discontinuous(entry, variable):
                refusal = (
                    f"{self.preface}{plain_text(typed)} differentiates a formula that jumps along "
                    f"{variable}, which would lose the jump. Put the formula inside a flux, "
                    "together with a derivative of an unknown, as in (k*u_x - b*u)_x."
                )
                self.assume(Continuity(entry, variable, refusal))
        return super().derivative(tensor, variable, typed)

    def assume(self, continuity: Continuity) -> None:
        if continuity.formula.has(Parameter):
            self.assumed.append(continuity)
        else:
            require_continuity([continuity], {})


def may_be_discontinuous(formula: sympy.Expr, variable: sympy.Symbol) -> bool:
    """For some values of the given numbers."""
    is_open = formula.has(Parameter) and formula.has(sympy.Piecewise, *STEPS)
    return is_open or jumps(formula, variable)


def require_continuity(
    assumed: Iterable[Continuity], numbers: Mapping[sympy.Symbol, sympy.Expr]
) -> None:
    for formula, variable, refusal in assumed:
        if _jumps(formula, formula.xreplace(numbers), variable):
            raise ProblemError(refusal)


@lru_cache(maxsize=256)
def _jumps(general: sympy.Expr, special: sympy.Expr, variable: sympy.Symbol) -> bool:
    """Where the numbers spoil what holds in general, they give 0/0, as in u/abs(u)^a."""
    if not jumps(special, variable):
        return False
    return jumps(general, variable) or any(
        _limits_differ(special, switch, variable) for switch in switches(special)
    )


def _limits_differ(formula: sympy.Expr, switch: sympy.Expr, variable: sympy.Symbol) -> bool:
    """The one-sided limits at `switch = 0`, with random values for all other symbols."""
    digits, symbols = _OFFSET_DIGITS + 30, sorted(formula.free_symbols, key=str)
    point = generic_floats(symbols, digits)
    for symbol in (s for s in symbols if s == variable or isinstance(s, Jet)):
        if (slope := partial_derivative(switch, symbol)).is_number and slope != 0:
            root = (symbol - switch / slope).xreplace(point).evalf(digits)
            offset = sympy.Float(10, digits) ** -_OFFSET_DIGITS
            below, above = (formula.xreplace(point | {symbol: root + s}) for s in (-offset, offset))
            gap = abs(above - below).evalf()
            return bool(gap.is_number and not (gap.is_finite and gap < 1e-9))
    return False
