"""What a lowered formula holds beside its unknowns."""

from __future__ import annotations

import sympy

from ..language.symbols import jets_in
from .linearisation import is_linear


def data_part(formula: sympy.Expr) -> sympy.Expr:
    """Its value where every unknown is 0."""
    return formula.xreplace(dict.fromkeys(jets_in(formula), sympy.S.Zero))


def is_linear_without_data(formula: sympy.Expr) -> bool:
    return is_linear(formula, jets_in(formula)) and data_part(formula) == 0
