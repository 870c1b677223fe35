"""Reading a single formula, condition or number."""

from __future__ import annotations

from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from ..base.errors import ProblemError
from .binding import OpenVector
from .from_sympy import tree_of
from .lowering import Lowering
from .names import Reader
from .scope import Formula, Scope
from .symbols import Frame
from .tokens import Source


def formula_of(value: Any, role: str) -> Formula:
    """`role` names it in messages: `the equation`, `given "k"`."""
    if isinstance(value, str):
        return Formula(Source(value, role))
    tree = tree_of(value, Source("", role))
    shown = "" if isinstance(value, int) and abs(value) > 10**300 else str(value)
    return Formula(Source(shown, role), tree)


def read_formula(value: Any, role: str, scope: Scope, on_boundary: bool = False) -> sympy.Expr:
    """A typed formula in the names of `scope`."""
    formula = formula_of(value, role)
    while True:
        try:
            return Reader(scope, formula.source, on_boundary).value(scope.tree(formula))
        except OpenVector:
            scope.bound.clear()


def read_constant(value: Any, what: str) -> sympy.Expr:
    """A real formula in names that stand for numbers."""
    frame = Frame(0)
    formula = Lowering(frame)(read_formula(value, what, Scope(frame)))
    is_variable = any(symbol.name in tuple("xyzt") for symbol in formula.free_symbols)
    if is_variable or (formula.free_symbols and formula.has(AppliedUndef, sympy.I)):
        raise ProblemError(
            f"In {what}, a bound is a real number or a constant's name, not {value!r}."
        )
    return formula


def read_number(value: Any, what: str) -> sympy.Expr:
    """An exact, real and finite number, which may be written as a formula such as `2*pi`."""
    frame = Frame(0)
    number = Lowering(frame)(read_formula(value, what, Scope(frame)))
    if not (number.is_number and number.is_real):
        hint = " It may be a formula such as 2*pi, but cannot use given names."
        subject, mend = what[:1].upper() + what[1:], hint * bool(number.free_symbols)
        raise ProblemError(f"{subject} must be a real number, not {value!r}.{mend}")
    return number
