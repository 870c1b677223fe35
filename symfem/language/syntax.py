"""The grammar of formulas. Text becomes a tree here, and is never executed.

    formula    = conjunct {"or" conjunct}
    conjunct   = negation {"and" negation}
    negation   = "not" negation | sum {("=" | "<" | "<=" | ">" | ">=" | "!=") sum}
    sum        = product {("+" | "-") product}
    product    = signed {("*" | "·" | "/") signed | power}
    signed     = ("+" | "-") signed | power
    power      = ("∇" | "∇·" | "Δ" | "√") power | postfix ["^" signed]
    postfix    = atom {"'" | "_" letters | "[" list "]" | superscript}
    atom       = number | name {"'"} ["(" list ")"] | "(" formula ")" | "[" list "]"
               | "∂" postfix "/" "∂" name | "(" power "·" "∇" ")" postfix
               | ("on" | "over") "=" place

The parser descends by hand because spaces carry meaning, and because whether a bracket after a
name is an argument or a factor depends on what the name is.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..base import limits
from ..base.errors import ProblemError
from .tokens import Source, Token, tokenize


@dataclass(frozen=True)
class Node:
    kind: str
    value: Any = None
    children: tuple[Node, ...] = ()
    start: int = 0
    end: int = 0

    def walk(self) -> Iterator[Node]:
        yield self
        for child in self.children:
            yield from child.walk()


# Whether a name takes the bracket after it as arguments: (name, arguments, touching) -> bool.
TakesBracket = Callable[[str, tuple[Node, ...], bool], bool]

_COMPARISONS = ("=", "<", "<=", ">", ">=", "!=")
_PREFIXES = {"∇": "grad", "∇·": "div", "Δ": "lap", "√": "sqrt"}
_FRACTIONS = "½¼¾⅓⅔"


def parse(source: Source, takes_bracket: TakesBracket) -> Node:
    parser = _Parser(source, tokenize(source), takes_bracket)
    if parser.next.kind == "end":
        raise source.error("there is no formula.")
    tree = parser.formula()
    if parser.next.kind != "end":
        raise parser.unexpected()
    return tree


def _joined(kind: str, value: Any, parts: list[Node]) -> Node:
    if len(parts) == 1:
        return parts[0]
    return Node(kind, value, tuple(parts), parts[0].start, parts[-1].end)


class _Parser:
    def __init__(self, source: Source, tokens: list[Token], takes_bracket: TakesBracket) -> None:
        self.source, self.tokens, self.takes_bracket = source, tokens, takes_bracket
        self.position = 0
        self.depth = 0
        # A bracket is read before it is known to be a factor; this saves reading it again.
        self.brackets: dict[int, tuple[tuple[Node, ...], int]] = {}

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    @property
    def last(self) -> Token:
        return self.tokens[self.position - 1]

    @property
    def touching(self) -> bool:
        return self.last.end == self.next.start

    def sees(self, *signs: str) -> bool:
        return self.next.kind == "sign" and self.next.text in signs

    def take(self) -> Token:
        if self.next.kind == "end":
            raise self.unexpected()
        self.position += 1
        return self.last

    def error(
        self, message: str, first: Token | Node, last: Token | Node | None = None
    ) -> ProblemError:
        return self.source.error(message, first.start, (last or first).end)

    def unexpected(self) -> ProblemError:
        if self.next.kind == "end":
            return self.error("the formula ends too soon.", self.next)
        mend = {
            ",": " Decimals take a point, and several equations go in a list.",
            ")": " It closes no bracket.",
        }.get(self.next.text, "")
        return self.error(f'"{self.next.text}" cannot stand here.{mend}', self.next)

    def node(self, kind: str, value: Any, first: Token | Node, *children: Node) -> Node:
        return Node(kind, value, children, first.start, self.last.end)

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise self.too_deep()
        result = rule()
        self.depth -= 1
        return result

    def too_deep(self) -> ProblemError:
        return self.error(f"this is nested deeper than the limit of {limits.NESTING}.", self.next)

    def chain(self, kind: str, signs: tuple[str, ...], rule: Callable[[], Node]) -> Node:
        parts, between = [rule()], []
        while self.sees(*signs):
            between.append(self.take().text)
            parts.append(rule())
        return _joined(kind, tuple(between), parts)

    def formula(self) -> Node:
        return self.chain("or", ("or",), lambda: self.chain("and", ("and",), self.negation))

    def negation(self) -> Node:
        if self.sees("not"):
            return self.node("not", None, self.take(), self.nested(self.negation))
        return self.chain("compare", _COMPARISONS, self.sum)

    def sum(self) -> Node:
        return self.chain("sum", ("+", "-"), self.product)

    def product(self) -> Node:
        parts = [self.signed()]
        signs: list[str] = []
        while self.sees("*", "·", "/") or self.starts_factor():
            if self.starts_factor():
                self.check_juxtaposition(parts, signs)
                signs.append("*")
            else:
                signs.append(self.take().text)
            parts.append(self.signed())
        return _joined("product", tuple(signs), parts)

    def starts_factor(self) -> bool:
        return self.next.kind in ("name", "number") or self.sees("(", "[", "∂", *_PREFIXES)

    def check_juxtaposition(self, parts: list[Node], signs: list[str]) -> None:
        if self.next.kind == "number":
            raise self.error(
                "a sign is missing before this number. Write * to multiply.", self.next
            )
        if signs[-1:] == ["/"]:
            message = "this can be read two ways. Write (a/b)*c or a/(b*c)."
            raise self.error(message, parts[-2], self.next)

    def signed(self) -> Node:
        if self.sees("+", "-"):
            sign, operand = self.take(), self.nested(self.signed)
            return operand if sign.text == "+" else self.node("negative", None, sign, operand)
        if self.sees(*_PREFIXES):
            return self.prefixed()
        base = self.postfix()
        if not self.sees("^"):
            return base
        self.take()
        exponent = self.nested(self.signed)
        if self.last.kind == "number" and self.next.kind == "name" and self.touching:
            raise self.error("this can be read two ways. Write a^(2*x) or a^2*x.", base, self.next)
        return self.node("power", None, base, base, exponent)

    def prefixed(self) -> Node:
        sign, operand = self.take(), self.nested(self.signed)
        if operand.kind == "power":
            message = f"this can be read two ways. Write {sign.text}(a^b) or ({sign.text}a)^b."
            raise self.error(message, sign, operand)
        return self.node("builtin", _PREFIXES[sign.text], sign, operand)

    def postfix(self) -> Node:
        node = self.atom()
        for _ in range(limits.NESTING):
            if self.next.kind == "sign" and self.next.text[0] == "'":
                node = self.node("prime", len(self.take().text), node, node)
            elif self.next.kind == "suffix":
                node = self.node("derivative", self.take().text.replace("_", ""), node, node)
            elif self.next.kind == "superscript":
                node = self.node("power", None, node, node, self.superscript())
            elif self.sees("[") and self.touching and node.kind != "number":
                node = self.node("index", None, node, node, *self.bracket("]"))
            else:
                return node
        raise self.too_deep()

    def superscript(self) -> Node:
        token = self.take()
        raised = Source(" " * token.start + token.text, self.source.role)
        inner = _Parser(self.source, tokenize(raised), self.takes_bracket)
        exponent = inner.sum()
        if inner.next.kind != "end":
            raise inner.unexpected()
        return exponent

    def atom(self) -> Node:
        first = self.next
        if first.kind == "number":
            return self.node("number", self.take().text, first)
        if first.kind == "name":
            return self.name()
        if first.kind == "place":
            kind, _, place = (part.strip() for part in self.take().text.partition("="))
            return self.node("place", (kind, place.strip("\"'“”")), first)
        if self.sees(*_FRACTIONS):
            fraction = unicodedata.normalize("NFKC", self.take().text).replace("⁄", "/")
            return self.node("number", fraction, first)
        if self.sees("["):
            return self.node("list", None, first, *self.bracket("]"))
        if self.sees("∂"):
            return self.nested(self.leibniz)
        if not self.sees("("):
            raise self.unexpected()
        if [token.text for token in self.tokens[self.position + 2 :][:3]] == ["·", "∇", ")"]:
            return self.nested(self.convective)
        items = self.bracket(")")
        if len(items) > 1:
            message = "a comma cannot stand in these brackets. A vector is written [a, b]."
            raise self.error(message, first, self.last)
        return self.node("group", None, first, items[0])

    def name(self) -> Node:
        """A name, with the bracket after it if that holds its arguments: `k(x)`, `u'(0)`."""
        token = self.take()
        after_name, primes = self.position, 0
        while self.next.kind == "sign" and self.next.text[0] == "'":
            primes += len(self.take().text)
        if self.sees("("):
            if token.text == "random" and self.tokens[self.position + 1].text == ")":
                self.position += 2
                return self.node("random", None, token)
            touching = self.touching
            arguments = self.bracket(")")
            if self.takes_bracket(token.text, arguments, touching):
                call = self.node("call", token.text, token, *arguments)
                return self.node("primed_call", primes, token, call) if primes else call
        self.position = after_name
        return self.node("name", token.text, token)

    def bracket(self, closing: str) -> tuple[Node, ...]:
        start = self.position
        if start not in self.brackets:
            opening, items = self.take(), [self.nested(self.formula)]
            while self.sees(","):
                self.take()
                items.append(self.nested(self.formula))
            if not self.sees(closing):
                if self.next.kind == "end" or self.sees(")", "]"):
                    raise self.error(f'this bracket is not closed by "{closing}".', opening)
                raise self.unexpected()
            self.brackets[start] = (tuple(items), self.position + 1)
        result, self.position = self.brackets[start]
        return result

    def convective(self) -> Node:
        """`(a·∇)u`, which is `dot(grad(u), a)`."""
        first = self.take()
        velocity = self.node("name", self.take().text, self.last)
        self.position += 3
        gradient = self.node("builtin", "grad", first, self.postfix())
        return self.node("builtin", "dot", first, gradient, velocity)

    def leibniz(self) -> Node:
        """`∂u/∂t`, `∂²u/∂x∂y` and `∂u/∂n`."""
        first = self.take()
        order = self.raised_count()
        operand, letters = self.postfix(), ""
        if self.sees("/"):
            self.take()
            while self.sees("∂") and len(letters) < order:
                self.take()
                letters += self.take().text * self.raised_count()
        if len(letters) != order:
            raise self.error("write this derivative as ∂u/∂x, ∂²u/∂x² or u_xx.", first, self.last)
        if letters == "n":
            return self.node("builtin", "dn", first, operand)
        return self.node("derivative", letters, first, operand)

    def raised_count(self) -> int:
        if self.sees("^"):
            self.take()
        elif self.next.kind != "superscript":
            return 1
        if self.take().text not in tuple("123456789"):
            raise self.error("the order of a derivative is a digit.", self.last)
        return int(self.last.text)
