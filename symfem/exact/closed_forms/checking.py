"""Checking a candidate by substitution in high precision, up to its first singularity."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy

from ...base.time_limit import within
from ...language.derivatives import is_linear, partial_derivative
from ...language.generic import generic_values
from ...language.symbols import TIME, jets_in
from . import algebra
from .algebra import NOT_FINITE, AtPoint, NoClosedForm, Number, Values, with_solution
from .classical import Classical, OneSidedLimit
from .pieces import Span

# Shares of a range. Those near its ends look into boundary layers, and at modes that fade fast.
_SHARES = tuple(
    map(sympy.Rational, ("1.3e-9", "2.9e-6", "0.0017", "0.137", "0.419", "0.773", "0.99987"))
)
_WHILE = 23  # how much of an endless time is sampled
_SMOOTH_EVERYWHERE = (
    *("exp", "sin", "cos", "sinh", "cosh", "tanh", "sech", "atan", "asinh", "erf", "erfc", "erfi"),
    *("Si", "Shi", "fresnels", "fresnelc", "airyai", "airybi", "airyaiprime", "airybiprime"),
)
# By function: what vanishes at its singular points, in terms of its last argument.
_SIGNALS: dict[str, Callable[[sympy.Expr], sympy.Expr]] = {
    **dict.fromkeys(("log", "Ei", "Ci", "Chi", "coth", "csch", "acot"), lambda z: z),
    **dict.fromkeys(("besselj", "bessely", "besseli", "besselk"), lambda z: z),
    **dict.fromkeys(("asin", "acos", "atanh", "acosh"), lambda z: z**2 - 1),
    **dict.fromkeys(("tan", "sec"), sympy.cos),
    **dict.fromkeys(("cot", "csc"), sympy.sin),
    "LambertW": lambda z: z + 1 / sympy.E,
}


class Horizon(NamedTuple):
    """A solution in time ends where `signal` vanishes."""

    signal: sympy.Expr
    time: sympy.Expr


def check(problem: Classical, solution: Sequence[Values]) -> Horizon | None:
    """Raises `NoClosedForm` unless the formulas solve the problem, and nothing else does nearby.

    Open constants get generic values of either sign. In space, the solution has to be smooth for
    one set of them at least, since a coefficient such as 1 - k*x is singular for others.
    """
    constants = problem.open_constants
    variables = {span.variable for span in (*problem.pieces, *problem.space)}
    formulas = sympy.Tuple(*(formula for piece in solution for formula in piece.values()))
    if formulas.free_symbols - constants - variables or formulas.has(*NOT_FINITE):
        raise NoClosedForm
    horizons = []
    for values in _draws(constants):
        numeric = [{u: f.xreplace(values) for u, f in piece.items()} for piece in solution]
        horizon = _horizon(problem, solution, values)
        horizons.append(horizon)
        _substitute(problem.with_values(values), numeric, horizon if TIME in variables else None)
    first = horizons[0] if TIME in variables else None
    if (first and first.time == 0) or (TIME not in variables and all(horizons)):
        raise NoClosedForm
    return first


def _draws(constants: set[sympy.Symbol]) -> Iterator[Values]:
    yield generic_values(constants, seed=1)
    if constants:
        yield {name: value / 64 for name, value in generic_values(constants, seed=2).items()}
        for negative in sorted(constants, key=str):
            values = generic_values(constants, seed=3)
            yield values | {negative: -values[negative]}


def _horizon(problem: Classical, solution: Sequence[Values], values: Values) -> Horizon | None:
    """The first singular point of the solution or of the equations along it."""
    for span, formulas in zip(problem.pieces, solution, strict=True):
        equations = [span.branch(equation) for equation in problem.equations]
        of_unknowns = [s for e in equations if jets_in(e) for s in signals(e, *jets_in(e))]
        of_equations = [*of_unknowns, *_leading_coefficients(problem, equations)]
        along = [with_solution(signal, formulas) for signal in of_equations]
        is_nonlinear = not all(is_linear(equation, jets_in(equation)) for equation in equations)
        for signal in along if is_nonlinear else ():
            # Where the equation is singular at the start, more than one solution may leave it.
            if signal.xreplace({**values, span.variable: span.low}) == 0:
                return Horizon(signal, span.low)
        found = {*along, *(s for f in formulas.values() for s in signals(f, span.variable))}
        inside = {other.variable: other.middle for other in problem.space}
        fixed = {**values, **inside}
        zeros = [(first_zero(s.xreplace(fixed), span), s) for s in sympy.ordered(found)]
        if horizons := [Horizon(signal, zero) for zero, signal in zeros if zero is not None]:
            return min(horizons, key=lambda horizon: horizon.time)
    return None


def _leading_coefficients(problem: Classical, equations: list[sympy.Expr]) -> list[sympy.Expr]:
    letter = problem.variable.name
    highest = [u.with_derivatives(letter * problem.order(u)) for u in problem.unknowns]
    matrix = sympy.Matrix([[partial_derivative(e, jet) for jet in highest] for e in equations])
    determinant = matrix.det(method="berkowitz")
    return [determinant] if determinant != 0 else [entry for entry in matrix if entry != 0]


def _substitute(problem: Classical, solution: Sequence[Values], horizon: Horizon | None) -> None:
    end = sympy.oo if horizon is None else horizon.time
    slopes = [algebra.derivatives(problem.formulas, formulas) for formulas in solution]

    def terms(formula: sympy.Expr, piece: int) -> list[sympy.Expr]:
        smooth = problem.pieces[piece].branch(formula)
        return [term.xreplace(slopes[piece]) for term in sympy.Add.make_args(smooth)]

    def points(piece: int) -> list[Values]:
        span = problem.pieces[piece]
        high = min(span.high, end)
        return list(_points(replace(span, high=high), problem.space)) if high > span.low else []

    for piece in range(len(problem.pieces)):
        for equation in problem.equations:
            _require_zero([(terms(equation, piece), None)], points(piece))
    for condition in problem.conditions:
        for pieces in zip(*map(problem.pieces_at, condition), strict=True):
            parts = [(terms(t.formula, k), t) for t, k in zip(condition, pieces, strict=True)]
            if problem.pieces[pieces[0]].low < end:
                _require_zero(parts, points(pieces[0]) if problem.space else [{}])


def _points(span: Span, space: Sequence[Span]) -> Iterator[Values]:
    length = _WHILE if span.high is sympy.oo else span.high - span.low
    for k, share in enumerate(_SHARES):
        inside = generic_values((other.variable for other in space), seed=k)
        yield {span.variable: span.low + share * length} | {
            s.variable: s.low + (inside[s.variable] - sympy.S.Half) * (s.high - s.low)
            for s in space
        }


_Part = tuple[list[sympy.Expr], OneSidedLimit | None]


def _require_zero(parts: Sequence[_Part], points: list[Values]) -> None:
    """A sum is zero if its terms cancel, or if it shrinks as digits are added.

    So no scale has to be guessed for a condition such as u = 0, which has one term only.
    """
    for point in points:
        rough, size = _sum(parts, point, digits=60)
        if rough > size / 10**22 and _sum(parts, point, digits=180)[0] > rough / 10**5:
            raise NoClosedForm


def _sum(parts: Sequence[_Part], point: Values, digits: int) -> tuple[Number, Number]:
    """The modulus of the sum, and the sum of the moduli. A limit is taken by coming very near."""
    values: list[Number] = []
    for terms, trace in parts:
        near = dict(point)
        if trace is not None:
            near[trace.variable] = trace.point + sympy.Rational(trace.side, 10 ** (digits // 5))
        values += map(AtPoint(near, digits), terms)
    size = sum(map(abs, values))
    if not algebra.arithmetic(digits).isfinite(size):
        raise NoClosedForm
    return abs(sum(values)), size


def signals(formula: sympy.Basic, *variables: sympy.Symbol) -> Iterator[sympy.Expr]:
    """Formulas that vanish wherever this one may be singular in the variables."""
    for node in sympy.preorder_traversal(formula):
        if node.is_Atom or node.is_Add or node.is_Mul or not node.has(*variables):
            continue
        name = type(node).__name__
        if node.is_Pow:
            if node.base.has(*variables) and not (node.exp.is_Integer and node.exp > 0):
                yield node.base
        elif name in _SIGNALS:
            yield _SIGNALS[name](node.args[-1])
        elif name not in _SMOOTH_EVERYWHERE:
            raise NoClosedForm


def first_zero(signal: sympy.Expr, span: Span) -> sympy.Expr | None:
    """Strictly inside the span. SymPy finds zeros that only touch, and samples those it misses."""
    x = span.variable
    if not signal.has(x):
        return span.low if signal == 0 else None
    inside = sympy.Interval.open(span.low, span.high)
    solved = within(0.5, lambda: sympy.solveset(signal, x, inside))
    zeros = [zero for zero in solved if zero.is_real] if isinstance(solved, sympy.FiniteSet) else []
    if solved is None or not signal.is_polynomial(x) or not (zeros or solved.is_empty):
        zeros += _first_crossing(signal, span)
    return min(zeros, default=None)


def _first_crossing(signal: sympy.Expr, span: Span) -> list[sympy.Expr]:
    """A signal that is not real counts as zero, since it may cross a branch cut."""

    def sign(point: float) -> int:
        value = AtPoint({span.variable: sympy.Rational(point)}, digits=40)(signal)
        return 0 if value.imag else (value.real > 0) - (value.real < 0)

    if span.high is sympy.oo:
        points = float(span.low) + np.geomspace(1e-6, 1e6, 100)
    else:
        shares = (1 - np.cos(np.linspace(0, np.pi, 100)[1:-1])) / 2
        points = float(span.low) + shares * float(span.high - span.low)
    first = sign(points[0])
    if not first:
        return [span.low]
    for low, high in pairwise(points):
        if sign(high) != first:
            for _ in range(40):
                middle = (low + high) / 2
                low, high = (middle, high) if sign(middle) == first else (low, middle)
            return [sympy.Rational(low)]
    return []
