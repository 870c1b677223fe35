"""Scalar formulas in UFL, spelled so that its releases from 2022 on all read them."""

from __future__ import annotations

import keyword
from functools import reduce
from typing import Any, ClassVar

import sympy

from ...base.errors import ProblemError
from .expressions import ELEMENTARY, GLUE, Precedence, Printer, Text

_RELATIONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_LOGIC = ("conditional", "And", "Or", "Not", *_RELATIONS.values())
# UFL lacks these. The first is odd by its form, since x + sqrt(x^2 + 1) cancels for negative x.
_IN_OTHER_TERMS = {
    "asinh": lambda z: sympy.Piecewise(
        (-sympy.log(sympy.sqrt(z**2 + 1) - z), z < 0), (sympy.log(sympy.sqrt(z**2 + 1) + z), True)
    ),
    "acosh": lambda z: sympy.log(z + sympy.sqrt(z**2 - 1)),
    "atanh": lambda z: sympy.log((1 + z) / (1 - z)) / 2,
}
_ERFC = '''
def erfc(z):
    """UFL has none, and 1 - erf(z) cancels for large z, where a continued fraction takes over."""
    tail = far = ufl.max_value(z, 3.0)
    for k in range(24, 0, -1):
        tail = far + k / 2 / tail
    large = ufl.exp(-(far**2)) / ufl.sqrt(ufl.pi) / tail
    return ufl.conditional(ufl.lt(z, 3.0), 1 - ufl.erf(z), large)
'''


class UflPrinter(Printer):
    """Names are bare, as in `sin(x)`: `imports` gives the lines that the printed text needs.

    A variable may hold a plain Python number, so comparisons are calls such as `lt(a, b)`: `a < b`
    would then be a bool, which `conditional` refuses. A flag must hold a UFL condition.
    """

    language, first_index, brackets = "UFL", 0, "[]"
    functions = (
        {name: name for name in ELEMENTARY if name not in _IN_OTHER_TERMS}
        | {name: name for name in ("sign", "erf", "erfc", "atan2")}
        | {"log": "ln", "Abs": "abs", "Max": "max_value", "Min": "min_value"}
        | {"besselj": "bessel_J", "bessely": "bessel_Y"}
        | {"re": "real", "im": "imag", "conjugate": "conj"}
    )
    real_only = ("erf", "erfc", "atan2", "besselj", "bessely")
    helpers: ClassVar = {
        "atan2": 'atan2 = getattr(ufl, "atan2", None) or ufl.atan_2  # its name until 2023',
        "erfc": _ERFC,
    }
    spellings: ClassVar = {"^": "**", "i": "1j"}

    def __init__(self) -> None:
        super().__init__()
        self.imported: set[str] = set()

    @classmethod
    def reserved(cls) -> set[str]:
        return {*keyword.kwlist, *cls.functions.values(), *_LOGIC, "ufl", "pi"}

    def imports(self) -> list[str]:
        """For all that was printed so far. Lines may be broken at their spaces, as formulas may."""
        names = ", ".join(sorted(self.imported))
        lines = ["import ufl", *[f"from{GLUE}ufl{GLUE}import{GLUE}({names})"] * bool(names)]
        helpers = (self.helpers[name].replace(" ", GLUE) for name in sorted(self.needed_helpers))
        return lines + [line for helper in helpers for line in helper.splitlines()]

    def using(self, name: str) -> str:
        if name.isidentifier() and name not in (*self.helpers, "abs"):
            self.imported.add(name)
        return super().using(name)

    def call(self, name: str, *arguments: str) -> str:
        """A call of one of UFL's functions."""
        return f"{self.using(name)}({', '.join(arguments)})"

    def choice(self, condition: str, first: str, second: str) -> str:
        return self.call("conditional", condition, first, second)

    def spelled(self, word: str) -> str:
        if word == "nan":  # FFCx writes C that does not compile
            raise self.lacks("value that is infinite or undefined (as where no branch holds)")
        return super().spelled(word)

    def function(self, name: str, *arguments: sympy.Expr) -> Text:
        if name in _IN_OTHER_TERMS:
            z = sympy.Dummy(real=True)
            with_z = _IN_OTHER_TERMS[name](z)
            return self._value(with_z.xreplace({z: arguments[0]}))
        if name in ("besselj", "bessely"):
            order, argument = arguments
            if not order.is_Integer:
                raise self.lacks(f"{name} of an order that is not a whole number written out")
            return self.call(self.functions[name], str(order), self.text(argument)), Precedence.ATOM
        return super().function(name, *arguments)

    def lacks(self, what: str) -> ProblemError:
        typed = {"Mod": "mod", "ceiling": "ceil"}.get(what, what)
        return ProblemError(f"FEniCSx has no {typed} in its forms, which this problem needs.")

    def _logic(self, node: Any) -> Text:
        if isinstance(node, sympy.Rel):
            return self.call(_RELATIONS[node.rel_op], *map(self.text, node.args)), Precedence.ATOM
        if isinstance(node, sympy.And | sympy.Or):
            name, parts = type(node).__name__, map(self.text, node.args)
            return reduce(lambda a, b: self.call(name, a, b), parts), Precedence.ATOM
        if isinstance(node, sympy.Not):
            return self.call("Not", self.text(node.args[0])), Precedence.ATOM
        if node.is_Atom:
            return self.call("lt" if node else "gt", "0.0", "1.0"), Precedence.ATOM
        return super()._logic(node)
