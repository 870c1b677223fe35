"""A Python module of NGSolve's coefficient functions."""

from __future__ import annotations

from typing import Any, ClassVar

import sympy

from .expression_module import ExpressionModule
from .expressions import GLUE, Precedence, Text
from .program import Variable
from .writer import Lines

_BUILT_IN = "sin cos tan asin acos atan sinh cosh exp log sqrt erf floor atan2"
# NGSolve has no comparisons: a condition is a function that is 1 or 0.
_RELATIONS = {
    ">": "ngs.IfPos({}, 1.0, 0.0)",
    "<=": "ngs.IfPos({}, 0.0, 1.0)",
    "!=": "ngs.IfPos(ngs.Norm(ngs.CF({})), 1.0, 0.0)",
    "==": "ngs.IfPos(ngs.Norm(ngs.CF({})), 0.0, 1.0)",
}
_ONE_LINERS = {
    "maximum(a, b)": "ngs.IfPos(a - b, a, b)",
    "minimum(a, b)": "ngs.IfPos(a - b, b, a)",
    "tanh(a)": "1.0 - 2.0 / (ngs.exp(2.0 * ngs.IfPos(a - 40.0, 40.0, a)) + 1.0)",
    "asinh(a)": "ngs.IfPos(a, 1.0, -1.0) * ngs.log(ngs.IfPos(a, a, -a) + ngs.sqrt(a * a + 1.0))",
    "acosh(a)": "ngs.log(a + ngs.sqrt(a * a - 1.0))",
    "atanh(a)": "ngs.log((1.0 + a) / (1.0 - a)) / 2.0",
    "erfc(a)": "1.0 - ngs.erf(a)",
    "absolute(a)": "ngs.Norm(ngs.CF(a))",
    "conjugate(a)": "ngs.Conj(ngs.CF(a))",
    "real(a)": "ngs.CF(a).real",
    "imag(a)": "ngs.CF(a).imag",
    "phase(a)": "ngs.atan2(ngs.CF(a).imag, ngs.CF(a).real)",
}


class NgsolveWriter(ExpressionModule):
    language, axis_names = "NGSolve", "xyz"
    normal_from = 2  # on an interval, NGSolve's is 1 at both ends
    usage = (
        "Each function returns a CoefficientFunction. The time and the given numbers below may be "
        "Parameters. A region is a CoefficientFunction that is 1 inside it and 0 outside.",
    )
    keywords = f"{ExpressionModule.keywords} ngs"
    functions = (
        {name: f"ngs.{name}" for name in _BUILT_IN.split()}
        | {name: name for name in ("tanh", "asinh", "acosh", "atanh", "erfc")}
        | {"ceiling": "ngs.ceil", "Abs": "absolute", "Max": "maximum", "Min": "minimum"}
        | {"re": "real", "im": "imag", "conjugate": "conjugate", "arg": "phase"}
    )
    real_only = (
        *("erf", "erfc", "floor", "ceiling", "atan2", "asin", "acos", "atan"),
        *("tanh", "asinh", "acosh", "atanh"),
    )
    composed = ("sign", "Mod")
    spellings: ClassVar = {
        **{"^": "**", "i": "1j", "pi": "ngs.pi", "nan": 'complex("nan").real'},
        **{"true": "1.0", "false": "0.0"},
    }
    helpers: ClassVar = {
        head.partition("(")[0]: f"def {head}:\n    return {value}"
        for head, value in _ONE_LINERS.items()
    }

    def choice(self, condition: str, first: str, second: str) -> str:
        return f"ngs.IfPos({condition}, {first}, {second})"

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> Text:
        if exponent.is_Integer:
            return super().power(base, exponent)
        # With plain numbers, Python would raise an error or turn complex in a branch not taken.
        text = f"ngs.CF({self.text(base)})**{self.text(exponent, Precedence.ATOM)}"
        return text, Precedence.POWER

    def _logic(self, node: Any) -> Text:
        if isinstance(node, sympy.Rel):
            node = node.reversed if node.rel_op in ("<", ">=") else node
            return _RELATIONS[node.rel_op].format(self.text(node.lhs - node.rhs)), Precedence.ATOM
        if isinstance(node, sympy.And | sympy.Or):
            parts = [self.text(part, Precedence.ATOM) for part in node.args]
            return self.joined("*" if node.func is sympy.And else "+", parts), Precedence.SUM
        if isinstance(node, sympy.Not):
            return self.choice(self.text(node.args[0]), "0.0", "1.0"), Precedence.ATOM
        return super()._logic(node)

    def import_lines(self) -> Lines:
        helpers = (line for lines in self.helper_lines() for line in ("", "", *lines))
        return ["import ngsolve as ngs", *(line.replace(" ", GLUE) for line in helpers)]

    def coordinate(self, axis: int) -> str:
        return f"ngs.{self.axis_names[axis]}"

    def normal(self, axis: int) -> str:
        return f"ngs.specialcf.normal({len(self.program.normal)})[{axis}]"

    def returned(self, result: Variable) -> str:
        """Without `Compile`, a common part would be evaluated again wherever it is used."""
        value = f"(*{result.name},)" if result.shape else result.name
        return f"ngs.CF({value}).Compile()"
