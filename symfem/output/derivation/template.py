"""A short notation for the fixed formulas of a derivation, such as `M U. + K U = F`.

A word is one of `values`, or else a symbol of the derivation's own. A space is a product,
`{a}/{b}` a fraction, `_` and `^` start scripts, and `U.` is U with a dot.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from .. import maths as m
from ..maths import Math

_TOKEN = re.compile(r"\s*(\+=|->|\.\.\.|[-+=,<>;:])\s*|([A-Za-z]+|\d+|\.+|\s+|.)")
_SIGNS = {
    **{"+": m.PLUS, "-": m.MINUS, "=": m.EQUALS, ",": m.COMMA, ";": m.GAP, "...": m.DOTS},
    **{"<": m.relation("<", "<"), ">": m.relation(">", ">"), ":": m.relation(":", ":")},
    "+=": m.relation(r"\mathrel{+}=", "+="),
    "->": m.relation(r"\quad\longrightarrow\quad", " ⟶ ", 4.2, -1),
    "∈": m.relation(r"\in", "∈"),
    **{"∂": m.PARTIAL, "∇": m.NABLA, "Σ": m.atom(r"\sum", "Σ", 1.6, tall=True), "·": m.DOT},
}
_JOINTS = ("+", "-", "=", ",", ";", "<", ">", ":", "∈", "+=", "->")
_CLOSING = {"(": ")", "[": "]", "{": "}", "⟨": "⟩"}
_FENCES = {"(": "(", "[": "[", "⟨": "{"}


def from_template(template: str, word: Callable[[str], Math]) -> Math:
    tokens = [sign or other for sign, other in _TOKEN.findall(template)]
    return _Reader(tokens, word).row("")


class _Reader:
    def __init__(self, tokens: list[str], word: Callable[[str], Math]) -> None:
        self.tokens, self.word = ["", *reversed(tokens)], word

    @property
    def ahead(self) -> str:
        return self.tokens[-1]

    def row(self, closing: str) -> Math:
        """A word may stand for nothing, such as a factor of 1, and then leaves no trace."""
        row, after_operand = m.EMPTY, False
        while self.ahead != closing:
            if self.ahead.isspace():
                self.tokens.pop()
                factor = self.quotient()
                row = row + m.TIMES + factor if after_operand and factor.pieces else row + factor
                after_operand |= bool(factor.pieces)
            elif self.ahead in _JOINTS:
                sign = self.tokens.pop()
                row += m.NEGATIVE if sign == "-" and not after_operand else _SIGNS[sign]
                after_operand = False
            else:
                factor = self.quotient()
                row, after_operand = row + factor, after_operand or bool(factor.pieces)
        self.tokens.pop()
        return row

    def quotient(self) -> Math:
        above = self.scripted()
        if self.ahead != "/":
            return above
        self.tokens.pop()
        return m.fraction(above, self.scripted())

    def scripted(self) -> Math:
        base, scripts = self.operand(), {}
        if self.ahead in (".", ".."):
            base = m.accented(base, "dot" if self.tokens.pop() == "." else "ddot")
        while self.ahead in ("_", "^"):
            sign = self.tokens.pop()
            scripts[sign] = self.operand()
        return m.scripted(base, scripts.get("_", m.EMPTY), scripts.get("^", m.EMPTY))

    def operand(self) -> Math:
        token = self.tokens.pop()
        if token in _CLOSING:
            inner = self.row(_CLOSING[token])
            return m.bracketed(inner, _FENCES[token]) if token in _FENCES else inner
        if token in _SIGNS:
            return _SIGNS[token]
        return m.letters(token) if token.isdigit() else self.word(token)
