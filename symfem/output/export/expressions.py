"""Formulas as source text. A language supplies its spellings, and what it lacks as helpers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from enum import IntEnum
from functools import reduce
from typing import Any, ClassVar

import sympy

from ...base.errors import ProblemError
from .program import ArrayEntry, Supplied, Variable, VariableKind, kind_of

# Stands for a space at which no line may be broken, until lines are wrapped.
GLUE = "\0"
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
ELEMENTARY = {name: name for stem in _TRIGONOMETRIC for name in (stem, f"a{stem}")}
ELEMENTARY |= {name: name for name in ("exp", "log", "sqrt")}
BESSEL = ("besselj", "bessely", "besseli", "besselk")
_RECIPROCALS = {
    **{"cot": sympy.tan, "sec": sympy.cos, "csc": sympy.sin},
    **{"coth": sympy.tanh, "sech": sympy.cosh, "csch": sympy.sinh},
}
_MOST_NESTED = 32  # branches; compilers limit how deep brackets may be nested
_OF_RECIPROCAL = {"acot": sympy.atan, "acoth": sympy.atanh}
# Of real numbers, for languages that lack them and have no place for a helper.
_COMPOSED: Mapping[str, Callable[..., sympy.Expr]] = {
    "sign": lambda a: sympy.Piecewise((1, a > 0), (-1, a < 0), (0, True), evaluate=False),
    "Mod": lambda a, b: a - b * sympy.floor(a / b, evaluate=False),
}


class Precedence(IntEnum):
    """How tightly a piece of text holds together."""

    LOGIC = 0
    SUM = 1
    PRODUCT = 2
    POWER = 3
    ATOM = 4


Text = tuple[str, Precedence]


class Printer(ABC):
    """Every number is written as a double, so nothing is divided or overflows as an integer."""

    language: ClassVar[str]
    first_index: ClassVar[int]
    brackets: ClassVar[str] = "()"  # around the indices of an array
    # By SymPy's name. `real_only` takes no complex argument, and `helpers` holds source to add.
    functions: ClassVar[Mapping[str, str]]
    real_only: ClassVar[tuple[str, ...]] = ()
    helpers: ClassVar[Mapping[str, str]] = {}
    composed: ClassVar[tuple[str, ...]] = ()  # those of `_COMPOSED` that it needs
    # Operators and constants, where they differ from these.
    spellings: ClassVar[Mapping[str, str]] = {}

    def __init__(self) -> None:
        self.needed_helpers: set[str] = set()

    def subscript(self, array: str, indices: list[str]) -> str:
        return array + self.brackets[0] + f",{GLUE}".join(indices) + self.brackets[1]

    @abstractmethod
    def choice(self, condition: str, first: str, second: str) -> str:
        """Text that needs no brackets around it."""

    def spelled(self, word: str) -> str:
        return self.using(self.spellings.get(word, word))

    def using(self, name: str) -> str:
        if name in self.helpers:
            self.needed_helpers.add(name)
        return name

    def number(self, value: float) -> str:
        return repr(value)

    def name(self, variable: Variable) -> str:
        return str(variable.name)

    def converted(self, node: sympy.Basic, kind: VariableKind) -> str:
        """For languages that do not turn a real number into a complex one by themselves."""
        return self.text(node)

    def text(self, node: sympy.Basic, at_least: Precedence = Precedence.LOGIC) -> str:
        text, level = self._logic(node) if _is_logic(node) else self._value(node)
        return text if level >= at_least else f"({text})"

    def joined(self, operator: str, parts: list[str]) -> str:
        return f"{GLUE}{self.spelled(operator)} ".join(parts)

    def _value(self, node: Any) -> Text:
        if isinstance(node, Variable):
            return self.name(node), Precedence.ATOM
        if isinstance(node, ArrayEntry):
            array, *indices = node.args
            entry = self.subscript(self.name(array), list(map(self._index, indices)))
            return entry, Precedence.ATOM
        if node.is_Add:
            return self._sum(node), Precedence.SUM
        if node.is_Atom and not (node.is_Rational or node.is_Float):
            return self._constant(node), Precedence.ATOM
        if node.is_number and (node.is_Pow or node.is_Function) and _needs_folding(node):
            return self._value(node.evalf(20))
        if node.is_Mul or node.is_Number or _is_divisor(node):
            return self._product(node)
        if node.is_Pow:
            is_root = node.exp == sympy.S.Half
            return self.function("sqrt", node.base) if is_root else self.power(*node.args)
        if isinstance(node, sympy.Piecewise):
            return self._branches(node.args, kind_of(node)), Precedence.ATOM
        return self._call(node)

    def _index(self, index: sympy.Expr) -> str:
        """Loop variables count from the language's first index too."""
        shifted = index.xreplace({v: v - self.first_index for v in index.free_symbols})
        return str(sympy.expand(shifted + self.first_index)).replace(" ", GLUE)

    def _constant(self, node: sympy.Expr) -> str:
        if node.is_NumberSymbol and node is not sympy.pi:
            return self.number(float(node))
        return self.spelled({sympy.pi: "pi", sympy.I: "i"}.get(node, "nan"))

    def _sum(self, node: sympy.Add) -> str:
        first, *others = sorted(node.as_ordered_terms(), key=_is_negative)
        text = self.text(first, Precedence.SUM)
        for term in others:
            sign, size = ("-", -term) if _is_negative(term) else ("+", term)
            text = self.joined(sign, [text, self.text(size, Precedence.PRODUCT)])
        return text

    def _product(self, node: sympy.Expr) -> Text:
        number, rest = node.as_coeff_Mul()
        top, bottom = _as_fraction(abs(number), stands_alone=rest == 1)
        factors = [] if rest == 1 else rest.as_ordered_factors()
        above = [self.text(f, Precedence.PRODUCT) for f in factors if not _is_divisor(f)]
        below = [self.text(f.base**-f.exp, Precedence.POWER) for f in factors if _is_divisor(f)]
        above = [self.number(top)] * (top != 1 or not above) + above
        below = [self.number(bottom)] * (bottom != 1) + below
        text = self.joined("*", above)
        if below:
            divisor = self.joined("*", below)
            text = self.joined("/", [text, f"({divisor})" if below[1:] else divisor])
        if number < 0:
            return f"-{text}", Precedence.SUM
        return text, Precedence.PRODUCT if factors or below else Precedence.ATOM

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> Text:
        raised = str(exponent) if exponent.is_Integer else self.text(exponent, Precedence.ATOM)
        return f"{self.text(base, Precedence.ATOM)}{self.spelled('^')}{raised}", Precedence.POWER

    def _branches(self, pairs: tuple[Any, ...], kind: VariableKind) -> str:
        if not pairs:
            return self.converted(sympy.nan, kind)
        if len(pairs) > _MOST_NESTED:
            early, late = pairs[: len(pairs) // 2], pairs[len(pairs) // 2 :]
            is_early = self.text(sympy.Or(*(condition for _, condition in early)))
            return self.choice(is_early, self._branches(early, kind), self._branches(late, kind))
        (value, condition), *later = pairs
        if condition is sympy.true:
            return self.converted(value, kind)
        otherwise = self._branches(tuple(later), kind)
        return self.choice(self.text(condition), self.converted(value, kind), otherwise)

    def _call(self, node: sympy.Expr) -> Text:
        name, first = type(node).__name__, node.args[0]
        if isinstance(node, Supplied):
            arguments = map(self.converted, node.args[1:], first.takes)
            return f"{first.name}({', '.join(arguments)})", Precedence.ATOM
        if name in ("Max", "Min"):
            spelled, texts = self.using(self.functions[name]), map(self.text, node.args)
            return reduce(lambda a, b: f"{spelled}({a}, {b})", texts), Precedence.ATOM
        if (simpler := _in_simpler_terms(node)) is not None:
            return self._value(simpler)
        return self.function(name, *node.args)

    def function(self, name: str, *arguments: sympy.Expr) -> Text:
        is_complex = kind_of(sympy.Tuple(*arguments)) == "complex"
        if name not in self.functions and not is_complex and name in self.composed:
            return self._value(_COMPOSED[name](*arguments))
        if name not in self.functions or (is_complex and name in self.real_only):
            raise self.lacks(name + " of a complex number" * (name in self.functions))
        spelled = self.using(self.function_name(name, is_complex))
        texts = map(self._unsigned_zero if name == "atan2" else self.text, arguments)
        return f"{spelled}({', '.join(texts)})", Precedence.ATOM

    def _unsigned_zero(self, node: sympy.Expr) -> str:
        """Adding 0.0 turns -0.0 into 0.0, which decides the side of a branch cut."""
        text = self.text(node, Precedence.SUM)
        return text if node.is_Atom else self.joined("+", [text, self.number(0.0)])

    def function_name(self, name: str, is_complex: bool) -> str:
        return self.functions[name]

    def lacks(self, what: str) -> ProblemError:
        return ProblemError(
            f'{self.language} has no {what}, which this problem needs. Export to "numpy", or write '
            "an open function such as f(x) in its place, which becomes an argument."
        )

    def _logic(self, node: Any) -> Text:
        if isinstance(node, sympy.Rel):
            sides = [self.text(side, Precedence.SUM) for side in node.args]
            return self.joined(node.rel_op, sides), Precedence.LOGIC
        if isinstance(node, sympy.And | sympy.Or):
            parts = [self.text(part, Precedence.ATOM) for part in node.args]
            return self.joined(type(node).__name__.lower(), parts), Precedence.LOGIC
        if isinstance(node, sympy.Not):
            return f"{self.spelled('not')}({self.text(node.args[0])})", Precedence.LOGIC
        if node.is_Atom:
            return self.spelled(str(node).lower()), Precedence.ATOM
        return self.text(sympy.to_nnf(node, simplify=False)), Precedence.LOGIC


def _is_logic(node: sympy.Basic) -> bool:
    return isinstance(node, sympy.logic.boolalg.Boolean) and not node.is_Symbol


def _is_negative(term: sympy.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _is_divisor(factor: sympy.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Number and factor.exp < 0)


def _needs_folding(number: sympy.Expr) -> bool:
    """Real arithmetic has no `(-1)^(1/3)`, and not every language has `besseli(0, 1)`."""
    leaves_reals = kind_of(number) == "real" and complex(number).imag != 0
    return leaves_reals or type(number).__name__ in BESSEL


def _as_fraction(number: sympy.Number, stands_alone: bool) -> tuple[float, float]:
    """A third stays a fraction, and what was typed as a decimal becomes one again."""
    is_short = number.is_Rational and max(number.p, number.q) < 10**6
    if is_short and (10**12 % number.q or (number.q <= 8 and not stands_alone)):
        return float(number.p), float(number.q)
    return float(number), 1.0


def _in_simpler_terms(node: sympy.Expr) -> sympy.Expr | None:
    """Functions that languages lack, or do not agree on."""
    name, z = type(node).__name__, node.args[0]
    if name in _RECIPROCALS:
        return 1 / _RECIPROCALS[name](z, evaluate=False)
    if name in _OF_RECIPROCAL:
        return _OF_RECIPROCAL[name](1 / z, evaluate=False)
    if name == "Heaviside":
        side, on_step = sympy.sign(z, evaluate=False), node.args[1]
        return (side + 1) / 2 + (on_step - sympy.S.Half) * (1 - side**2)
    if kind_of(z) == "complex":
        size = sympy.Abs(z, evaluate=False)
        return sympy.Piecewise((z / size, size > 0), (0, True)) if name == "sign" else None
    on_real_line = {"re": z, "conjugate": z, "im": sympy.S.Zero}
    return sympy.atan2(0, z, evaluate=False) if name == "arg" else on_real_line.get(name)
