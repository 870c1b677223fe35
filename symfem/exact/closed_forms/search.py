"""Candidates for a closed form, of which only one that passes the check is given out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import sympy
from sympy.core.function import AppliedUndef

from ...base.time_limit import within
from ...forms.form import Form
from ...language.strong_form import StrongForm
from ...language.symbols import TIME, Jet, Region
from .algebra import NoClosedForm, Values, collected, tidy, with_solution
from .checking import Horizon, check
from .classical import BoundingBox, Classical, in_time, on_box, start_values, typed_equations
from .linear import is_linear_problem, solve_linear
from .modes import solve_by_modes
from .pieces import NOT_SMOOTH

_SECONDS_FOR_EACH_WAY = 3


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
    constants = sympy.ordered(problem.open_constants)
    positive = {s: sympy.Dummy(s.name, positive=True) for s in constants}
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


def nonlinear_candidates(problem: Classical, starts: Values) -> Iterator[list[Values]]:
    is_smooth = len(problem.pieces) == 1 and not problem.formulas.has(*NOT_SMOOTH)
    if is_smooth and len(problem.unknowns) == 1 and set(starts) == set(problem.lower_derivatives()):
        (equation,), (u,) = problem.equations, problem.unknowns
        for way in (_quadratic_rate, _by_separation, _by_sympy):
            formulas = within(_SECONDS_FOR_EACH_WAY, partial(way, equation, u, starts))
            for formula in formulas or ():
                yield [{u: formula}]


def _rate(equation: sympy.Expr, u: Jet, starts: Values) -> sympy.Expr | None:
    """The f of `u' = f`, if the equation is of that form."""
    slope = u.with_derivatives("t")
    factor = equation.diff(slope)
    is_explicit = list(starts) == [u] and not factor.has(slope)
    return -equation.xreplace({slope: sympy.S.Zero}) / factor if is_explicit else None


def _quadratic_rate(equation: sympy.Expr, u: Jet, starts: Values) -> list[sympy.Expr]:
    """Logistic growth, or a fall against drag: 1/(u - rest) obeys a linear equation."""
    rate = _rate(equation, u, starts)
    if rate is None or rate.has(TIME) or not rate.is_polynomial(u) or sympy.degree(rate, u) != 2:
        return []
    a, b, c = sympy.Poly(rate, u).all_coeffs()
    decay = sympy.sqrt(sympy.factor(b**2 - 4 * a * c))
    if decay == 0 or decay.has(sympy.I):
        return []
    rest, fading = -(b + decay) / (2 * a), sympy.exp(-decay * TIME)
    gap = starts[u] - rest
    return [tidy(rest + gap * fading / (1 - a * gap * (1 - fading) / decay))]


def _by_separation(equation: sympy.Expr, u: Jet, starts: Values) -> list[sympy.Expr]:
    rate, value = _rate(equation, u, starts), sympy.Dummy(real=True)
    if rate is None:
        return []
    factors = sympy.separatevars(rate.xreplace({u: value}), [value, TIME], dict=True)
    if not factors:
        return []
    if rate.xreplace({u: starts[u]}) == 0:
        return [starts[u]]
    in_value = sympy.integrate(1 / factors[value], value, conds="none")
    in_time = factors["coeff"] * sympy.integrate(factors[TIME], TIME, conds="none")
    balance = in_value - in_value.subs(value, starts[u]) - in_time + in_time.subs(TIME, 0)
    return [collected(root, TIME) for root in sympy.solve(balance, value, check=False)]


def _by_sympy(equation: sympy.Expr, u: Jet, starts: Values) -> list[sympy.Expr]:
    function = sympy.Function("u")(TIME)
    found = sympy.dsolve(with_solution(equation, {u: function}), function)
    candidates: list[sympy.Expr] = []
    for general in found if isinstance(found, list) else [found]:
        if general.lhs == function:
            constants = sorted(general.free_symbols - equation.free_symbols - {TIME}, key=str)
            at_start = [
                with_solution(jet, {u: general.rhs}).subs(TIME, 0) - start
                for jet, start in starts.items()
            ]
            candidates += map(general.rhs.xreplace, sympy.solve(at_start, constants, dict=True))
    return candidates
