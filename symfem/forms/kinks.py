"""Functions that have a kink, written with steps: between those they are smooth."""

from __future__ import annotations

import sympy

KINKS = (sympy.Abs, sympy.Min, sympy.Max, sympy.Mod)


def by_steps(kink: sympy.Expr) -> sympy.Expr:
    """For real arguments."""
    first = kink.args[0]
    if isinstance(kink, sympy.Mod):
        return first - kink.args[1] * sympy.floor(first / kink.args[1])
    if isinstance(kink, sympy.Abs):
        return first * sympy.sign(first)
    return kink.rewrite(sympy.Piecewise)
