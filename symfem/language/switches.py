"""Discontinuities and kinks of a formula. A signal is a formula that changes sign there."""

from __future__ import annotations

from itertools import combinations

import sympy
from sympy.core.relational import Relational

STEPS = (sympy.floor, sympy.ceiling, sympy.sign, sympy.Heaviside)
STAIRS = (sympy.floor, sympy.ceiling, sympy.Mod)
SWITCHES = (Relational, sympy.sign, sympy.Heaviside)
KINKS = (sympy.Abs, sympy.Min, sympy.Max, sympy.Mod)


def by_steps(kink: sympy.Expr) -> sympy.Expr:
    """A function with a kink, of real arguments, written with steps between which it is smooth."""
    first = kink.args[0]
    if isinstance(kink, sympy.Mod):
        return first - kink.args[1] * sympy.floor(first / kink.args[1])
    if isinstance(kink, sympy.Abs):
        return first * sympy.sign(first)
    return kink.rewrite(sympy.Piecewise)


def signal_of(step: sympy.Basic) -> sympy.Expr:
    """Of a comparison or a step. A staircase jumps where its signal is a whole number."""
    if isinstance(step, sympy.Mod):
        return step.args[0] / step.args[1]
    return step.lhs - step.rhs if isinstance(step, Relational) else step.args[0]


def switches(formula: sympy.Basic, kinds: tuple[type, ...] = SWITCHES) -> set[sympy.Expr]:
    """The signals of its branches and steps, or of its `STAIRS`."""
    return set(map(signal_of, formula.atoms(*kinds)))


def kinks(formula: sympy.Basic) -> set[sympy.Expr]:
    """The signals of its moduli, maxima and minima."""
    pairs = (combinations(node.args, 2) for node in formula.atoms(sympy.Max, sympy.Min))
    return switches(formula, (sympy.Abs,)) | {a - b for each in pairs for a, b in each}
