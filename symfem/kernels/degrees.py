"""The degree of a formula within one cell, from which the quadrature is chosen."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy

from ..language.symbols import Parameter


def polynomial_degree(
    formula: sympy.Basic, degrees: Mapping[sympy.Symbol, int], parameters: Mapping[str, Any]
) -> int | None:
    """None if it is no polynomial. A symbol that is not in `degrees` is constant in a cell."""
    if formula.is_Atom:
        return degrees.get(formula, 0)
    parts = []
    for argument in formula.args:
        if (part := polynomial_degree(argument, degrees, parameters)) is None:
            return None
        parts.append(part)
    if not any(parts):
        return 0
    if formula.is_Add or isinstance(
        formula, sympy.Piecewise | sympy.conjugate | sympy.re | sympy.im
    ):
        return max(parts)
    if formula.is_Mul:
        return sum(parts)
    if isinstance(formula, sympy.functions.elementary.piecewise.ExprCondPair):
        return parts[0]
    if formula.is_Pow and not parts[1]:
        values = {s: sympy.S(parameters[s.name]) for s in formula.exp.atoms(Parameter)}
        exponent = formula.exp.xreplace(values)
        if exponent.is_Number and exponent >= 0 and float(exponent).is_integer():
            return parts[0] * int(exponent)
    return None
