"""Splitting a formula into tokens that remember where they stood."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

from ..base import limits
from ..base.errors import ProblemError, printable


@dataclass(frozen=True)
class Source:
    """A formula's text, and the words for it in a message, such as `the equation`."""

    text: str
    role: str

    def error(self, message: str, start: int = 0, end: int = 0) -> ProblemError:
        """An error that quotes the text, with `start:end` underlined unless that is empty."""
        first = max(0, start - 50)
        shown = printable(self.text[first : first + 100])
        if end <= start:
            return ProblemError(f"In {self.role}: {message}\n    {shown}")
        underline = " " * (start - first) + "^" * min(end - start, 50)
        return ProblemError(
            f"In {self.role}, column {start + 1}: {message}\n    {shown}\n    {underline}"
        )


class Token(NamedTuple):
    kind: str  # "number", "name", "suffix", "superscript", "sign", "place" or "end"
    text: str
    start: int
    end: int


_SUBSCRIPT_LETTERS = {"ₓ": "x", "ₜ": "t", "ᵣ": "r", "ᵧ": "y"}
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ⁿⁱˣʸᵗᵘᶻʳᵏ"
_LETTER = rf"[^\W\d_πΔ½¼¾⅓⅔{_SUPERSCRIPTS}]"
_TAIL = rf"(?:{_LETTER}|[0-9]|_\{{[A-Za-z0-9]+\}}|_)*"
_PATTERN = re.compile(
    rf"""(?P<space>[\s\u200b\u2060\ufeff]+)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
      | (?P<place>(?:on|over)\s*=\s*(?:"[^"]*"|'[^']*'|“[^”]*”|[^\s,()=]+)(?=\s*\)))
      | (?P<name>π|∫|{_LETTER}{_TAIL})
      | (?P<suffix>_{_TAIL}(?:\{{[a-z]+\}})?)
      | (?P<superscript>[{_SUPERSCRIPTS}]+)
      | (?P<sign>\*\*|<=|>=|==|!=|∇\s*[·⋅∙•]|∇²|∇\^2|.)""",
    re.VERBOSE | re.DOTALL,
)
_SAME_SIGN = {
    **dict.fromkeys("−–—‐‑﹣－", "-"),
    **dict.fromkeys("×∗", "*"),
    **dict.fromkeys("⋅∙•", "·"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("′’‘´", "'"),
    **dict.fromkeys('″”“"', "''"),
    **dict.fromkeys(["∆", "∇²", "∇^2"], "Δ"),
    **{"‴": "'''", "⁗": "''''", "**": "^", "==": "=", "≤": "<=", "≥": ">=", "≠": "!="},
}
_SIGNS = {*"+-*/^·()[],=<>∇Δ∂√½¼¾⅓⅔", "<=", ">=", "!=", "∇·", "'", "''", "'''", "''''"}
_MENDS = {
    "|": "Write abs(...) for a modulus, and `or` between conditions.",
    "&": "Write `and` between conditions.",
    ":": "Write inner(A, B) for a double contraction.",
    "%": "Write mod(a, b) for a remainder.",
    "{": "Group with round brackets.",
    "\\": "Write plain text, not LaTeX: alpha*u_x, (a)/(b).",
    ";": "Give several equations as a list.",
    ".": "A point belongs inside a number; write re(u), dot(a, b) or transpose(A).",
}


def canonical_name(text: str) -> str:
    """One spelling for a name however it was typed: `μ₁`, `µ1` and `mu1` are the same."""
    text = re.sub(
        "[ₓₜᵣᵧ]+", lambda run: "_" + "".join(map(_SUBSCRIPT_LETTERS.__getitem__, run[0])), text
    )
    text = unicodedata.normalize("NFKC", text).replace("{", "").replace("}", "")
    return re.sub(r"(?<![^\W_])[Α-Ωα-ω](?![^\W\d_])", lambda letter: _spelled(letter[0]), text)


def _spelled(letter: str) -> str:
    words = unicodedata.name(letter, letter).lower().replace("lamda", "lambda").split()
    return words[-1].capitalize() if letter.isupper() else words[-1]


def tokenize(source: Source) -> list[Token]:
    text = source.text
    if len(text) > limits.FORMULA_LENGTH:
        raise source.error(
            f"this is longer than the limit of {limits.FORMULA_LENGTH:,} characters."
        )
    tokens = [_token(match, source) for match in _PATTERN.finditer(text) if not match["space"]]
    return [*tokens, Token("end", "", len(text), len(text) + 1)]


def _token(match: re.Match[str], source: Source) -> Token:
    kind, text = str(match.lastgroup), match[0]
    if kind == "sign":
        text = "∇·" if text[0] == "∇" and text[-1] in "·⋅∙•" else _SAME_SIGN.get(text, text)
        if text not in _SIGNS:
            message = f"{text!r} has no meaning in a formula. {_MENDS.get(text, '')}"
            raise source.error(message.strip(), *match.span())
    elif kind in ("name", "suffix"):
        text = "integrate" if text == "∫" else canonical_name(text)
        if not text.isidentifier():
            raise source.error(f"{match[0]!r} cannot be a name.", *match.span())
        kind = "sign" if text in ("and", "or", "not") else kind
    elif kind != "place":
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    return Token(kind, text, *match.span())
