"""The built-in names."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import sympy

from .numbers import apply, power

CONSTANTS = {"pi": sympy.pi, "e": sympy.E, "i": sympy.I}


class Builtin(NamedTuple):
    build: Callable[..., sympy.Expr]
    counts: range = range(1, 2)


def _inert(function: Callable[..., sympy.Expr], counts: range = range(1, 2)) -> Builtin:
    """It is evaluated when it is lowered, so that it prints as it was typed."""

    def build(*arguments: sympy.Expr) -> sympy.Expr:
        if all(argument.is_number for argument in arguments):
            # SymPy evaluates numbers behind our back, so they are held to the limits first.
            apply(function, *(argument.doit() for argument in arguments))
            if function in (sympy.sec, sympy.csc) and arguments[0].has(sympy.I):
                # SymPy's fail when asked whether their value at an imaginary point is real.
                return 1 / apply(sympy.cos if function is sympy.sec else sympy.sin, *arguments)
        return function(*arguments, evaluate=False)

    return Builtin(build, counts)


def _logarithm(argument: sympy.Expr, base: sympy.Expr | None = None) -> sympy.Expr:
    natural = sympy.log(argument, evaluate=False)
    return natural if base is None else natural / sympy.log(base, evaluate=False)


_TWO, _SEVERAL = range(2, 3), range(2, 21)
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_AS_IN_SYMPY = ("exp", "cot", "sec", "csc", "coth", "sech", "csch", "acot", "erf", "erfc")

SCALAR_FUNCTIONS = {
    **{name: _inert(getattr(sympy, name)) for name in (*_TRIGONOMETRIC, *_AS_IN_SYMPY)},
    **{
        prefix + name: _inert(getattr(sympy, "a" + name))
        for name in _TRIGONOMETRIC
        for prefix in ("a", "arc")
    },
    **{name: _inert(getattr(sympy, name)) for name in ("sign", "floor", "re", "im", "arg")},
    **{f"bessel{kind}": _inert(getattr(sympy, f"bessel{kind}"), _TWO) for kind in "jyik"},
    "atan2": _inert(sympy.atan2, _TWO),
    "log": Builtin(_logarithm, range(1, 3)),
    "ln": Builtin(_logarithm),
    "log10": Builtin(lambda a: _logarithm(a, sympy.Integer(10))),
    "log2": Builtin(lambda a: _logarithm(a, sympy.Integer(2))),
    "sqrt": Builtin(lambda a: power(a, sympy.S.Half)),
    "abs": _inert(sympy.Abs),
    "ceil": _inert(sympy.ceiling),
    "conj": _inert(sympy.conjugate),
    "heaviside": _inert(sympy.Heaviside),
    "mod": _inert(sympy.Mod, _TWO),
    "min": _inert(sympy.Min, _SEVERAL),
    "max": _inert(sympy.Max, _SEVERAL),
}

# These are functions only where a bracket touches them, and otherwise ordinary names.
SOFT_NAMES = {
    **dict.fromkeys(("det", "inv", "dev", "norm"), range(1, 2)),
    "outer": _TWO,
    "integrate": range(1, 5),
}
OPERATOR_COUNTS = {
    **SOFT_NAMES,
    **dict.fromkeys(("grad", "div", "lap", "dn", "sym", "tr", "transpose", "curl"), range(1, 2)),
    **dict.fromkeys(("dot", "inner", "cross"), _TWO),
    "diff": range(2, 10),
    "if": range(3, 4),
    "delta": range(1, 4),
}
RESERVED = ("jump", "avg", "cell_size")
FUNCTION_NAMES = frozenset((*SCALAR_FUNCTIONS, *OPERATOR_COUNTS))
