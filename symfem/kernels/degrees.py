"""The degree of a formula within one cell, from which the quadrature is chosen."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import sympy

from ..elements.cell import ReferenceCell
from ..forms.linearisation import FormPart
from ..language.symbols import Frame, Inside, Jet, Parameter, jets_in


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


def integrand_degrees(
    part: FormPart,
    frame: Frame,
    degrees: Mapping[str, int],
    parameters: Mapping[str, Any],
    cell: ReferenceCell,
) -> list[int | None]:
    """Of each entry with its test and trial functions, given each unknown's degree."""

    def of_jet(jet: Jet | None) -> int:
        return 0 if jet is None else cell.lowered(degrees[jet.unknown], len(jet.space))

    @cache
    def own(coefficient: sympy.Expr) -> int | None:
        known = dict.fromkeys((*frame.coordinates, *coefficient.atoms(Inside)), 1)
        known |= {jet: of_jet(jet) for jet in jets_in(coefficient)}
        return polynomial_degree(coefficient, known, parameters)

    return [
        None if (degree := own(coefficient)) is None else degree + of_jet(test) + of_jet(trial)
        for test, trial, coefficient in part.entries
    ]
