"""Formulas written back in the equation language, for messages."""

from __future__ import annotations

from typing import Any

import sympy
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from . import operators as op

_CALLS = {
    **{op.Div: "div", op.Laplacian: "lap", op.NormalDerivative: "dn", op.Delta: "delta"},
    **{op.Dot: "dot", op.Inner: "inner", op.Trace: "tr", op.Transpose: "transpose", op.Sym: "sym"},
    **{op.Det: "det", op.Inverse: "inv", op.Dev: "dev", op.Norm: "norm", op.Outer: "outer"},
    **{sympy.Abs: "abs", sympy.Max: "max", sympy.Min: "min", sympy.Mod: "mod"},
    **{sympy.ceiling: "ceil", sympy.conjugate: "conj"},
}


class _Printer(StrPrinter):
    primes = False

    def _print(self, node: Any, **settings: Any) -> str:
        if type(node) in _CALLS:
            return self.call(_CALLS[type(node)], node.args)
        return str(super()._print(node, **settings))

    def call(self, name: str, arguments: tuple[sympy.Basic, ...]) -> str:
        return f"{name}({', '.join(map(self._print, arguments))})"

    def tight(self, node: sympy.Expr) -> str:
        return str(self.parenthesize(node, PRECEDENCE["Pow"]))

    def _print_Named(self, node: op.Named) -> str:
        return self.call(node.name, node.arguments) if node.arguments else node.name

    def _print_Array(self, node: op.Array) -> str:
        return f"[{', '.join(map(self._print, node.args))}]"

    def _print_Grad(self, node: op.Grad) -> str:
        return self.call("grad", node.args[:1])

    def _print_Curl(self, node: op.Curl) -> str:
        return self.call("curl", node.args[:1])

    def _print_Cross(self, node: op.Cross) -> str:
        return self.call("cross", node.args[:2])

    def _print_Antiderivative(self, node: op.Antiderivative) -> str:
        return f"integrate({self._print(node.operand)}, x, {self._print(node.args[1])}, x)"

    def _print_At(self, node: op.At) -> str:
        operand = self._print(node.operand)
        shown = operand if " " not in operand else f"({operand})"
        return f"{shown}({', '.join(map(self._print, node.point))})"

    def _print_Integrate(self, node: op.Integrate) -> str:
        is_whole = (node.kind, node.place) == ("over", "all")
        place = "" if is_whole else f', {node.kind}="{node.place}"'
        return f"integrate({self._print(node.operand)}{place})"

    def _print_NamedFlux(self, node: op.NamedFlux) -> str:
        return self.tight(node.operand)

    def _print_Component(self, node: op.Component) -> str:
        return f"{self.tight(node.operand)}{list(node.indices)}"

    def _print_Partial(self, node: op.Partial) -> str:
        if self.primes:
            return f"{self.tight(node.operand)}'"
        joint = "" if isinstance(node.operand, op.Partial) else "_"
        return f"{self.tight(node.operand)}{joint}{node.variable}"

    def _print_Cases(self, node: op.Cases) -> str:
        return self.branches(node.pairs)

    def _print_Piecewise(self, node: sympy.Piecewise) -> str:
        return self.branches([tuple(pair) for pair in node.args])

    def branches(self, pairs: list[Any]) -> str:
        (value, condition), *later = pairs
        if not later:
            return self._print(value)
        return f"if({self._print(condition)}, {self._print(value)}, {self.branches(later)})"

    def _print_And(self, node: sympy.And) -> str:
        return str(self.stringify(node.args, " and ", PRECEDENCE["And"]))

    def _print_Or(self, node: sympy.Or) -> str:
        return str(self.stringify(node.args, " or ", PRECEDENCE["Or"]))

    def _print_Not(self, node: sympy.Not) -> str:
        return f"not ({self._print(node.args[0])})"

    def _print_Relational(self, node: sympy.Rel) -> str:
        return f"{self._print(node.lhs)} {node.rel_op.replace('==', '=')} {self._print(node.rhs)}"

    def _print_Heaviside(self, node: sympy.Heaviside) -> str:
        return self.call("heaviside", node.args[:1])

    def _print_ImaginaryUnit(self, node: sympy.Expr) -> str:
        return "i"

    def _print_Exp1(self, node: sympy.Expr) -> str:
        return "exp(1)"


def plain_text(node: sympy.Basic, limit: int | None = 200, primes: bool = False) -> str:
    """With `primes`, every derivative is written as one."""
    printer = _Printer({"order": "none"})
    printer.primes = primes
    text = printer.doprint(node).replace("**", "^")
    return str(text if limit is None or len(text) <= limit else text[:limit] + "...")
