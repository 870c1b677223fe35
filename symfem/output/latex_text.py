"""Any text as LaTeX source that pdflatex sets as text. The source is plain ASCII."""

from __future__ import annotations

import re
import unicodedata

_SMALL_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITAL_GREEK = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
# Each letter that LaTeX has a command for, by the name of that command.
GREEK = {
    **dict(zip(_SMALL_GREEK.split(), "αβγδϵζηθικλμνξπρστυϕχψω", strict=True)),
    **dict(zip(_CAPITAL_GREEK.split(), "ΓΔΘΛΞΠΣΥΦΨΩ", strict=True)),
    **{"varepsilon": "ε", "varphi": "φ", "vartheta": "ϑ", "varsigma": "ς", "varrho": "ϱ"},
}
_SIGNS = {
    **{letter: name for name, letter in GREEK.items()},
    **{"∇": "nabla", "∂": "partial", "≤": "le", "≥": "ge", "≠": "ne", "·": "cdot", "×": "times"},
    **{"∞": "infty", "±": "pm", "≈": "approx", "→": "to", "∫": "int", "√": "surd", "∈": "in"},
    **{"ℓ": "ell", "ħ": "hbar", "∆": "Delta", "µ": "mu"},
}
_REPLACEMENTS = {
    **{character: "\\" + character for character in "%_&#{}$"},
    **{character: rf"\ensuremath{{\{name}}}" for character, name in _SIGNS.items()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{sign: rf"\textsuperscript{{{k}}}" for k, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{sign: rf"\textsubscript{{{k}}}" for k, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": "{}`", '"': "''"},
    **{"“": "``", "”": "''", "‘": "{}`", "’": "'", "′": "'", "–": "--", "—": "---"},
    **{"−": r"\ensuremath{-}", "…": r"\dots{}", "°": r"\ensuremath{^\circ}"},
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}"},
    **{"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}"},
}
_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327"
_ACCENTS = dict(zip(_MARKS, "`'^~=u.\"rHvdc", strict=True))
_SHORTER = {r"\thinspace ": r"\,", r"\cr ": r"\\ ", r"\lbrace ": r"\{", r"\rbrace": r"\}"}
_LONGEST_WORD = 24


def escape_latex(text: str) -> str:
    """A character that the standard fonts lack becomes its code point, as in `[U+70ED]`."""
    text = unicodedata.normalize("NFC", text)
    return "".join(map(_word, re.split(r"(\s+)", text)))


def ascii_latex(source: str) -> str:
    """A formula's source as one would type it, with what is not ASCII in its text replaced."""
    for markdown_safe, usual in _SHORTER.items():
        source = source.replace(markdown_safe, usual)
    return re.sub(r"[^\x00-\x7f]", lambda found: _character(found[0]), source)


def _word(word: str) -> str:
    if word.isspace():
        return " "
    characters = [_character(character) for character in word]
    too_long = len(word) > _LONGEST_WORD or "[U+" in "".join(characters)
    return (r"\allowbreak{}" if too_long else "").join(characters)


def _character(character: str) -> str:
    if character in _REPLACEMENTS:
        return _REPLACEMENTS[character]
    if character.isascii():
        return character if character.isprintable() else ""
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if marks and (letter.isascii() or letter in _REPLACEMENTS):
        source = _character(letter)
        for mark in filter(_ACCENTS.__contains__, marks if letter.isascii() else ()):
            source = f"\\{_ACCENTS[mark]}{{{source}}}"
        return source
    return f"{{[U+{ord(character):04X}]}}"
