"""Derivatives of lowered formulas, in which unknowns and their derivatives are plain symbols.

Steps are flat here: the derivative of `floor` or of a branch holds no delta. Whoever differentiates
in space or time asks `jumps` whether that loses something.
"""

from __future__ import annotations

from collections.abc import Callable

import sympy
from sympy.core.function import AppliedUndef, ArgumentIndexError
from sympy.core.relational import Relational

from ..base import limits
from ..base.errors import ProblemError
from .branches import has_default, piecewise
from .numbers import SizeCheck, too_large
from .open_slopes import data_calls, is_data, slope_of_data
from .operators import Total
from .switches import STAIRS, STEPS, SWITCHES, signal_of, switches
from .symbols import TIME, Jet, Region, UniformJet

_ZERO, _ONE = sympy.S.Zero, sympy.S.One
_BEYOND = sympy.Dummy(real=True)


def is_complex(expression: sympy.Basic) -> bool:
    """Whether a lowered formula may have an imaginary part. A root of a variable counts as real."""
    if expression.is_Symbol:
        return not expression.is_real and not isinstance(expression, Region)
    if expression.is_number:
        return expression.is_real is False
    if isinstance(expression, sympy.Abs | sympy.re | sympy.im | sympy.arg):
        return False
    return any(map(is_complex, expression.args))


def total_derivative(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """Along a coordinate or in time, through the unknowns as well."""

    def of_symbol(symbol: sympy.Symbol) -> sympy.Expr:
        if isinstance(symbol, Jet):
            if isinstance(symbol, UniformJet) and variable != TIME:
                return _ZERO
            return symbol.with_derivatives(symbol.along + variable.name, symbol.shift)
        return _ONE if symbol == variable else _ZERO

    return SizeCheck()(_Chain(of_symbol, along_real=True).derivative(expression))


def partial_derivative(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    """By one symbol, with the others and its own conjugate held fixed."""
    chain = _Chain(lambda other: _ONE if other == symbol else _ZERO, bool(symbol.is_real))
    return chain.derivative(expression)


class _Chain:
    """The chain rule, applied once to each distinct subexpression."""

    def __init__(self, of_symbol: Callable[[sympy.Symbol], sympy.Expr], along_real: bool) -> None:
        self.of_symbol, self.along_real = of_symbol, along_real
        self.known: dict[sympy.Expr, sympy.Expr] = {}
        self.work = 0

    def derivative(self, node: sympy.Expr) -> sympy.Expr:
        if node.is_Symbol:
            return self.of_symbol(node)
        if node.is_Atom or isinstance(node, STEPS):
            return _ZERO
        if node not in self.known:
            self.known[node] = self.composite(node)
        return self.known[node]

    def composite(self, node: sympy.Expr) -> sympy.Expr:
        if isinstance(node, sympy.Piecewise):
            branches = [(self.derivative(value), when) for value, when in node.args]
            # With no default branch, a Piecewise of zeros would not reduce to 0.
            return piecewise(branches) if any(slope != 0 for slope, _ in branches) else _ZERO
        if isinstance(node, Total):
            slope = self.derivative(node.operand)
            return node.func(slope, *node.args[1:]) if slope != 0 else _ZERO
        if is_data(node):
            inner = enumerate(map(self.derivative, node.args))
            return sympy.Add(*(slope_of_data(node, k) * slope for k, slope in inner))
        if isinstance(node, AppliedUndef | sympy.Derivative | sympy.Subs):
            pairs = ((s, self.of_symbol(s)) for s in node.free_symbols)
            return sympy.Add(*(node.diff(s) * slope for s, slope in pairs if slope != 0))
        slopes = [self.derivative(argument) for argument in node.args]
        if all(slope == 0 for slope in slopes):
            return _ZERO
        self.work += len(slopes) * (sum(slope != 0 for slope in slopes) if node.is_Mul else 1)
        if self.work > limits.EXPANDED_SIZE // 4:
            raise too_large()
        if isinstance(node, sympy.Min | sympy.Max):
            return _slope_of_extreme(node, slopes)
        if isinstance(node, sympy.Abs | sympy.re | sympy.im | sympy.conjugate | sympy.arg):
            return self.not_holomorphic(node, slopes[0])
        return sympy.Add(*(_by_argument(node, k) * s for k, s in enumerate(slopes) if s != 0))

    def not_holomorphic(self, node: sympy.Expr, slope: sympy.Expr) -> sympy.Expr:
        z = node.args[0]
        if not is_complex(z):
            return {sympy.Abs: sympy.sign(z), sympy.im: 0, sympy.arg: 0}.get(node.func, 1) * slope
        bar = sympy.conjugate(z)
        bar_slope = sympy.conjugate(slope) if self.along_real else _ZERO
        return {
            sympy.conjugate: bar_slope,
            sympy.re: (slope + bar_slope) / 2,
            sympy.im: (slope - bar_slope) / (2 * sympy.I),
            sympy.Abs: (bar * slope + z * bar_slope) / (2 * node),
            sympy.arg: (slope / z - bar_slope / bar) / (2 * sympy.I),
        }[node.func]


def _by_argument(node: sympy.Expr, k: int) -> sympy.Expr:
    if node.is_Add:
        return _ONE
    if node.is_Mul:
        return sympy.Mul(*node.args[:k], *node.args[k + 1 :])
    if node.is_Pow:
        return node * _log_of_base(node) if k else node.exp * node.base ** (node.exp - 1)
    if isinstance(node, sympy.Mod):
        return -sympy.floor(node.args[0] / node.args[1]) if k else _ONE
    try:
        return node.fdiff(k + 1)
    except (ArgumentIndexError, AttributeError):
        raise ProblemError(f"{node} cannot be differentiated by {node.args[k]}.") from None


def _log_of_base(power: sympy.Pow) -> sympy.Expr:
    """Under a complex exponent a real base may be negative, where the real logarithm fails."""
    if is_complex(power.exp) and not (is_complex(power.base) or power.base.is_number):
        return sympy.log(abs(power.base)) + sympy.I * sympy.arg(power.base)
    return sympy.log(power.base)


def _slope_of_extreme(node: sympy.Expr, slopes: list[sympy.Expr]) -> sympy.Expr:
    reaches = sympy.Ge if isinstance(node, sympy.Max) else sympy.Le
    # Each is held against the later ones: against the extreme itself, rounding could fail all.
    rivals = (node.func(*node.args[k:], evaluate=False) for k in range(1, len(node.args)))
    wins = [*map(reaches, node.args, rivals), sympy.true]
    return piecewise(zip(slopes, wins, strict=True))


def jumps(expression: sympy.Expr, variable: sympy.Symbol) -> bool:
    """Whether the formula may be discontinuous along a coordinate or in time. In doubt, it is."""

    def varies(node: sympy.Basic) -> bool:
        moving = Jet if variable == TIME else ()
        return any(
            s == variable or type(s) is Jet or isinstance(s, moving) for s in node.free_symbols
        )

    if variable != TIME and expression.has(Region):
        return True
    if any(map(varies, expression.atoms(*STAIRS) | data_calls(expression, stepped=True))):
        return True
    if not expression.has(sympy.Piecewise, sympy.sign, sympy.Heaviside):
        return False
    # Where a Piecewise with no default ends, the formula ends: it does not jump.
    ending = (node for node in expression.atoms(sympy.Piecewise) if not has_default(node))
    expression = expression.xreplace({n: piecewise([*n.args, (_BEYOND, True)]) for n in ending})
    return any(_jumps_at(expression, s, variable) for s in switches(expression) if varies(s))


def _jumps_at(expression: sympy.Expr, switch: sympy.Expr, variable: sympy.Symbol) -> bool:
    """Compare the two sides of `switch = 0`, where that can be solved for a symbol."""
    movers = (s for s in switch.free_symbols if s == variable or isinstance(s, Jet))
    for symbol in sorted(movers, key=str):
        slope = partial_derivative(switch, symbol)
        if slope.is_number and slope != 0 and not switch.has(*STEPS, sympy.Piecewise):
            at_zero = {symbol: sympy.expand(symbol - switch / slope)}
            below, above = (one_side(expression, symbol, at_zero, side) for side in (-1, 1))
            return not (above - below).has(_BEYOND) and bool(sympy.expand(above - below) != 0)
    return True


def one_side(
    expression: sympy.Expr, symbol: sympy.Symbol, at_zero: dict[sympy.Symbol, sympy.Expr], side: int
) -> sympy.Expr:
    """The limit where the symbol has this value, from below (-1) or from above (1)."""
    decided = {}
    for node in expression.atoms(*SWITCHES):
        slope = partial_derivative(signal_of(node), symbol)
        if slope.is_number and sympy.expand(signal_of(node).xreplace(at_zero)) == 0:
            arguments = (side * slope, 0) if isinstance(node, Relational) else (side * slope,)
            decided[node] = node.func(*arguments)
    return expression.xreplace(decided).xreplace(at_zero)


def is_linear(term: sympy.Expr, jets: list[Jet]) -> bool:
    """Whether the term is affine in these. A step or `atan(tan(u))` is not, though its slope is."""
    if not jets:
        return True
    functions = (node for node in term.atoms(sympy.Function, sympy.Rel) if not node.is_Piecewise)
    if any(node.has(*jets) for node in functions):
        return False
    return not any(partial_derivative(term, jet).has(*jets) for jet in jets)
