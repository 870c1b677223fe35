"""NumPy source for lambdify, without the traps of the stock printer."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import sympy
from sympy.printing.numpy import SciPyPrinter


class KernelPrinter(SciPyPrinter):
    """Numbers are doubles, and whatever combines arrays broadcasts them against scalars."""

    def __init__(self) -> None:
        super().__init__({"fully_qualified_modules": False, "inline": True, "order": "none"})

    def call(self, name: str, *arguments: str) -> str:
        return f"{self._module_format('numpy.' + name)}({', '.join(arguments)})"

    def fold(self, name: str, arguments: Sequence[sympy.Basic]) -> str:
        return reduce(lambda a, b: self.call(name, a, b), map(self._print, arguments))

    def _print_Integer(self, number: sympy.Integer) -> str:
        return str(number.p) if abs(number.p) < 2**31 else repr(float(number))

    def _print_Rational(self, number: sympy.Expr) -> str:
        return repr(float(number))

    _print_Half = _print_Float = _print_NumberSymbol = _print_Rational

    def _print_Mul(self, product: sympy.Mul) -> str:
        # A fraction is one double: its numerator and denominator may each be too large for one.
        number, rest = product.as_coeff_Mul()
        if number.is_Integer or not number.is_Rational:
            return str(super()._print_Mul(product))
        return f"{float(number)!r}*({self._print(rest)})"

    def _print_Pow(self, power: sympy.Pow, rational: bool = False) -> str:
        if power.exp.is_Integer and 2 < power.exp <= 8 and power.base.is_Symbol:
            return f"({'*'.join([self._print(power.base)] * int(power.exp))})"
        return str(super()._print_Pow(power, rational))

    def _print_Piecewise(self, branches: sympy.Piecewise) -> str:
        source = self._print(sympy.nan)
        for value, condition in reversed(branches.args):
            shown = self._print(value)
            source = (
                shown
                if condition is sympy.true
                else self.call("where", self._print(condition), shown, source)
            )
        return str(source)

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
