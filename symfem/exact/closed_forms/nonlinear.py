"""Candidates for one nonlinear ordinary differential equation with initial values."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import sympy

from ...base.time_limit import within
from ...language.symbols import TIME, Jet
from .algebra import Values, collected, tidy, with_solution
from .classical import Classical
from .pieces import NOT_SMOOTH

_SECONDS_FOR_EACH_WAY = 3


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
