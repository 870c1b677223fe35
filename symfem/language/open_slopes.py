"""Derivatives of open functions as functions of their own, which can be evaluated anywhere.

SymPy's `Subs` cannot stand in for these while we work: two of them are equal whenever their points
print alike, so its cache would mix our real symbols with the user's plain ones.
"""

from __future__ import annotations

from collections.abc import Mapping

import sympy
from sympy.core.function import AppliedUndef

_MARK = "∂"  # `k∂0∂0` is k differentiated twice by its first argument


def substituted(formula: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """`xreplace`, but the derivative of an open function is first taken, and then evaluated."""
    return with_slopes_named(formula).xreplace(values)


def with_slopes_named(node: sympy.Basic) -> sympy.Basic:
    if not node.has(sympy.Derivative):
        return node
    if isinstance(node, sympy.Subs):
        at = zip(node.variables, map(with_slopes_named, node.point), strict=True)
        return with_slopes_named(node.expr).xreplace(dict(at))
    if isinstance(node, sympy.Derivative):
        function = node.expr
        if not (isinstance(function, AppliedUndef) and set(node.variables) <= set(function.args)):
            return node
        name, slots = slots_of(function)
        slots = sorted([*slots, *map(function.args.index, node.variables)])
        traits = {"real": True} if function.is_real else {}
        label = _MARK.join([name, *map(str, slots)])
        return sympy.Function(label, **traits)(*map(with_slopes_named, function.args))
    return node.func(*map(with_slopes_named, node.args))


def slots_of(function: AppliedUndef) -> tuple[str, list[int]]:
    """The user's name for it, and the numbers of the arguments that it is differentiated by."""
    name, *slots = function.name.split(_MARK)
    return name, [int(slot) for slot in slots]


def with_derivatives(formula: sympy.Expr) -> sympy.Expr:
    """Back in SymPy's own terms."""

    def derivative(function: AppliedUndef) -> sympy.Expr:
        name, slots = slots_of(function)
        dummies = {slot: sympy.Dummy("s") for slot in slots}
        inner = sympy.Function(name)(*(dummies.get(k, a) for k, a in enumerate(function.args)))
        slope = sympy.Derivative(inner, *(dummies[slot] for slot in slots))
        return sympy.Subs(slope, list(dummies.values()), [function.args[k] for k in dummies])

    return formula.replace(
        lambda node: isinstance(node, AppliedUndef) and _MARK in node.name, derivative
    )


def data_function(name: str, is_stepped: bool) -> type[AppliedUndef]:
    """An open function that has its values in a table, a field or a Python function."""
    return sympy.Function(name, real=True, is_data=True, is_stepped=is_stepped)


def is_data(node: sympy.Basic) -> bool:
    return getattr(node, "is_data", False)


def data_calls(formula: sympy.Basic, stepped: bool = False) -> set[AppliedUndef]:
    calls = filter(is_data, formula.atoms(AppliedUndef))
    return {call for call in calls if call.is_stepped or not stepped}


def slope_of_data(call: AppliedUndef, slot: int) -> sympy.Expr:
    name, slots = slots_of(call)
    label = _MARK.join([name, *map(str, sorted([*slots, slot]))])
    return data_function(label, call.is_stepped)(*call.args)
