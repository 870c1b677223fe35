"""Choosing the way to a closed form, and giving out only what has passed the check."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from ...forms.form import Form
from ...language.strong_form import StrongForm
from ...language.symbols import Jet, Region
from .algebra import NoClosedForm, Values
from .checking import Horizon, check
from .classical import BoundingBox, Classical, in_time, on_box, start_values, typed_equations
from .linear import is_linear_problem, solve_linear
from .modes import solve_by_modes
from .nonlinear import nonlinear_candidates


class Found(NamedTuple):
    formulas: dict[Jet, sympy.Expr]
    horizon: Horizon | None


def find_closed_form(
    strong: StrongForm, numbers: Values, on_domain: tuple[Form, BoundingBox] | None
) -> Found:
    """Raises `NoClosedForm`, or whatever SymPy raises where it gives up."""
    starts = start_values(strong, numbers)
    if on_domain is None:
        problem = in_time(strong.components, typed_equations(strong, numbers), starts)
    else:
        problem = on_box(strong, on_domain[0], numbers, on_domain[1])
    if problem.formulas.has(AppliedUndef, Region):
        raise NoClosedForm
    # SymPy decides more about positive constants. The check gives them either sign.
    positive = {
        s: sympy.Dummy(s.name, positive=True) for s in sympy.ordered(problem.open_constants)
    }
    as_named = {dummy: symbol for symbol, dummy in positive.items()}
    assumed = {jet: value.xreplace(positive) for jet, value in starts.items()}
    for candidate in _candidates(problem.with_values(positive), assumed):
        solution = [{u: f.xreplace(as_named) for u, f in piece.items()} for piece in candidate]
        try:
            horizon = check(problem, solution)
        except NoClosedForm:
            continue
        return Found({u: _joined(u, problem, solution) for u in problem.unknowns}, horizon)
    raise NoClosedForm


def _candidates(problem: Classical, starts: Values) -> Iterator[list[Values]]:
    if is_linear_problem(problem):
        yield solve_by_modes(problem, starts) if problem.space else solve_linear(problem)
    elif starts and not problem.space:
        yield from nonlinear_candidates(problem, starts)


def _joined(unknown: Jet, problem: Classical, solution: Sequence[Values]) -> sympy.Expr:
    conditions = [*(problem.variable < span.high for span in problem.pieces[:-1]), True]
    return sympy.Piecewise(*zip((piece[unknown] for piece in solution), conditions, strict=True))
