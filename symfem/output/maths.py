"""Typeset mathematics: each formula is built as LaTeX and as terminal text at once.

A formula is a row of pieces that know their width, so that it can be broken into lines without
asking TeX. The LaTeX has no backslash before punctuation, which Markdown would take as an escape.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from ..base.errors import printable
from .latex_text import GREEK, ascii_latex

# How tightly a formula holds together, which decides where it needs brackets.
SUM, PRODUCT, QUOTIENT, POWER, ATOM = range(5)
LINE_WIDTH = 37.0  # in em; the page has 41
_WIDEST_PIECE = 24.0
_SCRIPT_SIZE = 0.78
_TWO_TEXTS = re.compile(r"(\\text\{[^{}]*)\}\\text\{")


@dataclass(frozen=True)
class Fragment:
    """A line may break before a piece that has a `cost`, and the cheaper the better."""

    latex: str
    text: str
    width: float
    cost: int | None = None
    tall: bool = False


@dataclass(frozen=True)
class Math:
    pieces: tuple[Fragment, ...]
    level: int = ATOM

    def __add__(self, other: Math) -> Math:
        return Math(self.pieces + other.pieces, min(self.level, other.level))

    def at(self, level: int) -> Math:
        return Math(self.pieces, level)

    @property
    def latex(self) -> str:
        source = ""
        for piece in self.pieces:
            runs_on = piece.latex[:1].isalpha() and re.search(r"\\[A-Za-z]+$", source[-20:])
            source += " " * bool(runs_on) + piece.latex
        while (merged := _TWO_TEXTS.sub(r"\1", source)) != source:
            source = merged
        return source

    @property
    def text(self) -> str:
        return _side_by_side([piece.text for piece in self.pieces])

    @property
    def width(self) -> float:
        return sum(piece.width for piece in self.pieces)

    @property
    def tall(self) -> bool:
        return any(piece.tall for piece in self.pieces)

    @property
    def is_wide(self) -> bool:
        """Too wide for a place where no line can break, such as a numerator."""
        return self.width > _WIDEST_PIECE


Signed = tuple[bool, Math]  # whether a term is subtracted, and the term without its sign


def atom(latex: str, text: str, width: float, tall: bool = False, level: int = ATOM) -> Math:
    return Math((Fragment(latex, text, width, None, tall),), level)


def _joint(latex: str, text: str, width: float, cost: int, level: int = SUM) -> Math:
    return Math((Fragment(latex, text, width, cost),), level)


def relation(latex: str, text: str, width: float = 1.4, cost: int = 0) -> Math:
    return _joint(f" {latex} ", f" {text} ", width, cost)


def words(text: str, cost: int | None = None) -> Math:
    """Upright text. Only letters, digits and a few stops are safe in every renderer."""
    safe = re.sub(r"[^\w .,-]|_", " ", text[:40])
    return Math((Fragment(rf"\text{{{safe}}}", printable(text), _letters_width(safe), cost),))


EMPTY = Math(())
EQUALS = relation("=", "=")
PLUS, MINUS = _joint(" + ", " + ", 1.25, 1), _joint(" - ", " − ", 1.25, 1)
NEGATIVE = atom("-", "−", 0.8, level=SUM)
TIMES = _joint(r"\thinspace ", " ", 0.2, 4, PRODUCT)
CROSS = _joint(r" \times ", " × ", 1.25, 4, PRODUCT)
OTIMES = _joint(r" \otimes ", " ⊗ ", 1.25, 4, PRODUCT)
DOT, COLON = _joint(r" \cdot ", "·", 0.75, 4, PRODUCT), _joint(" : ", " : ", 0.9, 4, PRODUCT)
COMMA = atom(",", ",", 0.45, level=SUM) + _joint(" ", " ", 0, 2)
GAP = _joint(r" \qquad ", "    ", 2, -1)
TIGHT_COMMA = atom(",", ",", 0.3)
NEXT = TIGHT_COMMA + GAP
CLAUSE = TIGHT_COMMA + _joint(r"\text{ }", " ", 0.4, -2)
THIN = atom(r"\thinspace ", " ", 0.2)
NABLA, PARTIAL = atom(r"\nabla", "∇", 0.85), atom(r"\partial", "∂", 0.6)
DOTS = atom(r"\cdots", "⋯", 1.4)

_LETTERS = {**GREEK, "epsilon": "ε", "phi": "φ", "ell": "ℓ", "hbar": "ħ", "infty": "∞"}
_ALIASES = {"eps": "varepsilon", "epsilon": "varepsilon", "lamda": "lambda"}
_RAISED = dict(zip("0123456789+−-()niTe", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻⁽⁾ⁿⁱᵀᵉ", strict=True))
_LOWERED = dict(zip("0123456789+−-ijn", "₀₁₂₃₄₅₆₇₈₉₊₋₋ᵢⱼₙ", strict=True))
_ACCENTS = {"dot": "\u0307", "ddot": "\u0308", "tilde": "\u0303", "hat": "\u0302"}


def _letters_width(text: str) -> float:
    def width(letter: str) -> float:
        if not letter.isascii():
            return 5.0 if "[U+" in ascii_latex(letter) else 0.8
        return 1.1 if letter in "MW" else 0.88 if letter.isupper() or letter in "mw" else 0.56

    return sum(map(width, text))


def letters(word: str, bold: bool = False, upright: bool = False) -> Math:
    """One letter, the name of a Greek one, or a word that must not look like a product."""
    command = _ALIASES.get(word, word)
    if command in _LETTERS:
        latex = rf"\boldsymbol{{\{command}}}" if bold else f"\\{command}"
        return atom(latex, _LETTERS[command], 0.85 if bold or command[0].isupper() else 0.66)
    if word.isdigit() and word.isascii():
        return digits(word)
    if not (word.isascii() and word.isalnum()) or len(word) > 40:
        return words(word)
    font = "mathbf" if bold else "mathrm" if upright else "mathit" if len(word) > 1 else ""
    latex = f"\\{font}{{{word}}}" if font else word
    return atom(latex, word, _letters_width(word) * (1.15 if bold else 1))


def digits(number: object) -> Math:
    """A number as Python writes it, such as `0.25` or `1/2`."""
    return atom(str(number), str(number), 0.5 * len(str(number)))


def accented(base: Math, accent: str) -> Math:
    return atom(f"\\{accent}{{{base.latex}}}", base.text + _ACCENTS[accent], base.width)


def joined(parts: Iterable[Math], joint: Math) -> Math:
    parts = list(parts)
    pieces = [piece for part in parts for piece in (*joint.pieces, *part.pieces)]
    levels = [part.level for part in parts] + [joint.level] * (len(parts) > 1)
    return Math(tuple(pieces[len(joint.pieces) :]), min(levels, default=ATOM))


def signed_sum(terms: Iterable[Signed]) -> Math:
    terms = list(terms)
    if not terms:
        return letters("0")
    (negative, first), *rest = terms
    later = (piece for minus, term in rest for piece in ((MINUS if minus else PLUS) + term).pieces)
    start = NEGATIVE + first if negative else first
    return Math((*start.pieces, *later), SUM if rest else start.level)


def product(*factors: Math) -> Math:
    """In a terminal, a quotient is put in brackets so that what follows is not read as below it."""
    factors = tuple(factor for factor in factors if factor.pieces)
    guarded = [
        _in_text("(", f, ")") if f.level == QUOTIENT and "\n" not in after.text else f
        for f, after in pairwise(factors)
    ]
    return joined([*guarded, *factors[-1:]], TIMES)


def _in_text(left: str, inner: Math, right: str) -> Math:
    return atom("", left, 0) + inner + atom("", right, 0)


_BRACKETS = {
    "(": ("(", ")", "(", ")"),
    "[": ("[", "]", "[", "]"),
    "{": (r"\lbrace ", r"\rbrace ", "{", "}"),
    "|": (r"\lvert ", r"\rvert ", "|", "|"),
    "norm": (r"\lVert ", r"\rVert ", "‖", "‖"),
    "floor": (r"\lfloor ", r"\rfloor ", "⌊", "⌋"),
    "ceiling": (r"\lceil ", r"\rceil ", "⌈", "⌉"),
}


def bracketed(inner: Math, kind: str = "(") -> Math:
    """Brackets that grow cannot hold a line break, so wide ones have a fixed size."""
    left, right, text_left, text_right = _BRACKETS[kind]
    sizes = ("", "")
    if inner.tall:
        sizes = (r"\biggl", r"\biggr") if inner.is_wide else (r"\left", r"\right")
    width = 0.9 if inner.tall else 0.42
    deeper = tuple(
        p if p.cost is None else replace(p, cost=p.cost + 4 if inner.is_wide else None)
        for p in inner.pieces
    )
    opening, closing = atom(sizes[0] + left, text_left, width), sizes[1] + right
    return opening + Math(deeper) + atom(closing, text_right, width)


def at_least(level: int, inner: Math) -> Math:
    return inner if inner.level >= level else bracketed(inner)


def fraction(above: Math, below: Math) -> Math:
    if above.is_wide or below.is_wide:
        slash = _joint("/", "/", 0.5, 3)
        return (at_least(PRODUCT, above) + slash + at_least(POWER, below)).at(PRODUCT)
    text = f"{at_least(PRODUCT, above).text}/{at_least(POWER, below).text}"
    latex = rf"\frac{{{above.latex}}}{{{below.latex}}}"
    return atom(latex, text, max(above.width, below.width) + 0.3, True, QUOTIENT)


def flattened(formula: Math) -> Math:
    """With slashes for its fractions, to fit the row of a table."""
    return replace(formula, pieces=tuple(_flattened(piece) for piece in formula.pieces))


def _flattened(piece: Fragment) -> Fragment:
    found = re.fullmatch(r"\\frac\{(.*?)\}\{((?:[^{}]|\{[^{}]*\})*)\}", piece.latex)
    is_plain = (
        found and not re.search(r" [-+] |frac", found[1] + found[2]) and "thinspace" not in found[2]
    )
    if not (found and is_plain):
        return piece
    return replace(piece, latex=f"{found[1]}/{found[2]}", width=2 * piece.width, tall=False)


def root(inner: Math) -> Math:
    if inner.is_wide:
        return scripted(bracketed(inner), above=atom("1/2", "1/2", 1.5))
    text = "√" + at_least(ATOM, inner).text
    return atom(rf"\sqrt{{{inner.latex}}}", text, inner.width + 1.1, inner.tall, POWER)


def overlined(inner: Math) -> Math:
    if inner.is_wide:
        return letters("conj", upright=True) + bracketed(inner)
    return atom(rf"\overline{{{inner.latex}}}", f"conj({inner.text})", inner.width, inner.tall)


def scripted(base: Math, below: Math = EMPTY, above: Math = EMPTY) -> Math:
    if not (below.pieces or above.pieces):
        return base
    latex = text = ""
    for script, sign, small in ((below, "_", _LOWERED), (above, "^", _RAISED)):
        if script.pieces:
            latex += f"{sign}{{{script.latex}}}"
            text += _script_text(script.text.replace(" ", ""), sign, small)
    width = _SCRIPT_SIZE * max(map(_script_width, (below, above))) + 0.1
    level = min(base.level, POWER) if above.pieces else base.level
    return (base + atom(latex, text, width)).at(level)


def _script_width(script: Math) -> float:
    """TeX leaves no space around a sign in a script."""
    return script.width - 0.45 * sum(p.latex in (" + ", " - ") for p in script.pieces)


def _script_text(text: str, sign: str, small: dict[str, str]) -> str:
    if all(character in small for character in text):
        return "".join(small[character] for character in text)
    return sign + (text if re.fullmatch(r"∂?\w+" if sign == "_" else ".", text) else f"({text})")


def primed(base: Math, count: int) -> Math:
    if count > 4:
        return scripted(base, above=bracketed(letters(str(count))))
    return (base + atom("'" * count, "′″‴⁗"[count - 1], 0.3 * count)).at(POWER)


def integral(integrand: Math, measure: Math, below: Math, above: Math = EMPTY) -> Math:
    sign = scripted(atom(r"\int", "∫", 1.2, tall=True), below, above) + atom(" ", " ", 0.2)
    return (sign + at_least(PRODUCT, integrand) + THIN + measure).at(PRODUCT)


def grid(rows: Sequence[Sequence[Math]], environment: str = "bmatrix") -> Math:
    """A matrix, or "cases". In a terminal a matrix takes a line for each row."""
    by_column = list(zip(*rows, strict=True))
    width = sum(max(entry.width for entry in column) + 1 for column in by_column) + 0.8
    body = r" \cr ".join(" & ".join(entry.latex for entry in row) for row in rows)
    latex = rf"\begin{{{environment}}} {body} \end{{{environment}}}"
    if environment == "cases":
        text = "{" + "; ".join(" ".join(entry.text for entry in row) for row in rows) + "}"
        return atom(latex, text, width, True)
    sizes = [max(columns(entry.text) for entry in column) for column in by_column]
    lines = [
        "  ".join(" " * (n - columns(e.text)) + e.text for e, n in zip(row, sizes, strict=True))
        for row in rows
    ]
    sides = ["⎡⎤", *["⎢⎥"] * (len(rows) - 2), "⎣⎦"] if len(rows) > 1 else ["[]"]
    text = "\n".join(side[0] + line + side[1] for side, line in zip(sides, lines, strict=True))
    return atom(latex, text, width, True)


def with_text(formula: Math, text: str) -> Math:
    """The same on paper, and `text` in a terminal."""
    return atom(formula.latex, text, formula.width, formula.tall, formula.level)


def columns(text: str) -> int:
    return max(sum(c not in _ACCENTS.values() for c in line) for line in text.split("\n"))


def _side_by_side(texts: list[str]) -> str:
    height = max((text.count("\n") for text in texts), default=0) + 1
    if height == 1:
        return "".join(texts)
    lines = [""] * height
    for text in texts:
        own, width = text.split("\n"), columns(text)
        top = (height - len(own)) // 2
        for k in range(height):
            lines[k] += own[k - top] if 0 <= k - top < len(own) else " " * width
    return "\n".join(lines)


def paper_lines(formula: Math, width: float = LINE_WIDTH) -> list[Math]:
    return _lines(formula, lambda piece: piece.width, width)


def terminal_lines(formula: Math, room: int) -> list[Math]:
    return _lines(formula, lambda piece: columns(piece.text), room)


def _lines(formula: Math, size: Callable[[Fragment], float], room: float) -> list[Math]:
    """Each line ends at the best break that it has: a cheap one, and late."""
    pieces, lines = list(formula.pieces), list[Math]()
    while True:
        used, best, best_score = 0.0, 0, float("inf")
        for k, piece in enumerate(pieces):
            if k and piece.cost is not None and (used <= room or not best):
                is_early = used < room / 5 and piece.cost >= 0
                score = piece.cost + 6 * (1 - used / room) + 6 * is_early
                if score <= best_score:
                    best, best_score = k, score
            used += size(piece)
            if used > room and best:
                break
        if used <= room or not best:
            return [*lines, Math(tuple(pieces))]
        lines.append(Math(tuple(pieces[:best])))
        pieces = [*_carried_over(pieces[best]), *pieces[best + 1 :]]


def _carried_over(joint: Fragment) -> tuple[Fragment, ...]:
    """What starts the next line: a product that is broken shows its sign, and a gap is dropped."""
    if joint.latex == TIMES.latex:
        return CROSS.pieces
    return () if joint.text.isspace() else (joint,)
