"""Where a formula stops being smooth: at a pole, a branch point or a jump."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import sympy

from ...base.time_limit import within
from .algebra import NoClosedForm
from .digits import AtPoint
from .pieces import Span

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
    solved = within(
        0.5, lambda: sympy.solveset(signal, x, sympy.Interval.open(span.low, span.high))
    )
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
