"""The order in which the terms of a sum and the factors of a product are written."""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import sympy

from ..elements.finite_element import REFERENCE_COORDINATES
from ..language import operators as op
from ..language.symbols import Jet, jets_in
from .spelling import CHANGE

_DERIVATIVES = (op.Partial, op.Grad, op.Div, op.Laplacian, op.NormalDerivative)
_MOST_SORTED = 40  # SymPy's own order is slow for more terms than this


class FactorKind(IntEnum):
    NUMBER, COEFFICIENT, VALUE, SLOPE, INTEGRAL, CHANGE, TENSOR, TEST = range(8)


def place_in_product(factor: sympy.Expr, tests: frozenset[str]) -> tuple[Any, ...]:
    """A sort key. Vectors and matrices all have the same one, and so keep their order."""
    if not factor.is_commutative:
        return (FactorKind.TENSOR,)
    base = factor.base if factor.is_Pow else factor
    is_name = base.is_Atom or (isinstance(base, op.Named) and not base.arguments)
    label = base.name if isinstance(base, op.Named | sympy.Symbol) else ""
    late = _reference_axis(base) + 2 if base in REFERENCE_COORDINATES else label in tuple("xyzrt")
    return _kind(factor, tests), not is_name, not base.is_Add, late, label, base.sort_key()


def _kind(factor: sympy.Expr, tests: frozenset[str]) -> FactorKind:
    jets = factor.atoms(Jet)
    if factor.has(sympy.Integral):
        return FactorKind.INTEGRAL
    if isinstance(factor, op.Partial) and factor.operand.is_Mul and not jets:
        return FactorKind.SLOPE
    if not jets:
        return (
            FactorKind.NUMBER
            if factor.is_number and not factor.has(sympy.Function)
            else FactorKind.COEFFICIENT
        )
    if all(jet.unknown in tests for jet in jets):
        return FactorKind.TEST
    if all(jet.unknown.startswith(CHANGE) for jet in jets):
        return FactorKind.CHANGE
    return (
        FactorKind.SLOPE
        if factor.has(*_DERIVATIVES) or any(j.along for j in jets)
        else FactorKind.VALUE
    )


def ordered_terms(node: sympy.Expr) -> list[sympy.Expr]:
    """A stencil from left to right, and otherwise a sum that does not start with a minus sign."""
    terms = sorted(sympy.Add.make_args(node), key=sympy.default_sort_key)
    if any(jet.shift for jet in jets_in(node)):
        terms.sort(key=lambda term: sum(jet.shift for jet in jets_in(term)))
        if len(terms) > 2:
            return terms
    elif node.is_commutative and len(terms) < _MOST_SORTED:
        terms = node.as_ordered_terms()
    if len(terms) == 2 and (terms[1] == 1 or (node.is_number and terms[1].is_Number)):
        terms.reverse()
    terms.sort(key=_reference_axis)
    first = next((t for t in terms if not t.as_coeff_Mul()[0].is_negative), terms[0])
    return [first, *(term for term in terms if term is not first)]


def _reference_axis(term: sympy.Expr) -> int:
    """Which reference coordinate is a factor of the term, or -1: `x₀ + h ξ`, and `1 - ξ - η`."""
    bases = [factor.as_base_exp()[0] for factor in sympy.Mul.make_args(term)]
    return max((k for k, s in enumerate(REFERENCE_COORDINATES) if s in bases), default=-1)
