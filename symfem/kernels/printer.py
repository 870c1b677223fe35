"""NumPy source for lambdify, without the traps of the stock printer."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any

import sympy
from sympy.printing.numpy import SciPyPrinter
from sympy.printing.precedence import PRECEDENCE

from ..language.numbers import erfc

_MOST_NESTED = 8  # Python refuses brackets that are nested 200 deep
_RECIPROCALS = {
    **{"cot": "tan", "sec": "cos", "csc": "sin"},
    **{"coth": "tanh", "sech": "cosh", "csch": "sinh"},
}


class KernelPrinter(SciPyPrinter):
    """Numbers are doubles, and whatever combines arrays broadcasts them against scalars."""

    def __init__(self) -> None:
        super().__init__({"fully_qualified_modules": False, "inline": True, "order": "none"})

    def call(self, name: str, *arguments: str) -> str:
        return f"{self._module_format('numpy.' + name)}({', '.join(arguments)})"

    def fold(self, name: str, arguments: Sequence[sympy.Basic]) -> str:
        return reduce(lambda a, b: self.call(name, a, b), map(self._print, arguments))

    def _print_Rational(self, number: sympy.Expr) -> str:
        return repr(float(number))

    _print_Integer = _print_Zero = _print_Half = _print_Float = _print_NumberSymbol = (
        _print_Rational
    )

    def _print_Mul(self, product: sympy.Mul) -> str:
        # A fraction is one double: its numerator and denominator may each be too large for one.
        number, rest = product.as_coeff_Mul()
        if number.is_Integer or not number.is_Rational:
            return str(super()._print_Mul(product))
        return f"{float(number)!r}*({self._print(rest)})"

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        if power.exp.is_Integer and 2 < power.exp <= 8 and power.base.is_Symbol:
            return f"({'*'.join([self._print(power.base)] * int(power.exp))})"
        if power.exp.is_Integer:
            base = self.parenthesize(power.base, PRECEDENCE["Pow"], strict=False)
            return f"(1.0/{base})" if power.exp == -1 else f"{base}**({power.exp})"
        return str(super()._print_Pow(power, rational))

    def _print_Piecewise(self, branches: sympy.Piecewise) -> str:
        source = self._print(sympy.nan)
        if len(branches.args) > _MOST_NESTED:
            columns = zip(*(map(self._print, pair.args) for pair in branches.args), strict=True)
            values, conditions = (f"[{', '.join(column)}]" for column in columns)
            return self.call("select", conditions, values, source)
        for value, condition in reversed(branches.args):
            shown = self._print(value)
            source = (
                shown
                if condition is sympy.true
                else self.call("where", self._print(condition), shown, source)
            )
        return str(source)

    def _print_coth(self, node: sympy.Expr) -> str:
        """SymPy would write these with exponentials, which overflow or cancel."""
        return f"(1.0/{self.call(_RECIPROCALS[type(node).__name__], self._print(node.args[0]))})"

    _print_cot = _print_sec = _print_csc = _print_sech = _print_csch = _print_coth

    def unsigned_zero(self, node: sympy.Basic) -> str:
        """Adding 0.0 turns -0.0 into 0.0, which decides the side of a branch cut."""
        return f"({self._print(node)} + 0.0)"

    def _print_acot(self, node: sympy.Expr) -> str:
        name = "arctan" if isinstance(node, sympy.acot) else "arctanh"
        return self.call(name, self.call("divide", "1.0", self.unsigned_zero(node.args[0])))

    _print_acoth = _print_acot

    def _print_atan2(self, node: sympy.Expr) -> str:
        return self.call("arctan2", *map(self.unsigned_zero, node.args))

    def _print_arg(self, node: sympy.Expr) -> str:
        return self.call("angle", self.unsigned_zero(node.args[0]))

    def _print_Heaviside(self, step: sympy.Heaviside) -> str:
        return self.call("heaviside", *map(self._print, step.args))

    def _print_ITE(self, choice: sympy.ITE) -> str:
        return self.call("where", *map(self._print, choice.args))

    def _print_And(self, node: sympy.Basic) -> str:
        return self.fold("logical_and", node.args)

    def _print_Or(self, node: sympy.Basic) -> str:
        return self.fold("logical_or", node.args)

    def _print_Max(self, node: sympy.Basic) -> str:
        return self.fold("maximum", node.args)

    def _print_Min(self, node: sympy.Basic) -> str:
        return self.fold("minimum", node.args)

    def _print_Abs(self, node: sympy.Basic) -> str:
        return self.call("absolute", self._print(node.args[0]))

    def _print_conjugate(self, node: sympy.Basic) -> str:
        return self.call("conjugate", self._print(node.args[0]))

    def _print_ComplexInfinity(self, node: Any) -> str:
        return str(self._print(sympy.nan))


@lru_cache(maxsize=512)
def compiled(
    formulas: tuple[sympy.Basic, ...], symbols: tuple[sympy.Symbol, ...]
) -> Callable[..., Any]:
    if all(formula.is_Rational for formula in formulas):
        constants = [float(formula) for formula in formulas]
        return lambda *arguments: constants
    # No name of the user's reaches the source, where it could shadow `e` or be run as code.
    renamed = {s: sympy.Symbol(f"_a{k}", **s.assumptions0) for k, s in enumerate(symbols)}
    neutral = [_without_cancellation(formula.xreplace(renamed)) for formula in formulas]
    return sympy.lambdify(
        list(renamed.values()),
        neutral,
        modules=[{}],
        printer=KernelPrinter(),
        cse=_shared_parts,
        docstring_limit=0,
    )


class expm1(sympy.Function):
    """Printed by its name, as NumPy's function."""


def _without_cancellation(formula: sympy.Basic) -> sympy.Basic:
    """`exp(z) - 1` as `expm1(z)` and `2 - erfc(z)` as `erfc(-z)`, which keep their digits."""
    better = {}
    for node in formula.atoms(sympy.Add) if formula.has(sympy.exp, sympy.erfc) else ():
        constant, rest = node.as_coeff_Add()
        factor, function = rest.as_coeff_Mul()
        if isinstance(function, sympy.exp) and factor == -constant:
            better[node] = factor * expm1(function.args[0])
        elif isinstance(function, sympy.erfc) and 2 * factor == -constant:
            better[node] = -factor * erfc(-function.args[0])
    return formula.xreplace(better)


def _shared_parts(
    formulas: list[sympy.Basic],
) -> tuple[list[tuple[sympy.Symbol, sympy.Basic]], list[sympy.Basic]]:
    return sympy.cse(formulas, sympy.numbered_symbols("_s"), order="none")
