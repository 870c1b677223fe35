"""A problem that starts at another time, or runs backward, as one that runs forward from 0."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import sympy

from . import operators as op
from .open_slopes import with_slopes_named
from .strong_form import Equation, StrongForm
from .symbols import TIME, Parameter

START = Parameter("the start", real=True)


def retimed_formula(typed: sympy.Basic, direction: int) -> sympy.Expr:
    """With t as the time that has elapsed since `START`."""

    @cache
    def moved(node: sympy.Basic) -> sympy.Basic:
        if node == TIME:
            return START + direction * TIME
        if not node.has(TIME):
            return node
        if isinstance(node, op.Partial) and node.variable == TIME:
            return direction * op.Partial(moved(node.operand), TIME)
        return node.func(*map(moved, node.args))

    return moved(with_slopes_named(typed))


def retimed(strong: StrongForm, direction: int) -> StrongForm:
    def equation(old: Equation) -> Equation:
        left, right = (
            tuple(retimed_formula(term, direction) for term in side)
            for side in (old.left, old.right)
        )
        pins = tuple((letter, v - START if letter == "t" else v) for letter, v in old.pins)
        return replace(old, left=left, right=right, pins=pins)

    return replace(
        strong,
        equations=tuple(map(equation, strong.equations)),
        boundary=tuple(
            replace(entry, conditions=tuple(map(equation, entry.conditions)))
            for entry in strong.boundary
        ),
        initial=tuple(map(equation, strong.initial)),
        exact=tuple((name, retimed_formula(f, direction)) for name, f in strong.exact),
    )
